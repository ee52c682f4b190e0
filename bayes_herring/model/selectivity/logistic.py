"""Selectivity curves that are logistic in age or in weight."""

import math
from typing import ClassVar

import numpy as np

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.selectivity.base import Selectivity
from bayes_herring.model.time_varying.base import Constant, TimeVarying


class Logistic(Selectivity):
    """Rising with age: 1 / (1 + exp(-(age - a50) / width)). `varying` applies to a50."""

    form: str = "logistic"
    varying: TimeVarying = Constant()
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
    _, prior = builder.prior("selectivity_width", gear) or (None, None)
    log_a50 = builder.on_log_scale(builder.name("selectivity_a50", gear))
    if log_a50 is None or getattr(prior, "family", None) not in ("Uniform", "Flat", "HalfFlat"):
        return
    if (youngest := builder.others.youngest_sampled_age(gear)) is not None:
        edge = max(youngest, 0.5)
        builder.reparameterize(log_a50, math.log(edge), width / edge)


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
        weight = np.vstack([weight, builder.others.forecast_weight()])
        changes = np.ptp(weight, axis=0) > 1e-12
        if not changes.any():  # the effect would be a parameter that nothing informs
            return super().curve(builder, gear)
        anomaly = (weight - weight.mean(axis=0)) / np.where(changes, weight.std(axis=0), np.inf)
        anomaly = anomaly.cumsum(axis=0) if self.cumulative else anomaly
        effect = builder.parameter("selectivity_weight_effect", gear, start=0.0)
        return super().curve(builder, gear) * pt.exp(effect * anomaly[:-1])
