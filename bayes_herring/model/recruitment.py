"""Recruitment, and the fish that were already there in the first year."""

import math
from typing import ClassVar

import numpy as np

from bayes_herring.model import dynamics
from bayes_herring.model.builder import Builder
from bayes_herring.model.component import Component, Parameter
from bayes_herring.model.lazy import Tensor, pm, pt
from bayes_herring.model.recursive import recursive_normal
from bayes_herring.model.state import Biology, Projection, State
from bayes_herring.model.stock_recruit import BevertonHolt, Curve


class Recruitment(Component):
    """A recruitment process."""

    curve: Curve = BevertonHolt()

    def populate(self, builder: Builder, biology: Biology, project: Projection) -> State:
        """Add recruits and first-year numbers, and return the population that they give."""
        raise NotImplementedError

    def log_expected(self, builder: Builder, spawning_biomass: Tensor) -> Tensor:
        """Return ln mean recruits (millions) for the years whose parents are in the model."""
        stock, model = builder.stock, builder.model
        parents = spawning_biomass[: max(len(stock.years) - int(stock.ages[0]), 0)]
        depletion = parents / model["unfished_spawning_biomass"]
        share = self.curve.recruits(depletion, model["steepness"], pt)
        return pt.log(model["unfished_recruits"] * share)


class LognormalRecruitment(Recruitment):
    """Lognormal around the curve, with the curve as the mean.

    Year classes born before the first year vary likewise around an initial level.
    """

    form: str = "lognormal"
    parameters: ClassVar = {
        "unfished_spawning_biomass": Parameter("B0, as a multiple of the reference biomass"),
        "initial_recruitment": Parameter("mean recruitment before the first year, over R0"),
    }

    def populate(self, builder: Builder, biology: Biology, project: Projection) -> State:
        stock, lag = builder.stock, int(builder.stock.ages[0])
        b0 = builder.parameter("unfished_spawning_biomass", relative_to=builder.reference_biomass)
        r0 = builder.report("unfished_recruits", b0 / biology.spawning_per_recruit)
        builder.parameter("steepness", start=0.7)
        sd = builder.spec.variances.recruitment_sd(builder)
        log_level = pt.log(r0 * builder.parameter("initial_recruitment")) - sd**2 / 2
        alive = dynamics.survivorship(biology.natural_mortality[0], pt)[1:]
        older = builder.dim("initial_age", stock.ages[1:])
        initial = pm.Normal("log_initial_numbers", log_level + pt.log(alive), sd, dims=older)

        def follow(log_recruits: Tensor) -> tuple[Tensor, Tensor, State]:
            builder.straighten(log_recruits, early_mortality(builder, biology))
            state = project(pt.exp(log_recruits), pt.exp(initial))
            from_curve = self.log_expected(builder, state.spawning_biomass) - sd**2 / 2
            mean = pt.concatenate([log_level + np.zeros(min(lag, len(stock.years))), from_curve])
            builder.report("recruitment_deviation", log_recruits - mean, "year")
            return mean, sd, state

        start = np.full(len(stock.years), math.log(generic_recruits(builder)))
        return recursive_normal("log_recruits", "year", start, follow)


class PenalisedRecruitment(Recruitment):
    """iSCAM's: free deviations from a mean, and a penalty for leaving the curve.

    With `sum_to_zero` and `initial_at_first_m`, it is the form that iSCAM has had since 2011.
    """

    form: str = "penalised"
    sum_to_zero: bool = False
    initial_at_first_m: bool = False
    parameters: ClassVar = {
        "unfished_recruits": Parameter("R0, millions"),
        "mean_recruits": Parameter("the recruitment that deviations depart from, millions"),
        "initial_recruits": Parameter("the same for the year classes of the first year"),
    }

    def populate(self, builder: Builder, biology: Biology, project: Projection) -> State:
        stock, guess = builder.stock, generic_recruits(builder)
        r0 = builder.parameter("unfished_recruits", start=guess)
        builder.report("unfished_spawning_biomass", r0 * biology.spawning_per_recruit)
        builder.parameter("steepness", start=0.7)
        level = builder.parameter("mean_recruits", start=guess)
        normal = pm.ZeroSumNormal if self.sum_to_zero else pm.Normal
        annual = normal("log_recruit_departures", sigma=2.0, dims="year")
        older = normal(
            "log_initial_departures", sigma=2.0, dims=builder.dim("initial_age", stock.ages[1:])
        )
        loss = early_mortality(builder, biology)
        builder.straighten(annual, loss - loss.mean(), inner=True)
        if "log_mean_recruits" in builder.model.named_vars:
            builder.straighten(builder.model["log_mean_recruits"], loss.mean())
        first_m = biology.natural_mortality[0]
        mortality = first_m if self.initial_at_first_m else biology.reference_mortality
        alive = dynamics.survivorship(mortality, pt)[1:]
        recruits = level * pt.exp(annual)
        initial = builder.parameter("initial_recruits", start=guess) * pt.exp(older) * alive
        state = project(recruits, initial)

        lag, sd = int(stock.ages[0]), builder.spec.variances.recruitment_sd(builder)
        expected = self.log_expected(builder, state.spawning_biomass) - sd**2 / 2
        deviation = pt.log(recruits[lag:]) - expected
        builder.report(
            "recruitment_deviation", deviation, builder.dim("recruit_year", stock.years[lag:])
        )
        pm.Potential("stock_recruit_penalty", pm.logp(pm.Normal.dist(0, sd), deviation).sum())
        return state


def early_mortality(builder: Builder, biology: Biology) -> Tensor:
    """Return the natural mortality that each year's recruits meet until they are mid-lived.

    Catches and surveys fix a year class at that age, not at recruitment. Sampling it there takes
    out of the posterior a curved ridge between recruits and M.
    """
    stock, years = builder.stock, np.arange(len(builder.stock.years))
    ages = np.flatnonzero(stock.ages <= stock.first_fished_age() + 2)
    passed = np.minimum(years[:, None] + ages, years[-1])
    return biology.natural_mortality[passed, ages].sum(axis=1)


def generic_recruits(builder: Builder) -> float:
    """Return a first guess at recruits (millions): enough for twice the reference biomass."""
    alive = dynamics.survivorship(np.full(len(builder.stock.ages), 0.4))
    per_recruit = dynamics.biomass(alive, builder.stock.values("weight").mean(axis=0))
    return 2 * builder.reference_biomass / per_recruit
