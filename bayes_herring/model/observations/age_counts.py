"""Likelihoods for age samples that depend on how many fish were aged."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, PositiveFloat

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, checked_distribution
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.age_composition import AgeLikelihood
from bayes_herring.model.observations.pooling import Bins
from bayes_herring.stock import Stock

_NO_FISH = 1e-10  # the expected proportion at an age that holds no bin
_OFFSET = 1e-4  # added to observed proportions, for a distribution that cannot take a 0


def effective_sample_size(samples: ArrayLike, age_index: int) -> float:
    """Return the size of a random sample that would be as precise as several loads pooled.

    The size is p (1 - p) over the variance of the pooled proportion p of one age, which is
    estimated from its spread among the loads.

    Parameters
    ----------
    samples : array_like
        The fish counted at each age, with a row for each load.
    age_index : int
        The column of the age to judge by.

    Returns
    -------
    float
        The effective sample size, in fish.

    Examples
    --------
    >>> round(effective_sample_size([[30, 70], [50, 50], [40, 60]], 0))
    72
    """
    counts = np.asarray(samples, dtype=float)
    if counts.ndim != 2 or len(counts) < 2 or not ((counts >= 0).all() and counts.any(1).all()):
        raise InputError("An effective sample size needs two or more rows of fish counted at age.")
    proportions = counts[:, age_index] / counts.sum(axis=1)
    pooled = counts[:, age_index].sum() / counts.sum()
    if not np.ptp(proportions):
        raise InputError("That age has the same proportion in every load. Choose another age.")
    variance = ((proportions - pooled) ** 2).sum() / (len(proportions) * (len(proportions) - 1))
    return float(pooled * (1 - pooled) / variance)


class Counted(AgeLikelihood):
    """A likelihood in which each sample has a size. Ages are pooled only if `pool_below` > 0.

    The size is `sample_size` if that is set. Otherwise it is the stock's effective sample size,
    or n / (1 + n / `max_sample_size`) for n fish aged, since fish from one load are alike. Where a
    sample has both, `use_effective_size` chooses.
    """

    pool_below: float = Field(0.0, ge=0, lt=0.5)
    sample_size: PositiveFloat | None = None
    use_effective_size: bool = True
    max_sample_size: PositiveFloat = 200.0
    aliases: ClassVar = {"most_fish": "max_sample_size"}

    def bins(self, samples: NDArray) -> Bins:
        return super().bins(samples) if self.pool_below else Bins.separate(samples)

    def sample_sizes(self, stock: Stock, gear: str) -> NDArray:
        return self._sizes(stock, gear, self.fitted_bins(stock, gear))[0]

    def _sizes(self, stock: Stock, gear: str, bins: Bins) -> tuple[NDArray, list[str]]:
        """Return the size of each fitted sample, NaN if unknown, and notes on their source."""
        if self.sample_size:
            return np.full(len(bins.years), self.sample_size), []
        total = np.nansum(stock.values("ages", gear), axis=1)[bins.years]
        effective, aged = (
            stock.values(table, gear)[bins.years]
            for table in ("effective_sample_size", "sample_size")
        )
        known = (effective > 0) & (self.use_effective_size | ~(aged > 0))
        # A row that sums to 1 holds proportions. One that sums to 100 may hold percentages, but a
        # size of 100 is then as good a guess as any.
        aged = np.where(aged > 0, aged, np.where(total > 1.5, total, np.nan))
        sizes = np.where(known, effective, aged / (1 + aged / self.max_sample_size))
        notes = []
        if (~known & (effective > 0)).any():
            notes.append("The model uses the numbers aged, not effective_sample_size.")
        if (~known & (sizes < 0.9 * aged)).any():
            notes.append(
                f"An age sample of n fish counts as n / (1 + n / {self.max_sample_size:.0f})."
            )
        return sizes, notes

    def sizes(self, builder: Builder, gear: str, bins: Bins) -> NDArray:
        """Return the size of each fitted sample, or refuse a sample that has none."""
        stock = builder.stock
        sizes, notes = self._sizes(stock, gear, bins)
        if unknown := stock.years[bins.years[np.isnan(sizes)]].tolist():
            raise InputError(
                f"{stock.name}, ages of '{gear}' in {unknown[0]}: model '{builder.model_name}' "
                "needs the size of the sample. Give the table effective_sample_size or "
                "sample_size, or set sample_size under [ages] in the model file."
            )
        for note in notes:
            builder.note(note)
        return sizes

    def _observe(
        self, builder: Builder, gear: str, bins: Bins, expected: Tensor, *sizes: Tensor, **how: Any
    ) -> Tensor:
        """Add the samples, given each one's `sizes`; return the expected proportions."""
        held = 1.0 * bins.held
        proportions = expected / (expected * held).sum(axis=1, keepdims=True) * held + (1 - held)
        builder.observe(
            *("ages", gear, bins.years, pm.CustomDist),
            *(proportions, held, *sizes),
            class_name=type(self).__name__,
            signature=f"(a),(a){',()' * len(sizes)}->(a)",
            observed=bins.observed,
            dims=("age",),
            **how,
        )
        return proportions


class AgeObservation(Counted):
    """Samples of a gear's age composition. A form defines `distribution`.

    A model chooses it as its ``ages``, or as that of one gear.

    Parameters
    ----------
    sample_size : float, optional
        The size of every sample, in fish. By default it is the stock's effective sample size, or
        else n / (1 + n / `max_sample_size`) for n fish aged.
    max_sample_size : float
        See `sample_size`.
    use_effective_size : bool
        Whether the effective sample size is used where the number aged is known too.
    pool_below : float
        An age with this proportion or less is joined to an older one. By default none is.
    plus_age : int, optional
        Fish of this age and older are counted together.

    Examples
    --------
    >>> class Overdispersed(AgeObservation):
    ...     def distribution(self, builder, gear, expected, size):
    ...         return pm.DirichletMultinomial.dist(size, 50 * expected)
    """

    @abstractmethod
    def distribution(self, builder: Builder, gear: str, expected: Tensor, size: NDArray) -> Tensor:
        """Return the distribution of a gear's samples: their likelihood, and how they are drawn.

        Parameters
        ----------
        builder : Builder
        gear : str
        expected : tensor
            The model's proportions, with a row for each sample and a column for each age.
        size : ndarray of int
            The size of each sample, in fish.

        Returns
        -------
        tensor
            A PyMC distribution, made by ``.dist``. A discrete one is given whole fish that sum
            to `size`. A continuous one is given proportions, with 0.0001 added if any is 0, and
            needs every age to have been read and none pooled.
        """

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        """Add the samples as counts or as proportions, as their distribution needs."""
        size = np.maximum(self.sizes(builder, gear, bins).round(), 1).astype(int)
        held, data = 1.0 * bins.held, bins.observed
        expected = expected * held / (expected * held).sum(axis=1, keepdims=True)
        distribution = self.distribution(builder, gear, expected + _NO_FISH * (1 - held), size)
        if "int" in checked_distribution(self, distribution).dtype:
            data = np.diff((data.cumsum(axis=1) * size[:, None]).round(), prepend=0).astype(int)
            builder.note(f"For the form '{self.form}', age samples are rounded to whole fish.")
        elif not held.all():
            raise InputError(
                f"{builder.stock.name}, ages of '{gear}': some are pooled or were not read, which "
                f"the continuous distribution of {type(self).__name__} cannot allow for. Return a "
                "distribution of counts, or leave out pool_below and plus_age and give every age."
            )
        elif not data.all():
            data = (data + _OFFSET) / (1 + _OFFSET * data.shape[1])
            builder.note(
                f"The form '{self.form}' cannot fit a proportion of 0, so {_OFFSET:g} is added to "
                f"the proportions at age of '{gear}'. The fit may be sensitive to that."
            )
        self.observe_as(builder, "ages", gear, bins.years, data, distribution)
        return _residuals(bins, expected + (1 - held), size)


class Multinomial(Counted):
    """Fish drawn at random. The counts, proportion times size, need not be whole."""

    form: str = "multinomial"

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        size = self.sizes(builder, gear, bins)
        proportions = self._observe(
            builder, gear, bins, expected, size, logp=_multinomial, random=_draw
        )
        return _residuals(bins, proportions, size)


class DirichletMultinomial(Counted):
    """A multinomial with estimated overdispersion: n fish count as (1 + theta n) / (1 + theta)."""

    form: str = "dirichlet_multinomial"
    use_effective_size: bool = False
    max_sample_size: PositiveFloat = 1e12
    parameters: ClassVar = {
        "age_concentration": Parameter("theta: where small, the proportion of a sample that counts")
    }

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        size, theta = self.sizes(builder, gear, bins), builder.parameter("age_concentration", gear)
        proportions = self._observe(
            *(builder, gear, bins, expected, size, theta * size),
            logp=_dirichlet_multinomial,
            random=_draw_overdispersed,
        )
        return _residuals(bins, proportions, (1 + theta * size) / (1 + theta))


class RobustNormal(Counted):
    """Fournier's normal approximation to the multinomial, which discounts outliers.

    The variances come from the observed proportions. Simulated samples are multinomial.
    """

    form: str = "robust_normal"

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        size = self.sizes(builder, gear, bins)
        proportions = self._observe(
            builder, gear, bins, expected, size, logp=_robust_normal, random=_draw
        )
        return (bins.observed - proportions) / pt.sqrt(
            _variance(bins.observed, 1.0 * bins.held, size)
        )


def _residuals(bins: Bins, proportions: Tensor, size: Tensor) -> Tensor:
    """Return residuals of square roots, which for rare ages are nearer normal than Pearson's."""
    spread = pt.sqrt((1 - proportions * bins.held) / (4 * size[:, None]))
    return (np.sqrt(bins.observed) - pt.sqrt(proportions)) / spread


def _log_coefficient(value: Tensor, size: Tensor) -> Tensor:
    return pt.gammaln(size + 1) - pt.gammaln(value * size[..., None] + 1).sum(axis=-1)


def _multinomial(value: Tensor, proportions: Tensor, held: Tensor, size: Tensor) -> Tensor:
    return _log_coefficient(value, size) + size * (value * pt.log(proportions)).sum(axis=-1)


def _dirichlet_multinomial(
    value: Tensor, proportions: Tensor, held: Tensor, size: Tensor, total: Tensor
) -> Tensor:
    alpha = total[..., None] * proportions
    by_age = pt.switch(
        value > 0, pt.gammaln(value * size[..., None] + alpha) - pt.gammaln(alpha), 0
    )
    coefficient = _log_coefficient(value, size)
    return coefficient + pt.gammaln(total) - pt.gammaln(size + total) + by_age.sum(-1)


def _variance(value: Tensor, held: Tensor, size: Tensor) -> Tensor:
    return (value * (1 - value) + 0.1 / held.sum(axis=-1, keepdims=True)) / size[..., None]


def _robust_normal(value: Tensor, proportions: Tensor, held: Tensor, size: Tensor) -> Tensor:
    variance = _variance(value, held, size)
    kernel = pt.log(pt.exp(-((value - proportions) ** 2) / (2 * variance)) + 0.01)
    return (held * (kernel - pt.log(2 * math.pi * variance) / 2)).sum(axis=-1)


def _draw(
    proportions: NDArray, held: NDArray, fish: NDArray, rng: np.random.Generator, size: Any
) -> NDArray:
    proportions = np.broadcast_to(
        proportions * held, (*size, proportions.shape[-1]) if size else proportions.shape
    )
    whole = np.maximum(np.rint(fish), 1).astype(int)
    return (
        rng.multinomial(whole, proportions / proportions.sum(axis=-1, keepdims=True))
        / whole[..., None]
    )


def _draw_overdispersed(
    proportions: NDArray,
    held: NDArray,
    fish: NDArray,
    total: NDArray,
    rng: np.random.Generator,
    size: Any,
) -> NDArray:
    alpha = np.asarray(total)[..., None] * proportions
    shape = (*size, proportions.shape[-1]) if size else alpha.shape
    # A Dirichlet by way of logarithms: gamma variates of a small shape underflow to zero.
    logs = np.log(rng.gamma(alpha + 1, size=shape)) - rng.exponential(size=shape) / alpha
    logs = np.where(held > 0, logs, -np.inf)
    return _draw(np.exp(logs - logs.max(axis=-1, keepdims=True)), held, fish, rng, None)
