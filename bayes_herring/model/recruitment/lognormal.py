"""Recruitment that is lognormal around a stock-recruit curve."""

import math
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.series import recursive_normal
from bayes_herring.model.core.state import Biology, RunDynamics, State, Unfished
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.recruitment.base import (
    INITIAL_NUMBERS,
    INITIAL_RECRUITMENT,
    Recruitment,
    early_mortality,
    free_initial,
    unfished_initial,
)
from bayes_herring.model.recruitment.deviations import AUTOCORRELATION, RecruitmentDeviations
from bayes_herring.model.time_varying.base import TimeVarying, varying_parameters
from bayes_herring.model.time_varying.from_data import Covariates
from bayes_herring.stock import age_groups


class LognormalRecruitment(Recruitment):
    """Lognormal around the curve, with the curve as the mean.

    Year classes born before the first year vary likewise around an initial level. With
    `start_unfished` that level is R0, and the older fish are at their unfished numbers. With
    `start_free` they have a wide prior of their own, which suits a stock that was fished hard
    before its data begin. With `autocorrelated`, the deviations are AR(1) and `recruitment_sd` is
    their marginal s.d. With `deviations`, they follow a process of the user's.
    """

    form: str = "lognormal"
    start_unfished: bool = False
    start_free: bool = False
    autocorrelated: bool = False
    deviations: RecruitmentDeviations | None = None
    parameters: ClassVar = {
        "relative_unfished_biomass": Parameter("B0, as a multiple of the reference biomass"),
        "unfished_spawning_biomass": Parameter("B0 in tonnes; if given, it is used instead"),
        "initial_recruitment": INITIAL_RECRUITMENT,
        **INITIAL_NUMBERS,
        **AUTOCORRELATION,
    }

    @model_validator(mode="after")
    def _one_process(self) -> Self:
        if self.autocorrelated and self.deviations:
            raise ValueError("`deviations` takes the place of `autocorrelated`. Set that to false.")
        if self.start_unfished and self.start_free:
            raise ValueError("`start_unfished` and `start_free` contradict. Set one to false.")
        return self

    def log_effect(self, builder: Builder) -> Tensor:
        """Return by year of birth how far ln mean recruitment is above the curve."""
        return np.zeros(len(builder.stock.years))

    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        stock, lag = builder.stock, min(int(builder.stock.ages[0]), len(builder.stock.years))
        effect = self.log_effect(builder)[: len(stock.years) - lag]
        name, size = "unfished_spawning_biomass", builder.reference_biomass
        if builder.prior(name):
            b0 = builder.parameter(name, start=2 * size)
        else:
            b0 = builder.parameter("relative_unfished_biomass", var_name=name, relative_to=size)
        r0 = builder.deterministic("unfished_recruits", b0 / biology.spawning_per_recruit)
        unfished = Unfished(r0, b0)
        log_b0 = builder.on_log_scale(name, unbounded=True)
        if biology.mortality_is_at_b0 and log_b0 is not None:
            # The data fix R0, but say little of the M at B0 that turns it into biomass.
            builder.reparameterize(log_b0, pt.log(biology.spawning_per_recruit))
        self.curve.add_parameters(builder)
        sd = builder.others.recruitment_sd()
        rho = builder.parameter("recruitment_autocorrelation") if self.autocorrelated else None
        own = self.deviations.add_parameters(builder, sd) if self.deviations else []
        if self.start_unfished:
            log_level, before = pt.log(r0) - sd**2 / 2, np.zeros(1)
            initial = pt.log(unfished_initial(biology, r0))
        elif self.start_free:
            log_level = pt.log(r0 * builder.parameter("initial_recruitment")) - sd**2 / 2
            initial, before = free_initial(builder, log_level), np.zeros(1)
        else:
            log_level = pt.log(r0 * builder.parameter("initial_recruitment")) - sd**2 / 2
            usual = log_level + pt.log(
                equations.survivorship(biology.rates.natural_mortality[0], pt)[1:]
            )
            older = builder.dim("initial_age", stock.ages[1:])
            initial = pm.Normal("log_initial_numbers", usual, sd, dims=older)
            before = initial - usual  # the deviations of the earlier year classes, latest first

        def follow(log_recruits: Tensor) -> tuple[Tensor, Tensor, State]:
            builder.declare(log_recruits, Role.RECRUITS)
            builder.reparameterize(log_recruits, early_mortality(builder, biology))
            state = run(pt.exp(log_recruits), pt.exp(initial), unfished)
            from_curve = self.log_expected(builder, unfished, state) + effect - sd**2 / 2
            mean = pt.concatenate([log_level + np.zeros(lag), from_curve])
            deviation = log_recruits - mean
            builder.deterministic("recruitment_deviation", deviation, "year")
            if self.deviations:
                series = pt.concatenate([before[::-1], deviation])
                return mean, self.deviations.arguments(own, series, len(stock.years)), state
            if rho is None:
                return mean, sd, state
            persisting = rho * pt.concatenate([before[:1], deviation[:-1]])
            return mean + persisting, sd * pt.sqrt(1 - rho**2), state

        start = np.full(
            len(stock.years),
            math.log(age_groups.rough_recruits(builder.stock, builder.reference_biomass)),
        )
        return recursive_normal("log_recruits", "year", start, follow, self.deviations)


class VaryingRecruitment(LognormalRecruitment):
    """Lognormal around a curve to which `varying` applies, by year of birth.

    By default it follows the covariates that the stock declares to act on recruitment, if any.
    """

    form: str = "lognormal_varying"
    varying: TimeVarying | None = None
    parameters: ClassVar = LognormalRecruitment.parameters | varying_parameters(
        "recruitment", "mean recruitment"
    )

    def log_effect(self, builder: Builder) -> Tensor:
        declared = builder.stock.metadata.covariates.items()
        names = tuple(name for name, c in declared if c.acts_on == "recruitment" and c.used)
        if not (varying := self.varying or (Covariates(names=names) if names else None)):
            return super().log_effect(builder)
        effect = varying.time_series(builder, "recruitment") + np.zeros(len(builder.stock.years))
        for series in builder.time_series_in(effect)[:1]:
            builder.note(
                "Mean recruitment changes over the years. B0 and MSY are those of the curve "
                f"without that effect; in projections it {series.future.text}."
            )
            builder.deterministic("future_recruitment_effect", series.mean)
            builder.keep_process("future_recruitment_process", series)
        return builder.deterministic("recruitment_effect", effect, "year")
