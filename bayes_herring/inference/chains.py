"""One run of nutpie's NUTS on a whitened log density."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pyarrow
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff import LogDensity
from bayes_herring.autodiff.nutpie_model import nutpie_model
from bayes_herring.inference.metric import Metric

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
    tuning_share: float  # of all the gradients taken
    interrupted: bool

    def thinned(self, every: int) -> "Chains":
        """Keep one draw in `every`, marked as diverging if any that it stands for did."""
        kept = np.arange(0, self.points.shape[1], every)
        statistics = {name: values[:, kept] for name, values in self.statistics.items()}
        statistics["diverging"] = np.logical_or.reduceat(self.statistics["diverging"], kept, axis=1)
        return replace(self, points=self.points[:, kept], statistics=statistics)

    def followed_by(self, later: "Chains") -> "Chains":
        """Join the continuation of these chains to them."""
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
    advance: Callable[[int], None] = lambda done: None,
) -> Chains:
    """Run a chain from each start, side by side. Ctrl-C keeps the draws that all have finished.

    `advance` is told the number of draws done so far, tuning included.
    """
    done = [0] * len(starts)

    def watcher(chain: int) -> Callable[[Any], None]:
        return lambda progress: done.__setitem__(chain, progress[0].finished_draws)

    # A sampler for each chain, because each needs a workspace of its own.
    samplers = [
        nutpie.sample(
            nutpie_model(program, metric.centre, metric.factor, metric.whiten(start)),
            chains=1,
            cores=1,
            tune=tune,
            draws=draws,
            seed=int(rng.integers(2**63)),
            target_accept=target_accept,
            adaptation="diag" if metric.dense else "low_rank",
            store_unconstrained=True,
            progress_bar=False,
            progress_callback=watcher(chain),
            blocking=False,
            return_raw_trace=True,
        )
        for chain, start in enumerate(starts)
    ]
    results: list[Any] = []
    try:
        while len(results) < len(samplers):
            with suppress(TimeoutError):
                results.append(samplers[len(results)].wait(timeout=0.1))
            advance(sum(done))
    except KeyboardInterrupt:
        results += [sampler.abort() for sampler in samplers[len(results) :]]
        return _collect(results, metric, tune, interrupted=True)
    except RuntimeError as error:
        raise InputError(
            f"NUTS cannot run on this model ({str(error).splitlines()[0]}). Look for data in the "
            "wrong units, or for a parameter that has a flat prior and no data."
        ) from None
    return _collect(results, metric, tune, interrupted=False)


def _collect(results: list[Any], metric: Metric, tune: int, interrupted: bool) -> Chains:
    batches = [pyarrow.record_batch(result.get_arrow_trace()[1][0]) for result in results]
    length = min(batch.num_rows for batch in batches)
    if length < tune + 4 and interrupted:
        raise KeyboardInterrupt

    def column(name: str) -> NDArray:
        cells = (batch[name][:length] for batch in batches)
        flat = (each.flatten() if name == "unconstrained_draw" else each for each in cells)
        return np.stack([each.to_numpy(zero_copy_only=False) for each in flat])

    whitened = column("unconstrained_draw").reshape(len(batches), length, -1)[:, tune:]
    steps = column("n_steps")
    return Chains(
        points=metric.restore(whitened),
        statistics={new: column(old)[:, tune:] for old, new in _STATISTICS.items()},
        tuning_share=float(steps[:, :tune].sum() / steps.sum()),
        interrupted=interrupted,
    )
