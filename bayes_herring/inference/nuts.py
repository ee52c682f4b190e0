"""NUTS from the mode, retuned and extended until it converges or its budget is spent."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.progress import progress_bar
from bayes_herring.autodiff import LogDensity
from bayes_herring.inference.chains import Chains, run_chains
from bayes_herring.inference.convergence import APART, LEAST_ESS, judge
from bayes_herring.inference.metric import Metric
from bayes_herring.inference.options import Sampling

_PILOT_TUNE, _PILOT_DRAWS, _PILOT_ACCEPT = 50, 150, 0.8


def sample(
    program: LogDensity,
    metric: Metric,
    sampling: Sampling,
    watched: Callable[[NDArray], dict[str, NDArray]],
    progress: bool = False,
) -> tuple[Chains, dict[str, Any]]:
    """Return chains and their diagnostics, judged on the quantities that `watched` gives.

    A short pilot improves the metric. After poor mixing the chains run for as long again, and
    every other draw is kept. After divergences they are run anew with smaller steps, and if they
    lie apart, anew from the mode.
    """
    sampler = _Sampler(program, metric, sampling, progress)
    accept, thin, extend = sampling.target_accept, 1, False
    attempts: list[dict[str, Any]] = []
    chains = earlier = sampler.pilot()
    for attempt in range(1, sampling.attempts + 1):
        label = "Sampling" if attempt == 1 else f"Attempt {attempt} of {sampling.attempts}"
        try:
            if attempts and (attempts[-1]["max_rhat"] or np.inf) > APART:
                earlier, extend = sampler.pilot(), False
            new = sampler.after(earlier, label, sampling.draws * thin, accept).thinned(thin)
            if attempts and new.interrupted:
                raise KeyboardInterrupt
            latest = chains.followed_by(new).thinned(2) if extend else new
            verdict = judge(watched(latest.points), int(latest.statistics["diverging"].sum()))
        except KeyboardInterrupt:
            if not attempts:
                raise
            complete = False  # the last whole attempt stands
            break
        chains, earlier, complete = latest, latest, not new.interrupted
        thin *= 2 if extend else 1
        attempts.append({"target_accept": accept, "thin": thin, **verdict})
        hopeless = sampling.chains < 2 or sampling.chains * sampling.draws <= LEAST_ESS
        if verdict["converged"] or not complete or hopeless:
            break
        extend = not verdict["divergences"]
        # A longer run has more chances to diverge, so it too takes smaller steps.
        accept = 1 - (1 - accept) / (1.5 if extend else 3)
        thin *= 2 if not extend and len(verdict["problems"]) > 1 else 1
    if not complete:
        verdict |= {"converged": False, "problems": ["it was interrupted", *verdict["problems"]]}
    return chains, verdict | sampler.seconds | {"complete": complete, "attempts": attempts}


class _Sampler:
    """Runs of NUTS that share one stream of seeds and one account of time."""

    def __init__(
        self, program: LogDensity, at_mode: Metric, sampling: Sampling, progress: bool
    ) -> None:
        self.program, self.sampling, self.progress = program, sampling, progress
        self.metric = self.at_mode = at_mode
        self.rng = np.random.default_rng(sampling.seed)
        self.seconds = {"sampling_seconds": 0.0, "warmup_seconds": 0.0}  # the first has both

    def pilot(self) -> Chains:
        """Run short chains from points scattered about the mode."""
        began, self.metric = time.perf_counter(), self.at_mode
        offsets = self.rng.standard_normal((self.sampling.chains, self.program.size))
        # A start far off a curved ridge has the energy to be flung out of the posterior.
        floor = self._log_density(0 * offsets[0]) - 0.75 * self.program.size
        for offset in offsets:
            while np.abs(offset).max() > 1e-6 and not self._log_density(offset) >= floor:
                offset *= 0.7
        starts = self.metric.restore(offsets)
        chains = self._run("Pilot", starts, _PILOT_TUNE, _PILOT_DRAWS, _PILOT_ACCEPT)
        if chains.interrupted:
            raise KeyboardInterrupt
        self._account(began, warmup_share=1.0)
        return chains

    def after(self, earlier: Chains, label: str, draws: int, accept: float) -> Chains:
        """Go on from earlier chains, with a metric fitted to them."""
        began = time.perf_counter()
        self.metric = self.metric.refitted(self.program, earlier.points)
        began = self._account(began, warmup_share=1.0)
        chains = self._run(label, earlier.points[:, -1], self.sampling.tune, draws, accept)
        self._account(began, chains.tuning_share)
        return chains

    def _log_density(self, whitened: NDArray) -> float:
        return self.program.value_and_gradient(self.metric.restore(whitened))[0]

    def _run(self, label: str, starts: NDArray, tune: int, draws: int, accept: float) -> Chains:
        with progress_bar(label, len(starts) * (tune + draws), self.progress) as advance:
            return run_chains(
                self.program,
                self.metric,
                starts,
                tune=tune,
                draws=draws,
                target_accept=accept,
                rng=self.rng,
                advance=advance,
            )

    def _account(self, began: float, warmup_share: float) -> float:
        now = time.perf_counter()
        self.seconds["sampling_seconds"] += now - began
        self.seconds["warmup_seconds"] += (now - began) * warmup_share
        return now
