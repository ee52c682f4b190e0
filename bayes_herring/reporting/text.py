"""Results as sentences and rounded tables, the same in the terminal and in the report."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bayes_herring.advice.summary import Advice

_NAMES = {
    "unfished_spawning_biomass": "Unfished spawning biomass, B0 (t)",
    "unfished_recruits": "Unfished recruitment, R0 (millions)",
    "steepness": "Steepness",
    "spawning_biomass": "Spawning biomass in {year} (t)",
    "depletion": "Spawning biomass in {year} / B0",
    "simulated_unfished_biomass": "Unfished spawning biomass under past recruitments (t)",
    "f0.1": "F0.1 (per year)",
    "fmsy": "FMSY (per year)",
    "msy": "MSY (t)",
    "bmsy": "BMSY (t)",
    "critical_zone_limit": "Top of the critical zone, 0.4 BMSY (t)",
    "cautious_zone_limit": "Top of the cautious zone, 0.8 BMSY (t)",
    "returning_biomass": "Forecast before new recruits (t)",
    "mean_recruitment_deviation": "Mean recruitment deviation (log)",
}
_METHODS = {
    "mode": "These are values at the posterior mode, with Laplace intervals. Nothing was sampled."
}
# The parameters that set a stock's size and productivity: q, M, steepness and B0.
_LEADING = (
    "catchability|_q_",
    "natural_mortality|(density_free|unfished)_mortality",
    "steepness",
    "unfished_(spawning_biomass|biomass|recruits)",
)


def rounded(value: Any, digits: int = 3) -> str:
    """Return a number to a few significant figures, and anything else as text."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "\N{EN DASH}"
    if not isinstance(value, float) or math.isinf(value):
        return str(value)
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:z.{digits}g}"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, places):,.{max(places, 0)}f}"


def signed(change: float) -> str:
    """Return a change with its sign."""
    return f"{'+' if change > 0 else ''}{rounded(float(change))}"


def percent(probability: float) -> str:
    """Return a probability in whole percent, never claiming certainty."""
    if math.isnan(probability):
        return rounded(probability)
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def setting(value: Any) -> str:
    """Return a setting's value for reading, without the parts that are not set."""

    def part(value: Any) -> str:
        return (
            f"({setting(value)})" if isinstance(value, Mapping | list | tuple) else setting(value)
        )

    if isinstance(value, Mapping):
        given = {name: x for name, x in value.items() if x is not None and setting(x)}
        return "; ".join(f"{name}: {part(x)}" for name, x in given.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(part, value))
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def leading_first(parameters: Iterable[str], only: bool = False) -> list[str]:
    """Return parameters' names with those of q, M, steepness and B0 first, or `only` those."""

    def place(name: str) -> int:
        found = (i for i, pattern in enumerate(_LEADING) if re.search(pattern, name))
        is_change = re.search("_(step_sd|deviation_sd|covariate_effect|age_slope)", name)
        return len(_LEADING) if is_change else next(found, len(_LEADING))

    return sorted((x for x in parameters if not only or place(x) < len(_LEADING)), key=place)


def warning(advice: Advice) -> str | None:
    """Return why the numbers must not be relied on, if the fit did not converge."""
    diagnostics = advice.results.diagnostics
    if diagnostics["converged"]:
        return None
    state = "NOT CONVERGED" if diagnostics["complete"] else "INCOMPLETE, NOT CONVERGED"
    return f"{state}: {'; '.join(diagnostics['problems'])}. Do not set a catch from these numbers."


def labelled(table: pd.DataFrame, sources: Iterable[Advice]) -> pd.DataFrame:
    """Mark a table that is a mode's, or did not converge, since it may be passed on alone."""
    sources = list(sources)
    if methods := sorted({each.results.method for each in sources} - {"nuts"}):
        table = table.assign(method=", ".join(methods))
    return table.assign(converged=False) if any(map(warning, sources)) else table


def method(advice: Advice) -> str:
    """Return how the estimates were made."""
    results = advice.results
    checks, sizes = results.diagnostics, results.idata["posterior"].sizes
    if not results.is_sampled:
        return checks.get("method") or _METHODS[results.method]
    ess = min(checks["min_ess_bulk"] or 0, checks["min_ess_tail"] or 0)
    return (
        f"Medians of {sizes['chain']} chains of {sizes['draw']:,} draws: largest R-hat "
        f"{rounded(checks['max_rhat'], 4)}, smallest ESS {ess:,.0f}, "
        f"{checks['divergences']} divergences."
    )


def decision(advice: Advice) -> pd.DataFrame:
    """Return the decision table for reading, without the columns that do not apply."""
    table, intervals = advice.decision_table(), advice.results.has_intervals
    columns: dict[str, Any] = {
        "Recruitment": table["recruitment"],
        "Forecast (t)": table["forecast_biomass"].map(rounded),
    }
    if intervals:
        columns["90% interval (t)"] = as_intervals(table["forecast_lower"], table["forecast_upper"])
    if advice.cutoff:
        columns["Cutoff (t)"] = table["cutoff"].map(rounded)
    if advice.cutoff and intervals:
        columns["P(below cutoff)"] = table["probability_below_cutoff"].map(percent)
    harvest = "Stand-in harvest (t)" if advice.rule_is_stand_in else "Harvest (t)"
    columns[harvest] = table["harvest"].map(rounded)
    if table["probability_below_limit"].notna().any():
        columns["P(below limit)"] = table["probability_below_limit"].map(percent)
    return pd.DataFrame(columns)


def reference_points(advice: Advice) -> pd.DataFrame:
    """Return the reference points for reading."""
    table, year = advice.reference_points(), advice.stock.years[-1]
    columns: dict[str, Any] = {
        "Quantity": [_NAMES.get(name, name).format(year=year) for name in table["quantity"]],
        central_label(advice): table["median"].map(rounded),
    }
    if advice.results.has_intervals:
        columns["90% interval"] = as_intervals(table["lower"], table["upper"])
    return pd.DataFrame(columns)


def limit_is_borrowed(advice: Advice) -> bool:
    """Return whether a fit's limit is Canada's, although its stock has no Canadian rule."""
    return not (advice.rule.limit or (advice.rule.canadian and not advice.rule_is_stand_in))


def limit_name(advice: Advice) -> str:
    """Return what to call a fit's limit."""
    return "Canada's limit" if limit_is_borrowed(advice) else "Limit"


def central_label(advice: Advice) -> str:
    """Return what the `median` columns hold."""
    return {"nuts": "Median", "mode": "Mode"}.get(advice.results.method, "Estimate")


def as_intervals(lower: pd.Series, upper: pd.Series) -> list[str]:
    """Return intervals as text. What is fixed has none."""
    ends = zip(lower, upper, strict=True)
    return [rounded(None) if a == b else f"{rounded(a)} to {rounded(b)}" for a, b in ends]
