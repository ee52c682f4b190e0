"""What a reader of a fit's advice should know."""

from collections.abc import Iterator

import numpy as np

from bayes_herring._util.defaults import LIMIT
from bayes_herring.advice.equilibrium import MAX_F
from bayes_herring.advice.references import reference
from bayes_herring.advice.summary import ZONES, Advice
from bayes_herring.inference.convergence import UNMIXED_RHAT

NO_B0 = (
    "This model has no B0. In its place stands the mean spawning biomass of an unfished stock "
    "with the past recruitments."
)


def notes_on(advice: Advice) -> list[str]:
    """Return the notes made while fitting, and those that follow from the draws."""
    notes = advice.results.notes
    attempts = advice.results.diagnostics.get("attempts", [])
    if any((each["max_rhat"] or 0) > UNMIXED_RHAT for each in attempts[:-1]):
        notes.append(
            f"In an earlier attempt the chains did not mix (R-hat > {UNMIXED_RHAT}), so the "
            "posterior may have a second mode. Try other seeds, and narrower priors where they "
            "are flat."
        )
    if advice.rule.needs_b0 and not advice.has_b0:
        notes.append(f"{NO_B0} The rule's cutoff is a proportion of that.")
    biomass = advice.central(lambda q: q.last_biomass)
    if not advice.rule.needs_b0 and 0 < advice.cutoff < biomass / 100:
        notes.append(
            f"The cutoff, {advice.cutoff:,.3g} t, is under 1% of the stock. A harvest rule is "
            "always in tonnes, whatever unit the tables have."
        )
    return [*notes, *_on_msy(advice), *_on_shortfall(advice)]


def _on_msy(advice: Advice) -> Iterator[str]:
    stock = advice.stock
    if not advice.has_msy:
        return
    if (proportion := advice.probability(lambda q: q.msy.f > 0.99 * MAX_F)) > 0.05:
        yield (
            f"In {proportion:.0%} of draws yield still rises at F = {MAX_F:g}, because fish "
            "spawn before the fleets select them. FMSY, BMSY and the zones are then no guide "
            "to a safe harvest."
        )
    limit = reference(advice, LIMIT, "limit").tonnes
    healthy = ZONES["healthy"][0] * advice.central(lambda q: q.msy.spawning_biomass)
    risk = advice.probability_below(lambda q: q.last_biomass, limit)
    if advice.rule.canadian and healthy < advice.central(limit) and risk > 0.05:
        yield (
            f"The zones rest on BMSY, which is low: the healthy zone begins under {LIMIT}, "
            f"Canada's limit for herring. The probability that spawning biomass in "
            f"{stock.years[-1]} was under that limit is {min(risk, 0.99):.0%}"
            f"{' or more' * (risk > 0.99)}."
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
