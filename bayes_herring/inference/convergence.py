"""Whether chains have converged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

MAX_RHAT, MIN_ESS = 1.01, 400
UNMIXED_RHAT = 1.1  # above this the chains are in different places, and not merely slow
_CELLS_AT_ONCE = 100_000  # so few stay in the processor's cache


def check_convergence(draws: Mapping[str, NDArray], diverging: NDArray) -> dict[str, Any]:
    """Return the worst R-hat and effective sample sizes, and the `problems` that they show.

    Each array is by chain and draw, and then its own axes. A figure that cannot be had is None.
    """
    flat = {name: each.reshape(*each.shape[:2], -1) for name, each in draws.items()}
    names = np.repeat(list(flat), [each.shape[-1] for each in flat.values()])
    cells = np.ascontiguousarray(np.concatenate(list(flat.values()), axis=-1).transpose(2, 0, 1))
    rhat, bulk, tail = rhat_and_ess(cells)
    # The formulas give a chain that never moved a full sample size.
    stuck = (np.ptp(cells, axis=-1) == 0).any(axis=-1)
    bulk, tail = np.where(stuck, 0, bulk), np.where(stuck, 0, tail)

    found: list[tuple[str, Any]] = []  # each problem, and the index of the quantity at fault
    if not np.isfinite(rhat).all():
        found.append(("R-hat needs at least two chains of four draws that move", bulk.argmin()))
    elif rhat[at := rhat.argmax()] > MAX_RHAT:
        found.append((f"R-hat is {rhat[at]:.3f} for {names[at]} (over {MAX_RHAT})", at))
    for kind, ess in (("bulk", bulk), ("tail", tail)):
        if ess[at := ess.argmin()] < MIN_ESS:
            found.append((f"{kind} ESS is {ess[at]:.0f} for {names[at]} (under {MIN_ESS})", at))
    if count := int(diverging.sum()):
        text, where = f"{count} divergent transition{'s' * (count > 1)}", _where(cells, diverging)
        if where is not None:
            text += f", mostly at {'high' if where[1] else 'low'} {names[where[0]]}"
        found.append((text, where[0] if where else bulk.argmin()))
    worst = {"max_rhat": rhat.max(), "min_ess_bulk": bulk.min(), "min_ess_tail": tail.min()}
    return {
        "converged": not found,
        **{name: float(value) if np.isfinite(value) else None for name, value in worst.items()},
        "divergences": count,
        "worst_parameter": str(names[found[0][1] if found else bulk.argmin()]),
        "problems": [text for text, _ in found],
    }


def _where(cells: NDArray, diverging: NDArray) -> tuple[int, bool] | None:
    """Return the quantity in whose tail the divergences gather, and if it is the upper tail."""
    cells, diverging = cells.reshape(len(cells), -1), diverging.ravel().astype(bool)
    ranks = (cells.argsort(axis=1).argsort(axis=1)[:, diverging] + 0.5) / len(diverging)
    # The z-score of their mean rank. Among hundreds of quantities, chance alone can give 3.
    z = (ranks.mean(axis=1) - 0.5) * np.sqrt(12 * diverging.sum()) * (np.ptp(cells, axis=1) > 0)
    index = int(np.abs(z).argmax())
    return (index, bool(z[index] > 0)) if abs(z[index]) > 4 else None


def without_chains(problems: list[str]) -> dict[str, Any]:
    """Return the same diagnostics for a fit that ran no chains."""
    return {
        "converged": not problems,
        **dict.fromkeys(("max_rhat", "min_ess_bulk", "min_ess_tail")),
        "divergences": 0,
        "sampling_seconds": 0.0,
        "complete": True,
        "problems": problems,
    }


def rhat_and_ess(draws: NDArray) -> NDArray:
    """Return R-hat, bulk ESS and tail ESS, stacked, for draws by quantity, chain and draw.

    The figures (Vehtari et al. 2021) are ArviZ's, NaN included, and the tests hold them to that.
    ArviZ takes one quantity at a time, which for a fit's hundreds lasts as long as the sampling.
    """
    count, chains, length = draws.shape
    figures = np.full((3, count), np.nan)
    usable = np.flatnonzero(~np.isnan(draws).any(axis=(1, 2)) & (length >= 4))
    step, half = max(_CELLS_AT_ONCE // (chains * length), 1), length // 2
    size = 2 * chains * half
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    with np.errstate(all="ignore"):
        for rows in (usable[i : i + step] for i in range(0, len(usable), step)):
            whole = draws[rows]
            split = np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)
            normal, median = _normalised(split, scores)
            folded, _ = _normalised(abs(split - median), scores)
            ends = np.quantile(np.sort(whole.reshape(len(rows), -1)), [0.05, 0.95], axis=1)
            tails = [_ess(1.0 * (split <= end[:, None, None])) for end in ends]
            rhat = np.fmax(_rhat(normal), _rhat(folded))
            figures[:, rows] = rhat, _ess(normal), np.minimum(*tails)
    if chains < 2:
        figures[0] = np.nan
    return figures


def _normalised(draws: NDArray, scores: NDArray) -> tuple[NDArray, NDArray]:
    """Return the normal scores of each quantity's ranks, and its median. Ties share a mean rank."""
    size = draws[0].size
    order = draws.reshape(-1, size).argsort() + size * np.arange(len(draws))[:, None]
    ordered, is_new = draws.take(order), np.ones(order.shape, bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    firsts = np.flatnonzero(is_new)
    counts, normal = np.diff(firsts, append=draws.size), np.empty(draws.size)
    normal[order.ravel()] = scores[2 * (firsts % size) + counts - 1].repeat(counts)
    median = ordered[:, size // 2 - 1 : size // 2 + 1].mean(axis=1)
    return normal.reshape(draws.shape), median[:, None, None]


def _rhat(draws: NDArray) -> NDArray:
    between, within = draws.mean(axis=2).var(axis=1, ddof=1), draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])


def _ess(draws: NDArray) -> NDArray:
    """Return the effective sample sizes, by Geyer's initial monotone sequence."""
    count, chains, length = draws.shape
    means, padded = draws.mean(axis=2), 1 << (2 * length).bit_length()
    spectrum = np.fft.rfft(draws - means[..., None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power, padded)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1)[:, None])
    rho[:, 0] = 1.0

    last = max((length - 3) // 2, 0)
    even = rho[:, : 2 * last + 1 : 2]
    pairs = even + rho[:, 1 : 2 * last + 2 : 2]
    counted = np.logical_and.accumulate((pairs > 0) & (np.arange(last + 1) < last), axis=1)
    end = np.arange(count), counted.sum(axis=1)
    rest = np.where((pairs[end] >= 0) | (even[end] > 0), even[end], 0)
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=counted) - 1 + rest
    size = chains * length
    is_constant = np.ptp(draws, axis=(1, 2)) == 0
    return np.where(is_constant, size, size / np.maximum(time, 1 / np.log10(size)))
