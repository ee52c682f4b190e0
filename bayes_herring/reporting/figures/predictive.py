"""Posterior predictive checks and quantile residuals."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from scipy.special import ndtri

from bayes_herring.advice.summary import Advice
from bayes_herring.diagnostics.predictive import Checks, posterior_predictive
from bayes_herring.reporting.figures import layout, style
from bayes_herring.reporting.figures.base import NotApplicableError, report_figure
from bayes_herring.reporting.figures.data_fits import bubbles
from bayes_herring.reporting.figures.style import colour, finish, panels, plain
from bayes_herring.results import Results

_MADE: WeakKeyDictionary[Results, Checks] = WeakKeyDictionary()


def _checks(advice: Advice) -> Checks:
    """Simulate once for all the figures of a fit."""
    if advice.results not in _MADE:
        _MADE[advice.results] = posterior_predictive(advice.results)
    if (checks := _MADE[advice.results]).cells.empty:
        only_catch = "the model fits no data but the total catch"
        raise NotApplicableError(" ".join(checks.skipped).rstrip(".") or only_catch)
    return checks


def _summary(advice: Advice) -> pd.DataFrame:
    checks = _checks(advice)
    if not checks.skipped:
        return checks.summary.copy()
    reasons = pd.DataFrame({"skipped": checks.skipped})
    return pd.concat([checks.summary, reasons], ignore_index=True)


@report_figure("Predictive checks", _summary)
def predictive_checks(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Quantile residuals, from data that the model simulates, against a standard normal.

    Points steeper than the line are data more variable than the model allows. They are flatter
    where many deviations are fitted to the same data, as in a state-space model. The legend gives
    the proportion of the data inside the 90% interval of their replicates.
    """
    [ax] = axes = panels(ax, 1, 4.2)
    checks = _checks(advice)
    cells = checks.cells.groupby(["kind", "gear"])
    for i, row in enumerate(checks.summary.itertuples()):
        residuals = np.sort(cells.get_group((row.kind, row.gear))["residual"])
        normal = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
        label = plain(f"{row.gear} {row.kind.replace('_', ' ')}, {row.coverage:.0%}")
        ax.plot(
            normal, residuals, "o^"[i // len(style.COLOURS) % 2], color=colour(i), ms=3, label=label
        )
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    font = FontProperties(size=7)
    skipped = [layout.wrap(plain(line), layout.panel_width(ax), font) for line in checks.skipped]
    ax.text(0.99, 0.02, "\n".join(skipped), font=font, ha="right", transform=ax.transAxes)
    finish(ax, "Quantile residual", "Normal quantile", from_zero=False)
    return axes


def _residuals(advice: Advice) -> pd.DataFrame:
    return _checks(advice).cells.copy()


@report_figure("Quantile residuals", _residuals)
def quantile_residuals(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Where each value lies among its replicates, as a normal score; ages are on the fitted bins.

    A grey band should hold 90%. Filled circles are values above the model's. The ages of one
    sample are not independent.
    """
    annual, at_age = table[table["age"].isna()], table[table["age"].notna()]
    at_age = at_age.assign(gear=at_age["gear"] + ": " + at_age["kind"].str.replace("_", " "))
    count = at_age["gear"].nunique()
    axes = panels(ax, count + bool(len(annual)), max(2.3, 0.2 * min(len(advice.stock.ages), 25)))
    if count:
        key = [(2, "+2"), (-2, "\N{MINUS SIGN}2")]
        bubbles(advice, at_age, axes[-count:], "residual", 28, key)
    if len(annual):
        for i, (gear, rows) in enumerate(annual.groupby("gear", sort=False)):
            axes[0].plot(
                rows["year"], rows["residual"], "o", color=colour(i), ms=4, label=plain(gear)
            )
        axes[0].axhspan(-1.645, 1.645, color="0.92", zorder=0)
        axes[0].axhline(0, color=style.GREY, linewidth=0.8)
        axes[0].set_xlim(advice.stock.years[0] - 1, advice.stock.years[-1] + 1)
        finish(axes[0], "Residual", from_zero=False)
    return axes
