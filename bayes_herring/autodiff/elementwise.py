"""PyTensor's cell-by-cell operations, in terms of the machine's."""

import math
from collections.abc import Callable
from functools import reduce

from bayes_herring.autodiff import machine
from bayes_herring.autodiff.trace import ONE, ZERO, Tape, Trace


def _direct(operation: int) -> Callable[..., Trace]:
    return lambda tape, *inputs: tape.apply(operation, *inputs)


def _not(tape: Tape, x: Trace) -> Trace:
    return tape.add(ONE, x.times(-1))


def _equal(tape: Tape, x: Trace, y: Trace) -> Trace:
    return tape.multiply(tape.apply(machine.LESS_EQUAL, x, y), tape.apply(machine.LESS_EQUAL, y, x))


def _maximum(tape: Tape, x: Trace, y: Trace) -> Trace:
    return tape.switch(tape.apply(machine.LESS, x, y), y, x)


def _minimum(tape: Tape, x: Trace, y: Trace) -> Trace:
    return tape.switch(tape.apply(machine.LESS, y, x), y, x)


def _abs(tape: Tape, x: Trace) -> Trace:
    return _maximum(tape, x, x.times(-1))


def _power(tape: Tape, x: Trace, y: Trace) -> Trace:
    if not y.slot.any() and y.scale.size == 1 and y.scale.item() == 2:
        return tape.multiply(x, x)
    return tape.apply(machine.POWER, x, y)


def _erfcx(tape: Tape, x: Trace) -> Trace:
    return tape.multiply(tape.apply(machine.EXP, tape.multiply(x, x)), tape.apply(machine.ERFC, x))


# By the name of the scalar operation's class. Truth values are 0 and 1.
ELEMENTWISE: dict[str, Callable[..., Trace]] = {
    "Add": lambda tape, *inputs: reduce(tape.add, inputs),
    "Mul": lambda tape, *inputs: reduce(tape.multiply, inputs),
    "Sub": lambda tape, x, y: tape.add(x, y.times(-1)),
    "Neg": lambda tape, x: x.times(-1),
    "TrueDiv": Tape.divide,
    "Reciprocal": lambda tape, x: tape.divide(ONE, x),
    "Sqr": lambda tape, x: tape.multiply(x, x),
    "Sqrt": lambda tape, x: _power(tape, x, Trace.of(0.5)),
    "Pow": _power,
    "Exp": _direct(machine.EXP),
    "Expm1": _direct(machine.EXPM1),
    "Log": _direct(machine.LOG),
    "Log1p": _direct(machine.LOG1P),
    "Log1mexp": lambda tape, x: tape.apply(machine.LOG, tape.apply(machine.EXPM1, x).times(-1)),
    "Sigmoid": _direct(machine.SIGMOID),
    "Softplus": _direct(machine.SOFTPLUS),
    "Tanh": lambda tape, x: _not(tape, tape.apply(machine.SIGMOID, x.times(-2)).times(2)),
    "GammaLn": _direct(machine.LOG_GAMMA),
    "Erfc": _direct(machine.ERFC),
    "Erf": lambda tape, x: _not(tape, tape.apply(machine.ERFC, x)),
    "Erfcx": _erfcx,
    "Abs": _abs,
    "Sign": lambda tape, x: tape.add(
        tape.apply(machine.LESS, ZERO, x), tape.apply(machine.LESS, x, ZERO).times(-1)
    ),
    "Maximum": _maximum,
    "Minimum": _minimum,
    "Clip": lambda tape, x, low, high: _minimum(tape, _maximum(tape, x, low), high),
    "Switch": Tape.switch,
    "LT": _direct(machine.LESS),
    "LE": _direct(machine.LESS_EQUAL),
    "GT": lambda tape, x, y: tape.apply(machine.LESS, y, x),
    "GE": lambda tape, x, y: tape.apply(machine.LESS_EQUAL, y, x),
    "EQ": _equal,
    "NEQ": lambda tape, x, y: _not(tape, _equal(tape, x, y)),
    "IsNan": lambda tape, x: _not(tape, _equal(tape, x, x)),
    "IsInf": lambda tape, x: _equal(tape, _abs(tape, x), Trace.of(math.inf)),
    "AND": Tape.multiply,
    "OR": lambda tape, x, y: tape.apply(machine.LESS, ZERO, tape.add(x, y)),
    "Invert": _not,
    "Identity": lambda tape, x: x,
    "Cast": lambda tape, x: x,
    "Second": lambda tape, like, x: tape.add(Trace.of(like.slot * 0), x),
}
