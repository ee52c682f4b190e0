"""Recruitment whose curve rises and falls with the conditions in which the fish were born."""

from typing import ClassVar

import numpy as np

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import Biology, Projection, State
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.model.recruitment.base import LognormalRecruitment
from bayes_herring.model.time_varying.base import Covariates, Varying, varying_parameters


class VaryingRecruitment(LognormalRecruitment):
    """Lognormal around a curve to which `varying` applies, by year of birth.

    By default it follows the covariates that the stock declares to act on recruitment, if any.
    """

    form: str = "lognormal_varying"
    varying: Varying | None = None
    parameters: ClassVar = LognormalRecruitment.parameters | varying_parameters(
        "recruitment", "mean recruitment"
    )

    def populate(self, builder: Builder, biology: Biology, project: Projection) -> State:
        declared = builder.stock.about.covariates.items()
        names = tuple(name for name, c in declared if c.acts_on == "recruitment" and c.used)
        if varying := self.varying or (Covariates(names=names) if names else None):
            effect = varying.deviations(builder, "recruitment") + np.zeros(len(builder.stock.years))
            builder.report("recruitment_effect", effect, "year")
        return super().populate(builder, biology, project)

    def log_expected(self, builder: Builder, spawning_biomass: Tensor) -> Tensor:
        expected, stock = super().log_expected(builder, spawning_biomass), builder.stock
        if "recruitment_effect" not in builder.model.named_vars:
            return expected
        born = max(len(stock.years) - int(stock.ages[0]), 0)
        return expected + builder.model["recruitment_effect"][:born]
