"""The catch counterfactual: what the stock would have been without some of its catches."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.fit import Fit, load
from bayes_herring.model import assemble
from bayes_herring.reporting.figures import style
from bayes_herring.results import Samples
from bayes_herring.stock import Stock
from bayes_herring.stock.age_groups import reference_biomass
from bayes_herring.stock.tables import CATCH_TABLES
from bayes_herring.studies import fits
from bayes_herring.studies.simulation.simulator import Simulator
from bayes_herring.studies.study import Chart, Study


def replay(
    run: Fit | str | Path,
    years: int | Sequence[int],
    fleets: str | Sequence[str] | None = None,
    *,
    out: str | Path | None = None,
) -> Study:
    """Run a fit's history again, draw by draw, without some of its catches.

    Nothing is refitted. Recruits stay as estimated, and so do the other catches, or their F where
    that is estimated.

    Parameters
    ----------
    run : Fit, str or Path
        A fit, its NetCDF file, or the folder that `assess` wrote.
    years : int or sequence of int
        The years in which the fleets are closed.
    fleets : str or sequence of str, optional
        The fleets to close; by default all.
    out : str or Path, optional
        A folder for the tables, figures and report.

    Returns
    -------
    Study
        Its table ``biomass`` has spawning biomass (t) by year in three ``series``: ``fitted``,
        ``replayed``, and the ``gain`` from one to the other.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> fit = bh.assess("haida-gwaii", mode=True)
    >>> biomass = bh.replay(fit, [1980, 1981], "gillnet")["biomass"]
    """
    fit = run if isinstance(run, Fit) else load(run)
    fit.results.model.check_rebuildable()
    stock = fit.stock
    years, fleets = fits.listed(years), fits.listed(fleets) or stock.fleets
    closed = _closed(stock, years, fleets)
    replayed = _replayer(fit, closed)

    def series(samples: Samples) -> NDArray:
        real, new = samples.spawning_biomass, replayed(samples)
        return np.hstack([real, new, new - real])

    cells = pd.MultiIndex.from_product(
        [("fitted", "replayed", "gain"), stock.years], names=["series", "year"]
    )
    table = pd.DataFrame(fit.results.summarise(series), cells).reset_index()
    medians = table.pivot(index="year", columns="series", values="median")
    text = (
        f"Without the {np.nansum(stock.catch()[closed]):,.0f} t that {', '.join(fleets)} caught in "
        f"{', '.join(map(str, years))}. Spawning biomass is in tonnes. Recruitment is held as "
        "estimated, so the offspring of the spared fish are not counted."
    )
    since = medians.loc[min(years) :, ["fitted", "replayed", "gain"]].reset_index()
    chart = Chart("Spawning biomass", text, partial(_draw, table))
    study = Study(
        kind="replay",
        title=f"Replay of {fit.spec.name} on {stock.name}",
        tables={"biomass": table},
        summary=[("text", text), ("table", fits.readable(since.rename_axis(columns=None)))],
        charts={"biomass": chart},
        problems=[] if fit.converged else ["NOT CONVERGED: the fit that is replayed."],
        settings={"model": fit.spec.name, "years": years, "fleets": fleets},
    )
    return fits.finish(study, out)


def _closed(stock: Stock, years: list[int], fleets: list[str]) -> NDArray:
    """Return by year and fleet whether the catch is taken away."""
    for fleet in set(fleets) - set(stock.fleets):
        raise InputError(f"{stock.name} has no fleet '{fleet}'. {suggest(fleet, stock.fleets)}")
    if not years or not np.isin(years, stock.years).all():
        raise InputError(
            f"years is {years}, but {stock.name} runs from {stock.years[0]} to {stock.years[-1]}. "
            "Give one or more of those years."
        )
    return np.outer(np.isin(stock.years, years), np.isin(stock.fleets, fleets))


def _without(stock: Stock, closed: NDArray) -> Stock:
    data = stock.data.copy(deep=True)
    for table in set(CATCH_TABLES).intersection(data):
        cells = data[table].values
        cells[closed] *= 0  # what is missing stays so
    if "catch" in data:
        data["catch"].values[closed] = 0
    return Stock(stock.metadata, data)


def _replayer(fit: Fit, closed: NDArray) -> Callable[[Samples], NDArray]:
    """Return the function that gives the spawning biomass of samples without the closed catches."""
    if fit.spec.method:
        raise _cannot(fit)
    size = fit.spec.reference_biomass or reference_biomass(fit.stock)
    spec = fit.spec.model_copy(update={"reference_biomass": size})
    simulator = Simulator(assemble(_without(fit.stock, closed), spec))
    model, names = simulator.model, ("spawning_biomass", "recruitment", "fleet_fishing_mortality")
    program = simulator.function({name: model[name] for name in names})

    def spawning_biomass(samples: Samples) -> NDArray:
        columns = []
        for name in simulator.inputs:
            if (values := samples.get(name)) is None:
                raise _cannot(fit)
            # A closed year has no F, so variables are matched by label.
            for axis, dim in enumerate(model.named_vars_to_dims.get(name) or (), start=1):
                labels = fit.results.draws.data[dim].values.tolist()
                values = values.take([labels.index(label) for label in model.coords[dim]], axis)
            columns.append(values.reshape(samples.count, -1))
        new = program(np.hstack(columns))
        same_recruits = np.allclose(new["recruitment"], samples.recruitment, equal_nan=True)
        if not same_recruits or (new["fleet_fishing_mortality"][:, closed] > 0).any():
            raise _cannot(fit)
        return new["spawning_biomass"]

    return spawning_biomass


def _cannot(fit: Fit) -> InputError:
    return InputError(
        f"Model '{fit.spec.name}' cannot be replayed: its recruits depend on the catches, or its F "
        "does not. Use a model such as herring, pws or sitka."
    )


def _draw(table: pd.DataFrame, ax: Any) -> Any:
    [ax] = style.panels(ax)
    for name, colour in (("replayed", style.ORANGE), ("fitted", style.BLUE)):
        rows = table[table["series"] == name]
        style.band(ax, rows["year"], rows, colour, name.capitalize())
    return style.finish(ax, "Spawning biomass (t)")
