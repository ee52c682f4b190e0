"""Time-varying processes whose levels are known, for the operating models of simulations."""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.records import Continuation
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.time_varying.base import TimeVarying


class Regimes(TimeVarying):
    """Lognormal in each year, with a `cv`, and a mean that is a known multiple of the value.

    `multiples` gives the year in which each regime begins. Before the first, the multiple is 1.
    """

    form: str = "regimes"
    multiples: dict[int, PositiveFloat] = {}
    cv: NonNegativeFloat = 0.0

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        if not self.cv:
            return self._log_medians(builder)
        noise = pm.Normal(builder.name(f"{name}_noise", gear), dims="year")
        return self._log_medians(builder) + self._sd * noise

    def future(
        self, builder: Builder, deviations: Tensor, name: str, gear: str | None = None
    ) -> Continuation:
        last = self._log_medians(builder)[-1]
        return Continuation(last, sd=self._sd, text="stays in its last regime")

    @property
    def _sd(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    def _log_medians(self, builder: Builder) -> NDArray:
        levels = np.zeros(len(builder.stock.years))
        for start, multiple in sorted(self.multiples.items()):
            levels[builder.stock.years >= start] = math.log(multiple)
        return levels - self._sd**2 / 2


class UniformMultiple(TimeVarying):
    """The value times an independent uniform multiple in each year.

    The multiple lies between `lower` and `upper`.
    """

    form: str = "uniform"
    lower: PositiveFloat
    upper: PositiveFloat

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError("the multiple has no room between its limits. Put lower below upper.")
        return self

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        variable = builder.name(f"{name}_multiples", gear)
        return pt.log(pm.Uniform(variable, self.lower, self.upper, dims="year"))

    def future(
        self, builder: Builder, deviations: Tensor, name: str, gear: str | None = None
    ) -> Continuation:
        logs = np.log(np.linspace(self.lower, self.upper, 1001))
        return Continuation(logs.mean(), sd=logs.std(), text="is centred on its geometric mean")
