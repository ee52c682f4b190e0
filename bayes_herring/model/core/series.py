"""Distributions of annual series, in which each value depends on the earlier ones."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import toeplitz

from bayes_herring import autodiff
from bayes_herring.model.core import age_correlation
from bayes_herring.model.core.age_correlation import AgeCorrelation
from bayes_herring.model.core.tensors import Tensor, pm, pt, substituted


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
    # The parents are known only once `follow` has run, so the series gets its distribution last.
    model = pm.modelcontext(None)
    series = pm.Flat(name, shape=start.shape, dims=dim)
    mean, sd, result = follow(series)
    moments = [pt.as_tensor(mean), pt.as_tensor(sd)]
    parents = _named_inputs(moments, series, set(model.named_vars.values()))

    def logp(value: Tensor, _: Tensor, *others: Tensor) -> Tensor:
        given = dict(zip([series, *parents], [value, *others], strict=True))
        centre, spread = substituted(moments, given)
        if errors:
            return errors.logp(value - centre, spread).sum()
        return pm.logp(pm.Normal.dist(centre, spread), value).sum()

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
            at = program(start.shape, *map(np.shape, others))(point)
            deviation = errors.draw(at["sd"][:, [i]], rng)[0] if errors else at["sd"] * noise[i]
            point[i] = at["mean"][i] + deviation
        return point[: len(start)]

    axes = [",".join(f"p{i}a{j}" for j in range(each.ndim)) for i, each in enumerate(parents)]
    final = pm.CustomDist.dist(
        start,
        *parents,
        logp=logp,
        random=random,
        support_point=lambda *_: pt.as_tensor(start),
        signature=",".join(f"({each})" for each in ["t", *axes]) + "->(t)",
        class_name=type(errors).__name__ if errors else "RecursiveNormal",
    )
    series.owner, series.index = final.owner, final.index
    series.owner.outputs[series.index] = series
    return result


def _named_inputs(outputs: list[Tensor], series: Tensor, named: set[Tensor]) -> list[Tensor]:
    """Return the nearest named quantities that outputs are made from, besides the series.

    With these as the distribution's arguments, `pm.do` on any of them reaches its density.
    """
    from pytensor.graph.traversal import ancestors, toposort

    later = {series}
    for node in toposort(outputs, blockers=[series]):
        if not later.isdisjoint(node.inputs):
            later.update(node.outputs)
    earlier = named - later
    return [each for each in ancestors(outputs, blockers=earlier | {series}) if each in earlier]


def random_walk(
    name: str,
    mean: Tensor,
    sd: Tensor,
    step: Tensor,
    dims: tuple[str, ...],
    *,
    persistence: Tensor = 1.0,
    structure: AgeCorrelation = "none",
    correlation: Tensor = 0.0,
) -> Tensor:
    """Add random walks along the first of `dims`, from a first value with a mean and a s.d.

    With a `persistence` under 1 they are AR(1) about that mean. The steps of a year have the
    `correlation` and `structure` along the second of `dims`.

    The values are the parameters, rather than the steps, because they are what catches pin down.
    Unlike `pm.GaussianRandomWalk`, time is the first axis, and a walk may have a single year.
    """
    shape = tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
    core, axes = ("a", "t,a") if len(dims) == 2 else ("", "t")

    def logp(value: Tensor, _: Tensor, *parameters: Tensor) -> Tensor:
        mean, sd, step, persistence, rho = parameters
        first = pm.logp(pm.Normal.dist(mean, sd), value[0]).sum()
        steps = value[1:] - persistence * value[:-1] - (1 - persistence) * mean
        if structure == "none":
            return first + pm.logp(pm.Normal.dist(0, step), steps).sum()
        errors = pt.specify_shape(steps / step, (shape[0] - 1, *shape[1:]))
        later = age_correlation.log_density(errors, np.ones(shape[-1]), rho, structure).sum()
        return first + later - (shape[0] - 1) * pt.log(step).sum()

    def random(_: NDArray, *parameters: NDArray, rng: np.random.Generator, size: Any) -> NDArray:
        if size:
            raise NotImplementedError(f"Draw {name} one series at a time.")
        mean, sd, step, persistence, rho = parameters
        noise = rng.standard_normal(shape)
        values = [mean + sd * noise[0]]
        if structure != "none":
            noise = age_correlation.correlated(noise, rho, structure)
        for each in noise[1:]:
            values.append(persistence * values[-1] + (1 - persistence) * mean + step * each)
        return np.array(values)

    return pm.CustomDist(
        *(name, np.zeros(shape), mean, sd, step, persistence, correlation),
        logp=logp,
        random=random,
        support_point=lambda _, __, zeros, mean, *___: zeros + mean,
        signature=f"({axes}),({core}),({core}),({core}),(),()->({axes})",
        class_name="RandomWalk",
        dims=dims,
    )


def stationary_ar1(name: str, mean: Tensor, sd: Tensor, rho: Tensor, dim: str) -> Tensor:
    """Add an AR(1) series whose every value has this mean and s.d."""
    return random_walk(name, mean, sd, sd * pt.sqrt(1 - rho**2), (dim,), persistence=rho)


def zero_sum_ar1(name: str, sd: Tensor, rho: Tensor, dim: str) -> Tensor:
    """Return a stationary AR(1) series given that it sums to 0, and add its running sums as `name`.

    `dim` has all the years but the last. With the sums as the parameters, each depends only on its
    neighbours, and the Hessian stays sparse.
    """
    count = len(pm.modelcontext(None).coords[dim])
    lags = np.arange(1, count + 1)

    def series(sums: Tensor) -> Tensor:
        return pt.diff(pt.concatenate([np.zeros(1), pt.specify_shape(sums, count), np.zeros(1)]))

    def logp(value: Tensor, _: Tensor, sd: Tensor, rho: Tensor) -> Tensor:
        x, step = series(value), sd * pt.sqrt(1 - rho**2)
        later = pm.logp(pm.Normal.dist(rho * x[:-1], step), x[1:]).sum()
        sd_of_sum = sd * pt.sqrt(count + 1 + 2 * (lags[::-1] * rho**lags).sum())
        first, condition = pm.Normal.dist(0, sd), pm.Normal.dist(0, sd_of_sum)
        return pm.logp(first, x[0]) + later - pm.logp(condition, 0.0)

    def random(
        _: NDArray, sd: NDArray, rho: NDArray, rng: np.random.Generator, size: Any
    ) -> NDArray:
        if size:
            raise NotImplementedError(f"Draw {name} one series at a time.")
        correlation = toeplitz(np.r_[1, rho**lags])
        x = sd * rng.multivariate_normal(np.zeros(count + 1), correlation, method="cholesky")
        return np.cumsum(x - x.sum() * correlation.sum(axis=0) / correlation.sum())[:-1]

    sums = pm.CustomDist(
        *(name, np.zeros(count), sd, rho),
        logp=logp,
        random=random,
        support_point=lambda _, __, zeros, *___: zeros,
        signature="(t),(),()->(t)",
        class_name="ZeroSumAR1",
        dims=dim,
    )
    return series(sums)
