"""From a log density to draws: the mode, a search for others, and NUTS, within one budget."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.inference import fit_warnings
from bayes_herring.inference import metric as metrics
from bayes_herring.inference.budget import Budget
from bayes_herring.inference.convergence import without_chains
from bayes_herring.inference.density import Density
from bayes_herring.inference.map import Mode, find_mode, refine, rough_mode
from bayes_herring.inference.metric import Metric
from bayes_herring.inference.multimodality import OtherMode, is_sampled, other_modes
from bayes_herring.inference.options import Sampling
from bayes_herring.inference.outputs import Outputs
from bayes_herring.inference.random_effects.marginal import (
    MarginalMode,
    NoModeError,
    find_marginal_mode,
)
from bayes_herring.model.core.records import AssembledModel, Role


@dataclass
class Inference:
    """The groups of a fit's DataTree, with the `method` ("nuts" or "mode") that made its draws."""

    groups: dict[str, xr.Dataset]
    method: str = "nuts"
    diagnostics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def infer(density: Density, outputs: Outputs, sampling: Sampling, progress: bool) -> Inference:
    """Find the mode, and draw by NUTS or from the Laplace approximation.

    If the budget is spent before NUTS has any draws, the result is the mode's, marked as not
    converged.
    """
    began, budget = time.perf_counter(), Budget(sampling.gradient_limit)
    result, size = Inference(outputs.constants()), len(density.start)
    diagnostics = result.diagnostics
    mode: Mode | MarginalMode | None = None
    metric: Any = None
    peak: Mode | None = None
    others: list[OtherMode] = []
    assembled = outputs.assembled
    if assembled.marginal_likelihood:
        mode = _find_marginal_mode(density, assembled, budget)
        metric, diagnostics["random_effects"] = mode.metric, size - len(mode.metric.arrays.root)
    elif size <= metrics.DENSE_LIMIT:
        mode = _find_mode(density, np.isin(density.names, assembled.second_phase), budget)
        if (sampling.check_modes or not sampling.mode) and not budget.spent():
            peak, others = _peaks(density, mode, sampling, budget)
            metric = Metric(peak.point, peak.factor)
    elif sampling.mode:
        raise InputError(
            f"The model has {size:,} parameters, and Laplace intervals are limited to "
            f"{metrics.DENSE_LIMIT:,}. Sample it instead."
        )
    else:
        objective = budget.counted(density.log_posterior.value_and_gradient)
        point, scales = rough_mode(objective, density.start, budget.spent)
        metric = Metric(point, scales[:, None])
    if mode:
        result.groups["mode"] = outputs.at(mode.point)
        diagnostics["mode_found"] = mode.converged
        diagnostics["mode_log_density"] = mode.log_density
        diagnostics["mode_max_gradient"] = mode.max_gradient
    diagnostics["mode_seconds"] = time.perf_counter() - began

    sampled = None
    if not sampling.mode and not budget.spent():
        from bayes_herring.inference.nuts import sample  # nutpie is slow to import

        program = density.log_posterior
        sampled = sample(program, metric, sampling, budget, outputs.monitored, progress)
    if sampled:
        chains, checks = sampled
        result.groups |= outputs.draws(chains.points) | outputs.sampler(chains.statistics)
        others = [each for each in others if peak and not is_sampled(each, peak, chains.points)]
    elif mode:
        result.method, checks = "mode", _check_mode(mode, density.names, sampling)
        result.groups |= outputs.draws(_laplace_draws(mode, sampling), centre=mode.point)
    else:
        raise InputError(
            f"The budget of {budget.limit:,} gradients was spent before NUTS had any draws, and "
            "the model is too large for Laplace intervals. Raise --max-gradients."
        )

    spent = budget.spent() and not checks["converged"]
    if spent:
        checks["problems"] = [
            *checks["problems"],
            f"the budget of {budget.limit:,} gradients is spent",
        ]
    result.diagnostics = (
        checks
        | diagnostics
        | {
            "gradients": budget.used,
            "max_gradients": budget.limit,
            "budget_spent": spent,
            "other_modes": [
                _describe(each, peak, density.names, outputs) for each in others if peak
            ],
        }
    )
    result.diagnostics["remedy"] = fit_warnings.remedy(result.diagnostics, sampling)
    result.notes = fit_warnings.from_diagnostics(result.diagnostics)
    return result


def _find_mode(density: Density, phase_2: NDArray, budget: Budget) -> Mode:
    """Return the mode that papers report: that of the log posterior with no Jacobian."""
    objective = budget.counted(density.penalised_likelihood.value_and_gradient)
    return find_mode(objective, density.start, phase_2, budget.spent)


def _find_marginal_mode(
    density: Density, assembled: AssembledModel, budget: Budget
) -> MarginalMode:
    """Return the mode of the parameters, with the processes integrated out."""
    effects = assembled.with_role(Role.DEVIATIONS, Role.RECRUITS, Role.FISHING)
    # A single number that a user has added is a parameter, whatever its role.
    names, counts = np.unique(density.names, return_counts=True)
    is_effect = np.isin(density.names, np.intersect1d(effects, names[counts > 1]))
    objective = budget.counted(density.log_posterior.value_and_gradient)
    try:
        return find_marginal_mode(objective, density.start, is_effect, budget.spent)
    except NoModeError:
        raise InputError(
            f"{assembled.stock.name}: model '{assembled.name}' has no random effects with a mode "
            "at the starting values. Check the units and any fixed parameters, or set "
            "marginal_likelihood = false in the model file."
        ) from None


def _peaks(
    density: Density, mode: Mode, sampling: Sampling, budget: Budget
) -> tuple[Mode, list[OtherMode]]:
    """Return the nearby mode of the density that NUTS samples, and any others that matter."""
    objective = budget.counted(density.log_posterior.value_and_gradient)
    peak = refine(objective, mode.point, budget.spent)
    if not mode.converged and not peak.converged:
        # With no Jacobian the search may have run off to a bound, too far for it to return.
        again = find_mode(objective, density.start, np.zeros(len(mode.point), bool), budget.spent)
        peak = again if again.converged else peak
    if not peak.converged:  # it has no weight to set against another's
        return peak, []
    # A tenth of a well-behaved run, and enough to measure the curvature of what is found.
    allowance = Budget(
        min(sampling.typical_gradients // 10 + 4 * len(mode.point), budget.left // 2)
    )
    return peak, other_modes(objective, peak, density.start, density.names, allowance)


def _laplace_draws(mode: Mode | MarginalMode, sampling: Sampling) -> NDArray:
    """Return one chain of draws, in mirrored pairs so that they are centred on the mode."""
    rng = np.random.default_rng(sampling.seed)
    half = rng.standard_normal(((sampling.draws + 1) // 2, len(mode.point)))
    return mode.restore(np.vstack([half, -half])[None, : sampling.draws])


def _check_mode(mode: Mode | MarginalMode, names: NDArray, sampling: Sampling) -> dict[str, Any]:
    no_draws = ["NUTS has no draws, so these are the mode and its Laplace intervals"]
    problems = mode.problems + no_draws * (not sampling.mode)
    return without_chains(problems) | {"worst_parameter": str(names[mode.worst])}


def _describe(other: OtherMode, peak: Mode, names: NDArray, outputs: Outputs) -> dict[str, Any]:
    """Return another mode's record, with the last spawning biomass there and at the first mode."""
    there, here = (outputs.last_biomass(each.point) for each in (other, peak))
    return {
        "weight": other.weight,
        "parameter": str(names[other.parameter]),
        "spawning_biomass": there,
        "spawning_biomass_at_first_mode": here,
    }
