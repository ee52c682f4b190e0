"""Distributions of annual series, in which each value depends on the earlier ones."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring import autodiff
from bayes_herring.model.core.tensors import Tensor, pm, pt, pytensor


def recursive_normal[T](
    name: str,
    dim: str,
    start: NDArray,
    follow: Callable[[Tensor], tuple[Tensor, Tensor, T]],
    errors: Any = None,
) -> T:
    """Add such a series to the current model, and return what follows from it.

    `follow(series)` gives the means, the s.d. and that result, using only variables that the
    model already has. The series itself is the parameter, rather than its deviations, because
    that is what age samples pin down, and NUTS then mixes far better.

    With `errors`, the deviations from the means are not normal but have its `logp` and `draw`,
    whose arguments `follow` gives in place of the s.d., with a column for each year.
    """
    parents = list(pm.modelcontext(None).free_RVs)

    def logp(value: Tensor, _: Tensor, *others: Tensor) -> Tensor:
        pairs = zip([series, *parents], [value, *others], strict=True)
        changed = {old: old.type.filter_variable(new) for old, new in pairs if new is not old}
        moments = pytensor.graph.clone_replace([mean, sd], changed) if changed else [mean, sd]
        if errors:
            return errors.logp(value - moments[0], moments[1]).sum()
        return pm.logp(pm.Normal.dist(*moments), value).sum()

    @cache
    def program(*shapes: tuple[int, ...]) -> Any:
        inputs = dict(zip((series, *parents), shapes, strict=True))
        return autodiff.Evaluator(inputs).function({"mean": mean, "sd": sd})

    def random(_: NDArray, *others: NDArray, rng: np.random.Generator, size: Any) -> NDArray:
        if size:
            raise NotImplementedError(f"Draw {name} one series at a time.")
        point = np.concatenate([start, *map(np.ravel, others)])
        noise = rng.standard_normal(len(start))
        for i in range(len(start)):
            moments = program(start.shape, *map(np.shape, others))(point)
            sd = moments["sd"]
            deviation = errors.draw(sd[:, [i]], rng)[0] if errors else sd * noise[i]
            point[i] = moments["mean"][i] + deviation
        return point[: len(start)]

    axes = [",".join(f"p{i}a{j}" for j in range(each.ndim)) for i, each in enumerate(parents)]
    series = pm.CustomDist(
        name,
        start,
        *parents,
        logp=logp,
        random=random,
        support_point=lambda *_: pt.as_tensor(start),
        signature=",".join(f"({each})" for each in ["t", *axes]) + "->(t)",
        dims=dim,
    )
    mean, sd, result = follow(series)
    return result


def random_walk(name: str, mean: Tensor, sd: Tensor, step: Tensor, dims: tuple[str, ...]) -> Tensor:
    """Add random walks along the first of `dims`, from a first value with a mean and a s.d.

    The values are the parameters, rather than the steps, because they are what catches pin down.
    Unlike `pm.GaussianRandomWalk`, time is the first axis, and a walk may have a single year.
    """
    shape = tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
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
