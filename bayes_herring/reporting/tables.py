"""The parameters' table, and the tables of `advise` and `mse` as they are shown to readers."""

import numpy as np
import pandas as pd

from bayes_herring._util.imports import import_arviz
from bayes_herring.advice.risk import RiskAnalysis
from bayes_herring.advice.short_term.scenarios import CatchScenarios
from bayes_herring.reporting.text import percent, rounded
from bayes_herring.results import Results

HEADINGS = {
    "option": "Option",
    "rule": "Rule",
    "applied_to": "Applied to",
    "year": "Year",
    "catch": "Catch (t)",
    "catch_lower": "5%",
    "catch_upper": "95%",
    "share_of_forecast": "Proportion of forecast",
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
_SCORES = {
    "probability_above_limit": "P(SB >= limit)",
    "probability_above_upper": "P(SB >= upper)",
    "catch_variation": "Catch variation",
    "mean_catch": "Mean catch (t)",
    "probability_closed": "P(closed)",
    "probability_of_shortfall": "P(shortfall)",
}
_NAMES = {"operating_model": "Operating model", "rule": "Rule"}


def parameter_table(results: Results) -> pd.DataFrame:
    """Return ArviZ's summary of the named parameters, beside their priors."""
    draws = results.idata["posterior"].to_dataset()
    added = {x.name: x.prior for x in results.model.edits if x.prior}
    priors = {name: each.describe() for name, each in results.parameters.items()} | added
    names = [name for name in priors if name in draws and draws[name].ndim == 2]
    if not names:
        return pd.DataFrame()
    columns = results.summarise(lambda samples: np.column_stack([samples[name] for name in names]))
    table = pd.DataFrame({"parameter": names} | columns)
    if results.is_sampled:
        import_arviz()
        import arviz_stats

        checks = arviz_stats.summary(draws, var_names=names, kind="diagnostics", round_to="none")
        table = table.join(checks[["ess_bulk", "ess_tail", "r_hat"]], on="parameter")
    return table.assign(prior=[priors[name] for name in names])


def readable_risk(table: pd.DataFrame, analysis: RiskAnalysis, *only: str) -> pd.DataFrame:
    """Return the columns that a manager reads, or `only` some, without the empty ones."""
    table = table[[name for name in only or HEADINGS if name in table]].dropna(axis=1, how="all")
    idle = [] if analysis.cutoff.any() else ["probability_below_cutoff"]
    if "mean_shortfall" in table and not table["mean_shortfall"].any():
        idle += ["probability_of_shortfall", "mean_shortfall"]
    table = table.drop(columns=idle, errors="ignore")
    chances = {name: table[name].map(percent) for name in table if name.startswith("probability")}
    return table.assign(**chances).rename(columns=HEADINGS)


def readable_scenarios(scenarios: CatchScenarios) -> pd.DataFrame:
    """Return the catch scenarios for reading, without the empty columns."""
    table, year = scenarios.table.dropna(axis=1, how="all").copy(), scenarios.year
    limit = "Blim" if scenarios.limit.text == "Blim" else "limit"
    names = {
        "basis": "Basis",
        "catch": "Catch (t)",
        "f": "F",
        "spawning_biomass": f"SSB {year} (t)",
        "next_spawning_biomass": f"SSB {year + 1} (t)",
        "spawning_biomass_change": "SSB change",
        "catch_change": "Catch change",
        "advice_change": "Advice change",
        "probability_below_limit": f"P(SSB < {limit})",
    }
    for name in table.filter(like="_change"):
        table[name] = table[name].map(lambda x: f"{x:+z.0%}", na_action="ignore")
    for name in table.filter(like="probability"):
        table[name] = table[name].map(percent)
    return table[[name for name in names if name in table]].rename(columns=names)


def readable_status(table: pd.DataFrame, analysis: RiskAnalysis) -> pd.DataFrame:
    """Return the status table for reading."""
    names = HEADINGS | {
        "unfished_spawning_biomass": "B0 (t)",
        "limit": f"Limit, {analysis.limit.text} (t)",
        "upper": f"Upper reference, {analysis.upper.text} (t)",
        "cutoff": "The rule's cutoff (t)",
        "depletion": "SB / B0",
    }
    rows = []
    for row in table.dropna(subset=["median", "probability"], how="all").itertuples():
        if analysis.cutoff.any() or not row.quantity.endswith("cutoff"):
            name = names.get(
                row.quantity,
                row.quantity.replace("share_", "proportion_").replace("_", " ").capitalize(),
            )
            value = rounded(row.median) if np.isnan(row.probability) else percent(row.probability)
            rows.append((name, "" if pd.isna(row.year) else row.year, value, row.lower, row.upper))
    result = pd.DataFrame(rows, columns=["Quantity", "Year", "Value", "5%", "95%"])
    return result.dropna(axis=1, how="all")


def readable_procedures(table: pd.DataFrame) -> pd.DataFrame:
    """Return the procedure table for reading, each score with its Monte Carlo error."""
    result = _named(table)
    for name, heading in _SCORES.items():
        if name in ("probability_closed", "probability_of_shortfall") and not table[name].any():
            continue
        pairs = zip(table[name], table[f"{name}_error"], strict=True)
        result[heading] = [
            f"{rounded(x)} ({rounded(round(e, 6), 2)})"
            if name == "mean_catch"
            else f"{x:.3f} ({e:.3f})"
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


def _named(table: pd.DataFrame) -> pd.DataFrame:
    several = table["operating_model"].nunique() > 1
    return table[list(_NAMES) if several else ["rule"]].rename(columns=_NAMES)
