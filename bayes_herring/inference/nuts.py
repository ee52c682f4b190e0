"""NUTS from the mode, retuned and extended until it converges or its budget is spent."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.progress import announce, progress_bar
from bayes_herring.autodiff import LogDensity
from bayes_herring.inference.budget import Budget
from bayes_herring.inference.chains import Chains, run_chains
from bayes_herring.inference.convergence import UNMIXED_RHAT, check_convergence
from bayes_herring.inference.metric import Metric
from bayes_herring.inference.options import PILOT_DRAWS, PILOT_TUNE, TARGET_ACCEPT, Sampling

_PILOT_ACCEPT = 0.8
# In so many dimensions, only a posterior that is close to normal allows the pilot so long a step.
_NEAR_NORMAL_SIZE, _NEAR_NORMAL_STEP = 150, 0.32
# That step shrinks as the fourth root of the size. A large model's variances need twice the draws.
_LARGE = 600


@dataclass(frozen=True)
class _Attempt:
    """How to run the chains, and why. `thin` iterations are run for each draw that is kept."""

    reason: str
    target_accept: float
    thin: int = 1
    extend: bool = False  # join the new draws to the last attempt's, and keep every other one
    restart: bool = False  # begin again from the mode, with a new pilot
    near_normal: bool = False  # see `run_chains`


def sample(
    program: LogDensity,
    metric: Metric,
    sampling: Sampling,
    budget: Budget,
    monitored: Callable[[NDArray], dict[str, NDArray]],
    progress: bool = False,
) -> tuple[Chains, dict[str, Any]] | None:
    """Return chains, and the diagnostics of the quantities that `monitored` gives for them.

    A short pilot improves the metric. Attempts follow until one converges, or the budget or the
    attempts run out. Returns None if the budget was spent before there were any draws.
    """
    sampler = _Sampler(program, metric, sampling, budget, progress)

    def diagnose(chains: Chains) -> dict[str, Any]:
        return check_convergence(monitored(chains.points), chains.statistics["diverging"])

    if (chains := sampler.pilot()) is None:
        return None
    plan, thin = _first_attempt(chains, metric, sampling), 1
    attempts: list[dict[str, Any]] = []
    complete, diagnostics = True, {}
    while not budget.spent():
        label, before = f"Attempt {len(attempts) + 1}" if attempts else "Sampling", budget.used
        announce(f"{label}: {plan.reason}", progress and bool(attempts))
        try:
            new = sampler.attempt(plan, chains, label)
            if attempts and new and new.interrupted:
                raise KeyboardInterrupt
            # The last attempt stands if the budget left this one with fewer draws.
            if new is None or (attempts and new.draws < sampling.draws):
                break
            diagnostics = diagnose(new)
        except KeyboardInterrupt:
            if not attempts:
                raise
            complete = False
            break
        chains, complete, thin = new, not new.interrupted, plan.thin * (1 + plan.extend)
        attempts.append(
            {"reason": plan.reason, "target_accept": plan.target_accept, "thin": thin}
            | {"gradients": budget.used - before, **diagnostics}
        )
        last = sampling.too_short or len(attempts) == sampling.attempt_limit
        if diagnostics["converged"] or not complete or last:
            break
        plan = _next_attempt(diagnostics, plan.target_accept, 1 if plan.near_normal else thin)

    diagnostics = diagnostics or diagnose(chains)  # only the pilot has draws
    problems = list(diagnostics["problems"])
    if not complete:
        problems.insert(0, "it was interrupted")
    elif not attempts or chains.draws < sampling.draws:
        problems.append(
            f"there are only {chains.draws:,} {'' if attempts else 'pilot '}draws a chain"
        )
    outcome = {"converged": not problems, "problems": problems, "complete": complete}
    return chains, diagnostics | sampler.seconds | outcome | {"attempts": attempts}


def _first_attempt(pilot: Chains, metric: Metric, sampling: Sampling) -> _Attempt:
    """Take half the steps if the pilot finds the posterior close to normal. Retries do not."""
    reason, statistics = "The first run, after a short pilot", pilot.statistics
    size = pilot.points.shape[-1]
    if (
        metric.dense
        and sampling.target_accept <= TARGET_ACCEPT
        and size >= _NEAR_NORMAL_SIZE
        and statistics["step_size"].mean() >= _NEAR_NORMAL_STEP * min(_LARGE / 2 / size, 1) ** 0.25
        and not statistics["diverging"].any()
    ):
        reason += " that found the posterior close to normal."
        return _Attempt(
            reason,
            min(sampling.target_accept, _PILOT_ACCEPT),
            1 + (size > _LARGE),
            near_normal=True,
        )
    return _Attempt(f"{reason}.", sampling.target_accept)


def _next_attempt(last: dict[str, Any], target_accept: float, thin: int) -> _Attempt:
    """Choose the remedy for the last attempt's problems."""
    diverged, problems = bool(last["divergences"]), last["problems"]
    restart = (last["max_rhat"] or np.inf) > UNMIXED_RHAT
    # A longer run has more chances to diverge, so it too takes smaller steps.
    target_accept = 1 - (1 - target_accept) / (3 if diverged else 1.5)
    longer, extend = diverged and len(problems) > 1, not diverged and not restart
    if extend:
        remedy = "The chains run for as long again"
    else:
        remedy = f"New chains{' from the mode' * restart}{', twice as long' * longer}"
    reason = f"{'; '.join(problems)}. {remedy}, at a target acceptance of {target_accept:.4g}."
    return _Attempt(reason, target_accept, thin * (1 + longer), extend, restart)


class _Sampler:
    """Runs of NUTS that share one stream of seeds, one budget and one clock."""

    def __init__(
        self,
        program: LogDensity,
        at_mode: Metric,
        sampling: Sampling,
        budget: Budget,
        progress: bool,
    ) -> None:
        self.program, self.sampling, self.progress = program, sampling, progress
        self.budget, self.objective = budget, budget.counted(program.value_and_gradient)
        self.metric = self.at_mode = at_mode
        self.rng = np.random.default_rng(sampling.seed)
        self.seconds = {"sampling_seconds": 0.0, "warmup_seconds": 0.0}  # the first has both

    def pilot(self) -> Chains | None:
        """Run short chains from points scattered about the mode."""
        began, self.metric = time.perf_counter(), self.at_mode
        offsets = self.rng.standard_normal((self.sampling.chains, self.program.size))
        # A start far off a curved ridge has the energy to leave the posterior: pull it in.
        floor = self._log_density(0 * offsets[0]) - 0.75 * self.program.size
        for offset in offsets:
            while np.abs(offset).max() > 1e-6 and not self._log_density(offset) >= floor:
                offset *= 0.7
        starts = self.metric.restore(offsets)
        chains = self._run("Pilot", starts, PILOT_TUNE, PILOT_DRAWS, _Attempt("", _PILOT_ACCEPT))
        if chains and chains.interrupted:
            raise KeyboardInterrupt
        self._add_time(began, warmup_proportion=1.0)
        return chains

    def attempt(self, plan: _Attempt, last: Chains, label: str) -> Chains | None:
        """Go on from the last chains, with a metric fitted to them; None if the budget ends it."""
        earlier = self.pilot() if plan.restart else last
        if earlier is None or self.budget.left <= len(earlier.points) * earlier.draws:
            self.budget.exhaust()  # it cannot pay for the metric
            return None
        began, wanted = time.perf_counter(), self.sampling.draws
        self.metric = self.metric.refitted(self.objective, earlier.points)
        began = self._add_time(began, warmup_proportion=1.0)
        starts = earlier.points[:, -1]
        new = self._run(label, starts, self.sampling.tune, wanted * plan.thin, plan)
        self._add_time(began, new.tuning_proportion if new else 1.0)
        if new and plan.extend:
            new = last.followed_by(new.thinned_to(-(-new.draws // plan.thin)))
        return new and new.thinned_to(wanted)

    def _log_density(self, whitened: NDArray) -> float:
        return self.objective(self.metric.restore(whitened))[0]

    def _run(
        self, label: str, starts: NDArray, tune: int, draws: int, plan: _Attempt
    ) -> Chains | None:
        if self.budget.spent():
            return None
        with progress_bar(label, len(starts) * (tune + draws), self.progress) as advance:
            return run_chains(
                self.program,
                self.metric,
                starts,
                tune=tune,
                draws=draws,
                target_accept=plan.target_accept,
                near_normal=plan.near_normal,
                rng=self.rng,
                budget=self.budget,
                cores=self.sampling.cores,
                advance=advance,
            )

    def _add_time(self, began: float, warmup_proportion: float) -> float:
        now = time.perf_counter()
        self.seconds["sampling_seconds"] += now - began
        self.seconds["warmup_seconds"] += (now - began) * warmup_proportion
        return now
