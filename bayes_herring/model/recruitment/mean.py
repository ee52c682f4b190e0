"""Recruitment that owes nothing to the spawning stock."""

from typing import ClassVar

import numpy as np

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.state import Biology, Projection, State
from bayes_herring.model.core.tensors import pm, pt
from bayes_herring.model.recruitment.base import Recruitment
from bayes_herring.stock import age_groups


class RecruitmentAroundMean(Recruitment):
    """Lognormal around one level. There is no curve, and so no B0 or MSY.

    The first year's older fish have a wide prior of their own, as earlier fishing is unknown.
    """

    form: str = "around_mean"
    parameters: ClassVar = {
        "median_recruits": Parameter("median recruitment, over a rough figure from the catches"),
        "initial_numbers_sd": Parameter("s.d. of the first year's log numbers at each age"),
    }

    def populate(self, builder: Builder, biology: Biology, project: Projection) -> State:
        stock = builder.stock
        rough = age_groups.rough_numbers(stock, builder.reference_biomass)
        level = pt.log(builder.parameter("median_recruits", relative_to=float(rough[0])))
        sd = builder.spec.variances.recruitment_sd(builder)
        log_recruits = pm.Normal("log_recruits", level, sd, dims="year")
        initial = pm.Normal(
            "log_initial_numbers",
            level + np.log(rough[1:] / rough[0]),
            builder.parameter("initial_numbers_sd"),
            dims=builder.dim("initial_age", stock.ages[1:]),
        )
        builder.report("recruitment_deviation", log_recruits - level, "year")
        return project(pt.exp(log_recruits), pt.exp(initial))
