"""Selectivity: how much of a gear's fishing mortality falls on each age."""

import math
from typing import ClassVar

import numpy as np

from bayes_herring.errors import InputError
from bayes_herring.model.builder import Builder
from bayes_herring.model.component import Component, Parameter
from bayes_herring.model.lazy import Tensor, pt
from bayes_herring.model.pooling import Bins
from bayes_herring.model.varying import Constant, Varying


class Selectivity(Component):
    """A form of selectivity. With `mean_one`, each year is divided by its mean over ages."""

    mean_one: bool = False

    def curve(self, builder: Builder, gear: str) -> Tensor:
        """Return selectivity by year and age, or in one row for all years."""
        raise NotImplementedError

    def at_age(self, builder: Builder, gear: str) -> Tensor:
        """Return the curve, rescaled if so asked."""
        curve = self.curve(builder, gear)
        return curve / curve.mean(axis=1, keepdims=True) if self.mean_one else curve


class Logistic(Selectivity):
    """Rising with age: 1 / (1 + exp(-(age - a50) / width)). `varying` applies to a50."""

    form: str = "logistic"
    varying: Varying = Constant()
    parameters: ClassVar = {
        "selectivity_a50": Parameter("age at which half the fish are selected, years"),
        "selectivity_a50_step_sd": Parameter("s.d. of the annual change in ln a50"),
        "selectivity_width": Parameter("years over which the odds of selection rise e-fold"),
    }

    def curve(self, builder: Builder, gear: str) -> Tensor:
        ages = builder.stock.ages
        width = builder.parameter("selectivity_width", gear, start=0.6)
        a50 = builder.parameter("selectivity_a50", gear, start=float(np.quantile(ages, 0.2)))
        _avoid_funnel(builder, gear, width)
        a50 = self.varying.apply(builder, a50, "selectivity_a50", gear)
        # The floor keeps the log of a predicted age share finite under a knife edge.
        return pt.sigmoid((ages - a50) / width) + 1e-10


def _avoid_funnel(builder: Builder, gear: str, width: Tensor) -> None:
    """Where flat priors allow a knife edge, sample a50 in widths from the youngest age caught.

    As the width shrinks, a50 must close in on that age, in a funnel that NUTS cannot enter.
    """
    a50, prior = (builder.uses[builder.name(f"selectivity_{x}", gear)] for x in ("a50", "width"))
    bins = Bins.pool(builder.stock.values("ages", gear), builder.choice("ages", gear).pool_below)
    flat = getattr(prior.prior, "distribution", None) in ("uniform", "flat")
    if flat and a50.free and a50.free.startswith("log_") and bins.years.size:
        youngest = max(float(builder.stock.ages[bins.held.any(axis=0).argmax()]), 0.5)
        builder.straighten(builder.model[a50.free], math.log(youngest), width / youngest)


class LogisticWithWeight(Logistic):
    """A logistic curve, raised where an age is heavier than usual (iSCAM's type 8).

    `cumulative` sums the standardised weights over the years, as the published 2011 runs did.
    """

    form: str = "logistic_with_weight"
    cumulative: bool = False
    parameters: ClassVar = Logistic.parameters | {
        "selectivity_weight_effect": Parameter(
            "change in ln selectivity per s.d. of weight at age", -math.inf, zero_allowed=True
        )
    }

    def curve(self, builder: Builder, gear: str) -> Tensor:
        weight = builder.stock.values("weight")
        weight = np.vstack([weight, builder.spec.growth.next_year(weight)])
        changes = np.ptp(weight, axis=0) > 1e-12
        if not changes.any():  # the effect would be a parameter that nothing informs
            return super().curve(builder, gear)
        anomaly = (weight - weight.mean(axis=0)) / np.where(changes, weight.std(axis=0), np.inf)
        anomaly = anomaly.cumsum(axis=0) if self.cumulative else anomaly
        effect = builder.parameter("selectivity_weight_effect", gear, start=0.0)
        return super().curve(builder, gear) * pt.exp(effect * anomaly[:-1])


class SameAs(Selectivity):
    """The curve of another gear."""

    form: str = "same_as"
    gear: str

    def curve(self, builder: Builder, gear: str) -> Tensor:
        gears = {*builder.stock.fleets, *builder.stock.surveys} - {gear}
        if self.gear not in gears or isinstance(builder.choice("selectivity", self.gear), SameAs):
            raise InputError(
                f"Model '{builder.spec.name}': '{gear}' is to share the selectivity of "
                f"'{self.gear}'. Name another gear, which has a curve of its own."
            )
        return builder.selectivity(self.gear)
