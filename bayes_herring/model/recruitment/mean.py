"""Recruitment that does not depend on the spawning stock."""

from typing import ClassVar

import numpy as np

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.state import Biology, RunDynamics, State, Unfished
from bayes_herring.model.core.tensors import pm, pt
from bayes_herring.model.recruitment.base import (
    INITIAL_RECRUITMENT,
    Recruitment,
    early_mortality,
    unfished_initial,
)
from bayes_herring.stock import age_groups


class RecruitmentAroundMean(Recruitment):
    """Lognormal around one level. There is no curve, and so no B0 or MSY.

    The first year's older fish have a wide prior of their own, as earlier fishing is unknown.
    """

    form: str = "around_mean"
    parameters: ClassVar = {
        "median_recruits": Parameter("median recruitment, over a rough figure from the catches"),
        "initial_numbers_sd": standard_deviation(
            "s.d. of the first year's log numbers at each age"
        ),
    }

    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        stock = builder.stock
        rough = age_groups.rough_numbers(stock, builder.reference_biomass)
        level = pt.log(builder.parameter("median_recruits", relative_to=float(rough[0])))
        sd = builder.others.recruitment_sd()
        log_recruits = pm.Normal("log_recruits", level, sd, dims="year")
        builder.declare(log_recruits, Role.RECRUITS)
        initial = pm.Normal(
            "log_initial_numbers",
            level + np.log(rough[1:] / rough[0]),
            builder.parameter("initial_numbers_sd"),
            dims=builder.dim("initial_age", stock.ages[1:]),
        )
        builder.deterministic("recruitment_deviation", log_recruits - level, "year")
        return run(pt.exp(log_recruits), pt.exp(initial))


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
        "initial_recruitment": INITIAL_RECRUITMENT,
    }

    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        stock, guess = (
            builder.stock,
            age_groups.rough_recruits(builder.stock, builder.reference_biomass),
        )
        # Too many fish is the safer start: known catches can then be taken in full.
        typical = builder.parameter("typical_recruitment", relative_to=guess, start=3 * guess)
        level = earlier = pt.log(typical)
        sd = builder.others.recruitment_sd()
        if self.virgin_start:
            virgin = typical * builder.parameter("initial_recruitment")
            builder.deterministic("virgin_spawning_biomass", virgin * biology.spawning_per_recruit)
            earlier = pt.log(virgin)
        alive = unfished_initial(biology)
        older = builder.dim("initial_age", stock.ages[1:])
        initial = pm.Normal("log_initial_numbers", earlier + pt.log(alive), sd, dims=older)
        log_recruits = pm.Normal("log_recruits", level, sd, dims="year")
        builder.declare(log_recruits, Role.RECRUITS)
        builder.reparameterize(log_recruits, early_mortality(builder, biology))
        builder.deterministic("recruitment_deviation", log_recruits - level, "year")
        recruits = pt.exp(log_recruits)
        mean = builder.deterministic("unfished_recruits", recruits.mean())
        b0 = builder.deterministic("unfished_spawning_biomass", mean * biology.spawning_per_recruit)
        return run(recruits, pt.exp(initial), Unfished(mean, b0))


class BackCalculated(Recruitment):
    """No process: recruits are a result of the cohort analysis, and have no prior."""

    form: str = "back_calculated"
    is_placeholder: ClassVar = True

    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        raise InputError(
            f"Model '{builder.model_name}': only the population 'cohort_analysis' back-calculates "
            "recruits. Choose that, or another form of recruitment."
        )
