"""The standard deviations of the indices and of recruitment."""

import math
from abc import abstractmethod
from typing import ClassVar

from pydantic import PositiveFloat

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter, standard_deviation
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.tensors import Tensor, pt

ERROR_SD = {"error_sd": standard_deviation("s.d. of a residual whose weight is 1")}


class Variances(Component, family=True):
    """How observation and process error are parameterised."""

    @abstractmethod
    def index_sd(self, builder: Builder, survey: str) -> Tensor:
        """Return the s.d. of a survey's log index, where its weight is 1."""

    @abstractmethod
    def recruitment_sd(self, builder: Builder) -> Tensor:
        """Return the s.d. of log recruitment around its curve."""


class Separate(Variances):
    """Each has its own prior."""

    form: str = "separate"
    parameters: ClassVar = {
        "index_sd": standard_deviation("s.d. of a log index, beyond any known sampling error"),
        "recruitment_sd": standard_deviation("s.d. of log recruitment around its curve"),
    }

    def index_sd(self, builder: Builder, survey: str) -> Tensor:
        return builder.parameter("index_sd", survey)

    def recruitment_sd(self, builder: Builder) -> Tensor:
        return builder.parameter("recruitment_sd", phase=2)


class Partitioned(Variances):
    """iSCAM's: a total, 1 / precision, partitioned. It is a s.d. in 2011 and a variance since.

    `total_is_variance` chooses the later meaning.
    """

    form: str = "partitioned"
    total_is_variance: bool = False
    parameters: ClassVar = {
        "observation_share": Parameter("the indices' proportion of total error (rho)", highest=1),
        "precision": Parameter("the inverse of total error (theta)"),
    }

    def index_sd(self, builder: Builder, survey: str) -> Tensor:
        return self._sd(builder, builder.parameter("observation_share", start=0.3, phase=2))

    def recruitment_sd(self, builder: Builder) -> Tensor:
        proportion = 1 - builder.parameter("observation_share", start=0.3, phase=2)
        sd = builder.deterministic("recruitment_sd", self._sd(builder, proportion))
        return builder.declare(sd, Role.DERIVED_SD)

    def _sd(self, builder: Builder, proportion: Tensor) -> Tensor:
        part = proportion / builder.parameter("precision", start=1.0, phase=2)
        return pt.sqrt(part) if self.total_is_variance else part


class Weighted(Variances):
    """One estimated s.d., divided by the root of each weight.

    The weights are the model's `data_weights`, and `recruitment_weight` for the recruits.
    """

    form: str = "weighted"
    recruitment_weight: PositiveFloat = 0.03
    parameters: ClassVar = ERROR_SD

    def index_sd(self, builder: Builder, survey: str) -> Tensor:
        return least_squares_sd(builder, 1.0)

    def recruitment_sd(self, builder: Builder) -> Tensor:
        sd = least_squares_sd(builder, self.recruitment_weight)
        sd = builder.deterministic("recruitment_sd", sd)
        return builder.declare(sd, Role.DERIVED_SD)


def least_squares_sd(builder: Builder, weight: float) -> Tensor:
    """Return the s.d. of a residual of some weight. Its prior may also be named `residual_sd`."""
    name = "residual_sd" if builder.prior("residual_sd") else "error_sd"
    return builder.parameter(name, var_name="error_sd", phase=2, shared=True) / math.sqrt(weight)
