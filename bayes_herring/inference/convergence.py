"""Whether chains have converged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_RHAT, LEAST_ESS = 1.01, 400
APART = 1.1  # an R-hat at which chains are in different places, and not merely slow


def judge(draws: Mapping[str, NDArray], divergences: int) -> dict[str, Any]:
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

    problems = []
    if not np.isfinite(rhat).all():
        problems.append("R-hat needs at least two chains of four draws that move")
    elif rhat.max() > MOST_RHAT:
        problems.append(f"R-hat is {rhat.max():.3f} for {names[rhat.argmax()]} (over {MOST_RHAT})")
    for kind, ess in (("bulk", bulk), ("tail", tail)):
        if ess.min() < LEAST_ESS:
            problems.append(
                f"{kind} ESS is {ess.min():.0f} for {names[ess.argmin()]} (under {LEAST_ESS})"
            )
    if divergences:
        problems.append(f"{divergences} divergent transition{'s' * (divergences > 1)}")
    worst = {"max_rhat": rhat.max(), "min_ess_bulk": bulk.min(), "min_ess_tail": tail.min()}
    return {
        "converged": not problems,
        **{name: float(value) if np.isfinite(value) else None for name, value in worst.items()},
        "divergences": divergences,
        "worst_parameter": str(names[bulk.argmin()]),
        "problems": problems,
    }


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
