"""The figures of `mse`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.style import band, finish, panels, plain


def trade_off(table: pd.DataFrame, objective: float, ax: Any) -> Axes:
    """Draw each rule's conservation against its catch, with two Monte Carlo errors each way."""
    [ax] = panels(ax, height=4.4)
    for i, (rule, rows) in enumerate(table.groupby("rule", sort=False)):
        x, y, colour = rows["mean_catch"], rows["probability_above_limit"], style.colour(i)
        errors = 2 * rows[["probability_above_limit_error", "mean_catch_error"]].iloc[-1].fillna(0)
        ax.plot(x[:-1], y[:-1], "o", color=colour, fillstyle="none", alpha=0.6)
        ax.errorbar(x.iloc[-1], y.iloc[-1], *errors, "o", color=colour, label=plain(rule))
    ax.axhline(objective, color=style.RED, linestyle=":", label="Objective")
    return finish(ax, "P(SB >= limit)", "Mean catch (t)", from_zero=False)


def trajectories(table: pd.DataFrame, ax: Any) -> Any:
    """Draw each rule's spawning biomass over the limit, and its catch."""
    axes = panels(ax, 2, height=3.0)
    labels = {"ratio_to_limit": "Spawning biomass / limit", "catch": "Catch (t)"}
    axes[0].axhline(1, color=style.RED, linestyle=":")
    for panel, (quantity, label) in zip(axes, labels.items(), strict=True):
        part = table[table["quantity"] == quantity]
        for i, (rule, rows) in enumerate(part.groupby("rule", sort=False)):
            name = plain(rule) if panel is axes[0] else None
            if part["rule"].nunique() <= 2:
                band(panel, rows["year"], rows, style.colour(i), name)
            else:
                panel.plot(rows["year"], rows["median"], color=style.colour(i), label=name)
                panel.plot(rows["year"], rows["lower"], "--", color=style.colour(i), linewidth=0.7)
        finish(panel, label)
    return np.array(axes, dtype=object)
