"""PyMC and PyTensor, imported on first use, so that reading a model file is instant."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

Tensor = Any  # a PyTensor variable, or a NumPy array where nothing about it is estimated


class _Module:
    """Unlike `lazy_loader.load`, this can defer a submodule without importing its package."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # introspection must not set off the import
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


pm: Any = _Module("pymc")
pt: Any = _Module("pytensor.tensor")
pytensor: Any = _Module("pytensor")


def logp_at(distribution: Tensor, value: Tensor, given: dict | None = None) -> Tensor:
    """Return a log density at a value, and with blank arguments `given`, that depend on the model.

    Asked directly, PyMC may copy the model's variables, as if they were part of the distribution.
    """
    value = pt.as_tensor(value)
    blank = value.type()
    # Unlike `clone_replace`, this leaves the graphs that it puts in as they are.
    return pytensor.graph.graph_replace(
        pm.logp(distribution, blank), {blank: value, **(given or {})}, strict=False
    )


def map_arrays(function: Callable[[Tensor], Any], tree: Any) -> Any:
    """Apply a function to each array in nested tuples and dicts, and leave anything else."""
    if isinstance(tree, dict):
        return {key: map_arrays(function, each) for key, each in tree.items()}
    if isinstance(tree, tuple):
        parts = (map_arrays(function, each) for each in tree)
        return getattr(tree, "_make", tuple)(parts)
    return function(tree) if hasattr(tree, "ndim") else tree


def arrays_in(tree: Any) -> list[Tensor]:
    """Return the arrays in nested tuples and dicts, in the order that `map_arrays` meets them."""
    found: list[Tensor] = []
    map_arrays(found.append, tree)
    return found


def with_arrays(tree: Any, arrays: Any) -> Any:
    """Return nested tuples and dicts with other arrays, given in the order of `arrays_in`."""
    remaining = iter(arrays)
    return map_arrays(lambda _: next(remaining), tree)


def substituted(outputs: Sequence[Tensor], given: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """Return expressions with other variables in place of some.

    Unlike PyTensor's own functions, this copies only what changes, and lets one of the replaced
    variables be made from another.
    """
    from pytensor.graph.traversal import toposort

    new = {old: old.type.filter_variable(each) for old, each in given.items() if each is not old}
    for node in toposort(outputs, blockers=given) if new else ():
        if any(each in new for each in node.inputs):
            copy = node.clone_with_new_inputs([new.get(each, each) for each in node.inputs])
            new |= {
                old: x
                for old, x in zip(node.outputs, copy.outputs, strict=True)
                if old not in given
            }
    return [new.get(each, each) for each in outputs]
