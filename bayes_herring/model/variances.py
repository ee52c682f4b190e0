"""The standard deviations of the indices and of recruitment."""

from typing import ClassVar

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.tensors import Tensor, pt


class Variances(Component):
    """How observation and process error are parameterised."""

    def index_sd(self, builder: Builder, survey: str) -> Tensor:
        """Return the s.d. of a survey's log index, where its weight is 1."""
        raise NotImplementedError

    def recruitment_sd(self, builder: Builder) -> Tensor:
        """Return the s.d. of log recruitment around its curve."""
        raise NotImplementedError


class Separate(Variances):
    """Each has its own prior."""

    form: str = "separate"
    parameters: ClassVar = {
        "index_sd": Parameter("s.d. of a log index, beyond any known sampling error"),
        "recruitment_sd": Parameter("s.d. of log recruitment around its curve"),
    }

    def index_sd(self, builder: Builder, survey: str) -> Tensor:
        return builder.parameter("index_sd", survey)

    def recruitment_sd(self, builder: Builder) -> Tensor:
        return builder.parameter("recruitment_sd", late=True)


class Partitioned(Variances):
    """iSCAM's: a total, 1 / precision, shared out. It is a s.d. in 2011 and a variance since."""

    form: str = "partitioned"
    total_is_variance: bool = False
    parameters: ClassVar = {
        "observation_share": Parameter("the indices' share of total error (rho)", highest=1),
        "precision": Parameter("the inverse of total error (theta)"),
    }

    def index_sd(self, builder: Builder, survey: str) -> Tensor:
        return self._sd(builder, builder.parameter("observation_share", start=0.3, late=True))

    def recruitment_sd(self, builder: Builder) -> Tensor:
        share = 1 - builder.parameter("observation_share", start=0.3, late=True)
        return builder.report("recruitment_sd", self._sd(builder, share))

    def _sd(self, builder: Builder, share: Tensor) -> Tensor:
        part = share / builder.parameter("precision", start=1.0, late=True)
        return pt.sqrt(part) if self.total_is_variance else part
