"""The figures of `advise`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.risk import RiskAnalysis
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.overview import rule_curve
from bayes_herring.reporting.figures.style import band, finish, panels
from bayes_herring.reporting.tables import HEADINGS


def risk_curves(analysis: RiskAnalysis, table: pd.DataFrame, ax: Any) -> Axes:
    """Draw each probability against the catch."""
    [ax] = panels(ax)
    names = ["below_limit", "below_upper", "rate_above_0.2"]
    for i, name in enumerate(names + ["below_cutoff"] * bool(analysis.cutoff.any())):
        column = f"probability_{name}"
        ax.plot(
            table["catch"],
            table[column],
            "o-",
            color=style.colour(i),
            markersize=3,
            label=HEADINGS[column],
        )
    ax.set_ylim(0, 1.02)
    return finish(ax, "Probability", f"Catch in {analysis.first_year} (t)")


def rule_table(analysis: RiskAnalysis, rules: Mapping[str, HarvestRule]) -> pd.DataFrame:
    """Return each rule's curve, and last its catch at the median forecast."""
    perceived, spread = analysis.perceived, analysis.interval(analysis.perceived.biomass)
    median, top, parts = spread["median"], 1.2 * np.nanmax(list(spread.values())), []
    ends = {f"forecast_{end}": float(spread[end]) for end in ("lower", "upper")}
    for name, rule in rules.items():
        points = analysis.reference_points(rule)
        at_f = perceived.catch_at_f(points, "medians")
        curve = rule_curve(rule, float(np.median(points.b0)), top, at_f, median)
        point = {"series": "forecast", "forecast_biomass": float(median)} | ends
        point["harvest"] = float(np.median(perceived.quota(rule, points, "medians")))
        parts.append(pd.concat([curve, pd.DataFrame([point])]).assign(rule=name))
    return pd.concat(parts, ignore_index=True)


def rule_with_forecast(analysis: RiskAnalysis, table: pd.DataFrame, ax: Any) -> Axes:
    """Draw the rules over the forecast's median and interval."""
    [ax] = panels(ax)
    median, lower, upper = table[["forecast_biomass", "forecast_lower", "forecast_upper"]].iloc[-1]
    if analysis.uncertain:
        ax.axvspan(lower, upper, color=style.GREY, alpha=0.12, linewidth=0)
    ax.axvline(median, color=style.GREY, linewidth=1, label="Forecast")
    for i, (name, rows) in enumerate(table.groupby("rule", sort=False)):
        x, y = rows["forecast_biomass"].to_numpy(), rows["harvest"].to_numpy()
        ax.plot(x[:-1], y[:-1], color=style.colour(i), label=style.plain(name))
        ax.plot(x[-1], y[-1], "o", color=style.colour(i), clip_on=False)
    ax.set_xlim(left=0)
    return finish(ax, "Catch (t)", f"Pre-fishery biomass in {analysis.first_year} (t)")


def fan(analysis: RiskAnalysis, projection: pd.DataFrame, ax: Any) -> Any:
    """Draw spawning biomass and catch, recent and projected."""
    advice, stock = analysis.advice, analysis.stock
    biomass, catch = axes = panels(ax, 2, height=2.2, width=6.4)
    past = advice.timeseries("spawning_biomass").tail(25)
    band(biomass, past["year"], past, style.GREY)
    style.bars(catch, stock.years[-25:], np.nansum(stock.catch(), axis=1)[-25:])
    for panel, name in ((biomass, "spawning_biomass"), (catch, "catch")):
        rows = projection[projection["quantity"] == name]
        panel.plot(rows["year"], rows["median"], ".", color=style.BLUE)
        if panel is biomass:
            rows = pd.concat([past.tail(1), rows])
        band(panel, rows["year"], rows)
        inner = rows["lower_quartile"], rows["upper_quartile"]
        panel.fill_between(rows["year"], *inner, color=style.BLUE, alpha=0.25, linewidth=0)
    for name, point, colour in (
        ("Limit", analysis.limit, style.RED),
        ("Upper", analysis.upper, style.GREEN),
    ):
        if np.isfinite(level := advice.central(point.tonnes)):
            biomass.axhline(level, color=colour, linestyle=":", label=f"{name}, {point.text}")
    catch.set_xlim(biomass.get_xlim())
    finish(biomass, "Spawning biomass (t)")
    finish(catch, "Catch (t)")
    return np.array(axes, dtype=object)


def phase(analysis: RiskAnalysis, projection: pd.DataFrame, ax: Any) -> Axes:
    """Draw the harvest rate against spawning biomass over the limit, past and projected."""
    [ax] = panels(ax, height=4.6)
    advice, years = analysis.advice, analysis.stock.years
    x = advice.summarise(lambda q: q.samples.spawning_biomass / analysis.limit.tonnes(q)[:, None])
    y = advice.results.summarise(lambda samples: samples["harvest_rate"])
    ax.plot(x["median"], y["median"], color=style.GREY, linewidth=0.5)
    dots = ax.scatter(x["median"], y["median"], 16, years, cmap="cividis", zorder=3)
    style.colour_bar(ax, dots, "Year")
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
