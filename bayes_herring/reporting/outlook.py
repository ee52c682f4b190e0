"""The figures and readable tables of `advise`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.risk import RiskAnalysis
from bayes_herring.reporting import style
from bayes_herring.reporting.management import rule_curve
from bayes_herring.reporting.style import band, finish, panels
from bayes_herring.reporting.words import percent, rounded

_HEADINGS = {
    "rule": "Rule",
    "applied_to": "Applied to",
    "year": "Year",
    "catch": "Catch (t)",
    "catch_lower": "5%",
    "catch_upper": "95%",
    "share_of_forecast": "Share of forecast",
    "spawning_biomass": "SB (t)",
    "ratio_to_limit": "SB / limit",
    "probability_below_limit": "P(SB < limit)",
    "probability_below_upper": "P(SB < upper)",
    "probability_below_cutoff": "P(SB < cutoff)",
    "harvest_rate": "U",
    "probability_rate_above_0.1": "P(U > 0.1)",
    "probability_rate_above_0.2": "P(U > 0.2)",
    "probability_of_shortfall": "P(shortfall)",
    "mean_shortfall": "Mean shortfall (t)",
}


def readable(table: pd.DataFrame, outlook: RiskAnalysis, *only: str) -> pd.DataFrame:
    """Return the columns that a manager reads, or `only` some, without those that say nothing."""
    table = table[[name for name in only or _HEADINGS if name in table]].dropna(axis=1, how="all")
    idle = [] if outlook.cutoff.any() else ["probability_below_cutoff"]
    if "mean_shortfall" in table and not table["mean_shortfall"].any():
        idle += ["probability_of_shortfall", "mean_shortfall"]
    table = table.drop(columns=idle, errors="ignore")
    chances = {name: table[name].map(percent) for name in table if name.startswith("probability")}
    return table.assign(**chances).rename(columns=_HEADINGS)


def readable_status(table: pd.DataFrame, outlook: RiskAnalysis) -> pd.DataFrame:
    """Return the status table for reading."""
    names = _HEADINGS | {
        "unfished_spawning_biomass": "B0 (t)",
        "limit": f"Limit, {outlook.limit.text} (t)",
        "upper": f"Upper reference, {outlook.upper.text} (t)",
        "cutoff": "The rule's cutoff (t)",
        "depletion": "SB / B0",
    }
    rows = []
    for row in table.dropna(subset=["median", "probability"], how="all").itertuples():
        if outlook.cutoff.any() or not row.quantity.endswith("cutoff"):
            name = names.get(row.quantity, row.quantity.replace("_", " ").capitalize())
            value = rounded(row.median) if np.isnan(row.probability) else percent(row.probability)
            rows.append((name, "" if pd.isna(row.year) else row.year, value, row.lower, row.upper))
    result = pd.DataFrame(rows, columns=["Quantity", "Year", "Value", "5%", "95%"])
    return result.dropna(axis=1, how="all")


def risk_curves(outlook: RiskAnalysis, table: pd.DataFrame, ax: Any) -> Axes:
    """Draw each probability against the catch."""
    [ax] = panels(ax)
    names = ["below_limit", "below_upper", "rate_above_0.2"]
    for i, name in enumerate(names + ["below_cutoff"] * bool(outlook.cutoff.any())):
        column = f"probability_{name}"
        ax.plot(
            table["catch"],
            table[column],
            "o-",
            color=style.colour(i),
            markersize=3,
            label=_HEADINGS[column],
        )
    ax.set_ylim(0, 1.02)
    return finish(ax, "Probability", f"Catch in {outlook.first_year} (t)")


def rule_with_forecast(outlook: RiskAnalysis, rules: Mapping[str, HarvestRule], ax: Any) -> Axes:
    """Draw the rules over the forecast's median and interval."""
    [ax] = panels(ax)
    perceived, spread = outlook.perceived, outlook.spread(outlook.perceived.biomass)
    median, top = spread["median"], 1.2 * np.nanmax(list(spread.values()))
    if outlook.uncertain:
        ax.axvspan(spread["lower"], spread["upper"], color=style.GREY, alpha=0.12, linewidth=0)
    ax.axvline(median, color=style.GREY, linewidth=1, label="Forecast")
    for i, (name, rule) in enumerate(rules.items()):
        basis = outlook.reference_points(rule)
        at_f = perceived.catch_at_f(basis, "medians")
        curve = rule_curve(rule, float(np.median(basis.b0)), top, at_f, median)
        ax.plot(
            curve["forecast_biomass"],
            curve["harvest"],
            color=style.colour(i),
            label=style.plain(name),
        )
        ax.plot(
            median,
            perceived.quota(rule, basis, "medians"),
            "o",
            color=style.colour(i),
            clip_on=False,
        )
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=6)
    return finish(ax, "Catch (t)", f"Pre-fishery biomass in {outlook.first_year} (t)")


def fan(outlook: RiskAnalysis, projection: pd.DataFrame, ax: Any) -> Any:
    """Draw spawning biomass and catch, recent and projected."""
    advice, stock = outlook.advice, outlook.stock
    biomass, catch = axes = panels(ax, 2, height=3.0)
    past = advice.timeseries("spawning_biomass").tail(25)
    band(biomass, past["year"], past, style.GREY)
    catch.bar(stock.years[-25:], np.nansum(stock.catch(), axis=1)[-25:], color="#BBBBBB")
    for panel, name in ((biomass, "spawning_biomass"), (catch, "catch")):
        rows = projection[projection["quantity"] == name]
        panel.plot(rows["year"], rows["median"], ".", color=style.BLUE)
        if panel is biomass:
            rows = pd.concat([past.tail(1), rows])
        band(panel, rows["year"], rows)
        inner = rows["lower_quartile"], rows["upper_quartile"]
        panel.fill_between(rows["year"], *inner, color=style.BLUE, alpha=0.25, linewidth=0)
    for name, point, colour in (
        ("Limit", outlook.limit, style.RED),
        ("Upper", outlook.upper, style.GREEN),
    ):
        if np.isfinite(level := advice.central(point.tonnes)):
            biomass.axhline(level, color=colour, linestyle=":", label=f"{name}, {point.text}")
    catch.set_xlim(biomass.get_xlim())
    finish(biomass, "Spawning biomass (t)")
    finish(catch, "Catch (t)")
    return np.array(axes, dtype=object)


def phase(outlook: RiskAnalysis, projection: pd.DataFrame, ax: Any) -> Axes:
    """Draw the harvest rate against spawning biomass over the limit, past and projected."""
    [ax] = panels(ax, height=4.6)
    advice, years = outlook.advice, outlook.stock.years
    x = advice.summarise(lambda q: q.samples.spawning_biomass / outlook.limit.tonnes(q)[:, None])
    y = advice.results.summarise(lambda samples: samples["harvest_rate"])
    ax.plot(x["median"], y["median"], color=style.GREY, linewidth=0.5)
    dots = ax.scatter(x["median"], y["median"], 16, years, cmap="cividis", zorder=3)
    ax.figure.colorbar(dots, ax=ax, label="Year", format="%d")
    last = x["median"][-1], y["median"][-1]
    ax.hlines(last[1], x["lower"][-1], x["upper"][-1], "black")
    ax.vlines(last[0], y["lower"][-1], y["upper"][-1], "black")
    ax.plot(*last, "s", color="black", label=str(years[-1]), zorder=4, clip_on=False)
    ahead = projection.pivot(index="year", columns="quantity", values="median")
    ax.plot(
        ahead["ratio_to_limit"],
        ahead["harvest_rate"],
        ".-",
        color=style.GREEN,
        label="Projected",
        zorder=5,
    )
    ax.axvline(1, color=style.RED, linestyle=":", label="Limit")
    ax.set_xlim(left=0)
    return finish(ax, "Harvest rate, U", "Spawning biomass / limit")
