"""What a reader of a fit's advice should know."""

from collections.abc import Iterator

import numpy as np

from bayes_herring._util.defaults import LIMIT
from bayes_herring.advice.equilibrium import MAX_F
from bayes_herring.advice.projection.conditions import MAX_FLEET_F
from bayes_herring.advice.references import Reference
from bayes_herring.advice.summary import ZONES, Advice
from bayes_herring.inference.convergence import UNMIXED_RHAT
from bayes_herring.inference.fit_warnings import MISLEADING_MODE, other_mode_warning

_NEGLIGIBLE, _LIKELY = 0.05, 0.25  # probabilities
NO_B0 = (
    "This model has no B0. In its place stands the mean spawning biomass of an unfished stock "
    "with the past recruitments."
)
UNRECORDED_RULE = (
    "This fit does not record whether its rule was stated or a stand-in: check that it is yours."
)


def notes_on(advice: Advice) -> list[str]:
    """Return the warnings about a fit, the notes made while fitting, and those on its draws."""
    notes = [*fit_warnings(advice), *advice.results.notes]
    if advice.rule.needs_b0 and not advice.has_b0:
        notes.append(f"{NO_B0} The rule's cutoff is a proportion of that.")
    return list(dict.fromkeys([*notes, *_on_msy(advice), *_on_shortfall(advice)]))


def fit_warnings(advice: Advice) -> list[str]:
    """Return those of the notes that should change a decision."""
    notes = [other_mode_warning(each) for each in advice.results.diagnostics.get("other_modes", ())]
    notes += [each for each in advice.results.notes if MISLEADING_MODE in each]
    attempts = advice.results.diagnostics.get("attempts", [])
    if any((each["max_rhat"] or 0) > UNMIXED_RHAT for each in attempts[:-1]):
        notes.append(
            f"In an earlier attempt the chains did not mix (R-hat > {UNMIXED_RHAT}), so the "
            "posterior may have a second mode. Try other seeds, and narrower priors where they "
            "are flat."
        )
    if advice.rule.target_f == "FMSY" and advice.has_msy:
        notes += filter(None, [_implausible_fmsy(advice)])
    biomass = advice.central(lambda q: q.last_biomass)
    if not advice.rule.needs_b0 and 0 < advice.cutoff < biomass / 100:
        notes.append(
            f"The cutoff, {advice.cutoff:,.3g} t, is under 1% of the stock. A harvest rule is "
            "always in tonnes, whatever unit the tables have."
        )
    return notes


def zones_are_sound(advice: Advice, limit: Reference) -> bool:
    """Return whether the fit has zones, with a true FMSY and a healthy zone above the limit."""
    if not (advice.rule.canadian and advice.has_msy) or advice.rule_is_stand_in:
        return False
    return not _implausible_fmsy(advice) and _healthy(advice) >= advice.central(limit.tonnes)


def _implausible_fmsy(advice: Advice) -> str | None:
    """Return a caution if FMSY is, or may well be, more than any fleet is taken to exert."""
    central = advice.central(lambda q: q.msy.f)
    high = advice.probability(lambda q: q.msy.f > MAX_FLEET_F)
    if (endless := advice.probability(lambda q: q.msy.f > 0.99 * MAX_F)) > _NEGLIGIBLE:
        finding = f"In {endless:.0%} of draws yield still rises at F = {MAX_F:g}"
    elif central > MAX_FLEET_F:
        finding = f"FMSY is implausibly high, at {central:.3g} per year"
    elif high > _LIKELY:
        finding = f"In {high:.0%} of draws FMSY is over {MAX_FLEET_F:g} per year"
    else:
        return None
    return (
        f"{finding}, because fish spawn before the fleets select them. FMSY, BMSY and the zones "
        "are then no guide to a safe harvest."
    )


def _healthy(advice: Advice) -> float:
    return ZONES["healthy"][0] * advice.central(lambda q: q.msy.spawning_biomass)


def _on_msy(advice: Advice) -> Iterator[str]:
    stock = advice.stock
    if not advice.has_msy:
        return
    if caution := _implausible_fmsy(advice):
        yield caution
    limit = advice.limit.tonnes
    risk = advice.probability_below(lambda q: q.last_biomass, limit)
    if advice.rule.canadian and _healthy(advice) < advice.central(limit) and risk > _NEGLIGIBLE:
        yield (
            f"The zones rest on BMSY, which is low: the healthy zone begins under {LIMIT}, "
            f"Canada's limit for herring. The probability that spawning biomass in "
            f"{stock.years[-1]} was under that limit is {'>99%' if risk > 0.99 else f'{risk:.0%}'}."
        )
    for fleet, proportion in zip(stock.fleets, stock.allocation(), strict=True):
        if proportion and not any(
            (stock.values(t, fleet) > 0).any() for t in ("ages", "catch_at_age")
        ):
            yield (
                f"'{fleet}' has {proportion:.0%} of the allocation but no age samples, so MSY "
                "rests on the prior for its selectivity."
            )


def _on_shortfall(advice: Advice) -> Iterator[str]:
    stock = advice.stock
    if advice.results.draws.catch_shortfall is not None:
        short = advice.results.central(lambda samples: samples["catch_shortfall"])
        catch = np.nansum(stock.catch(), axis=1)
        if years := stock.years[(short > 0.01 * catch) & (catch > 0)].tolist():
            yield (
                "The fitted stock falls over 1% short of yielding the recorded catch in "
                f"{', '.join(map(str, years))}. See catch_shortfall in the time series."
            )
