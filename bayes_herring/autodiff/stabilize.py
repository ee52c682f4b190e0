"""Logarithms that PyTensor rewrites when it compiles, lest their arguments overflow or round."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.special import LogAddExp, LogSoftmax, LogSumExp, Softmax

from bayes_herring.autodiff.trace import Trace

# These hold such a logarithm, of terms that they have already made safe.
STABLE = (LogAddExp, LogSoftmax, LogSumExp)


def stable_form(node: Apply, known: Mapping[Variable, Any], replaced: Container) -> Variable | None:
    """Return a more accurate expression for a node's output, if it is such a logarithm.

    The variables in `replaced` have values that their own operations did not give them.
    """
    logarithm = _scalar_op(node)
    if logarithm not in (ps.Log, ps.Log1p) or not isinstance(known.get(node.inputs[0]), Trace):
        return None

    def source(variable: Variable) -> tuple[type | None, list[Variable]]:
        """Return the operation that really gave a variable its value, and the operands."""
        owner = variable.owner
        if owner is None or variable in replaced or any(x not in known for x in owner.inputs):
            return None, []
        return _scalar_op(owner) or type(owner.op), owner.inputs

    def is_one(variable: Variable) -> bool:
        value = known[variable]
        return not isinstance(value, Trace) and np.size(value) == 1 and value == 1

    def log1p(x: Variable, negated: bool = False) -> Variable | None:
        kind, inner = source(x)
        if kind is ps.Neg:
            return log1p(inner[0], not negated)
        if kind is ps.Exp:
            return pt.log1mexp(inner[0]) if negated else pt.softplus(inner[0])
        return -pt.softplus(inner[0]) if kind is ps.Sigmoid and negated else None

    [argument] = node.inputs
    if logarithm is ps.Log1p:
        return log1p(argument)
    kind, inputs = source(argument)
    if kind is ps.Sigmoid:
        return -pt.softplus(-inputs[0])
    if kind is ps.Erfc:
        [x] = inputs
        return pt.switch(x < 0, pt.log1p(-pt.erf(x)), pt.log(pt.erfcx(x)) - x * x)
    if kind is Softmax:
        return pt.special.log_softmax(inputs[0], axis=argument.owner.op.axis)
    if kind is Sum and source(inputs[0])[0] is ps.Exp:
        return pt.logsumexp(source(inputs[0])[1][0], axis=argument.owner.op.axis)
    if kind is ps.Sub and is_one(inputs[0]):
        return log1p(inputs[1], negated=True)
    if kind is ps.Add and len(inputs) == 2 and any(map(is_one, inputs)):
        return log1p(inputs[1] if is_one(inputs[0]) else inputs[0])
    if kind is ps.Add and all(source(each)[0] is ps.Exp for each in inputs):
        return pt.logaddexp(*(source(each)[1][0] for each in inputs))
    return None


def _scalar_op(node: Apply) -> type | None:
    return type(node.op.scalar_op) if isinstance(node.op, Elemwise) else None
