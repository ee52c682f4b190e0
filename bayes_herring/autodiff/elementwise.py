"""PyTensor's elementwise operations, in terms of the machine's. Booleans are 0 and 1."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
import pytensor.scalar as ps

from bayes_herring.autodiff import machine
from bayes_herring.autodiff.trace import ONE, Tape, Trace

Rule = Callable[..., Trace]  # from a tape and the operands


def _step(operation: int) -> Rule:
    return lambda tape, *inputs: tape.apply(operation, *inputs)


_exp, _expm1, _log = _step(machine.EXP), _step(machine.EXPM1), _step(machine.LOG)
_less, _equal, _floor = _step(machine.LESS), _step(machine.EQUAL), _step(machine.FLOOR)


def _not(tape: Tape, x: Trace) -> Trace:
    return tape.subtract(ONE, x)


def _nonzero(tape: Tape, x: Trace) -> Trace:
    return tape.apply(machine.IF, ONE, x)


def _minimum(tape: Tape, x: Trace, y: Trace) -> Trace:
    return tape.apply(machine.MAXIMUM, x.times(-1), y.times(-1)).times(-1)


def _clip(tape: Tape, x: Trace, low: Trace, high: Trace) -> Trace:
    return tape.switch(_less(tape, x, low), low, tape.switch(_less(tape, high, x), high, x))


def _power(tape: Tape, x: Trace, y: Trace) -> Trace:
    if y.is_constant and y.scale.size == 1 and y.scale.item() == 2:
        return tape.multiply(x, x)
    return tape.apply(machine.POWER, x, y)


def _truncate(tape: Tape, x: Trace) -> Trace:
    return tape.multiply(tape.apply(machine.SIGN, x), _floor(tape, tape.apply(machine.ABS, x)))


def _arctanh(tape: Tape, x: Trace) -> Trace:
    logs = (tape.apply(machine.LOG1P, each) for each in (x, x.times(-1)))
    return tape.subtract(*logs).times(0.5)


def convert(tape: Tape, x: Trace, dtype: str, rounded: bool = True) -> Trace:
    """Return numbers as an array of this dtype holds them. Floats all have double precision."""
    if dtype == "bool":
        return _nonzero(tape, x)
    if "int" not in dtype:
        return x
    x = x if rounded else _truncate(tape, x)
    if dtype == "int64":
        return x
    limits = np.iinfo(dtype)  # integers wrap around, and a sum of two booleans times 100 is an int8
    period = limits.max - limits.min + 1.0
    turns = _floor(tape, tape.subtract(x, Trace.of(limits.min)).times(1 / period))
    return tape.subtract(x, turns.times(period))


# Rules whose result must be converted to the operation's dtype.
ARITHMETIC: dict[type, Rule] = {
    ps.Add: lambda tape, *inputs: reduce(tape.add, inputs),
    ps.Mul: lambda tape, *inputs: reduce(tape.multiply, inputs),
    ps.Sub: Tape.subtract,
    ps.Neg: lambda tape, x: x.times(-1),
    ps.Sqr: lambda tape, x: tape.multiply(x, x),
    ps.Pow: _power,
    ps.Abs: _step(machine.ABS),
}

# Rules for booleans alone: on integers these operations act bit by bit.
LOGIC: dict[type, Rule] = {
    ps.AND: Tape.multiply,
    ps.OR: _step(machine.MAXIMUM),
    ps.XOR: lambda tape, x, y: _not(tape, _equal(tape, x, y)),
    ps.Invert: _not,
}

ELEMENTWISE: dict[type, Rule] = {
    **ARITHMETIC,
    **LOGIC,
    ps.TrueDiv: Tape.divide,
    ps.Reciprocal: lambda tape, x: tape.divide(ONE, x),
    ps.Sqrt: _step(machine.SQRT),
    ps.Exp: _exp,
    ps.Exp2: lambda tape, x: _power(tape, Trace.of(2.0), x),
    ps.Expm1: _expm1,
    ps.Log: _log,
    ps.Log2: lambda tape, x: _log(tape, x).times(1 / math.log(2)),
    ps.Log10: lambda tape, x: _log(tape, x).times(1 / math.log(10)),
    ps.Log1p: _step(machine.LOG1P),
    ps.Log1mexp: _step(machine.LOG1MEXP),
    ps.Sigmoid: _step(machine.SIGMOID),
    ps.Softplus: _step(machine.SOFTPLUS),
    ps.Sin: _step(machine.SIN),
    ps.Cos: _step(machine.COS),
    ps.ArcTan: _step(machine.ARCTAN),
    ps.Sinh: lambda tape, x: tape.subtract(_expm1(tape, x), _expm1(tape, x.times(-1))).times(0.5),
    ps.Cosh: lambda tape, x: tape.add(_exp(tape, x), _exp(tape, x.times(-1))).times(0.5),
    ps.Tanh: _step(machine.TANH),
    ps.ArcTanh: _arctanh,
    ps.GammaLn: _step(machine.LOG_GAMMA),
    ps.Erf: _step(machine.ERF),
    ps.Erfc: _step(machine.ERFC),
    ps.Erfcx: _step(machine.ERFCX),
    ps.Sign: _step(machine.SIGN),
    ps.Floor: _floor,
    ps.Ceil: lambda tape, x: _floor(tape, x.times(-1)).times(-1),
    ps.Trunc: _truncate,
    ps.Maximum: _step(machine.MAXIMUM),
    ps.Minimum: _minimum,
    ps.Clip: _clip,
    ps.Switch: Tape.switch,
    ps.LT: _less,
    ps.LE: _step(machine.LESS_EQUAL),
    ps.GT: lambda tape, x, y: _less(tape, y, x),
    ps.GE: lambda tape, x, y: tape.apply(machine.LESS_EQUAL, y, x),
    ps.EQ: _equal,
    ps.NEQ: lambda tape, x, y: _not(tape, _equal(tape, x, y)),
    ps.IsNan: lambda tape, x: _not(tape, _equal(tape, x, x)),
    ps.IsInf: lambda tape, x: _equal(tape, tape.apply(machine.ABS, x), Trace.of(math.inf)),
    ps.Identity: lambda tape, x: x,
    ps.Second: lambda tape, like, x: tape.add(Trace.of(np.zeros(like.shape)), x),
}
