"""Pareto-smoothed importance weights, and summaries under them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

MAX_PARETO_K = 0.7
MIN_DRAWS = 100


class ImportanceWeights(NamedTuple):
    """Weights that sum to 1, their tail's Pareto k, and their effective sample size."""

    weights: NDArray
    pareto_k: float
    effective_draws: float

    @property
    def reliable(self) -> bool:
        """Whether a median under these weights can be trusted."""
        return bool(self.pareto_k <= MAX_PARETO_K and self.effective_draws >= MIN_DRAWS)


def smoothed(log_ratios: NDArray) -> ImportanceWeights:
    """Return the weights of draws, from the log of the target density over the sampled one."""
    from arviz_stats.base import array_stats

    ratios = np.maximum(log_ratios, log_ratios.max() - 700)
    try:
        # ArviZ's function is for leaving data out, and so changes the sign.
        with np.errstate(all="ignore"):
            logs, k = array_stats.psislw(-ratios)
    except ValueError:  # no tail to fit: constant ratios, or too few draws
        logs, k = ratios, 0.0
    weights = softmax(logs)
    return ImportanceWeights(weights, float(k), float(1 / (weights**2).sum()))


def weighted_quantiles(values: NDArray, weights: NDArray, levels: tuple[float, ...]) -> NDArray:
    """Return quantiles of values that have these weights."""
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")
