"""ArviZ's prior and predictive groups for a fit, drawn without compiling the model."""

import warnings

import numpy as np
import xarray as xr
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pytensor.graph.traversal import ancestors

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.diagnostics.rebuilt import Draws, RebuiltModel
from bayes_herring.model.core.records import Role
from bayes_herring.results import Results
from bayes_herring.results.netcdf import labelled

_SAMPLE = ("chain", "draw")


def prior_groups(results: Results, count: int, seed: int) -> dict[str, xr.Dataset]:
    """Return `prior` and `prior_predictive`, with all that does not rest on a flat prior."""
    rebuilt, rng = RebuiltModel.of(results), np.random.default_rng(seed)
    model, evaluator = rebuilt.model, rebuilt.evaluator
    parameters = rebuilt.assembled.parameters.values()
    improper = {each.free for each in parameters if not getattr(each.prior, "is_proper", True)}
    flat = [
        each
        for each in model.free_RVs
        if each.name in improper or isinstance(each.owner.op, FlatRV | HalfFlatRV)
    ]
    proper = {n for n, x in model.named_vars.items() if set(flat).isdisjoint(ancestors([x]))}
    if not (free := [each.name for each in model.free_RVs if each.name in proper]):
        raise InputError("Every prior of this model is flat, so nothing can be drawn from it.")
    if flat:
        names = ", ".join(each.name for each in flat)
        _warn(f"The prior of {names} is flat, so that and what depends on it are not drawn.")
    if penalties := rebuilt.assembled.with_role(Role.PRIOR_PENALTY, Role.CATCH_PENALTY):
        _warn(f"As in PyMC, draws from the prior ignore potentials: {', '.join(penalties)}.")
    with np.errstate(all="ignore"):
        try:
            prior = evaluator.draw(free, {}, count, rng)
        except NotImplementedError as error:
            raise InputError(f"The prior cannot be drawn from: {error}") from None
        derived = {x.name: x for x in model.deterministics if x.name in proper}
        derived = {n: x for n, x in derived.items() if results.draws.is_estimated(n)}
        values = prior | evaluator.evaluate(derived, prior)
        data = _replicates(rebuilt, [x for x in _data_sets(rebuilt) if x in proper], prior, rng)
    groups = {"prior": values, "prior_predictive": data}
    return {
        group: labelled(model, {name: each[None] for name, each in own.items()}, _SAMPLE)
        for group, own in groups.items()
        if own
    }


def posterior_predictive_group(results: Results, seed: int) -> xr.Dataset:
    """Return a replicate of each data set for each of a fit's draws."""
    rebuilt, rng = RebuiltModel.of(results), np.random.default_rng(seed)
    if penalties := set(rebuilt.assembled.data_sets).difference(rebuilt.evaluator.observed):
        _warn(f"Data that enter as a penalty cannot be drawn: {', '.join(sorted(penalties))}.")
    draws = {each.name: results.draws[each.name] for each in rebuilt.model.free_RVs}
    with np.errstate(all="ignore"):
        data = _replicates(rebuilt, _data_sets(rebuilt), draws, rng)
    if not data:
        raise InputError(f"Model '{results.model.name}' has no data that it can simulate.")
    posterior = results.idata["posterior"]
    shape = [posterior.sizes[dim] for dim in _SAMPLE]
    data = {name: each.reshape(*shape, *each.shape[1:]) for name, each in data.items()}
    labels = {dim: posterior[dim].values for dim in _SAMPLE}
    return labelled(rebuilt.model, data, _SAMPLE).assign_coords(labels)


def add_groups(tree: xr.DataTree, groups: dict[str, xr.Dataset]) -> xr.DataTree:
    """Add groups to a fit. A single observation gets an axis, which ArviZ needs to plot it."""
    observed = tree["observed_data"].to_dataset()
    for name, group in (groups | {"observed_data": observed}).items():
        data = [] if name == "prior" else [n for n in observed if n in group]
        single = [n for n in data if set(group[n].dims) <= set(_SAMPLE)]
        axes = {n: group[n].expand_dims({f"{n}_dim_0": [0]}, axis=-1) for n in single}
        tree[name] = xr.DataTree(group.assign(axes))
    return tree


def _data_sets(rebuilt: RebuiltModel) -> list[str]:
    """Return the observed variables, except parameters that `pm.observe` gave a value."""
    return [name for name in rebuilt.evaluator.observed if name not in rebuilt.assembled.variables]


def _replicates(
    rebuilt: RebuiltModel, names: list[str], draws: Draws, rng: np.random.Generator
) -> Draws:
    data = rebuilt.evaluator.simulate(names, draws, rng) if names else {}
    failed = {n: np.isnan(x).reshape(len(x), -1).any(axis=1).mean() for n, x in data.items()}
    if texts := [f"{name} in {part:.1%} of draws" for name, part in failed.items() if part]:
        _warn(f"Some data could not be simulated, and are NaN: {', '.join(texts)}.")
    # ArviZ chooses its figures by dtype.
    return {
        name: each if failed[name] else each.astype(rebuilt.model[name].dtype)
        for name, each in data.items()
        if failed[name] < 1
    }


def _warn(text: str) -> None:
    warnings.warn(text, AssessmentWarning, stacklevel=4)
