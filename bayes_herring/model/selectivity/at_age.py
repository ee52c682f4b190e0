"""Selectivity that is free at each age, for fleets with catches at age."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import standard_deviation
from bayes_herring.model.core.series import random_walk
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.selectivity.base import Selectivity
from bayes_herring.model.selectivity.logistic import Logistic
from bayes_herring.stock import age_groups
from bayes_herring.stock.age_groups import AgeRange


class SelectivityAtAge(Selectivity):
    """Free at each age up to `plateau`, with a mean of 1 over `reference_ages`.

    The slope of ln selectivity from each age to the next takes a random walk, unless `drifts` is
    off. By default the two oldest ages share a value. A gear with no catch at age is logistic.
    """

    form: str = "drifting_by_age"
    plateau: int | None = None
    reference_ages: AgeRange | None = None
    drifts: bool = True
    parameters: ClassVar = {
        "young_slope_sd": standard_deviation(
            "s.d. of the first year's slopes, below the adult age"
        ),
        "adult_slope_sd": standard_deviation("the same among adults"),
        "young_slope_step_sd": standard_deviation(
            "s.d. of the annual change in a slope, below that age"
        ),
        "adult_slope_step_sd": standard_deviation("the same among adults"),
    }

    def curve(self, builder: Builder, gear: str) -> Tensor:
        stock = builder.stock
        if gear not in stock.fleets or not (stock.values("catch_at_age", gear) > 0).any():
            return Logistic().curve(builder, gear)
        plateau = int(stock.ages[-2]) if self.plateau is None else self.plateau
        labels, group = age_groups.groups(stock.ages, plateau)
        if len(labels) == 1:
            return pt.ones((1, len(group)))
        young = labels[:-1] < age_groups.adult_age(stock)

        def by_stage(name: str) -> Tensor:
            stages = ["young" if each else "adult" for each in young]
            return pt.stack([builder.parameter(f"{s}_{name}", gear, phase=2) for s in stages])

        name = builder.name("selectivity_slopes", gear)
        dim, spread = builder.dim(f"{name}_age", labels[:-1]), by_stage("slope_sd")
        if self.drifts:
            steps = by_stage("slope_step_sd")
            slopes = random_walk(name, np.zeros(len(young)), spread, steps, ("year", dim))
        else:
            slopes = pm.Normal(name, 0, spread, dims=dim)
        builder.start_at(slopes, _rough_slopes(builder, gear)[: len(young)])
        slopes = pt.atleast_2d(slopes)
        logs = pt.concatenate([0 * slopes[:, :1], pt.cumsum(slopes, axis=1)], axis=1)
        curve, ages = pt.exp(logs)[:, group], age_groups.reference_ages(stock, self.reference_ages)
        builder.define_f(ages)
        return curve / curve[:, ages].mean(axis=1, keepdims=True)


def _rough_slopes(builder: Builder, fleet: str) -> NDArray:
    stock = builder.stock
    catch = stock.values("catch_at_age", fleet, fill=0).mean(axis=0)
    rate = catch / age_groups.rough_numbers(stock, builder.reference_biomass)
    return np.diff(np.log(rate + 1e-3 * rate.max()))
