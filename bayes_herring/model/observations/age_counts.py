"""Likelihoods for age samples that depend on how many fish were aged."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, PositiveFloat

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.age_composition import AgeLikelihood
from bayes_herring.model.observations.pooling import Bins


def effective_sample_size(samples: ArrayLike, age_index: int) -> float:
    """Return the size of a random sample that would be as precise as several loads pooled.

    `samples` has a row of fish at age for each load. The size is p (1 - p) over the variance of
    the pooled share p of the age in column `age_index`, judged from its spread among loads.
    """
    counts = np.asarray(samples, dtype=float)
    if counts.ndim != 2 or len(counts) < 2 or not ((counts >= 0).all() and counts.any(1).all()):
        raise InputError("An effective sample size needs two or more rows of fish counted at age.")
    shares, pooled = counts[:, age_index] / counts.sum(axis=1), counts[:, age_index].sum()
    pooled /= counts.sum()
    if not np.ptp(shares):
        raise InputError("That age has the same share in every load. Choose another age.")
    variance = ((shares - pooled) ** 2).sum() / (len(shares) * (len(shares) - 1))
    return float(pooled * (1 - pooled) / variance)


class Counted(AgeLikelihood):
    """A likelihood in which each sample has a size. Ages are pooled only if `pool_below` > 0.

    The size is `sample_size` if that is set. Otherwise it is the stock's effective sample size,
    or n / (1 + n / `most_fish`) for n fish aged, since fish from one load are alike. Where a
    sample has both, `use_effective_size` chooses.
    """

    pool_below: float = Field(0.0, ge=0, lt=0.5)
    sample_size: PositiveFloat | None = None
    use_effective_size: bool = True
    most_fish: PositiveFloat = 200.0

    def bins(self, samples: NDArray) -> Bins:
        return super().bins(samples) if self.pool_below else Bins.separate(samples)

    def sizes(self, builder: Builder, gear: str, bins: Bins) -> NDArray:
        """Return the size of each fitted sample."""
        if self.sample_size:
            return np.full(len(bins.years), self.sample_size)
        stock = builder.stock
        total = np.nansum(stock.values("ages", gear), axis=1)[bins.years]
        effective, aged = (
            stock.values(table, gear)[bins.years]
            for table in ("effective_sample_size", "sample_size")
        )
        known = (effective > 0) & (self.use_effective_size | ~(aged > 0))
        # A row that sums to 1 holds shares. One that sums to 100 may hold percentages, but a
        # size of 100 is then as good a guess as any.
        aged = np.where(aged > 0, aged, np.where(total > 1.5, total, np.nan))
        sizes = np.where(known, effective, aged / (1 + aged / self.most_fish))
        if unknown := stock.years[bins.years[np.isnan(sizes)]].tolist():
            raise InputError(
                f"{stock.name}, ages of '{gear}' in {unknown[0]}: model '{builder.spec.name}' "
                "needs the size of the sample. Give the table effective_sample_size or "
                "sample_size, or set sample_size under [ages] in the model file."
            )
        if (~known & (effective > 0)).any():
            builder.notes.append(
                f"Model '{builder.spec.name}' uses the numbers aged, not effective_sample_size."
            )
        if (~known & (sizes < 0.9 * aged)).any():
            builder.notes.append(
                f"An age sample of n fish counts as n / (1 + n / {self.most_fish:.0f})."
            )
        return sizes

    def _add(
        self, builder: Builder, gear: str, bins: Bins, expected: Tensor, *sizes: Tensor, **how: Any
    ) -> Tensor:
        """Add the samples as shares, given each one's `sizes`; return the expected shares."""
        held = 1.0 * bins.held
        shares = expected / (expected * held).sum(axis=1, keepdims=True) * held + (1 - held)
        builder.observe(
            *("ages", gear, bins.years, pm.CustomDist),
            *(shares, held, *sizes),
            signature=f"(a),(a){',()' * len(sizes)}->(a)",
            observed=bins.observed,
            dims=("age",),
            **how,
        )
        return shares


class Multinomial(Counted):
    """Fish drawn at random. The counts, share times size, need not be whole."""

    form: str = "multinomial"

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        size = self.sizes(builder, gear, bins)
        shares = self._add(builder, gear, bins, expected, size, logp=_multinomial, random=_draw)
        return _residuals(bins, shares, size)


class DirichletMultinomial(Counted):
    """A multinomial with estimated overdispersion: n fish count as (1 + theta n) / (1 + theta)."""

    form: str = "dirichlet_multinomial"
    use_effective_size: bool = False
    most_fish: PositiveFloat = 1e12
    parameters: ClassVar = {
        "age_concentration": Parameter("theta: where small, the share of a sample that counts")
    }

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        size, theta = self.sizes(builder, gear, bins), builder.parameter("age_concentration", gear)
        shares = self._add(
            *(builder, gear, bins, expected, size, theta * size),
            logp=_dirichlet_multinomial,
            random=_draw_overdispersed,
        )
        return _residuals(bins, shares, (1 + theta * size) / (1 + theta))


class RobustNormal(Counted):
    """Fournier's normal approximation to the multinomial, which discounts outliers.

    The variances come from the observed shares. Simulated samples are multinomial.
    """

    form: str = "robust_normal"

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        size = self.sizes(builder, gear, bins)
        shares = self._add(builder, gear, bins, expected, size, logp=_robust_normal, random=_draw)
        return (bins.observed - shares) / pt.sqrt(_variance(bins.observed, 1.0 * bins.held, size))


def _residuals(bins: Bins, shares: Tensor, size: Tensor) -> Tensor:
    """Compare square roots, which for rare ages are far nearer to normal than the shares are."""
    spread = pt.sqrt((1 - shares * bins.held) / (4 * size[:, None]))
    return (np.sqrt(bins.observed) - pt.sqrt(shares)) / spread


def _arrangements(value: Tensor, size: Tensor) -> Tensor:
    return pt.gammaln(size + 1) - pt.gammaln(value * size[..., None] + 1).sum(axis=-1)


def _multinomial(value: Tensor, shares: Tensor, held: Tensor, size: Tensor) -> Tensor:
    return _arrangements(value, size) + size * (value * pt.log(shares)).sum(axis=-1)


def _dirichlet_multinomial(
    value: Tensor, shares: Tensor, held: Tensor, size: Tensor, total: Tensor
) -> Tensor:
    alpha = total[..., None] * shares
    by_age = pt.switch(
        value > 0, pt.gammaln(value * size[..., None] + alpha) - pt.gammaln(alpha), 0
    )
    return (
        _arrangements(value, size) + pt.gammaln(total) - pt.gammaln(size + total) + by_age.sum(-1)
    )


def _variance(value: Tensor, held: Tensor, size: Tensor) -> Tensor:
    return (value * (1 - value) + 0.1 / held.sum(axis=-1, keepdims=True)) / size[..., None]


def _robust_normal(value: Tensor, shares: Tensor, held: Tensor, size: Tensor) -> Tensor:
    variance = _variance(value, held, size)
    kernel = pt.log(pt.exp(-((value - shares) ** 2) / (2 * variance)) + 0.01)
    return (held * (kernel - pt.log(2 * math.pi * variance) / 2)).sum(axis=-1)


def _draw(
    shares: NDArray, held: NDArray, fish: NDArray, rng: np.random.Generator, size: Any
) -> NDArray:
    shares = np.broadcast_to(shares * held, (*size, shares.shape[-1]) if size else shares.shape)
    whole = np.maximum(np.rint(fish), 1).astype(int)
    return rng.multinomial(whole, shares / shares.sum(axis=-1, keepdims=True)) / whole[..., None]


def _draw_overdispersed(
    shares: NDArray,
    held: NDArray,
    fish: NDArray,
    total: NDArray,
    rng: np.random.Generator,
    size: Any,
) -> NDArray:
    alpha = np.asarray(total)[..., None] * shares
    shape = (*size, shares.shape[-1]) if size else alpha.shape
    # A Dirichlet by way of logarithms: gamma variates of a small shape underflow to zero.
    logs = np.log(rng.gamma(alpha + 1, size=shape)) - rng.exponential(size=shape) / alpha
    logs = np.where(held > 0, logs, -np.inf)
    return _draw(np.exp(logs - logs.max(axis=-1, keepdims=True)), held, fish, rng, None)
