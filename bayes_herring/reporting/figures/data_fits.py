"""Figures of how the model fits the data."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.base import fitted, report_figure
from bayes_herring.reporting.figures.style import band, finish, panels, plain


def _indices(advice: Advice) -> pd.DataFrame:
    if (table := fitted(advice, "index")).empty:
        return table
    observed = advice.stock.data["index"].to_series()
    table["observed"] = observed.loc[list(zip(table["year"], table["gear"], strict=True))].values
    table["log_sd"] = fitted(advice, "index_sd")["median"]
    table["residual"] = fitted(advice, "index_residual")["median"]
    return table.rename(columns={"gear": "survey"})


@report_figure("Fit to the surveys", _indices)
def index_fit(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Each index and the model's value for it. Bars are 90% intervals of the survey's error."""
    surveys = table.groupby("survey", sort=False)
    axes = panels(ax, len(surveys), 2.9)
    for ax, (survey, rows) in zip(axes, surveys, strict=True):
        spread = np.exp(1.645 * rows["log_sd"])
        years, observed = rows["year"], rows["observed"]
        ax.vlines(years, observed / spread, observed * spread, color=style.GREY, linewidth=0.6)
        ax.plot(years, observed, "o", color="black", markersize=3, label="Observed")
        band(ax, years, rows, label="Fitted")
        ax.set_title(plain(survey))
        finish(ax, f"Index ({plain(advice.stock.about.surveys[survey].unit)})")
    return axes


def _ages(advice: Advice) -> pd.DataFrame:
    if "ages" not in advice.stock.data:
        return pd.DataFrame()
    samples = advice.stock.data["ages"].transpose("gear", "year", "age")
    shares = (samples / samples.sum("age")).to_series().dropna().rename("observed").reset_index()
    expected = fitted(advice, "ages")
    return shares if expected.empty else shares.merge(expected, how="left")


@report_figure("Age samples", _ages)
def ages(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """The share of each sample at each age, as a circle's area. Year classes run diagonally."""
    return bubbles(advice, table, ax, "observed", 130, [(0.5, "50%"), (0.1, "10%")])


@report_figure("Age residuals", lambda advice: fitted(advice, "age_residual"))
def age_residuals(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Standardised residuals on the fitted bins; a pooled bin is drawn at the age that holds it.

    Filled circles are more fish than the model expects. Runs of one kind are misfit.
    """
    return bubbles(advice, table, ax, "median", 28, [(2, "+2 s.d."), (-2, "\N{MINUS SIGN}2 s.d.")])


def bubbles(
    advice: Advice, table: pd.DataFrame, ax: Any, column: str, area: float, key: list[Any]
) -> list[Axes]:
    """Draw a column by year and age, a panel for each gear; a value of 1 has `area` points."""

    def draw(ax: Axes, x: Any, y: Any, values: Any, label: str | None = None) -> None:
        above = np.asarray(values) >= 0
        ax.scatter(
            *(x, y, area * np.abs(values)),
            facecolors=np.where(above, style.BLUE + "99", "#FFFFFF01").tolist(),
            edgecolors=np.where(above, style.BLUE, style.RED).tolist(),
            linewidths=0.7,
            label=label,
        )

    gears, stock = table.groupby("gear", sort=False), advice.stock
    axes = panels(ax, len(gears), max(2.5, 0.22 * min(len(stock.ages), 25)))
    for ax, (gear, rows) in zip(axes, gears, strict=True):
        draw(ax, rows["year"], rows["age"], rows[column])
        for value, label in key:
            draw(ax, [-1], [-1], [value], label)  # outside the limits
        ax.set_title(plain(gear))
        ax.set_xlim(stock.years[0] - 1, stock.years[-1] + 1)
        ax.set_ylim(stock.ages[0] - 0.8, stock.ages[-1] + 0.8)
        ax.set_yticks(stock.ages[:: 1 + len(stock.ages) // 12])
        finish(ax, "Age (years)", from_zero=False)
    return axes


FIGURES = (index_fit, ages, age_residuals)
