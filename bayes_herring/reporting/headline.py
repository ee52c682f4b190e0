"""The first lines of advice, in one order: warnings, status, harvest, risk, and their basis."""

import math
from collections.abc import Iterator

import numpy as np

from bayes_herring._util.defaults import LIMIT
from bayes_herring.advice import scale
from bayes_herring.advice.notes import UNRECORDED_RULE, fit_warnings, zones_are_sound
from bayes_herring.advice.short_term.differences import from_assess_to_advise
from bayes_herring.advice.short_term.harvest import Outcome, ShortTermAdvice
from bayes_herring.advice.short_term.scenarios import CatchScenarios
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting import text
from bayes_herring.reporting.html import Block
from bayes_herring.reporting.text import percent, rounded, signed
from bayes_herring.stock.plausibility import data_warnings

MAX_CATCH_MULTIPLE, MAX_PROPORTION, MAX_RISK = 2.0, 0.4, 0.5  # beyond these, a harvest is warned of
_STEPS = {
    "draws_for_estimate": "the medians of the draws in place of the estimate",
    "past_recruitments": "every past recruitment in place of the average",
    "incoming_recruits": "the model's own incoming recruits in place of the average",
    "all_mature_fish": "counting the mature fish of all ages",
    "mortality_and_weights": "the projection's M and weights",
    "rule_applied_to_draws": "applying the rule to each draw",
}


def headline(short: ShortTermAdvice) -> list[Block]:
    """Return the warnings and the four leading paragraphs."""
    parts = {"Status": _status, "Harvest": _harvest, "Risk": _risk, "Basis": _basis}
    return [
        *(warning(each) for each in warnings_on(short)),
        *(("lead", f"{name}: {part(short)}") for name, part in parts.items()),
    ]


def warning(sentence: str) -> Block:
    """Return a sentence as a block that stands out, even in plain text."""
    return "warning", f"WARNING: {sentence}"


def warnings_on(short: ShortTermAdvice) -> list[str]:
    """Return what should change a decision, apart from a failure to converge."""
    return [*fit_warnings(short.advice), *_on_risk(short), *_on_size(short), *_on_data(short)]


def difference(short: ShortTermAdvice) -> list[Block]:
    """Return what separates the catches of `assess` and `advise`, if they differ."""
    if _other_catch(short) is None:
        return []
    table = from_assess_to_advise(short.analysis, short.applied_to or "draws")
    first, last = table.iloc[0], table.iloc[-1]
    steps = table[table["change"].abs() > 1e-4 * table["catch"].max()]
    parts = "; ".join(
        f"{signed(row.change)} t for {_STEPS[row.step]}" for row in steps.itertuples()
    )
    opening = "Under the stand-in rule, which is not advice, " * bool(short.advice.rule_is_stand_in)
    sentence = (
        f"{opening}`assess` gives {rounded(first['catch'])} t from a forecast of "
        f"{rounded(first['forecast_biomass'])} t, and `advise` {rounded(last['catch'])} t from "
        f"{rounded(last['forecast_biomass'])} t. From the first to the second: {parts}."
    )
    return [("small", sentence)]


def intermediate_year(scenarios: CatchScenarios) -> str:
    """Return what is assumed of the year between the data and the advice."""
    assumed, asked = scenarios.assumed, scenarios.given.intermediate_catch
    sentence = (
        f"For the intermediate year, {assumed['year']}, this assumes {assumed['basis']}: "
        f"{rounded(assumed['catch'])} t, at F = {rounded(assumed['f'])}."
    )
    if asked is None and scenarios.given.intermediate_f is None:
        return f"{sentence} To give its catch, use `advise --intermediate-catch`."
    if asked and assumed["catch"] < 0.999 * asked:
        return f"{sentence} The stock cannot yield the {rounded(asked)} t that was given."
    return sentence


def influential_priors(advice: Advice) -> list[Block]:
    """Return the three priors that move the harvest most."""
    if (table := scale.prior_influence(advice)[:3]).empty:
        return []
    parts = ", ".join(f"{row.parameter} ({row.change:+z.0%})" for row in table.itertuples())
    sentence = (
        f"The priors that move the {table['quantity'][0]} most, with its change if the prior were "
        f"one s.d. higher: {parts}. `sensitivity` tries others."
    )
    return [("text", sentence)]


def _status(short: ShortTermAdvice) -> str:
    advice, limit = short.advice, short.analysis.limit
    median, lower, upper = map(float, advice.summarise(lambda q: q.last_biomass).values())
    interval = f"90% interval {rounded(lower)} to {rounded(upper)}"
    interval = interval if advice.results.has_intervals else "this method gives no interval"
    status = f"spawning biomass in {advice.stock.years[-1]} was {rounded(median)} t ({interval})"
    if advice.has_b0:
        status += f", {advice.central(lambda q: q.last_biomass / q.b0):.0%} of unfished"
    if math.isnan(level := advice.central(limit.tonnes)):
        return f"{status}. This fit has no B0, and so no limit: give `advise` one as --limit."
    size = f"{rounded(level)} t"
    name = f"{_limit(short)} ({limit.text}{'' if limit.text.endswith(' t') else f', {size}'})"
    if math.isnan(risk := advice.probability_below(lambda q: q.last_biomass, limit.tonnes)):
        return f"{status}. It was {'under' if median < level else 'above'} {name}."
    status += f". It was under {name} with probability {percent(risk)}"
    if zones_are_sound(advice, limit):
        zones = advice.zones()
        zone, probability = zones.loc[zones["probability"].idxmax()]
        status += f", and most likely in the {zone} zone ({percent(probability)})"
    return f"{status}."


def _harvest(short: ShortTermAdvice) -> str:
    advice, harvest = short.advice, short.harvest
    assumed = f" {intermediate_year(short.scenarios)}" if short.scenarios else ""
    if advice.rule_is_stand_in:
        return (
            f"no rule is stated for this stock, so no catch is advised; the options for "
            f"{harvest.year} are below. To state a rule, put [harvest_rule] in stock.toml or in a "
            f"file given as --settings, or use `advise --rule`.{assumed}"
        )
    sentence = f"the rule allows {rounded(harvest.catch)} t in {harvest.year}"
    if short.leads_with_decision_table:
        poor, _, good = map(rounded, advice.decision_table()["harvest"])
        sentence += f" under average recruitment ({poor} t under poor, {good} t under good)"
    elif short.applied_to and not short.scenarios:
        sentence += f", applied to {short.applied_to}"
    if (other := _other_catch(short)) is not None:
        command = "assess" if short.applied_to else "advise"
        sentence += f". `{command}` forecasts differently, and gives {rounded(other)} t"
    return f"{sentence}.{_on_cutoff(short)}{assumed}"


def _on_cutoff(short: ShortTermAdvice) -> str:
    """Give the cutoff where it closes the fishery, or is the agency's only reference point."""
    advice, harvest = short.advice, short.harvest
    if not advice.cutoff or (advice.rule.canadian and harvest.catch):
        return ""
    return (
        f" The rule closes the fishery under {rounded(advice.cutoff)} t, and the forecast is "
        f"{rounded(harvest.forecast)} t."
    )


def _limit_is_borrowed(short: ShortTermAdvice) -> bool:
    advice, limit = short.advice, short.analysis.limit
    is_default = limit.text == LIMIT and math.isfinite(advice.central(limit.tonnes))
    return is_default and text.limit_is_borrowed(advice)


def _limit(short: ShortTermAdvice) -> str:
    return "Canada's limit for herring" if _limit_is_borrowed(short) else "the limit"


def _other_catch(short: ShortTermAdvice) -> float | None:
    """Return the catch of whichever of `assess` and `advise` this is not, if it differs."""
    if short.scenarios:
        return None
    other = short.average_row["harvest"] if short.applied_to else short.analysis.quota("draws")
    return None if rounded(other) == rounded(short.harvest.catch) else other


def _risk(short: ShortTermAdvice) -> str:
    unfished, outcome, case = short.unfished, short.harvest, "after that catch"
    if short.advice.rule_is_stand_in:
        name, outcome = short.current_f
        case = f"at the {name} (a catch of {rounded(outcome.catch)} t)"
    if math.isnan(outcome.ratio_to_limit):
        return "it cannot be given without a limit."
    subject = f"spawning biomass in {outcome.spawning_year}"
    if math.isnan(outcome.probability_below_limit):
        return (
            f"this method gives no probabilities. The {subject} is "
            f"{rounded(outcome.ratio_to_limit, 2)} times the limit {case}, and "
            f"{rounded(unfished.ratio_to_limit, 2)} times it with no catch."
        )
    sentence = f"{subject} is under the limit with probability {_percent(outcome)}"
    if not outcome.catch:
        return f"with no catch, {sentence}."
    sentence = f"{case}, {sentence}; with no catch, {_percent(unfished)}."
    if short.leads_with_decision_table and short.advice.results.has_intervals:
        risk = percent(short.average_row["probability_below_limit"])
        sentence += (
            " Those are by the forecast of `advise`, in which recruitment is uncertain; the "
            f"table's average row has {risk}."
        ) * (risk != _percent(outcome))
    return sentence


def _basis(short: ShortTermAdvice) -> str:
    advice, results = short.advice, short.advice.results
    method = "sampled" if results.is_sampled else "at the posterior mode"
    method = f", {method}" * (not results.model.is_classical)
    sentences = [f"model {results.model.name}{method}.", *_on_scale(short)]
    if np.isnan(advice.stock.catch()[-1]).all():
        sentences.append(f"No catch is given for {advice.stock.years[-1]}, so its F is uncertain.")
    if short.scenarios and advice.rule.has_intermediate_year and not short.scenarios.ages:
        sentences.append(
            "FMSY is taken to be on the fit's own scale of F: if it was set for other ages, give "
            "the rule `fbar_ages`."
        )
    if _limit_is_borrowed(short):
        b0 = "" if advice.has_b0 else ", with B0 from past recruitments,"
        sentences.append(f"No limit is stated, so Canada's{b0} stands in: see `advise --limit`.")
    if advice.rule_is_stand_in is None:
        sentences.append(UNRECORDED_RULE)
    return " ".join(sentences)


def _on_scale(short: ShortTermAdvice) -> Iterator[str]:
    advice = short.advice
    if q := scale.setting_the_scale(advice.results):
        sentence = (
            f"The stock's size rests on taking the q of '{q.survey}' as {q.q:.3g}"
            if q.is_fixed
            else f"The stock's size rests largely on the prior for the q of '{q.survey}' "
            f"(median {rounded(q.prior_median, 2)}; estimate {rounded(q.q, 2)})"
        )
        in_tonnes = advice.stock.metadata.surveys[q.survey].unit == "t"
        multiple = f": biomass is {rounded(1 / q.q, 2)} times that index"
        yield f"{sentence}{multiple * (in_tonnes and abs(q.q - 1) > 0.02)}."
    elif scale.rests_on_catches(advice.results):
        yield "The surveys are taken as relative, so the stock's size rests on the catches and M."
    yield from on_q_of_one(short)


def on_q_of_one(short: ShortTermAdvice) -> Iterator[str]:
    """Yield the sentence on the fit with q = 1, if one was tried."""
    advice = short.advice
    if not (other := advice.results.record(scale.Q_ONE)):
        return
    if problem := other.get("problem"):
        yield f"There is no fit with q = 1 for '{other['survey']}': {problem}."
        return
    figures = [f"spawning biomass is {rounded(other['spawning_biomass'])} t"]
    is_own_rule = advice.rule.model_dump(mode="json") == advice.results.record("rule")
    if is_own_rule and short.analysis.limit.text == advice.limit.text:
        risk = percent(other["probability_below_limit"])
        figures.append(f"it was under that fit's limit with probability {risk}")
    if is_own_rule and not advice.rule_is_stand_in:
        source = "`assess` gives" if short.applied_to else "the rule allows"
        figures.append(f"{source} {rounded(other['harvest'])} t")
    state = "" if other["converged"] else " (NOT CONVERGED)"
    yield f"With q = 1 for '{other['survey']}'{state}, {_listed(figures)}."


def _subject(short: ShortTermAdvice) -> str:
    if short.advice.rule_is_stand_in:
        return "the stand-in rule's harvest (which is not advice)"
    return f"the rule's harvest of {rounded(short.harvest.catch)} t"


def _on_risk(short: ShortTermAdvice) -> Iterator[str]:
    harvest, unfished = short.harvest, short.unfished
    spawning = f"spawning biomass in {harvest.spawning_year} is under {_limit(short)}"
    is_of_table = not (short.scenarios or short.applied_to)
    source = ", by the forecast of `advise`" * short.leads_with_decision_table
    if _is_risky(unfished):
        after = f" After {_subject(short)} it is {_percent(harvest)}."
        after *= bool(harvest.catch) and not math.isnan(harvest.probability_below_limit)
        after *= not short.advice.rule_is_stand_in
        yield f"Even with no catch, {spawning}{_with_probability(unfished)}{source}.{after}"
    elif short.advice.rule_is_stand_in and _is_risky(current := short.current_f[1]):
        yield f"At the {short.current_f[0]}, {spawning}{_with_probability(current)}."
    elif _is_risky(harvest):
        yield f"After {_subject(short)}, {spawning}{_with_probability(harvest)}{source}."
    elif is_of_table and (risk := short.average_row["probability_below_limit"]) > MAX_RISK:
        yield (
            f"After {_subject(short)} and with average recruitment, {spawning} with "
            f"probability {percent(risk)}."
        )


def _on_size(short: ShortTermAdvice) -> Iterator[str]:
    harvest, largest, found = short.harvest, short.advice.largest_recent_catch, []
    if harvest.catch > MAX_PROPORTION * harvest.forecast:
        found.append(f"{harvest.catch / harvest.forecast:.0%} of the forecast spawning biomass")
    if largest and harvest.catch > MAX_CATCH_MULTIPLE * largest:
        found.append(
            f"{rounded(harvest.catch / largest, 2)} times the largest catch of the last ten years "
            f"({rounded(largest)} t)"
        )
    if found:
        subject = _subject(short)
        yield f"{subject[0].upper()}{subject[1:]} is {_listed(found)}."


def _on_data(short: ShortTermAdvice) -> Iterator[str]:
    if count := len(set(data_warnings(short.advice.stock))):
        problems = "a possible error" if count == 1 else f"{count} possible errors"
        yield f"The data have {problems}: see the warnings after the tables."


def _is_risky(outcome: Outcome) -> bool:
    risk = outcome.probability_below_limit
    return outcome.ratio_to_limit < 1 if math.isnan(risk) else risk > MAX_RISK


def _percent(outcome: Outcome) -> str:
    return text.percent(outcome.probability_below_limit)


def _with_probability(outcome: Outcome) -> str:
    has_risk = not math.isnan(outcome.probability_below_limit)
    return f" with probability {_percent(outcome)}" * has_risk


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
