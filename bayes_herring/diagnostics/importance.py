"""Pareto-smoothed importance weights, and summaries under them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

MAX_PARETO_K = 0.7
MIN_DRAWS = 100


class Weights(NamedTuple):
    """Weights that sum to 1, their tail's Pareto k, and the number of draws that they are worth."""

    shares: NDArray
    pareto_k: float
    effective_draws: float

    @property
    def reliable(self) -> bool:
        """Whether a median under these weights can be trusted."""
        return bool(self.pareto_k <= MAX_PARETO_K and self.effective_draws >= MIN_DRAWS)


def smoothed(log_ratios: NDArray) -> Weights:
    """Return the weights of draws, from the log of the wanted density over the sampled one."""
    from arviz_stats.base import array_stats

    ratios = np.maximum(log_ratios, log_ratios.max() - 700)
    try:
        # ArviZ's function is for leaving data out, and so changes the sign.
        with np.errstate(all="ignore"):
            logs, k = array_stats.psislw(-ratios)
    except ValueError:  # no tail to fit: a flat top, or too few draws
        logs, k = ratios, 0.0
    shares = softmax(logs)
    return Weights(shares, float(k), float(1 / (shares**2).sum()))


def weighted_quantiles(values: NDArray, shares: NDArray, levels: tuple[float, ...]) -> NDArray:
    """Return quantiles of values that have these weights."""
    return np.quantile(values, levels, weights=shares, method="inverted_cdf")
