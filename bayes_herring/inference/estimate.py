"""Fit a model to a stock."""

import time
from typing import Any

import numpy as np
import pytensor
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_herring._util.errors import InputError
from bayes_herring.inference import metric as metrics
from bayes_herring.inference.convergence import without_chains
from bayes_herring.inference.density import Density
from bayes_herring.inference.fit_warnings import collapsed, poorly_fitted
from bayes_herring.inference.map import find_mode, refine, rough_mode
from bayes_herring.inference.metric import Metric
from bayes_herring.inference.options import Sampling
from bayes_herring.inference.outputs import Outputs
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.component import components
from bayes_herring.results.netcdf import assemble_tree
from bayes_herring.stock import Stock


def estimate(stock: Stock, spec: Spec, sampling: Sampling, progress: bool = False) -> xr.DataTree:
    """Return draws from the posterior, or from its Laplace approximation, and their context."""
    # BLAS threads would fight the chains for cores, and make results depend on their number.
    # PyTensor's note of where each variable was made is a tenth of the time to build a graph.
    quick = pytensor.config.change_flags(traceback__limit=0)
    with threadpool_limits(1), np.errstate(all="ignore"), quick:
        began = time.perf_counter()
        builder = assemble(stock, spec)
        density = Density(builder.model, builder.starts, builder.transforms)
        outputs, objective = Outputs(builder, density), density.penalised_likelihood
        built = time.perf_counter()
        if any(not type(x).__module__.startswith("bayes_herring.") for x in components(spec)):
            density.check_against_pymc()
        _check_start(density, spec, stock)
        dense = objective.size <= metrics.DENSE_LIMIT
        diagnostics: dict[str, Any] = {"parameters": objective.size, "build_seconds": built - began}
        groups = outputs.constants()
        if dense:
            late = np.isin(density.names, builder.late)
            mode = find_mode(objective.value_and_gradient, density.start, late)
            groups["mode"] = outputs.at(mode.point)
            diagnostics |= {
                "mode_found": mode.converged,
                "mode_log_density": mode.log_density,
                "mode_max_gradient": mode.max_gradient,
            }
        elif sampling.mode:
            raise InputError(
                f"{stock.name}: model '{spec.name}' has {objective.size:,} parameters, and Laplace "
                f"intervals are limited to {metrics.DENSE_LIMIT:,}. Sample it instead."
            )

        if sampling.mode:
            # Mirrored pairs centre the draws on the mode.
            half = np.random.default_rng(sampling.seed).standard_normal(
                ((sampling.draws + 1) // 2, objective.size)
            )
            points = mode.point + np.vstack([half, -half])[None, : sampling.draws] @ mode.factor.T
            groups |= outputs.draws(points, centre=mode.point)
            builder.notes += collapsed(builder, groups["mode"])
            diagnostics |= without_chains(mode.problems)
            diagnostics["mode_seconds"] = time.perf_counter() - built
        else:
            program = density.log_posterior
            if dense:
                peak = refine(program.value_and_gradient, mode.point)
                metric = Metric(peak.point, peak.factor)
            else:
                point, scales = rough_mode(program.value_and_gradient, density.start)
                metric = Metric(point, scales[:, None])
            diagnostics["mode_seconds"] = time.perf_counter() - built
            from bayes_herring.inference.nuts import sample  # nutpie is slow to import

            chains, verdict = sample(program, metric, sampling, outputs.watched, progress)
            groups |= outputs.draws(chains.points) | outputs.sampler(chains.statistics)
            diagnostics = verdict | diagnostics
    builder.notes += [*density.notes, *poorly_fitted(groups["fitted"])]
    return assemble_tree(
        groups,
        stock,
        method="mode" if sampling.mode else "nuts",
        spec=spec.model_dump(mode="json", exclude_none=True),
        sampling=sampling.model_dump(),
        diagnostics=diagnostics,
        notes=list(dict.fromkeys(builder.notes)),
        priors=outputs.priors(),
        data_sets=builder.data_sets,
    )


def _check_start(density: Density, spec: Spec, stock: Stock) -> None:
    if density.program({"": density.model["maturity"]})(density.start)[""].max() > 1 + 1e-6:
        raise InputError(
            f"Model '{spec.name}': {type(spec.maturity).__name__} gives a maturity above 1. "
            "Return shares, from 0 to 1."
        )
    value, gradient = density.penalised_likelihood.value_and_gradient(density.start)
    if not np.isfinite(value + gradient.sum()):
        values = density.program(density.terms)(density.start)
        names = [name for name, each in values.items() if not np.isfinite(each).all()]
        raise InputError(
            f"{stock.name}: model '{spec.name}' gives no probability to "
            f"{', '.join(names) or 'its own starting values'}. Check the units, the weights and "
            "maturities of those ages, and any fixed parameters."
        )
