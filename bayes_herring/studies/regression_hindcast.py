"""Past biomass from a long index, by its regression on a short survey in tonnes."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_herring._util.errors import InputError, suggest
from bayes_herring._util.options import SourceOptions, shared_options
from bayes_herring.io import read
from bayes_herring.io.sources import Source
from bayes_herring.reporting.figures import style
from bayes_herring.studies import fits
from bayes_herring.studies.study import Chart, Study

_CAUTION = (
    "The intervals are the line's alone. They take the index to be exact and the survey to see "
    "the whole stock, so they are too narrow."
)


@shared_options(SourceOptions, without=["control"])
def regression_hindcast(
    source: Source,
    index: str = "milt",
    biomass: str = "pwssc_acoustic",
    *,
    out: str | Path | None = None,
    **options: Any,
) -> Study:
    """Estimate past biomass from a long index, by its regression on a shorter survey in tonnes.

    The line goes through the origin.

    Parameters
    ----------
    source : Stock, str or Path
        A stock, a bundled example, or a data file or folder.
    index : str, default "milt"
        The survey that covers the years wanted, in any unit.
    biomass : str, default "pwssc_acoustic"
        The survey in tonnes. It must have at least three years in common with `index`.
    out : str or Path, optional
        A folder for the tables, figures and report.

    Returns
    -------
    Study
        Its table ``regression`` has the slope and its standard error. ``biomass`` has the hindcast
        (t) with its 90% interval, and the ``exploitation_rate``: the dead catch over the hindcast.
    """
    stock = read(source, settings=options["settings"])
    for name in (index, biomass):
        if name not in stock.surveys:
            raise InputError(f"{stock.name} has no survey '{name}'. {suggest(name, stock.surveys)}")
    if stock.metadata.surveys[biomass].unit != "t" or index == biomass:
        raise InputError(f"{stock.name}: as `biomass`, name a survey in t other than '{index}'.")
    x, y = stock.values("index", index), stock.values("index", biomass)
    both = (x > 0) & (y > 0)
    if (count := int(both.sum())) < 3:
        raise InputError(
            f"{stock.name}: '{index}' and '{biomass}' have {count} years in common. "
            "Choose surveys that share at least 3."
        )
    squares = x[both] @ x[both]
    slope = x[both] @ y[both] / squares
    se = np.sqrt(((y - slope * x)[both] ** 2).sum() / (count - 1) / squares)
    margin = stats.t.ppf(0.95, count - 1) * se
    catch = stock.dead_catch().sum(axis=1)
    columns = {
        "year": stock.years,
        "index": x,
        "observed": y,
        "median": slope * x,
        "lower": max(slope - margin, 0) * x,
        "upper": (slope + margin) * x,
        "exploitation_rate": catch / (slope * x),
    }
    table = pd.DataFrame(columns)[x > 0].reset_index(drop=True)
    line = pd.DataFrame({"slope": [slope], "standard_error": [se], "years": [count]})
    study = Study(
        kind="regression_hindcast",
        title=f"Hindcast of {biomass} from {index} on {stock.name}",
        tables={"regression": line, "biomass": table},
        summary=[("table", fits.readable(line)), ("text", _CAUTION)],
        charts={"biomass": Chart("Hindcast biomass", _CAUTION, partial(_draw, table))},
        settings={"index": index, "biomass": biomass},
    )
    return fits.finish(study, out)


def _draw(table: pd.DataFrame, ax: Any) -> Any:
    [ax] = style.panels(ax)
    style.band(ax, table["year"], table, label="Hindcast")
    ax.plot(table["year"], table["observed"], "o", color="black", markersize=3, label="Survey")
    return style.finish(ax, "Biomass (t)")
