"""A user's edited model, with the declarations of the model that it was made from."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.model.fgraph import clone_model
from pymc.printing import str_for_dist
from pytensor.compile import view_op
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff import Evaluator, ModelEvaluator
from bayes_herring.inference.edited import interventions
from bayes_herring.inference.edited.changes import Change, changes, named_ancestors, named_parents
from bayes_herring.inference.edited.interventions import B0, FUTURE_MORTALITY, R0
from bayes_herring.model import Spec
from bayes_herring.model.core import records
from bayes_herring.model.core.records import AssembledModel, Edit, FittedValues, ParameterInfo, Role
from bayes_herring.model.core.tensors import substituted

_SET = (Change.FIXED, Change.REPLACED, Change.OBSERVED)
_LIMITS = (
    "An edited model cannot be rebuilt, so studies that refit or simulate it are not available, "
    "nor are predictive checks once the fit has been saved and loaded. For those, make the change "
    "with priors or a component (bayes_herring.components)."
)


def adopt(
    given: pm.Model, reference: AssembledModel, spec: Spec, as_sampled: bool = False
) -> AssembledModel:
    """Return a private copy of a model from `build`, with its `edits` and all that fitting needs.

    `reference` is the same model as it was built. With `as_sampled`, the given one has been sampled
    already, so its density must stay as it is.
    """
    _separate_aliases(reference, given)
    initial = {x.name: v for x, v in given.rvs_to_initial_values.items() if v is not None}
    starts = {name: each for name, each in initial.items() if not isinstance(each, Variable)}
    if not changes(reference.model, given):
        return replace(reference, starts={**reference.starts, **starts})

    model = _copy(given)
    _separate_aliases(reference, model)
    _name_interventions(reference, model)
    model = _observed_as_fixed(reference, model)
    changed = changes(reference.model, model)
    interventions.check_changes(reference, changed)
    intervened = [name for name, change in changed.items() if change in _SET]
    interventions.check_named(model, changed)
    through_free = [name for name, each in reference.parameters.items() if each.free in intervened]
    for name, value in _constants(model, intervened + through_free).items():
        if name not in reference.data_sets:
            interventions.check_value(reference, spec, name, value)
    edits = [_describe(model, name, c) for name, c in changed.items() if c is not Change.REMOVED]
    if tied := _tied_parameter(reference, intervened, as_sampled):
        per_recruit = _Mapper(reference, model)(reference.spawning_per_recruit)
        value = model[R0] * per_recruit if tied == B0 else model[B0] / per_recruit
        _redefine(model, tied, value)
        intervened.append(tied)
        edits.append(Edit(tied, Change.REPLACED, f"{tied} follows by spawning biomass per recruit"))

    mapped = _Mapper(reference, model)
    _restore(reference, model, intervened, mapped)
    new_data = [name for name in intervened if name in reference.data_sets]
    intervened = [name for name in intervened if name not in new_data]
    fitted = list(_fitted(reference, mapped, new_data))
    dropped = interventions.redundant(reference, model, intervened, [x.value for x in fitted])
    unused = [each.name for each in model.free_RVs if each.name in dropped]
    _remove(model, dropped)
    removed = [x.name for x in reference.model.potentials if changed.get(x.name) is Change.REMOVED]
    edits += [Edit(name, Change.REMOVED, f"{name} was removed") for name in removed]
    if not edits:  # a copy that lacked only what has been restored
        return replace(reference, starts={**reference.starts, **starts})

    roles = {each.name: records.Variable(Role.DEVIATIONS) for each in model.free_RVs}
    roles |= {each.name: records.Variable(Role.PRIOR_PENALTY) for each in model.potentials}
    notes = _notes(reference, model, edits, unused, intervened, new_data)
    return replace(
        reference,
        model=model,
        state=None,  # type: ignore[arg-type]
        spawning_per_recruit=None,
        time_series=(),
        variables=roles | {n: x for n, x in reference.variables.items() if n in model.named_vars},
        parameters=_parameters(reference, model, intervened),
        fitted=tuple(fitted),
        future=_future(reference, intervened),
        starts={**reference.starts, **starts},
        transforms=dict(_transforms(reference, model, mapped)),
        notes=(*notes, *reference.notes),
        edits=tuple(edits),
    )


class _Mapper:
    """Restates the reference's expressions in terms of the edited model's variables."""

    def __init__(self, reference: AssembledModel, model: pm.Model) -> None:
        self._reference, self._model = reference.model, model

    def __call__(self, expression: Any) -> Any:
        """Return the expression, or None if it needs a random variable that the model lacks."""
        own, others = self._model.named_vars, self._reference.named_vars
        given = {each: own[name] for name, each in others.items() if name in own}
        expression = pt.as_tensor(expression)
        needed = set(ancestors([expression], blockers=given))
        if any(each in needed and each not in given for each in self._reference.basic_RVs):
            return None
        return substituted([expression], {x: given[x] for x in needed if x in given})[0]


def _copy(model: pm.Model) -> pm.Model:
    """Return a copy that later changes do not reach. PyMC refuses to copy initial values."""
    initial = dict(model.rvs_to_initial_values)
    model.rvs_to_initial_values.update(dict.fromkeys(initial))
    try:
        return clone_model(model)
    finally:
        model.rvs_to_initial_values.update(initial)


def _separate_aliases(reference: AssembledModel, model: pm.Model) -> None:
    """Mend a copy in which PyMC has made one variable of a deterministic and another of it."""
    seen = set()
    for name in sorted(model.named_vars, key=lambda name: name not in reference.model.named_vars):
        if (variable := model.named_vars[name]) in seen:
            model.named_vars[name] = variable.copy(name=name)
            model.deterministics.remove(variable)
            model.deterministics.append(model.named_vars[name])
        else:
            variable.name = name
            seen.add(variable)


def _name_interventions(reference: AssembledModel, model: pm.Model) -> None:
    """Give a quantity's name to the intervention on it, so that the advice reads that.

    PyMC names an intervention `do_x` if it is an expression of x itself, such as 1.2 * x.
    """
    for name in reference.model.named_vars:
        chain = [name]
        while f"do_{chain[-1]}" in model.named_vars.keys() - reference.model.named_vars.keys():
            chain.append(f"do_{chain[-1]}")
        if len(chain) == 1 or name not in named_ancestors(model, [model[chain[-1]]]):
            continue
        for old, new in ((name, f"{name}_before_do"), (chain[-1], name)):
            model.named_vars[new] = variable = model.named_vars.pop(old)
            variable.name = new
            if old in model.named_vars_to_dims:
                model.named_vars_to_dims[new] = model.named_vars_to_dims.pop(old)


def _observed_as_fixed(reference: AssembledModel, model: pm.Model) -> pm.Model:
    """Fix each observed parameter that is only another scale for a variable with no parents.

    PyMC has no density for it, but conditioning on it is the same as fixing it.
    """
    values = {
        name: value
        for name, value in ModelEvaluator(model).observed.items()
        if (info := reference.parameters.get(name))
        and info.free not in (None, name)
        and not named_parents(reference.model, info.free)
    }
    return pm.do(model, values) if values else model


def _tied_parameter(
    reference: AssembledModel, intervened: list[str], as_sampled: bool
) -> str | None:
    """Return which of B0 and R0 is the parameter, if the other has been set and so gives it."""
    for name, other in ((R0, B0), (B0, R0)):
        if name in intervened and name not in reference.parameters:
            if as_sampled:
                raise InputError(
                    f"'{name}' was set, but in PyMC that does not reach '{other}', so these draws "
                    f"are not of one stock. Set {other} instead, or use bayes_herring.sample."
                )
            return other
    return None


def _restore(
    reference: AssembledModel, model: pm.Model, intervened: list[str], mapped: _Mapper
) -> None:
    """Put back the results that the model lacks, as it does after `prune_vars`."""
    optional = {each for name in intervened for each in interventions.CONTINUATIONS.get(name, ())}
    for name, variable in reference.model.named_vars.items():
        if name in model.named_vars or name in optional:
            continue
        if variable in reference.model.deterministics and (value := mapped(variable)) is not None:
            pm.Deterministic(name, value, model, reference.model.named_vars_to_dims.get(name))
        elif name in interventions.READ_BY_ADVICE:
            raise InputError(
                f"The model has lost '{name}', which the advice needs. Leave out `prune_vars`."
            )


def _redefine(model: pm.Model, name: str, value: Variable) -> None:
    """Make a variable a deterministic of another expression, in place.

    `pm.do` can loop for ever on an expression that shares nodes with another model's graph.
    """
    variable = model[name]
    _remove(model, {name})
    variable.owner, variable.index = view_op(value).owner, 0
    variable.owner.outputs[0] = variable
    model.deterministics.append(variable)
    model.add_named_variable(variable)


def _remove(model: pm.Model, names: set[str]) -> None:
    for name in names:
        variable = model.named_vars.pop(name)
        for group in (model.free_RVs, model.deterministics, model.potentials, model.data_vars):
            if variable in group:
                group.remove(variable)
        if variable in model.rvs_to_values:
            del model.values_to_rvs[model.rvs_to_values.pop(variable)]
            del model.rvs_to_transforms[variable], model.rvs_to_initial_values[variable]


def _constants(model: pm.Model, names: list[str]) -> dict[str, NDArray]:
    """Return the values of those variables that depend on no free variable."""
    free = set(model.free_RVs)
    known = [n for n in names if free.isdisjoint(ancestors([model[n]], model.observed_RVs))]
    evaluator = Evaluator({}, ModelEvaluator(model).data)
    return evaluator.constants({name: model[name] for name in known})


def _fitted(
    reference: AssembledModel, mapped: _Mapper, new_data: list[str]
) -> Iterator[FittedValues]:
    """Yield the fitted values. Residuals from data that have been replaced become NaN."""
    replaced = [reference.data_sets[name] for name in new_data]
    stale = {(f"{each.kind.replace('ages', 'age')}_residual", each.gear) for each in replaced}
    for each in reference.fitted:
        if (value := mapped(each.value)) is not None:
            yield each._replace(value=value * np.nan if each[:2] in stale else value)


def _parameters(
    reference: AssembledModel, model: pm.Model, intervened: list[str]
) -> dict[str, ParameterInfo]:
    """Return the parameters that keep their priors, and those that have one fixed value."""
    present = [name for name in reference.parameters if name in model.named_vars]
    values, found = _constants(model, present), {}
    for name in present:
        info = reference.parameters[name]
        sources = named_ancestors(reference.model, [reference.model[info.free or name]])
        if {name, *(sources if info.free else ())}.isdisjoint(intervened):
            found[name] = info
        elif name in values and np.ptp(values[name]) == 0:
            value = float(values[name].flat[0]) / info.relative_to
            found[name] = info._replace(prior=value, free=None)
    return found


def _transforms(
    reference: AssembledModel, model: pm.Model, mapped: _Mapper
) -> Iterator[tuple[str, Any]]:
    """Yield the reparameterisations that still apply. Leaving one out changes only the speed."""

    def reparameterised(model: pm.Model, terms: list[Any]) -> set[str]:
        found = named_ancestors(model, map(pt.as_tensor, terms), model.basic_RVs)
        return found.intersection(reference.transforms)

    for name, own in reference.transforms.items():
        terms = [mapped(each) for each in own.terms]
        if model.named_vars.get(name) not in model.free_RVs or any(x is None for x in terms):
            continue
        # A new dependence among them could be circular.
        if reparameterised(model, terms) <= reparameterised(reference.model, own.terms):
            yield name, own.with_terms(terms)


def _future(reference: AssembledModel, intervened: list[str]) -> dict[str, Any]:
    """Return what projections must know, without the processes that have been replaced."""
    future = dict(reference.future)
    if not {"natural_mortality", "natural_mortality_at_age"}.isdisjoint(intervened):
        future["mortality_has_process"] = False
    future["mortality_has_process"] |= not set(FUTURE_MORTALITY).isdisjoint(intervened)
    series = [reference.model[n] for n in intervened if n in interventions.CONTINUATIONS]
    sources = set(ancestors(series, reference.model.basic_RVs))
    gone = {each.label for each in reference.time_series if each.deviations in sources}
    future["processes"] = {n: x for n, x in future["processes"].items() if n not in gone}
    return future


def _describe(model: pm.Model, name: str, change: Change) -> Edit:
    variable, parents = model[name], named_parents(model, name)
    made_of = f" of {', '.join(parents[:4])}{', ...' * (len(parents) > 4)}" * bool(parents)
    value = _constants(model, [name]).get(name)
    if change in (Change.FIXED, Change.OBSERVED):
        text = f"{name} was {change} at {_in_words(value)}"
    elif variable in model.basic_RVs:
        role = f"observed at {_in_words(value)}" if value is not None else "estimated"
        statement = str_for_dist(variable, named_vars=set(model.named_vars.values()))
        prior = statement.partition(" ~ ")[2] if value is None else ""
        return Edit(name, change, f"{statement} was {change}, {role}", prior)
    elif change is Change.REPLACED:
        text = f"{name} was replaced by a function{made_of}"
    elif variable in model.potentials:
        text = f"{name} was added, a potential{made_of}"
    else:
        text = f"{name} was added, {f'a function{made_of}' if value is None else _in_words(value)}"
    return Edit(name, change, text)


def _in_words(value: Any) -> str:
    if np.size(value) == 0:
        return "no values"
    low, high = (
        f"{x:,.0f}" if 1e4 <= abs(x) < 1e12 else f"{x:.4g}" for x in (value.min(), value.max())
    )
    return low if low == high else f"{value.size} values from {low} to {high}"


def _notes(
    reference: AssembledModel,
    model: pm.Model,
    edits: list[Edit],
    unused: list[str],
    intervened: list[str],
    new_data: list[str],
) -> Iterator[str]:
    yield f"The model was edited in PyMC: {'; '.join(each.text for each in edits)}. {_LIMITS}"
    if unused:
        yield f"After those edits nothing depends on {', '.join(unused)}, so that is not estimated."
    before, after = (
        named_ancestors(x, [*x.observed_RVs, *x.potentials]) for x in (reference.model, model)
    )
    lost = (before - after).intersection(each.name for each in model.free_RVs)
    if names := [n for n in reference.parameters if reference.parameters[n].free in lost]:
        yield f"After those edits no data inform {', '.join(names)}: only the prior does."
    for name in intervened:
        if any(x in reference.model.named_vars for x in interventions.CONTINUATIONS.get(name, ())):
            yield f"As {name} was set, projections do not continue the process that gave it."
    if new_data:
        yield (
            f"The stock's tables, and the figures that show them, still have the earlier values "
            f"of {', '.join(new_data)}. The fit and the predictive checks use the new ones."
        )
