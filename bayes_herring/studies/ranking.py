"""Which fits can be ranked together, their ranks, and their averaged advice."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_herring.advice.forecast import RECRUITMENTS
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.summary import Advice
from bayes_herring.diagnostics.importance import MAX_PARETO_K, weighted_quantiles
from bayes_herring.diagnostics.loo import stacking_weights
from bayes_herring.diagnostics.rebuilt import TOTAL_CATCH
from bayes_herring.studies import fits
from bayes_herring.studies.runner import Outcome

Results = Mapping[str, Mapping[str, Any]]  # by model, as the comparison's tasks return them


def rankable(outcomes: Mapping[str, Outcome], criterion: str) -> tuple[Results, dict[str, str]]:
    """Return the largest set of fits that `loo` or `aicc` can rank, and why each other is not."""
    reasons = {
        name: why for name, each in outcomes.items() if (why := _why_unranked(each, criterion))
    }
    eligible = {name: each.value for name, each in outcomes.items() if name not in reasons}
    peers = {
        a: [b for b in eligible if not _differs(eligible[a], eligible[b], criterion)]
        for a in eligible
    }
    if not eligible:
        return {}, reasons
    first = max(peers, key=lambda name: len(peers[name]))
    for name in eligible:
        if why := _differs(eligible[name], eligible[first], criterion):
            reasons[name] = f"it cannot be compared with {first}: {why}"
    if len(peers[first]) == 1:
        return {}, {first: "no other fit can be compared with it"} | reasons
    return {name: eligible[name] for name in peers[first]}, reasons


def _why_unranked(outcome: Outcome, criterion: str) -> str | None:
    if (state := fits.status(outcome)) != fits.CONVERGED:
        return "it failed" if state == fits.FAILED else "it did not converge"
    result = outcome.value
    if not result["scales"]:
        return "a classical method has no likelihood"
    if criterion == "aicc":
        if not result["information"]:
            return "its mode was not found"
        return (
            "it has too many parameters for its data"
            if np.isnan(result["information"]["aicc"])
            else None
        )
    if result["convergence"]["method"] != "nuts":
        return "it was not sampled"
    for name, scale in result["scales"].items():
        if scale["kind"] not in TOTAL_CATCH and not scale["pointwise"]:
            return f"{name} enters as {scale['measure']}, which has no term for each observation"
    return None if len(result["loo"]) else "it fits no index or age sample"


def _differs(one: Mapping[str, Any], other: Mapping[str, Any], criterion: str) -> str | None:
    for table in {**one["data"], **other["data"]}:
        if one["data"].get(table) != other["data"].get(table):
            return f"their data differ, in '{table}'"
    for name, scale in {**one["scales"], **other["scales"]}.items():
        if criterion == "loo" and scale["kind"] in TOTAL_CATCH:
            continue
        a, b = one["scales"].get(name), other["scales"].get(name)
        if not (a and b):
            return f"only one of them fits {name}"
        if a["measure"] != b["measure"]:
            return f"{name} is scored by {a['measure']} in it and {b['measure']} in the other"
        if a["weight"] != b["weight"]:
            return f"{name} has the weight {a['weight']:g} in it and {b['weight']:g} in the other"
        if a["values"] != b["values"]:
            return f"they pool or select the values of {name} differently"
        if a["sizes"] != b["sizes"]:
            return f"they give the samples of {name} different sizes"
    return None


def by_loo(results: Results) -> pd.DataFrame:
    """Rank by expected log predictive density, with differences from the best and their s.e."""
    points = {name: each["loo"].set_index(["data", "year"]) for name, each in results.items()}
    elpd = pd.DataFrame({name: each["elpd"] for name, each in points.items()})
    gaps, root = elpd.sub(elpd[elpd.sum().idxmax()], axis=0), np.sqrt(len(elpd))
    table = pd.DataFrame(
        {
            "elpd": elpd.sum(),
            "elpd_se": root * elpd.std(ddof=0),
            "p_loo": {name: each["p_loo"].sum() for name, each in points.items()},
            "elpd_difference": gaps.sum(),
            "difference_se": root * gaps.std(ddof=0),
            "weight": pd.Series(stacking_weights(elpd.to_numpy()), elpd.columns),
            "points": len(elpd),
            "high_k": {
                name: (~(p["pareto_k"] <= MAX_PARETO_K)).sum() for name, p in points.items()
            },
        }
    )
    return table.sort_values("elpd", ascending=False).reset_index(names="model")


def by_aicc(results: Results) -> pd.DataFrame:
    """Rank by AICc, with differences from the best and Akaike weights."""
    table = pd.DataFrame([{"model": name} | each["information"] for name, each in results.items()])
    table["aicc_difference"] = table["aicc"] - table["aicc"].min()
    table["weight"] = softmax(-table["aicc_difference"].to_numpy() / 2).round(6)
    return table.sort_values("aicc", ignore_index=True)


def draws_to_average(advice: Advice) -> pd.DataFrame:
    """Return what `averaged` needs of a fit, in tonnes, for each recruitment and draw."""
    draws, rule, tables = advice.draws, advice.rule, []
    for name in RECRUITMENTS:
        year = draws.advice_year(rule, name)
        columns = {"recruitment": name, "biomass": year.biomass, "b0": draws.b0_for(rule)}
        columns["harvest"] = draws.harvest(rule, name)
        columns["catch_at_limit"] = year.largest_catch(advice.limit.tonnes(draws))
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def averaged(results: Results, weights: Mapping[str, float], rule: HarvestRule) -> pd.DataFrame:
    """Return the decision table of the mixture of posteriors: the rule at its medians.

    Under a target F, the harvest is the mixture's median catch. Each draw has its own limit.
    """
    draws = [results[name]["draws"].assign(weight=w) for name, w in weights.items() if w > 0]
    pooled = pd.concat([each.assign(weight=each["weight"] / len(each)) for each in draws])
    rows = []
    for recruitment, own in pooled.groupby("recruitment", sort=False):
        by_draw = own["weight"].to_numpy() / own["weight"].sum()
        biomass, b0, catch = (own[name].to_numpy() for name in ("biomass", "b0", "harvest"))
        median, lower, upper = weighted_quantiles(biomass, by_draw, (0.5, 0.05, 0.95))
        [b0_median], [harvest] = (weighted_quantiles(x, by_draw, (0.5,)) for x in (b0, catch))
        if rule.target_f is None:
            harvest = float(rule.catch(median, b0_median))
        rows.append(
            {"recruitment": recruitment, "forecast_biomass": median}
            | {"cutoff": float(rule.threshold(b0_median)), "harvest": harvest}
            | {"forecast_lower": lower, "forecast_upper": upper}
            | {"probability_below_cutoff": by_draw @ (biomass < rule.threshold(b0))}
            | {"probability_below_limit": by_draw @ (harvest > own["catch_at_limit"].to_numpy())}
        )
    marks = [results[name]["stand_in"] for name in weights]
    return pd.DataFrame(rows).assign(
        rule_is_stand_in=any(marks) or (None if None in marks else False)
    )
