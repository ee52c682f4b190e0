"""The weights at age that stand for next year, and for the unfished stock."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from bayes_herring.model.core.component import Settings
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.stock import Stock


class WeightAtAge(Settings):
    """Next year's weights are the mean of `recent_years`; the unfished stock's, of all years.

    iSCAM adds an `extra_year` to that second mean: its growth curve in 2011, and next year's
    weights since.
    """

    recent_years: PositiveInt = 5
    extra_year: Literal["none", "growth_curve", "recent"] = "none"

    def next_year(self, weight: NDArray) -> NDArray:
        """Return next year's weight at age (kg) from weights by year and age."""
        return weight[-self.recent_years :].mean(axis=0)

    def reference(self, stock: Stock, weight: NDArray, proportion: Tensor) -> Tensor:
        """Return by age the long-term mean of weight (kg) times a proportion, by year and age."""
        total, count = pt.sum(weight * proportion, axis=0), len(weight)
        if self.extra_year == "none":
            return total / count
        curve = stock.values("growth_weight", fill=np.mean(weight, axis=0))
        extra = self.next_year(weight) if self.extra_year == "recent" else curve
        return (total + extra * proportion[-1]) / (count + 1)
