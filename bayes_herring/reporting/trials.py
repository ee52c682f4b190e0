"""The figures and readable tables of `mse`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_herring.reporting import style
from bayes_herring.reporting.style import band, finish, panels, plain
from bayes_herring.reporting.words import rounded

_SCORES = {
    "probability_above_limit": "P(SB >= limit)",
    "probability_above_upper": "P(SB >= upper)",
    "catch_variation": "Catch variation",
    "mean_catch": "Mean catch (t)",
    "probability_closed": "P(closed)",
    "probability_of_shortfall": "P(shortfall)",
}
_NAMES = {"operating_model": "Operating model", "rule": "Rule"}


def readable_procedures(table: pd.DataFrame) -> pd.DataFrame:
    """Return the procedure table for reading, each score with its Monte Carlo error."""
    result = _named(table)
    for name, heading in _SCORES.items():
        if name in ("probability_closed", "probability_of_shortfall") and not table[name].any():
            continue
        pairs = zip(table[name], table[f"{name}_error"], strict=True)
        result[heading] = [
            f"{rounded(x)} ({rounded(e, 2)})" if name == "mean_catch" else f"{x:.3f} ({e:.3f})"
            for x, e in pairs
        ]
    result["Next catch (t)"], result["Next rate"] = table["next_catch"], table["next_rate"]
    return result.assign(Meets=table["meets_objective"].map({True: "yes", False: "no"}))


def readable_highest(table: pd.DataFrame) -> pd.DataFrame:
    """Return the highest rates for reading."""
    levels = zip(table["setting"], table["highest"], table["end_of_search"], strict=True)
    result = _named(table)
    result["Highest"] = [
        "none, even with no fishing" if np.isnan(x) else f"{name} {x:g}{' or more' * end}"
        for name, x, end in levels
    ]
    for name in ("probability_above_limit", "mean_catch"):
        result[_SCORES[name]] = table[name]
    return result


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


def _named(table: pd.DataFrame) -> pd.DataFrame:
    several = table["operating_model"].nunique() > 1
    return table[list(_NAMES) if several else ["rule"]].rename(columns=_NAMES)
