"""Recruitment, and the fish that were already there in the first year."""

import math
from typing import ClassVar

import numpy as np

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.recursive import recursive_normal
from bayes_herring.model.core.state import Biology, Projection, State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.recruitment.curves import BevertonHolt, Curve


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

    Year classes born before the first year vary likewise around an initial level. With
    `start_unfished` that level is R0, and the older fish are at their unfished numbers. With
    `autocorrelated`, the deviations are AR(1) and `recruitment_sd` is their marginal s.d.
    """

    form: str = "lognormal"
    start_unfished: bool = False
    autocorrelated: bool = False
    parameters: ClassVar = {
        "relative_unfished_biomass": Parameter("B0, as a multiple of the reference biomass"),
        "unfished_spawning_biomass": Parameter("B0 in tonnes; if given, it is used instead"),
        "initial_recruitment": Parameter("mean recruitment before the first year, over R0"),
        "recruitment_autocorrelation": Parameter(
            "correlation of one year's recruitment deviation with the next", -1, 1, True
        ),
    }

    def populate(self, builder: Builder, biology: Biology, project: Projection) -> State:
        stock, lag = builder.stock, int(builder.stock.ages[0])
        name, size = "unfished_spawning_biomass", builder.reference_biomass
        if builder.prior(name):
            b0 = builder.parameter(name, start=2 * size)
        else:
            b0 = builder.parameter("relative_unfished_biomass", called=name, relative_to=size)
        r0 = builder.report("unfished_recruits", b0 / biology.spawning_per_recruit)
        builder.parameter("steepness", start=0.7)
        sd = builder.spec.variances.recruitment_sd(builder)
        rho = builder.parameter("recruitment_autocorrelation") if self.autocorrelated else None
        if self.start_unfished:
            log_level, before = pt.log(r0) - sd**2 / 2, np.zeros(1)
            initial = pt.log(r0 * equations.survivorship(biology.reference_mortality, pt)[1:])
        else:
            log_level = pt.log(r0 * builder.parameter("initial_recruitment")) - sd**2 / 2
            usual = log_level + pt.log(equations.survivorship(biology.natural_mortality[0], pt)[1:])
            older = builder.dim("initial_age", stock.ages[1:])
            initial = pm.Normal("log_initial_numbers", usual, sd, dims=older)
            before = (initial - usual)[:1]  # the deviation of the year class before the first

        def follow(log_recruits: Tensor) -> tuple[Tensor, Tensor, State]:
            builder.straighten(log_recruits, early_mortality(builder, biology))
            state = project(pt.exp(log_recruits), pt.exp(initial))
            from_curve = self.log_expected(builder, state.spawning_biomass) - sd**2 / 2
            mean = pt.concatenate([log_level + np.zeros(min(lag, len(stock.years))), from_curve])
            deviation = log_recruits - mean
            builder.report("recruitment_deviation", deviation, "year")
            if rho is None:
                return mean, sd, state
            carried = rho * pt.concatenate([before, deviation[:-1]])
            return mean + carried, sd * pt.sqrt(1 - rho**2), state

        start = np.full(len(stock.years), math.log(generic_recruits(builder)))
        return recursive_normal("log_recruits", "year", start, follow)


class PenalisedRecruitment(Recruitment):
    """iSCAM's: free deviations from a mean, and a penalty for leaving the curve.

    With `sum_to_zero` and `initial_at_first_m`, it is the form that iSCAM has had since 2011.
    With `start_unfished`, the first year has the unfished numbers at every age.
    """

    form: str = "penalised"
    sum_to_zero: bool = False
    initial_at_first_m: bool = False
    start_unfished: bool = False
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
        years = builder.dim("later_year", stock.years[1:]) if self.start_unfished else "year"
        annual = normal("log_recruit_departures", sigma=2.0, dims=years)
        loss = early_mortality(builder, biology)[int(self.start_unfished) :]
        builder.straighten(annual, loss - loss.mean(), inner=True)
        if "log_mean_recruits" in builder.model.named_vars:
            builder.straighten(builder.model["log_mean_recruits"], loss.mean())
        recruits = level * pt.exp(annual)
        if self.start_unfished:
            recruits = pt.concatenate([r0[None], recruits])
            initial = r0 * equations.survivorship(biology.reference_mortality, pt)[1:]
        else:
            ages = builder.dim("initial_age", stock.ages[1:])
            older = normal("log_initial_departures", sigma=2.0, dims=ages)
            first_m = biology.natural_mortality[0]
            mortality = first_m if self.initial_at_first_m else biology.reference_mortality
            alive = equations.survivorship(mortality, pt)[1:]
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


class FreeRecruitment(Recruitment):
    """Lognormal around one level, with no curve. B0 is what mean recruitment gives unfished.

    The first year's older fish are year classes that have met only natural mortality. With
    `virgin_start` they vary around a level of their own, the virgin recruitment.
    """

    form: str = "free"
    virgin_start: bool = False
    parameters: ClassVar = {
        "typical_recruitment": Parameter(
            "median recruitment, over that which gives twice the reference biomass"
        ),
        "initial_recruitment": LognormalRecruitment.parameters["initial_recruitment"],
    }

    def populate(self, builder: Builder, biology: Biology, project: Projection) -> State:
        stock, guess = builder.stock, generic_recruits(builder)
        # Too many fish is the safer start: known catches can then be taken in full.
        typical = builder.parameter("typical_recruitment", relative_to=guess, start=3 * guess)
        level = earlier = pt.log(typical)
        sd = builder.spec.variances.recruitment_sd(builder)
        if self.virgin_start:
            virgin = typical * builder.parameter("initial_recruitment")
            builder.report("virgin_spawning_biomass", virgin * biology.spawning_per_recruit)
            earlier = pt.log(virgin)
        alive = equations.survivorship(biology.reference_mortality, pt)[1:]
        older = builder.dim("initial_age", stock.ages[1:])
        initial = pm.Normal("log_initial_numbers", earlier + pt.log(alive), sd, dims=older)
        log_recruits = pm.Normal("log_recruits", level, sd, dims="year")
        builder.straighten(log_recruits, early_mortality(builder, biology))
        builder.report("recruitment_deviation", log_recruits - level, "year")
        recruits = pt.exp(log_recruits)
        mean = builder.report("unfished_recruits", recruits.mean())
        builder.report("unfished_spawning_biomass", mean * biology.spawning_per_recruit)
        return project(recruits, pt.exp(initial))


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
    alive = equations.survivorship(np.full(len(builder.stock.ages), 0.4))
    per_recruit = equations.biomass(alive, builder.stock.values("weight").mean(axis=0))
    return 2 * builder.reference_biomass / per_recruit
