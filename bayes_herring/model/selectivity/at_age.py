"""Fishing mortality that catches at age can follow: a level and a pattern that both drift."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.fishing import Fishing
from bayes_herring.model.selectivity.base import Logistic, Selectivity
from bayes_herring.stock import age_groups
from bayes_herring.stock.age_groups import AgeRange


class WalkingFishing(Fishing):
    """ln F takes a normal step from one open year to the next, which bridges a missing catch."""

    form: str = "random_walk"
    parameters: ClassVar = {
        "typical_f": Parameter("a fleet's median F per year, in years when it fishes"),
        "f_sd": Parameter("s.d. of ln F among those years"),
        "f_step_sd": Parameter("s.d. of the annual change in ln F"),
    }

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        first = pt.log(builder.parameter("typical_f", fleet)), builder.parameter("f_sd", fleet)
        step = builder.parameter("f_step_sd", fleet, late=True)
        return _walk(builder, name, *first, step, (dim,))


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
        "young_slope_sd": Parameter("s.d. of the first year's slopes, below the adult age"),
        "adult_slope_sd": Parameter("the same among adults"),
        "young_slope_step_sd": Parameter("s.d. of the annual change in a slope, below that age"),
        "adult_slope_step_sd": Parameter("the same among adults"),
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
            return pt.stack([builder.parameter(f"{s}_{name}", gear, late=True) for s in stages])

        name = builder.name("selectivity_slopes", gear)
        dim, spread = builder.dim(f"{name}_age", labels[:-1]), by_stage("slope_sd")
        if self.drifts:
            steps = by_stage("slope_step_sd")
            slopes = _walk(builder, name, np.zeros(len(young)), spread, steps, ("year", dim))
        else:
            slopes = pm.Normal(name, 0, spread, dims=dim)[None]
        builder.starts[name] = _rough_slopes(builder, gear)[: len(young)]
        logs = pt.concatenate([0 * slopes[:, :1], pt.cumsum(slopes, axis=1)], axis=1)
        curve, ages = pt.exp(logs)[:, group], age_groups.reference_ages(stock, self.reference_ages)
        if builder.spec.population.form != "updated_selection":  # which rescales it again
            builder.notes.append(age_groups.meaning_of_f(stock, ages))
        return curve / curve[:, ages].mean(axis=1, keepdims=True)


def _rough_slopes(builder: Builder, fleet: str) -> NDArray:
    stock = builder.stock
    catch = stock.values("catch_at_age", fleet, fill=0).mean(axis=0)
    rate = catch / age_groups.rough_numbers(stock, builder.reference_biomass)
    return np.diff(np.log(rate + 1e-3 * rate.max()))


def _walk(
    builder: Builder, name: str, mean: Tensor, sd: Tensor, step: Tensor, dims: tuple[str, ...]
) -> Tensor:
    """Add random walks along the first of `dims`, from a first value with a mean and a s.d.

    The values are the parameters, rather than the steps, because they are what catches pin down.
    """
    shape = tuple(len(builder.model.coords[dim]) for dim in dims)
    core, axes = ("a", "t,a") if len(dims) == 2 else ("", "t")

    def logp(value: Tensor, _: Tensor, mean: Tensor, sd: Tensor, step: Tensor) -> Tensor:
        first = pm.logp(pm.Normal.dist(mean, sd), value[0]).sum()
        return first + pm.logp(pm.Normal.dist(0, step), value[1:] - value[:-1]).sum()

    def random(
        _: NDArray,
        mean: NDArray,
        sd: NDArray,
        step: NDArray,
        rng: np.random.Generator,
        size: object,
    ) -> NDArray:
        if size:
            raise NotImplementedError(f"Draw {name} one series at a time.")
        noise = rng.standard_normal(shape)
        return np.concatenate([mean + sd * noise[:1], step * noise[1:]]).cumsum(axis=0)

    return pm.CustomDist(
        *(name, np.zeros(shape), mean, sd, step),
        logp=logp,
        random=random,
        support_point=lambda _, __, zeros, mean, *___: zeros + mean,
        signature=f"({axes}),({core}),({core}),({core})->({axes})",
        dims=dims,
    )
