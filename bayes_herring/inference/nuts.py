"""NUTS from the mode, retuned and extended until it converges or its budget is spent."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring.inference.chains import Chains, run_chains
from bayes_herring.inference.convergence import LEAST_ESS, judge
from bayes_herring.inference.metric import Metric
from bayes_herring.inference.sampling import Sampling
from bayes_herring.progress import progress_bar
from bayes_herring.tape import Program

_PILOT_TUNE, _PILOT_DRAWS = 50, 150


def sample(
    program: Program,
    metric: Metric,
    sampling: Sampling,
    watched: Callable[[NDArray], dict[str, NDArray]],
    progress: bool = False,
) -> tuple[Chains, dict[str, Any]]:
    """Return chains and their diagnostics, judged on the quantities that `watched` gives.

    A short pilot improves the metric. After divergences the chains start again with smaller
    steps; after poor mixing they run for as long again, and every other draw is kept.
    """
    rng = np.random.default_rng(sampling.seed)
    seconds = {"warmup_seconds": 0.0, "sampling_seconds": 0.0}

    def run(label: str, starts: NDArray, tune: int, draws: int, accept: float) -> Chains:
        nonlocal metric
        began = time.perf_counter()
        if starts.ndim == 3:  # earlier draws
            metric, starts = metric.refitted(program, starts), starts[:, -1]
        with progress_bar(label, len(starts) * (tune + draws), progress) as advance:
            chains = run_chains(
                *(program, metric, starts),
                **{"tune": tune, "draws": draws, "target_accept": accept},
                rng=rng,
                advance=advance,
            )
        elapsed = time.perf_counter() - began
        seconds["sampling_seconds"] += elapsed
        seconds["warmup_seconds"] += elapsed * (chains.tuning_share if label != "Pilot" else 1)
        return chains

    latest = run("Pilot", _spread(program, metric, sampling, rng), _PILOT_TUNE, _PILOT_DRAWS, 0.8)
    if latest.interrupted:
        raise KeyboardInterrupt

    kept: Chains | None = None
    accept, thin, attempts = sampling.target_accept, 1, []
    for attempt in range(1, sampling.attempts + 1):
        label = "Sampling" if attempt == 1 else f"Attempt {attempt} of {sampling.attempts}"
        try:
            new = run(label, latest.points, sampling.tune, sampling.draws * thin, accept)
        except KeyboardInterrupt:
            if attempt == 1:
                raise
            new = None
        if attempt > 1 and (new is None or new.interrupted):  # the last whole attempt is better
            latest = replace(latest, interrupted=True)
            break
        assert new is not None
        latest = new.thinned(thin) if kept is None else kept.followed_by(new.thinned(thin)).thinned(2)
        thin *= 1 if kept is None else 2
        verdict = judge(watched(latest.points), int(latest.statistics["diverging"].sum()))
        attempts.append({"target_accept": accept, "thin": thin, "problems": verdict["problems"]})
        hopeless = sampling.chains < 2 or sampling.chains * sampling.draws <= LEAST_ESS
        if verdict["converged"] or latest.interrupted or hopeless:
            break
        kept = None if verdict["divergences"] else latest
        if verdict["divergences"]:
            accept = 1 - (1 - accept) / 3
            thin *= 2 if len(verdict["problems"]) > 1 and thin < 4 else 1
    if latest.interrupted:
        verdict |= {"converged": False, "problems": ["it was interrupted", *verdict["problems"]]}
    return latest, verdict | seconds | {"complete": not latest.interrupted, "attempts": attempts}


def _spread(
    program: Program, metric: Metric, sampling: Sampling, rng: np.random.Generator
) -> NDArray:
    """Return starts scattered about the mode, drawn in where they land far off a curved ridge."""
    floor = program.value_and_gradient(metric.centre)[0] - 2 * program.size
    offsets = rng.standard_normal((sampling.chains, program.size))
    for offset in offsets:
        while not program.value_and_gradient(metric.restore(offset))[0] >= floor:
            offset /= 2
    return metric.restore(offsets)
