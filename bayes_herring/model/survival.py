"""Process error in survival: what M and the catch leave unexplained in a year class."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter, standard_deviation
from bayes_herring.model.core.records import Continuation, TimeSeries
from bayes_herring.model.core.series import zero_sum_ar1
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.stock.age_groups import AgeBlocks
from bayes_herring.stock.tables import INDEX_TABLES


class SurvivalErrors(Component, family=True):
    """Deviations of the log numbers that begin a year from those that survived the year before."""

    needs_marginal_likelihood: ClassVar = True

    @abstractmethod
    def deviations(self, builder: Builder) -> Tensor:
        """Add and return a free variable, by the year survived and each later age then reached."""


class LognormalSurvival(SurvivalErrors):
    """Lognormal about the model's own survivors; with `year_effect`, all ages share an AR(1) part.

    The survivors are the median of the numbers.

    Parameters
    ----------
    sd : str or list of int
        Which ages share a s.d.: ``common``, ``by_stage``, ``by_age``, or the ages at which a new
        block begins.
    year_effect : bool
        Whether all ages also share a deviation that is AR(1) over the years, as they would if M
        changed or some catch went unrecorded for a time. It begins with the surveys, without which
        it cannot be told from recruitment. It averages 0, so that M holds in the long run.
    """

    form: str = "lognormal"
    sd: AgeBlocks = "common"
    year_effect: bool = False
    parameters: ClassVar = {
        "survival_sd": standard_deviation("s.d. of the log numbers at age about the survivors"),
        "survival_year_sd": standard_deviation("s.d. of the log deviation that all ages share"),
        "survival_autocorrelation": Parameter(
            "correlation of the deviation that all ages share with the next year's",
            -1,
            1,
            zero_allowed=True,
        ),
    }

    def deviations(self, builder: Builder) -> Tensor:
        ages = builder.stock.ages[1:]
        dim = builder.dim("survivor_age", ages)
        sd = builder.parameter_by_age("survival_sd", None, ages, self.sd)
        builder.deterministic("future_survival_sd", sd, dim)
        mean = self._year_effect(builder)[:, None] if self.year_effect else 0
        return pm.Normal("survival_deviations", mean, sd, dims=("year", dim))

    def _year_effect(self, builder: Builder) -> Tensor:
        sd = builder.parameter("survival_year_sd", phase=2)
        rho = builder.parameter("survival_autocorrelation")
        stock = builder.stock
        seen = [(stock.values(t) > 0).reshape(len(stock.years), -1) for t in INDEX_TABLES]
        first = min(np.flatnonzero(np.hstack(seen).any(axis=1)), default=len(stock.years) - 1)
        effect = pt.zeros(len(years := stock.years[first:]))
        if len(years) > 1:
            dim = builder.dim("survival_year_sums_year", years[:-1])
            effect = zero_sum_ar1("survival_year_sums", sd, rho, dim)
        dim = builder.dim("surveyed_year", years)
        effect = builder.deterministic("survival_year_effect", effect, dim)
        future = Continuation(0.0, rho, sd * pt.sqrt(1 - rho**2))
        builder.keep_process(
            "future_survival_process", TimeSeries("survival", effect, future, False)
        )
        return pt.concatenate([np.zeros(first), effect])
