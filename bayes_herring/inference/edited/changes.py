"""How a PyMC model differs from the one that it was copied from."""

from collections.abc import Container, Iterable
from enum import StrEnum

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable, ViewOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.shape import SpecifyShape


class Change(StrEnum):
    """What was done to a named variable."""

    ADDED = "added"
    FIXED = "fixed"  # by `pm.do`, to a value
    REPLACED = "replaced"  # by `pm.do` to an expression, or by a rewrite of the graph
    OBSERVED = "observed"  # by `pm.observe`
    REMOVED = "removed"


def changes(reference: pm.Model, model: pm.Model) -> dict[str, Change]:
    """Return the change to each variable that is not defined as it is in the reference."""
    before, after = _definitions(reference), _definitions(model)
    differing = {name for name in before if before[name] != after.get(name)}
    again = _definitions(reference, unaliased=differing)
    found = {name: Change.REMOVED for name in before if name not in after}
    for name, (kind, _, data) in after.items():
        if name not in before:
            found[name] = Change.ADDED
        elif after[name] in (before[name], again[name]):
            continue
        elif kind == "observed_RVs" and data != before[name][2]:
            found[name] = Change.OBSERVED
        elif named_ancestors(model, [model[name]]).isdisjoint(x.name for x in model.basic_RVs):
            found[name] = Change.FIXED
        else:
            found[name] = Change.REPLACED
    return found


def named_ancestors(
    model: pm.Model, outputs: Iterable[Variable], blockers: Iterable[Variable] = ()
) -> set[str]:
    """Return the names of the model's variables that some outputs are, or are made from."""
    named = set(model.named_vars.values())
    return {each.name for each in ancestors(outputs, set(blockers)) if each in named}


def named_parents(model: pm.Model, name: str) -> list[str]:
    """Return the names of the nearest named variables that one is made from."""
    others = [each for key, each in model.named_vars.items() if key != name]
    found = named_ancestors(model, [model[name]], others) - {name}
    return [each for each in model.named_vars if each in found]


def _definitions(
    model: pm.Model, unaliased: Container[str] = ()
) -> dict[str, tuple[str, int, int | None]]:
    """Return each variable's kind, and hashes of its expression and of its data.

    An expression reaches back only to other named variables, so one edit changes one definition.
    A deterministic is a view of an expression, to which PyMC's copies move its name unless it is
    replaced. So the expression has that name here too, except for those that are `unaliased`.
    """
    views = (x for x in model.deterministics if x.owner and isinstance(x.owner.op, ViewOp))
    names = {x.owner.inputs[0]: x.name for x in views if x.name not in unaliased}
    names |= {each: name for name, each in model.named_vars.items()}
    data = {each: model.rvs_to_values[each] for each in model.observed_RVs}
    hashes: dict[Variable, int] = {}

    def own(variable: Variable) -> int:
        if isinstance(variable, Constant | SharedVariable) and hasattr(variable.type, "dtype"):
            value = variable.data if isinstance(variable, Constant) else variable.get_value()
            return hash((np.shape(value), np.asarray(value).tobytes()))
        return hashes.get(variable, 0)

    def as_input(variable: Variable) -> int:
        return hash(names[variable]) if variable in names else own(variable)

    for node in toposort([*names, *data.values()]):
        if isinstance(node.op, ViewOp | SpecifyShape):  # PyMC's copies add and remove these
            [output], viewed = node.outputs, node.inputs[0]
            is_alias = output in names and names.get(viewed) == names[output]
            hashes[output] = own(viewed) if is_alias else as_input(viewed)
        else:
            inputs = tuple(map(as_input, node.inputs))
            hashes |= {x: hash((str(node.op), x.index, inputs)) for x in node.outputs}
    return {
        each.name: (kind, own(each), as_input(data[each]) if each in data else None)
        for kind in ("data_vars", "free_RVs", "deterministics", "observed_RVs", "potentials")
        for each in getattr(model, kind)
    }
