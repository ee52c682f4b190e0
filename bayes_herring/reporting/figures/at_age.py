"""Figures of catches and surveys at age."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.base import fitted, report_figure
from bayes_herring.reporting.figures.data_fits import bubbles
from bayes_herring.reporting.figures.style import band, finish, panels, plain

_KEY = [(2, "+2 s.d."), (-2, "\N{MINUS SIGN}2 s.d.")]


def _yield(advice: Advice) -> pd.DataFrame:
    if (table := fitted(advice, "yield")).empty:
        return table
    stock = advice.stock
    places = table["year"] - stock.years[0], table["gear"].map(stock.fleets.index)
    return table.assign(observed=stock.dead_catch()[places])


@report_figure("Fit to the yield", _yield)
def yield_fit(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """The tonnes that each fleet killed, and the model's catch at age times weight."""
    return _series(table, ax, lambda _: "Catch (t)")


def _survey_totals(advice: Advice) -> pd.DataFrame:
    parts = []
    if not (cells := fitted(advice, "index_at_age")).empty:
        cells["observed"] = _cells(advice, "index_at_age", cells)
        totals = cells.groupby(["gear", "year"], sort=False)[["median", "observed"]].sum()
        parts.append(totals.reset_index().assign(lower=np.nan, upper=np.nan))
    if not (pooled := fitted(advice, "index_pooled")).empty:
        data, sets = advice.results.idata["observed_data"], advice.results.data_sets
        sums = [np.array(data[name]) for name, (kind, _) in sets.items() if kind == "index_pooled"]
        parts.append(pooled.assign(observed=np.concatenate(sums)))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _cells(advice: Advice, name: str, table: pd.DataFrame) -> Any:
    cells = list(zip(table["year"], table["gear"], table["age"], strict=True))
    return advice.stock.data[name].to_series().loc[cells].to_numpy()


@report_figure("Fit to the surveys at age", _survey_totals)
def index_at_age_fit(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Each survey and the model's value for it, summed over the ages fitted in each year.

    The line is a sum of medians, so it runs low where some ages are very noisy.
    """
    surveys = advice.stock.about.surveys
    return _series(table, ax, lambda survey: f"Index ({plain(surveys[survey].unit)})")


def _series(table: pd.DataFrame, ax: Any, label: Any) -> list[Axes]:
    gears = table.groupby("gear", sort=False)
    axes = panels(ax, len(gears), 2.9)
    for ax, (gear, rows) in zip(axes, gears, strict=True):
        ax.plot(rows["year"], rows["observed"], "o", color="black", markersize=3, label="Observed")
        band(ax, rows["year"], rows, label="Fitted")
        ax.set_title(plain(gear))
        finish(ax, label(gear))
    return axes


@report_figure("Catch-at-age residuals", lambda advice: fitted(advice, "catch_at_age_residual"))
def catch_at_age_residuals(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Log catch at age less the model's, over its s.d. Filled circles are more fish than expected.

    A run of one kind along a row, a column or a diagonal is misfit.
    """
    return bubbles(advice, table, ax, "median", 28, _KEY)


@report_figure("Survey residuals at age", lambda advice: fitted(advice, "index_at_age_residual"))
def index_at_age_residuals(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Log index at age less the model's, over its s.d. Filled circles are more fish than expected.

    A column of one kind is a year in which the survey saw more, or less, of every age.
    """
    return bubbles(advice, table, ax, "median", 28, _KEY)


@report_figure("Catchability at age", lambda advice: fitted(advice, "catchability_at_age"))
def catchability_at_age(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """Each survey's index per million fish; under a power, at the typical index of that age."""
    [ax] = panels(ax)
    for i, (survey, rows) in enumerate(table.groupby("gear", sort=False)):
        ax.vlines(rows["age"], rows["lower"], rows["upper"], color=style.colour(i), alpha=0.5)
        ax.plot(rows["age"], rows["median"], "o-", color=style.colour(i), label=plain(survey))
    apart = table["median"].max() > 30 * table["median"].min()  # surveys' units may differ
    ax.set_yscale("log" if apart else "linear")
    return finish(ax, "q", "Age (years)", from_zero=not apart)


def _f_at_age(advice: Advice) -> pd.DataFrame:
    results, stock = advice.results, advice.stock
    if results.draws.fishing_mortality_at_age is None:
        return pd.DataFrame()
    columns = results.summarise(lambda samples: samples["fishing_mortality_at_age"])
    columns["numbers"] = results.central(lambda samples: samples.numbers_at_age)
    columns = {name: each.ravel() for name, each in columns.items()}
    index = pd.MultiIndex.from_product([stock.years, stock.ages], names=["year", "age"])
    return pd.DataFrame(columns, index).reset_index()


@report_figure("Fishing mortality at age", _f_at_age)
def fishing_mortality_at_age(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """F by year and age. This figure's table also has the numbers at age, in millions."""
    [ax] = panels(ax)
    grid = table.pivot(index="age", columns="year", values="median")
    top = np.quantile(grid, 0.98)  # a few cells of the oldest ages would wash out the rest
    cells = ax.pcolormesh(grid.columns, grid.index, grid, cmap="cividis", vmin=0, vmax=top)
    ax.figure.colorbar(cells, ax=ax, label="F (per year)", extend="max")
    ax.set_yticks(grid.index[:: 1 + len(grid) // 12])
    return finish(ax, "Age (years)", from_zero=False)


FIGURES = (
    *(yield_fit, catch_at_age_residuals, index_at_age_fit, index_at_age_residuals),
    *(catchability_at_age, fishing_mortality_at_age),
)
