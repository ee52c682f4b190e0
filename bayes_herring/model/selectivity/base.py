"""Selectivity: how much of a gear's fishing mortality falls on each age."""

import math
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.time_varying.base import Constant, Varying, block_of_year


class Selectivity(Component):
    """A form of selectivity. With `mean_one`, each year is divided by its mean over ages.

    A new curve, with parameters of its own, begins in each year of `blocks`. Where the curve
    changes, `year_curvature_weight` penalises the squared second differences of ln selectivity
    among years, over the number of ages.
    """

    mean_one: bool = False
    blocks: tuple[int, ...] = ()
    year_curvature_weight: NonNegativeFloat = 0.0

    def curve(self, builder: Builder, gear: str) -> Tensor:
        """Return selectivity by year and age, or in one row for all years."""
        raise NotImplementedError

    def penalty(self, builder: Builder, log_curve: Tensor) -> Tensor | None:
        """Return any penalty on the curve's shape, as minus a log density."""
        return None

    def at_age(self, builder: Builder, gear: str) -> Tensor:
        """Return the curve, in blocks and rescaled if so asked."""
        curve = self._in_blocks(builder, gear) if self.blocks else self.curve(builder, gear)
        curve = builder.by_year_and_age(self, curve)
        curve = curve * np.ones(len(builder.stock.ages)) if curve.type.shape[1] == 1 else curve
        curve = curve / curve.mean(axis=1, keepdims=True) if self.mean_one else curve
        log_curve = pt.log(curve)
        if (penalty := self.penalty(builder, log_curve)) is not None:
            pm.Potential(builder.name("selectivity_shape", gear), -penalty)
        if self.year_curvature_weight and log_curve.type.shape[0] != 1:
            bends = log_curve[2:] - 2 * log_curve[1:-1] + log_curve[:-2]
            penalty = self.year_curvature_weight * (bends**2).sum() / len(builder.stock.ages)
            pm.Potential(builder.name("selectivity_change", gear), -penalty)
        return curve

    def _in_blocks(self, builder: Builder, gear: str) -> Tensor:
        block = block_of_year(builder, self.blocks)
        ones = np.ones((len(block), len(builder.stock.ages)))
        parts = [
            (self.curve(_InBlock(builder, start), gear) * ones)[np.flatnonzero(block == start)]
            for start in np.unique(block)
        ]
        return pt.specify_shape(pt.concatenate(parts), ones.shape)


class _InBlock(Builder):
    """The same model, in which new variables are named for a block of years."""

    def __init__(self, builder: Builder, start: int) -> None:
        vars(self).update(vars(builder))
        self._whole, self._start = builder, start

    def name(self, name: str, gear: str | None) -> str:
        return f"{super().name(name, gear)}_from_{self._start}"

    def selectivity(self, gear: str) -> Tensor:
        return self._whole.selectivity(gear)


class Flat(Selectivity):
    """Every age alike."""

    form: str = "flat"

    def curve(self, builder: Builder, gear: str) -> Tensor:
        return pt.as_tensor(np.ones((1, len(builder.stock.ages))))


class Logistic(Selectivity):
    """Rising with age: 1 / (1 + exp(-(age - a50) / width)). `varying` applies to a50."""

    form: str = "logistic"
    varying: Varying = Constant()
    parameters: ClassVar = {
        "selectivity_a50": Parameter("age at which half the fish are selected, years"),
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
    bins = builder.choice("ages", gear).fitted_bins(builder.stock, gear)
    flat = getattr(prior.prior, "distribution", None) in ("uniform", "flat")
    if flat and a50.free and a50.free.startswith("log_") and bins.years.size:
        youngest = max(float(builder.stock.ages[bins.observed.any(axis=0).argmax()]), 0.5)
        builder.straighten(builder.model[a50.free], math.log(youngest), width / youngest)


class Dome(Logistic):
    """A logistic rise times a logistic fall, which is half done `span` years after a50."""

    form: str = "dome"
    parameters: ClassVar = Logistic.parameters | {
        "selectivity_dome_span": Parameter("years from the rise's midpoint to the fall's"),
        "selectivity_fall_width": Parameter("years over which the odds of selection fall e-fold"),
    }

    def curve(self, builder: Builder, gear: str) -> Tensor:
        rise = super().curve(builder, gear)
        half = builder.parameter("selectivity_a50", gear)
        half += builder.parameter("selectivity_dome_span", gear)
        width = builder.parameter("selectivity_fall_width", gear)
        return rise * (pt.sigmoid((half - builder.stock.ages) / width) + 1e-10)


class LogisticInWeight(Selectivity):
    """Logistic in each year's weight at age (iSCAM's type 7) or, with `log`, in its logarithm."""

    form: str = "logistic_in_weight"
    log: bool = False
    parameters: ClassVar = {
        "selectivity_w50": Parameter("weight at which half are selected, over the mean weight"),
        "selectivity_weight_width": Parameter(
            "change in weight over the mean weight, or in ln weight, that raises the odds e-fold"
        ),
    }

    def curve(self, builder: Builder, gear: str) -> Tensor:
        weight = builder.stock.values("weight")
        if not weight.all():
            raise InputError(
                f"{builder.stock.name}, table 'weight': selectivity by weight needs a weight "
                "above 0 at every age. Give one, or choose another selectivity."
            )
        mean = float(weight.mean())
        w50 = builder.parameter("selectivity_w50", gear, relative_to=mean, start=mean)
        width = builder.parameter("selectivity_weight_width", gear, start=0.1)
        distance = np.log(weight) - pt.log(w50) if self.log else (weight - w50) / mean
        return pt.sigmoid(distance / width) + 1e-10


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
