"""Ways of varying whose levels are known, as the operating models of simulation tests have."""

import math
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.time_varying.base import Varying


class Regimes(Varying):
    """Lognormal in each year, with a `cv`, and a mean that is a known multiple of the value.

    `multiples` gives the year in which each regime begins. Before the first, the multiple is 1.
    """

    form: str = "regimes"
    multiples: dict[int, PositiveFloat] = {}
    cv: NonNegativeFloat = 0.0

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        years = builder.stock.years
        levels = np.zeros(len(years))
        for start, multiple in sorted(self.multiples.items()):
            levels[years >= start] = math.log(multiple)
        if not self.cv:
            return levels
        sd = math.sqrt(math.log1p(self.cv**2))
        return levels + sd * pm.Normal(builder.name(f"{name}_noise", gear), dims="year") - sd**2 / 2


class UniformMultiple(Varying):
    """The value times an independent uniform multiple in each year."""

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
