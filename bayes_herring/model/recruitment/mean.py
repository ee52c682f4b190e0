"""Recruitment that does not depend on the spawning stock."""

from typing import ClassVar

import numpy as np

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.records import Continuation, Role, TimeSeries
from bayes_herring.model.core.series import random_walk, stationary_ar1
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
from bayes_herring.model.recruitment.deviations import AUTOCORRELATION
from bayes_herring.stock import age_groups


class RecruitmentAroundMean(Recruitment):
    """Lognormal around one level. There is no curve, and so no B0 or MSY.

    The first year's older fish have a wide prior of their own, as earlier fishing is unknown.

    Parameters
    ----------
    autocorrelated : bool
        Whether the deviations are AR(1), with `recruitment_sd` as their marginal s.d. Projections
        then continue that process, and otherwise resample the past recruits.
    """

    form: str = "around_mean"
    autocorrelated: bool = False
    parameters: ClassVar = {
        "median_recruits": Parameter("median recruitment, over a rough figure from the catches"),
        **INITIAL_NUMBERS,
        **AUTOCORRELATION,
    }

    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        rough = float(builder.rough_numbers()[0])
        level = pt.log(builder.parameter("median_recruits", relative_to=rough))
        sd = builder.others.recruitment_sd()
        if self.autocorrelated:
            rho = builder.parameter("recruitment_autocorrelation")
            log_recruits = stationary_ar1("log_recruits", level, sd, rho, "year")
            _keep_process(builder, log_recruits, Continuation(level, rho, sd * pt.sqrt(1 - rho**2)))
        else:
            log_recruits = pm.Normal("log_recruits", level, sd, dims="year")
        builder.declare(log_recruits, Role.RECRUITS)
        initial = free_initial(builder, level)
        builder.deterministic("recruitment_deviation", log_recruits - level, "year")
        return run(pt.exp(log_recruits), pt.exp(initial))


class RandomWalkRecruitment(Recruitment):
    """ln recruits take a normal step each year, with the s.d. `recruitment_sd`, as in SAM.

    There is no curve, and so no B0 or MSY. All the first year's fish have a wide prior.
    """

    form: str = "random_walk"
    parameters: ClassVar = INITIAL_NUMBERS

    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        level, sd = np.log(builder.rough_numbers()[0]), builder.others.recruitment_sd()
        first_sd = builder.parameter("initial_numbers_sd")
        log_recruits = random_walk("log_recruits", level, first_sd, sd, ("year",))
        builder.declare(log_recruits, Role.RECRUITS)
        _keep_process(builder, log_recruits, Continuation(None, 1.0, sd))
        steps = pt.concatenate([np.zeros(1), log_recruits[1:] - log_recruits[:-1]])
        builder.deterministic("recruitment_deviation", steps, "year")
        return run(pt.exp(log_recruits), pt.exp(free_initial(builder, level)))


def _keep_process(builder: Builder, log_recruits: Tensor, future: Continuation) -> None:
    series = TimeSeries("recruitment", log_recruits, future, follows_weight=False)
    builder.deterministic("future_median_recruits", pt.exp(series.mean))
    builder.keep_process("future_recruitment_process", series)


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
