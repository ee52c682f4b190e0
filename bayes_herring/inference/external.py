"""A fit's groups from the draws of any sampler."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.inference.convergence import MIN_ESS, check_convergence
from bayes_herring.inference.density import Density
from bayes_herring.inference.infer import Inference
from bayes_herring.inference.outputs import Outputs

_SAMPLE = ("chain", "draw")
_MIN_DRAWS = 4  # for R-hat
_TOLERANCE = 1e-3  # of a quantity's size; a sampler may work in single precision
_REMEDY = "Give the draws of this very model, as in pm.sample(model=model)."


def posterior_of(draws: Any) -> xr.Dataset:
    """Return the posterior of a sampler's output, which must have chains of draws."""
    if isinstance(draws, xr.DataTree) and "posterior" in draws.children:
        draws = draws["posterior"]
    if isinstance(draws, xr.DataTree) and draws.children:
        raise InputError(
            f"The draws have no posterior group, only {', '.join(draws.children)}. {_REMEDY}"
        )
    if not isinstance(draws, xr.DataTree | xr.Dataset):
        raise InputError(
            f"The draws must be an xarray DataTree with a posterior group, not "
            f"{type(draws).__name__}. arviz.from_dict and arviz.from_netcdf make one."
        )
    if any(dim not in draws.sizes for dim in _SAMPLE):
        raise InputError(f"The posterior lacks the dimensions chain and draw. {_REMEDY}")
    if not draws.sizes["chain"] or draws.sizes["draw"] < _MIN_DRAWS:
        raise InputError(f"The posterior has under {_MIN_DRAWS} draws a chain. Sample for longer.")
    return draws.to_dataset() if isinstance(draws, xr.DataTree) else draws


def from_sampler(density: Density, outputs: Outputs, draws: Any) -> Inference:
    """Work out every quantity again from the free variables' draws, and check convergence."""
    posterior, model = posterior_of(draws), density.model
    # A self-referring intervention takes over the name of what it acts on.
    posterior = posterior.rename(_renamed(posterior, model))
    names, shape = [each.name for each in model.free_RVs], [posterior.sizes[x] for x in _SAMPLE]
    if missing := [name for name in names if name not in posterior]:
        raise InputError(
            f"The draws lack {', '.join(missing)}. Every free variable of the model is needed: "
            "sample this very model, without `var_names`."
        )
    groups = outputs.constants()
    template = outputs.at(density.start)
    values = {name: _aligned(posterior[name], template[name]) for name in names}
    points = density.points_at({n: x.reshape(-1, *x.shape[2:]) for n, x in values.items()})
    _check_support(density, points, values)
    points = points.reshape(*shape, -1)
    groups |= outputs.draws(points)

    others = draws.children if isinstance(draws, xr.DataTree) else {}
    _check_agreement(posterior, groups["posterior"].merge(groups["constant_data"]))
    for name in ("constant_data", "observed_data"):
        if name in others:
            _check_agreement(others[name].to_dataset(), groups[name])
    if "observed_data" in others and (theirs := set(others["observed_data"].data_vars)):
        own = set(groups["observed_data"].data_vars)
        if differing := sorted((own ^ theirs) - set(groups["constant_data"].data_vars), key=str):
            raise InputError(
                f"The draws are of another model: only one of the two observes '{differing[0]}'. "
                + _REMEDY
            )

    given = others["sample_stats"].data_vars if "sample_stats" in others else {}
    statistics = {
        str(name): each.transpose(*_SAMPLE).values
        for name, each in given.items()
        if dict(each.sizes) == dict(zip(_SAMPLE, shape, strict=True)) and each.dtype.kind in "bfiu"
    }
    diverging = statistics.get("diverging", np.zeros(shape, bool))
    checks = check_convergence(outputs.monitored(points), diverging)
    sampler = str(posterior.attrs.get("inference_library", "another sampler"))
    notes = [f"The draws were made elsewhere, by {sampler}. No search for other modes was made."]
    if "diverging" not in statistics:
        notes.append("The draws have no record of divergences, so those could not be checked.")
    remedy = f"Run two or more chains for longer, until each ESS is over {MIN_ESS}."
    remedy += " For divergences, raise target_accept." * bool(checks["divergences"])
    checks |= {
        "complete": True,
        "sampler": sampler,
        "sampling_seconds": float(posterior.attrs.get("sampling_time", 0.0)),
        "remedy": None if checks["converged"] else remedy,
    }
    groups |= outputs.sampler(statistics) if statistics else {}
    return Inference(groups, "nuts", checks, notes)


def _renamed(posterior: xr.Dataset, model: Any) -> dict[str, str]:
    names = [str(name) for name in posterior if f"{name}_before_do" in model.named_vars]
    return {name: f"{name}_before_do" for name in names if f"{name}_before_do" not in posterior}


def _aligned(given: xr.DataArray, own: xr.DataArray) -> NDArray:
    """Return a variable's values with its axes and labels in the model's order, after any draws."""
    leading = [dim for dim in _SAMPLE if dim in given.dims]
    dims = [dim for dim in own.dims if dim not in _SAMPLE]
    if not dims and given.ndim > len(leading):  # ArviZ may store a number as an array of one
        given = given.squeeze([x for x in given.dims if x not in leading and given.sizes[x] == 1])
    given = given.transpose(*leading, *(dims if set(dims) <= set(given.dims) else ()), ...)
    shape, wanted = given.shape[len(leading) :], tuple(own.sizes[dim] for dim in dims)
    if shape != wanted:
        raise InputError(
            f"The draws are of another model: '{given.name}' has the shape {shape} in them, and "
            f"{wanted} in this one. {_REMEDY}"
        )
    for dim in set(dims).intersection(given.indexes):
        theirs, ours = given[dim].values.tolist(), own[dim].values.tolist()
        if set(theirs) == set(ours) and len(set(ours)) == len(ours):
            given = given.sel({dim: ours})
        elif theirs not in (ours, list(range(len(ours)))):
            raise InputError(
                f"The draws are of another model: the {dim} of '{given.name}' runs from "
                f"{theirs[0]} to {theirs[-1]} in them, and from {ours[0]} to {ours[-1]} in this "
                f"one. {_REMEDY}"
            )
    return given.values.astype(float)


def _check_support(density: Density, points: NDArray, values: dict[str, NDArray]) -> None:
    names = [name for name, each in values.items() if not np.isfinite(each).all()]
    names += density.names[~np.isfinite(points).all(axis=0)].tolist()
    if not names:
        terms = density.program(density.terms)(points)
        names = [name for name, each in terms.items() if not np.isfinite(each).all()]
    if names:
        raise InputError(
            f"Some draws are missing, or impossible under this model, for '{names[0]}'. {_REMEDY}"
        )


def _check_agreement(given: xr.Dataset, own: xr.Dataset) -> None:
    """Refuse draws in which a quantity is not what this model makes it."""
    for name in (name for name in own.data_vars if name in given.data_vars):
        theirs, ours = _aligned(given[name], own[name]), own[name].values.astype(float)
        size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
        if not np.allclose(
            theirs, ours, _TOLERANCE, _TOLERANCE * size / 100 + 1e-9, equal_nan=True
        ):
            raise InputError(
                f"The draws are of another model: '{name}' is not in them what this model makes "
                f"it. {_REMEDY}"
            )
