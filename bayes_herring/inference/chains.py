"""One run of nutpie's NUTS on a whitened log density."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff import LogDensity
from bayes_herring.autodiff.nutpie_model import nutpie
from bayes_herring.inference.budget import Budget
from bayes_herring.inference.metric import Metric

_MIN_DRAWS = 4  # fewer have no diagnostics
# Seven steps of this size make half an orbit, where the draw is furthest from the last. Longer ones
# would save none, and diverge more often.
_NEAR_NORMAL = {
    "exact_normal_trajectory": True,
    "max_step_size": 0.46,
    "step_size_jitter": 0.0,
    "maxdepth": 3,
}
# nutpie's names, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Chains:
    """Unconstrained draws by chain, draw and parameter, and the sampler's statistics."""

    points: NDArray
    statistics: dict[str, NDArray]
    tuning_proportion: float  # of all the gradients taken
    interrupted: bool

    @property
    def draws(self) -> int:
        """The number of draws in each chain."""
        return self.points.shape[1]

    def thinned_to(self, draws: int) -> "Chains":
        """Keep at most this many draws, evenly spaced. A divergence in a dropped one is kept."""
        draws = min(draws, self.draws)
        kept = np.arange(draws) * self.draws // draws
        statistics = {name: values[:, kept] for name, values in self.statistics.items()}
        statistics["diverging"] = np.logical_or.reduceat(self.statistics["diverging"], kept, axis=1)
        return replace(self, points=self.points[:, kept], statistics=statistics)

    def followed_by(self, later: "Chains") -> "Chains":
        """Join the continuation of these chains to them."""
        if later.interrupted:  # it may lack some chains
            return replace(self, interrupted=True)
        statistics = {
            name: np.hstack([values, later.statistics[name]])
            for name, values in self.statistics.items()
        }
        return replace(later, points=np.hstack([self.points, later.points]), statistics=statistics)


def run_chains(
    program: LogDensity,
    metric: Metric,
    starts: NDArray,
    *,
    tune: int,
    draws: int,
    target_accept: float,
    rng: np.random.Generator,
    budget: Budget,
    near_normal: bool = False,
    cores: int | None = None,
    advance: Callable[[int], None] = lambda done: None,
) -> Chains | None:
    """Run a chain from each start, `cores` at a time or else all at once.

    Each chain may use an equal part of what is left of the budget. If one needs more, all are cut
    to the draws that it could pay for, and the result is None if those end in tuning. Ctrl-C keeps
    the draws that the chains past tuning have all finished. `advance` is told the number of draws
    done so far, tuning included.

    With `near_normal`, the integrator follows the orbits of a standard normal exactly, and takes
    steps only for what differs from one. The draws are from the same posterior either way.
    """
    allowance = budget.left // len(starts)
    seeds = [int(rng.integers(2**63)) for _ in starts]
    done, steps = [0] * len(starts), [0] * len(starts)

    def begin(chain: int) -> Any:
        def watch(progress: Any) -> None:
            done[chain], steps[chain] = progress[0].finished_draws, progress[0].total_num_steps

        # A sampler for each chain, because each needs a workspace of its own.
        return nutpie.sample(
            metric.nutpie_model(program, starts[chain]),
            chains=1,
            cores=1,
            tune=tune,
            draws=draws,
            seed=seeds[chain],
            target_accept=target_accept,
            adaptation="diag" if metric.dense else "low_rank",
            store_unconstrained=True,
            progress_bar=False,
            progress_callback=watch,
            blocking=False,
            return_raw_trace=True,
            **(_NEAR_NORMAL if near_normal else {}),
        )

    waiting, interrupted = list(range(len(starts))), False
    running: dict[int, Any] = {}
    traces: dict[int, Any] = {}
    try:
        while waiting or running:
            while waiting and len(running) < (cores or len(starts)):
                chain = waiting.pop(0)
                running[chain] = begin(chain)
            for chain, sampler in list(running.items()):
                with suppress(TimeoutError):
                    over = steps[chain] > allowance
                    trace = sampler.abort() if over else sampler.wait(timeout=0.1 / len(running))
                    del running[chain]
                    traces[chain] = trace
            advance(sum(done))
    except KeyboardInterrupt:
        interrupted = True
        for chain, sampler in running.items():
            with suppress(ValueError):  # it ended just as Ctrl-C came
                traces[chain] = sampler.abort()
    except RuntimeError as error:
        raise InputError(
            f"NUTS cannot run on this model ({str(error).splitlines()[0]}). Look for data in the "
            "wrong units, or for a parameter that has a flat prior and no data."
        ) from None
    finally:
        # A chain that was left running would read its workspace after that is freed.
        for sampler in running.values():
            with suppress(RuntimeError, ValueError):
                sampler.cancel()

    tables = [table for chain in sorted(traces) for table in traces[chain].get_arrow_trace()[1]]
    # A chain runs on until it is next looked at. Dropping the excess makes the result repeatable.
    batches = [_within(allowance, pyarrow.record_batch(table)) for table in tables]
    budget.used += sum(int(batch["n_steps"].to_numpy().sum()) for batch in batches)
    usable = [batch for batch in batches if batch.num_rows >= tune + _MIN_DRAWS]
    if interrupted and not usable:
        raise KeyboardInterrupt
    if not interrupted and min(batch.num_rows for batch in batches) < tune + draws:
        budget.exhaust()
        if len(usable) < len(starts):
            return None
    return _collect(usable, metric, tune, interrupted)


def _within(allowance: int, batch: Any) -> Any:
    """Return a chain's first draws, as far as their gradients come to no more than this."""
    return batch[: int((batch["n_steps"].to_numpy().cumsum() <= allowance).sum())]


def _collect(batches: list[Any], metric: Metric, tune: int, interrupted: bool) -> Chains:
    length = min(batch.num_rows for batch in batches)

    def column(name: str) -> NDArray:
        cells = (batch[name][:length] for batch in batches)
        flat = (each.flatten() if name == "unconstrained_draw" else each for each in cells)
        return np.stack([each.to_numpy(zero_copy_only=False) for each in flat])

    whitened = column("unconstrained_draw").reshape(len(batches), length, -1)[:, tune:]
    steps = column("n_steps")
    return Chains(
        points=metric.restore(whitened),
        statistics={new: column(old)[:, tune:] for old, new in _STATISTICS.items()},
        tuning_proportion=float(steps[:, :tune].sum() / steps.sum()),
        interrupted=interrupted,
    )
