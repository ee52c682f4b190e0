"""Fit a model to a stock."""

import time
from typing import Any

import numpy as np
import pytensor
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_herring._util.errors import InputError
from bayes_herring.inference.density import Density
from bayes_herring.inference.external import from_sampler
from bayes_herring.inference.fit_warnings import (
    degenerate_variances,
    poorly_fitted,
    unexplained_survival,
)
from bayes_herring.inference.infer import infer
from bayes_herring.inference.options import Sampling
from bayes_herring.inference.outputs import Outputs
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.component import components, is_shipped
from bayes_herring.model.core.records import AssembledModel
from bayes_herring.results.netcdf import assemble_tree
from bayes_herring.stock import Stock


def estimate(
    stock: Stock,
    spec: Spec,
    sampling: Sampling,
    progress: bool = False,
    assembled: AssembledModel | None = None,
    draws: Any = None,
) -> xr.DataTree:
    """Return draws from the posterior, or from its Laplace approximation, and their context.

    The model is built from `spec` unless it is `assembled` already, and sampled unless another
    sampler's `draws` are given.
    """
    # BLAS threads would compete with the chains for cores, and make results depend on their number.
    # Recording where each variable was made takes a tenth of PyTensor's time to build a graph.
    quick = pytensor.config.change_flags(traceback__limit=0)
    with threadpool_limits(1), np.errstate(all="ignore"), quick:
        began = time.perf_counter()
        assembled = assembled or assemble(stock, spec)
        assembled.warn()
        density = Density(assembled.model, assembled.starts, assembled.transforms)
        outputs = Outputs(assembled, density)
        built = time.perf_counter()
        if assembled.edits or not all(is_shipped(type(each)) for each in components(spec)):
            density.check_if_new()
        if draws is None:
            _check_start(density, spec, stock)
            result = infer(density, outputs, sampling, progress)
        else:
            result = from_sampler(density, outputs, draws)
    groups, notes = result.groups, [*assembled.notes, *density.notes, *result.notes]
    if result.method == "mode":
        notes += degenerate_variances(assembled, groups["mode"])
    notes += poorly_fitted(groups["fitted"])
    notes += unexplained_survival(groups.get("mode"))
    build = {"parameters": len(density.start), "build_seconds": built - began}
    return assemble_tree(
        groups,
        stock,
        method=result.method,
        spec=spec.model_dump(mode="json", exclude_none=True),
        sampling=sampling.model_dump(),
        diagnostics=result.diagnostics | build,
        notes=list(dict.fromkeys(notes)),
        **outputs.records(),
    )


def _check_start(density: Density, spec: Spec, stock: Stock) -> None:
    if density.program({"": density.model["maturity"]})(density.start)[""].max() > 1 + 1e-6:
        raise InputError(
            f"Model '{spec.name}': {type(spec.maturity).__name__} gives a maturity above 1. "
            "Return proportions, from 0 to 1."
        )
    value, gradient = density.penalised_likelihood.value_and_gradient(density.start)
    if not np.isfinite(value + gradient.sum()):
        values = density.program(density.terms)(density.start)
        names = [name for name, each in values.items() if not np.isfinite(each).all()]
        raise InputError(
            f"{stock.name}: the log density of model '{spec.name}' is not finite for "
            f"{', '.join(names) or 'its own starting values'}. Check the units, the weights and "
            "maturities of those ages, and any fixed parameters."
        )
