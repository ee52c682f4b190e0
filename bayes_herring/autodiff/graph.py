"""Walk a PyTensor graph from its inputs to its outputs, substituting variables on the way."""

from collections.abc import Mapping, Sequence
from typing import Any

from pytensor.graph.basic import Apply, Variable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import Shape

from bayes_herring._util.errors import InputError


class GraphWalker:
    """Gives each variable a value, once. A subclass says what a value is.

    Parameters
    ----------
    given
        The values of the inputs.
    substitutions
        Expressions to use in place of other variables. They may use substituted variables too.
    draw
        Whether a random variable that is neither given nor substituted may be drawn.
    """

    def __init__(
        self,
        given: dict[Variable, Any] | None = None,
        substitutions: Mapping[Variable, Variable] | None = None,
        draw: bool = False,
    ) -> None:
        self.known = given or {}
        self.substitutions, self.draw = substitutions or {}, draw

    def value(self, variable: Variable) -> Any:
        """Return a variable's value."""
        known, pending, opened = self.known, [variable], set()
        while pending:  # not recursive, because graphs are deep
            top = pending[-1]
            if top in known:
                pending.pop()
                continue
            node, substitute = top.owner, self.substitutions.get(top)
            if substitute is not None:
                if substitute in known:
                    known[top] = self._substitute(top, known[substitute])
                elif top in opened:
                    raise InputError(f"'{top}' is defined in terms of itself.")
                else:
                    opened.add(top)
                    pending.append(substitute)
            elif node is None:
                known[top] = self._root(top)
            elif isinstance(node.op, RandomVariable) and not self.draw:
                raise not_in_model(top)
            elif isinstance(node.op, Shape) and None not in node.inputs[0].type.shape:
                known[top] = self._root(top.type.make_constant(node.inputs[0].type.shape))
            elif missing := [each for each in node.inputs if each not in known]:
                pending.extend(missing)
            else:
                values = self._apply(node, [known[each] for each in node.inputs])
                for output, value in zip(node.outputs, values, strict=True):
                    if output not in self.substitutions:
                        known.setdefault(output, value)
        return known[variable]

    def _root(self, variable: Variable) -> Any:
        """Return the value of a variable that no operation makes."""
        raise NotImplementedError

    def _apply(self, node: Apply, inputs: list[Any]) -> Sequence[Any]:
        """Return the values of a node's outputs."""
        raise NotImplementedError

    def _substitute(self, variable: Variable, value: Any) -> Any:
        """Return a variable's value, given that of its substitute."""
        return value


def not_in_model(variable: Variable) -> InputError:
    """Return the error for a variable that has no value."""
    return InputError(
        f"The model uses '{variable}', which is not one of its variables. Give each random "
        "variable a name inside the model: write pm.Normal('name', ...), not pm.Normal.dist(...). "
        "Pass each one that a scan uses among its `non_sequences`."
    )
