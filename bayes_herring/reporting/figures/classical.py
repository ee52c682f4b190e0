"""Figures of the classical methods."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from bayes_herring.advice.summary import Advice
from bayes_herring.classical.shepherd_nicholson import analyses
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.base import NotApplicableError, because, report_figure
from bayes_herring.reporting.figures.data_fits import bubbles
from bayes_herring.reporting.figures.style import finish, panels, plain


def _by_gear(advice: Advice, part: str) -> pd.DataFrame:
    tables = {gear: getattr(each, part) for gear, each in analyses(advice.stock).items()}
    if not tables:
        raise NotApplicableError(
            "no gear has enough years and ages in the table 'catch_at_age' or 'index_at_age'"
        )
    return pd.concat(tables, names=["gear"]).reset_index(0)


@report_figure("Consistency of the data at age", lambda advice: _by_gear(advice, "residuals"))
def consistency(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """What effects of age, year and year class leave of the log data (Shepherd and Nicholson).

    No assessment enters. Large circles are noisy cells, and blocks of one kind are changes in the
    fishery or the sampling.
    """
    return bubbles(advice, table, ax, "residual", 45, [(1, "+1"), (-1, "\N{MINUS SIGN}1")])


@report_figure("Variance of the data at age", lambda advice: _by_gear(advice, "table"))
def analysis_of_variance(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """The proportion of the log data's sum of squares that each effect adds to those before it."""
    [ax] = panels(ax, height=1.4 + 0.4 * table["gear"].nunique())
    sums = table.pivot_table("sum_of_squares", "gear", "term", sort=False)
    percent = 100 * sums.div(sums.sum(axis=1), axis=0)
    for i, (term, left) in enumerate((percent.cumsum(axis=1) - percent).items()):
        label = str(term).replace("_", " ").capitalize()
        ax.barh(range(len(percent)), percent[term], left=left, color=style.colour(i), label=label)
    finish(ax, "", "Sum of squares (%)", from_zero=False)
    ax.set_yticks(range(len(percent)), list(map(plain, percent.index)))
    ax.invert_yaxis()
    return ax


def _survival(advice: Advice) -> pd.DataFrame:
    estimate = advice.results.point_or_draws
    if estimate.apparent_survival is None:
        raise because(advice, "has no apparent survival, which only 'escapement' estimates")
    ages, survival = estimate.labels("apparent_survival"), estimate.apparent_survival[0]
    return pd.DataFrame({"age": ages, "apparent_survival": survival})


@report_figure("Apparent survival", _survival)
def apparent_survival(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """A year class's run over its spawners of the year before; the last bar includes older fish.

    It exceeds 1 where fish are still joining the run, or the spawn index misses some.
    """
    [ax] = panels(ax)
    ax.bar(table["age"], table["apparent_survival"], color=style.BLUE)
    ax.axhline(1, color=style.GREY, linewidth=0.8, linestyle="--")
    return finish(ax, "Apparent survival", "Age of the spawners (years)")
