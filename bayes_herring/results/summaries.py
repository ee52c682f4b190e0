"""Central estimates, intervals and probabilities of any function of a fit's samples."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

STATISTICS = ("median", "lower", "upper")


def quantiles(draws: NDArray) -> NDArray:
    """Return the median, 5% and 95% quantiles over the first axis, stacked."""
    # Sorting whole rows is several times faster than np.quantile.
    ordered = np.sort(np.moveaxis(draws, 0, -1), axis=-1)
    places = np.array([0.5, 0.05, 0.95]) * (ordered.shape[-1] - 1)
    below = ordered[..., np.floor(places).astype(int)]
    above = ordered[..., np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        result = np.where(below == above, below, below + (above - below) * (places % 1))
    return np.moveaxis(np.where(np.isnan(ordered[..., -1:]), np.nan, result), -1, 0)


def summarise(draws: NDArray) -> dict[str, NDArray]:
    """Return the `median`, `lower` and `upper` columns of some draws. One draw has no interval."""
    values = quantiles(draws)
    if len(draws) == 1:
        values[1:] = np.nan
    return dict(zip(STATISTICS, values, strict=True))


class PointAndDraws[T]:
    """The same thing twice: at a fit's point estimate, if it has one, and over its draws.

    A derived quantity is written once, as a function from `T` to an array with a leading draw
    axis. The methods here evaluate it where each statistic needs it.

    Parameters
    ----------
    point : T or None
        At the mode or a classical method's estimate, with a draw axis of length 1. A sampled fit
        has none: its central estimates are posterior medians.
    draws : T
        Over the posterior, Laplace or bootstrap draws. A method with no measure of uncertainty
        has one draw, its estimate.

    Examples
    --------
    >>> pair = PointAndDraws(np.array([3.0]), np.array([1.0, 2.0, 6.0]))
    >>> pair.central(np.square), pair.probability(lambda x: x > 0)
    (9.0, 1.0)
    """

    def __init__(self, point: T | None, draws: T) -> None:
        self.point, self.draws = point, draws

    @property
    def point_or_draws(self) -> T:
        """What central estimates come from: the point estimate, or else the draws."""
        return self.draws if self.point is None else self.point

    def central(self, quantity: Callable[[T], NDArray]) -> Any:
        """Return a quantity at the point estimate, or else its median: a float or an array."""
        values = quantiles(quantity(self.point_or_draws))[0]
        return values if values.ndim else float(values)

    def summarise(self, quantity: Callable[[T], NDArray]) -> dict[str, NDArray]:
        """Return a quantity's central estimate as `median`, and its 5% and 95% quantiles."""
        columns = summarise(quantity(self.draws))
        return columns if self.point is None else columns | {"median": quantity(self.point)[0]}

    def probability(self, event: Callable[[T], NDArray]) -> float:
        """Return the proportion of draws in which an event happens; NaN with only one draw."""
        happens = event(self.draws)
        return float(happens.mean()) if len(happens) > 1 else np.nan
