"""Shepherd and Nicholson's check that a table at age is consistent from year to year."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_herring import io
from bayes_herring._util.errors import InputError, suggest
from bayes_herring._util.options import SourceOptions, shared_options
from bayes_herring.stock import Stock
from bayes_herring.stock.stock import single_ages

_TERMS = ("age", "year", "year_class")


class Anova(NamedTuple):
    """The analysis of variance, and the log residual at each year and age."""

    table: pd.DataFrame
    residuals: pd.DataFrame


@shared_options(SourceOptions, without=["control"])
def shepherd_nicholson(
    source: Stock | str | Path, gear: str | None = None, **options: Any
) -> Anova:
    """Fit the log of a gear's numbers at age by effects of age, year and year class.

    Each sum of squares is what its term adds to those before it. Zeros and gaps are left out.

    Parameters
    ----------
    source : Stock, str or Path
        A stock, a bundled example, or a data file or folder.
    gear : str, optional
        A fleet or a survey; by default the first with enough data at age.

    Returns
    -------
    Anova
        A named tuple of DataFrames: the analysis of variance as ``table``, and the log
        ``residuals`` by year and age.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> table, residuals = bh.shepherd_nicholson("iceland")
    """
    stock = io.read(source, settings=options["settings"])
    found = analyses(stock)
    if not found:
        raise InputError(
            f"{stock.name}: no catch or survey has enough years and ages for this analysis. "
            "Give the table 'catch_at_age' or 'index_at_age'."
        )
    if gear is not None and gear not in found:
        raise InputError(f"{stock.name}: '{gear}' has too few data at age. {suggest(gear, found)}")
    return found[gear or next(iter(found))]


def analyses(stock: Stock) -> dict[str, Anova]:
    """Return the analysis of every gear that has more cells than effects."""
    found = {}
    for gear in (*stock.fleets, *stock.surveys):
        values = (
            stock.values("catch_at_age", gear) if gear in stock.fleets else single_ages(stock, gear)
        )
        rows, columns = np.nonzero(values > 0)
        cells = pd.DataFrame({"year": stock.years[rows], "age": stock.ages[columns]})
        cells["year_class"] = cells["year"] - cells["age"]
        if len(cells) > cells.nunique().sum():
            found[gear] = _analyse(cells, np.log(values[rows, columns]))
    return found


def _analyse(cells: pd.DataFrame, logs: np.ndarray) -> Anova:
    from scipy.special import fdtrc

    design, residuals, rank, rows = np.ones((len(logs), 1)), logs - logs.mean(), 1, []
    for term in _TERMS:
        design = np.hstack([design, pd.get_dummies(cells[term]).to_numpy(float)])
        effects, _, new_rank, _ = np.linalg.lstsq(design, logs, rcond=1e-9)
        left = logs - design @ effects
        rows.append((term, int(new_rank) - rank, residuals @ residuals - left @ left))
        residuals, rank = left, int(new_rank)
    rows.append(("residuals", len(logs) - rank, residuals @ residuals))
    table = pd.DataFrame(rows, columns=["term", "df", "sum_of_squares"])
    table["mean_square"] = table["sum_of_squares"] / table["df"]
    table["f_ratio"] = table["mean_square"].iloc[:-1] / table["mean_square"].iloc[-1]
    table["p_value"] = fdtrc(table["df"], table["df"].iloc[-1], table["f_ratio"])
    return Anova(table, cells.assign(residual=residuals))
