"""Figures of how the model fits the data."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.base import (
    NotApplicableError,
    because,
    fitted,
    fitted_to,
    report_figure,
    require_data,
)
from bayes_herring.reporting.figures.style import band, finish, panels, plain

_KEY = [(2, "+2 s.d."), (-2, "\N{MINUS SIGN}2 s.d.")]
_BUBBLES = {True: (style.BLUE + "99", style.BLUE), False: ("none", style.RED)}  # if above 0


def _indices(advice: Advice) -> pd.DataFrame:
    table = fitted_to(advice, "index", "index", "fitted values")
    observed = advice.stock.data["index"].to_series()
    table["observed"] = observed.loc[list(zip(table["year"], table["gear"], strict=True))].values
    table["log_sd"] = fitted(advice, "index_sd")["median"]
    table["residual"] = fitted(advice, "index_residual")["median"]
    return table.rename(columns={"gear": "survey"})


@report_figure("Fit to the surveys", _indices)
def index_fit(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Each index and the model's value for it. Bars are 90% intervals of the survey's error."""
    surveys = table.groupby("survey", sort=False)
    axes = panels(ax, len(surveys), 2.6)
    for ax, (survey, rows) in zip(axes, surveys, strict=True):
        spread = np.exp(1.645 * rows["log_sd"])
        years, observed = rows["year"], rows["observed"]
        ax.vlines(years, observed / spread, observed * spread, color=style.GREY, linewidth=0.6)
        ax.plot(years, observed, "o", color="black", markersize=3, label="Observed")
        band(ax, years, rows, label="Fitted")
        ax.set_title(plain(survey))
        finish(ax, f"Index ({plain(advice.stock.metadata.surveys[survey].unit)})")
    return axes


def _ages(advice: Advice) -> pd.DataFrame:
    require_data(advice, "ages")
    samples = advice.stock.data["ages"].transpose("gear", "year", "age")
    observed = (samples / samples.sum("age")).to_series().dropna().rename("observed").reset_index()
    expected = fitted(advice, "ages")
    if observed.empty:
        raise NotApplicableError("the stock's table 'ages' has no sample in the fitted years")
    return observed if expected.empty else observed.merge(expected, how="left")


@report_figure("Age samples", _ages)
def ages(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """The proportion of each sample at each age, as a circle's area. Cohorts run diagonally."""
    return bubbles(advice, table, ax, "observed", 130, [(0.5, "50%"), (0.1, "10%")])


@report_figure(
    "Age residuals", lambda advice: fitted_to(advice, "ages", "age_residual", "residuals")
)
def age_residuals(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Standardised residuals on the fitted bins; a pooled bin is drawn at the age that holds it.

    Filled circles are more fish than the model expects. Runs of one kind are misfit.
    """
    return bubbles(advice, table, ax, "median", 28, _KEY)


def _yield(advice: Advice) -> pd.DataFrame:
    table = fitted_to(advice, "catch_at_age", "yield", "fitted yield")
    stock = advice.stock
    places = table["year"] - stock.years[0], table["gear"].map(stock.fleets.index)
    return table.assign(observed=stock.dead_catch()[places])


@report_figure("Fit to the yield", _yield)
def yield_fit(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Each fleet's dead catch, and the model's catch at age times weight."""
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
    if not parts:
        require_data(advice, "index_at_age")
        raise because(advice, "gives no fitted values for the table 'index_at_age'")
    return pd.concat(parts, ignore_index=True)


def _cells(advice: Advice, name: str, table: pd.DataFrame) -> Any:
    cells = list(zip(table["year"], table["gear"], table["age"], strict=True))
    return advice.stock.data[name].to_series().loc[cells].to_numpy()


@report_figure("Fit to the surveys at age", _survey_totals)
def index_at_age_fit(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Each survey and the model's value for it, summed over the ages fitted in each year.

    The line is a sum of medians, so it runs low where some ages are very noisy.
    """
    surveys = advice.stock.metadata.surveys
    return _series(table, ax, lambda survey: f"Index ({plain(surveys[survey].unit)})")


def _series(table: pd.DataFrame, ax: Any, label: Any) -> list[Axes]:
    gears = table.groupby("gear", sort=False)
    axes = panels(ax, len(gears), 2.6)
    for ax, (gear, rows) in zip(axes, gears, strict=True):
        ax.plot(rows["year"], rows["observed"], "o", color="black", markersize=3, label="Observed")
        band(ax, rows["year"], rows, label="Fitted")
        ax.set_title(plain(gear))
        finish(ax, label(gear))
    return axes


@report_figure(
    "Catch-at-age residuals",
    lambda advice: fitted_to(advice, "catch_at_age", "catch_at_age_residual", "residuals"),
)
def catch_at_age_residuals(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Log catch at age less the model's, over its s.d. Filled circles are more fish than expected.

    A run of one kind along a row, a column or a diagonal is misfit.
    """
    return bubbles(advice, table, ax, "median", 28, _KEY)


@report_figure(
    "Survey residuals at age",
    lambda advice: fitted_to(advice, "index_at_age", "index_at_age_residual", "residuals"),
)
def index_at_age_residuals(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Log index at age less the model's, over its s.d. Filled circles are more fish than expected.

    A column of one kind is a year in which the survey saw more, or less, of every age.
    """
    return bubbles(advice, table, ax, "median", 28, _KEY)


@report_figure(
    "Catchability at age",
    lambda advice: fitted_to(advice, "index_at_age", "catchability_at_age", "catchability"),
)
def catchability_at_age(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """Each survey's index per million fish; under a power, at the typical index of that age.

    Where q changes over the years, this is q with no deviation.
    """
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
        raise because(advice, "does not report F by year and age")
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
    style.colour_bar(ax, cells, "F (per year)", extend="max")
    _age_ticks(ax)
    return finish(ax, "Age (years)", from_zero=False)


def _survival_deviations(advice: Advice) -> pd.DataFrame:
    results, stock = advice.results, advice.stock
    if results.draws.survival_deviations is None:
        raise because(advice, "has no errors in survival")
    columns = results.summarise(lambda samples: samples["survival_deviations"])
    index = pd.MultiIndex.from_product([stock.years, stock.ages[1:]], names=["year", "age"])
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()}, index).reset_index()


@report_figure("Errors in survival", _survival_deviations)
def survival_deviations(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Log numbers less those that M and the catch leave, by the year survived and the age reached.

    Filled circles are more fish than expected. A run of open ones is loss that the data do not
    record, such as a higher M or unreported catch.
    """
    key = [(0.2, "+0.2"), (-0.2, "\N{MINUS SIGN}0.2")]
    return bubbles(advice, table.assign(gear=""), ax, "median", 200, key)


def bubbles(
    advice: Advice, table: pd.DataFrame, ax: Any, column: str, area: float, key: list[Any]
) -> list[Axes]:
    """Draw a column by year and age, a panel for each gear; a value of 1 has `area` points."""
    gears, stock = table.groupby("gear", sort=False), advice.stock
    axes = panels(ax, len(gears), max(2.1, 0.2 * min(len(stock.ages), 25)))
    for ax, (gear, rows) in zip(axes, gears, strict=True):
        year, age, values = (rows[name].to_numpy(float) for name in ("year", "age", column))
        for side, (face, edge) in _BUBBLES.items():
            own = (values >= 0) == side
            sizes = area * np.abs(values[own])
            ax.scatter(year[own], age[own], sizes, facecolor=face, edgecolor=edge, linewidth=0.7)
        for value, label in key if ax is axes[0] else ():
            (face, edge), size = _BUBBLES[value >= 0], (area * abs(value)) ** 0.5
            ax.plot([], [], "o", markersize=size, mfc=face, mec=edge, mew=0.7, label=label)
        ax.set_title(plain(gear))
        ax.set_xlim(stock.years[0] - 1, stock.years[-1] + 1)
        ax.set_ylim(stock.ages[0] - 0.8, stock.ages[-1] + 0.8)
        _age_ticks(ax)
        finish(ax, "Age (years)", from_zero=False)
    return axes


def _age_ticks(ax: Axes) -> None:
    ax.yaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
