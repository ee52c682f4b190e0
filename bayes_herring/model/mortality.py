"""Natural mortality."""

from typing import ClassVar

from bayes_herring.model.builder import Builder
from bayes_herring.model.component import Component, Parameter
from bayes_herring.model.lazy import Tensor
from bayes_herring.model.varying import Constant, Varying


class Mortality(Component):
    """A form of natural mortality."""

    def rate(self, builder: Builder) -> Tensor:
        """Return M per year, by year and age. An axis along which it is constant has length 1."""
        raise NotImplementedError


class SameAtAllAges(Mortality):
    """One M for all ages."""

    form: str = "same_at_all_ages"
    varying: Varying = Constant()
    parameters: ClassVar = {
        "natural_mortality": Parameter("M per year; the first year's, where it follows a walk"),
        "natural_mortality_step_sd": Parameter("s.d. of the annual change in ln M"),
    }

    def rate(self, builder: Builder) -> Tensor:
        base = builder.parameter("natural_mortality", called="base_natural_mortality", start=0.4)
        return self.varying.apply(builder, base, "natural_mortality")
