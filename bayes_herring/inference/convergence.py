"""Whether chains have converged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_RHAT, MIN_ESS = 1.01, 400
UNMIXED_RHAT = 1.1  # above this the chains are in different places, and not merely slow


def check_convergence(draws: Mapping[str, NDArray], diverging: NDArray) -> dict[str, Any]:
    """Return ArviZ's worst R-hat and effective sample sizes, and the `problems` that they show.

    Each array is by chain and draw, and then its own axes. A figure that cannot be had is None.
    """
    from arviz_stats.base import array_stats

    flat = {name: each.reshape(*each.shape[:2], -1) for name, each in draws.items()}
    names = np.repeat(list(flat), [each.shape[-1] for each in flat.values()])
    cells = np.ascontiguousarray(np.concatenate(list(flat.values()), axis=-1).transpose(2, 0, 1))
    # ArviZ gives a chain that never moved a full sample size.
    stuck = (np.ptp(cells, axis=-1) == 0).any(axis=-1)
    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(cells)
        bulk = np.where(stuck, 0, array_stats.ess(cells, method="bulk"))
        tail = np.where(stuck, 0, array_stats.ess(cells, method="tail", prob=(0.05, 0.95)))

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
