"""Which changes to a built model leave a coherent assessment, and what they make redundant."""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from bayes_herring._util.errors import InputError
from bayes_herring.inference.edited.changes import Change, named_ancestors, named_parents
from bayes_herring.model import Prior, Spec
from bayes_herring.model.core.component import components
from bayes_herring.model.core.records import AssembledModel, Role
from bayes_herring.model.core.state import DensityEffect
from bayes_herring.results import Samples

R0, B0 = "unfished_recruits", "unfished_spawning_biomass"
READ_BY_ADVICE = Samples.names() | set(DensityEffect._fields)
FUTURE_MORTALITY = ("future_natural_mortality", "future_mortality_process")
# What continues a fitted series into the future, and so no longer holds once the series is set.
CONTINUATIONS = {
    "natural_mortality": (*FUTURE_MORTALITY, "mortality_at_weight"),
    "natural_mortality_at_age": (*FUTURE_MORTALITY, "mortality_at_weight"),
    "maturity": ("future_maturity",),
    "recruitment_effect": ("future_recruitment_effect", "future_recruitment_process"),
    "survival_deviations": ("future_survival_process", "future_survival_sd"),
    "survival_year_effect": ("future_survival_process",),
}
# Assumptions of the advice, which can be set although the log density may not read them.
_ASSUMPTIONS = {
    *("forecast_weight", "forecast_recruitment", "future_selectivity"),
    *("reference_mortality", "reference_fecundity", "reference_catch_weight"),
    *(name for names in CONTINUATIONS.values() for name in names if name.startswith("future")),
}
# The log density reads these, but the population's equations would not hold at other values.
_RESULTS = {
    *("recruitment", "recruitment_deviation", "numbers_at_age"),
    *("fishing_mortality_at_age", "unfished_total_biomass"),
}
_PROPORTIONS = {"maturity", "future_maturity", "availability"}
_SIGNED = {
    *(*CONTINUATIONS["recruitment_effect"], "recruitment_effect"),
    *("future_mortality_process", "future_survival_process", "survival_deviations"),
}


def settable(reference: AssembledModel) -> set[str]:
    """Return the variables on which an intervention reaches all that should depend on them."""
    model = reference.model
    terms = [*model.basic_RVs, *model.potentials]
    names = named_ancestors(model, terms) - _RESULTS
    for each in model.deterministics:  # a component may have built on the unnamed expression
        [inner] = each.owner.inputs
        if each.name in names and not inner.name and inner in ancestors(terms, blockers=[each]):
            names.remove(each.name)
    names |= {*reference.parameters, *_ASSUMPTIONS.intersection(model.named_vars)}
    # A prior on a derived quantity is not a use of it.
    data_penalties = [model[name] for name in reference.with_role(Role.DATA_PENALTY)]
    names -= _derived(reference) - named_ancestors(model, [*model.basic_RVs, *data_penalties])
    if R0 not in reference.parameters and B0 not in reference.parameters:
        names -= {R0, B0}  # they are the mean of the recruits, and what that gives
    return names - {*reference.data_sets, *reference.with_role(Role.DATA_PENALTY)}


def check_changes(reference: AssembledModel, changed: Mapping[str, Change]) -> None:
    """Refuse a change that would not reach everything, and name what to change instead."""
    allowed, model = settable(reference), reference.model
    for name, change in changed.items():
        if change is Change.OBSERVED and name in reference.data_sets:
            _check_new_data(reference, name)
        elif change is Change.OBSERVED and model[name] not in model.free_RVs:
            raise InputError(
                f"pm.observe cannot apply to '{name}', which has no distribution of its own. Add "
                f"an observation of it, as in pm.Normal('seen', model['{name}'], sd, "
                "observed=...), or fix a parameter with pm.do."
            )
        elif change is Change.ADDED or name in allowed:
            continue
        elif name in (*reference.data_sets, *reference.with_role(Role.DATA_PENALTY)):
            raise InputError(
                f"'{name}' is part of the likelihood, and cannot be {change}. To leave out a data "
                "set, give it a weight of 0 in the model's `data_weights` instead."
            )
        elif change is not Change.REMOVED:
            instead = _nearest(model, name, allowed)
            remedy = f"Set {', '.join(instead[:8])}{', ...' * (len(instead) > 8)} instead."
            raise InputError(
                f"'{name}' cannot be set: it is a result of the model, and the fit and the advice "
                "would not both follow a change to it. "
                + (remedy if instead else "Change the stock's data or settings instead.")
            )
    if {changed.get(R0), changed.get(B0)}.isdisjoint([None, Change.REMOVED]):
        raise InputError(
            f"'{R0}' and '{B0}' cannot both be set: spawning biomass per recruit gives each from "
            "the other. Set one of them instead."
        )


def check_named(model: pm.Model, changed: Iterable[str]) -> None:
    """Refuse an expression of a random variable that is not one of the model's."""
    for each in (*model.deterministics, *model.potentials):
        found = ancestors([each], blockers=model.basic_RVs) if each.name in changed else ()
        if any(isinstance(x.type, RandomType) for x in found):
            raise InputError(
                f"'{each.name}' depends on a random variable that is not in this model. Make that "
                "inside `with model:` and with a name, or take it from this copy of the model."
            )


def _check_new_data(reference: AssembledModel, name: str) -> None:
    """Refuse new values for a data set whose old ones are in other terms too."""
    model = reference.model
    also = [n for n, x in reference.variables.items() if x.part_of == name]
    also += [n for n in named_parents(model, name) if n in _derived(reference)]
    if also:
        raise InputError(
            f"pm.observe cannot give '{name}' new data, because '{also[0]}' would keep the old. "
            "Change the stock's table instead."
        )


def _derived(reference: AssembledModel) -> set[str]:
    """Return the quantities that have a prior but are worked out from others."""
    return {n for n, x in reference.parameters.items() if not x.free and isinstance(x.prior, Prior)}


def _nearest(model: pm.Model, name: str, allowed: set[str]) -> list[str]:
    """Return the quantities that can be set and that a variable is made from, nearest first."""
    queue = [name]
    for each in queue:
        if each not in allowed:
            queue += [parent for parent in named_parents(model, each) if parent not in queue]
    return [each for each in queue if each in allowed]


def check_value(reference: AssembledModel, spec: Spec, name: str, value: NDArray) -> None:
    """Refuse a value that a quantity cannot have."""
    lowest, highest, zero_allowed = -np.inf, np.inf, True
    declared = {key: x for each in components(spec) for key, x in each.parameters.items()}
    priors = (each.prior for each in reference.parameters.values())
    hyperpriors = [
        x for each in priors if isinstance(each, Prior) for x in each.hyperpriors.values()
    ]
    info = reference.parameters.get(name)
    if info and info.prior not in hyperpriors and (parameter := declared.get(info.key[1])):
        lowest, highest = (info.relative_to * x for x in (parameter.lowest, parameter.highest))
        zero_allowed = parameter.zero_allowed
    elif name in READ_BY_ADVICE - _SIGNED:
        lowest, highest, zero_allowed = 0, 1 if name in _PROPORTIONS else np.inf, value.ndim > 0
    valid = np.isfinite(value) & (value >= lowest) & (value <= highest)
    valid &= zero_allowed or lowest != 0 or value != 0
    if not valid.all():
        limits = f"between {lowest:g} and {highest:g}" if highest < np.inf else f"above {lowest:g}"
        raise InputError(
            f"'{name}' is set to {value[~valid].flat[0]:g}. Give it a value that is "
            f"{limits if np.isfinite([lowest, highest]).any() else 'finite'}."
        )
    if (
        value.shape != reference.model[name].type.shape
        and None not in reference.model[name].type.shape
    ):
        raise InputError(
            f"'{name}' is set to an array of shape {value.shape}. Give it the shape "
            f"{reference.model[name].type.shape}."
        )


def redundant(
    reference: AssembledModel, model: pm.Model, changed: Iterable[str], keep: list[Variable]
) -> set[str]:
    """Return the built variables that served only what has been set, and that `keep` does not use.

    Left in, they would be sampled from their priors, which may be flat, and reported as estimates.
    """
    changed = set(changed)
    continuations = {each for name in changed for each in CONTINUATIONS.get(name, ())} - changed
    sources = named_ancestors(reference.model, (reference.model[name] for name in changed))
    penalties = set(reference.with_role(Role.PRIOR_PENALTY)).intersection(model.named_vars)
    for name in changed.intersection(reference.with_role(Role.RECRUITS)):
        sources -= set(named_parents(reference.model, name))  # projections continue that process
    doubtful = (sources - READ_BY_ADVICE | continuations | penalties) - changed
    roots = [each for name, each in model.named_vars.items() if name not in doubtful]
    roots += [*keep, *(model.rvs_to_values[each] for each in model.observed_RVs)]
    while True:
        needed = named_ancestors(model, roots)
        unknown = needed.intersection(each.name for each in model.free_RVs)
        acting = [n for n in penalties - needed if unknown & named_ancestors(model, [model[n]])]
        if not acting:
            return set(model.named_vars) - needed
        roots += [model[name] for name in acting]
