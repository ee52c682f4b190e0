"""A PyMC model's log densities, its variables at given draws, and draws from it."""

from collections.abc import Iterable, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob.basic import conditional_logp
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.basic import LogNormalRV, NormalRV, UniformRV
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff.evaluator import Evaluator
from bayes_herring.autodiff.translate import evaluate

Draws = dict[str, NDArray]  # by variable, with a row for each draw
_COMMON = {NormalRV: pm.Normal, LogNormalRV: pm.LogNormal, UniformRV: pm.Uniform}


class ModelEvaluator:
    """Evaluates and simulates any PyMC model, from the values of its variables by name.

    Parameters
    ----------
    model
        The model. It is not changed, and must not be changed while this is in use.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self._random = set(model.basic_RVs)
        self._log_densities: dict[Variable, Variable] = {}

    @cached_property
    def data(self) -> dict[Variable, Variable]:
        """The expression for the data of each observed variable."""
        return {each: self.model.rvs_to_values[each] for each in self.model.observed_RVs}

    @cached_property
    def observed(self) -> dict[str, NDArray]:
        """The data of each observed variable, by name."""
        values = evaluate(list(self.data.values()))
        return {each.name: value for each, value in zip(self.data, values, strict=True)}

    def log_density(self, name: str) -> Variable:
        """Return the expression for a random variable's log density at its value, or a potential.

        It is in terms of the model's own variables, and has no Jacobian.
        """
        variable = self.model[name]
        if variable not in self._random:
            return variable
        if variable not in self._log_densities:
            self._log_densities |= self._derive(variable)
        return self._log_densities[variable]

    def evaluate[K](self, outputs: Mapping[K, Any], draws: Draws) -> dict[K, NDArray]:
        """Return any expressions of the model's variables, with a row for each draw.

        `draws` may give deterministics too, which then take the place of their expressions.
        """
        points = np.hstack([each.reshape(len(each), -1) for each in draws.values()])
        inputs = {self.model[name]: each.shape[1:] for name, each in draws.items()}
        return Evaluator(inputs, self.data).function(outputs)(points)

    def draw(self, names: list[str], given: Draws, count: int, rng: np.random.Generator) -> Draws:
        """Draw variables `count` times from their priors, given the data and rows of `given`."""
        variables = [self.model[name] for name in names]
        data = {each: self.observed[each.name] for each in self.data}
        rows = [
            evaluate(variables, data | {self.model[n]: v[i] for n, v in given.items()}, rng)
            for i in range(count)
        ]
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))

    def simulate(self, names: Iterable[str], draws: Draws, rng: np.random.Generator) -> Draws:
        """Return a replicate of each observed variable for each draw; NaN where there is none."""
        arguments = {name: self._arguments(self.model[name]) for name in names}
        values = self.evaluate({x: x for own in arguments.values() for x in own}, draws)
        count, replicates = len(next(iter(draws.values()))), {}
        for name, own in arguments.items():
            replicates[name] = np.full((count, *self.observed[name].shape), np.nan)
            for i in range(count):
                given = {each: values[each][i] for each in own}
                try:
                    [replicates[name][i]] = evaluate([self.model[name]], given, rng)
                except (ValueError, NotImplementedError):  # invalid arguments, or no way to draw
                    continue
        return replicates

    def _arguments(self, variable: Variable) -> list[Variable]:
        """Return the arguments of a variable's distribution that depend on other variables.

        Those of an unnamed distribution inside it, as in `pm.Censored`, count as its own.
        """
        others = self._random - set(variable.owner.outputs)
        drawn: set[Variable] = set()  # what is drawn with the variable
        dependent = set(others)
        arguments: dict[Variable, None] = {}
        for node in toposort([variable], blockers=others):
            if any(each in drawn or isinstance(each.type, RandomType) for each in node.inputs):
                drawn.update(node.outputs)
                arguments |= dict.fromkeys(each for each in node.inputs if each in dependent)
            elif not dependent.isdisjoint(node.inputs):
                dependent.update(node.outputs)
        return list(arguments)

    def _derive(self, variable: Variable) -> dict[Variable, Variable]:
        op, node = variable.owner.op, variable.owner
        if type(op) in _COMMON:
            operands = [variable, *op.dist_params(node)]
            return {
                variable: _common(_COMMON[type(op)], tuple(each.type for each in operands))(
                    *operands
                )
            }
        try:
            if isinstance(op, RandomVariable | TruncatedRV):
                direct = pm.logp(variable, variable)
                if not self._has_unnamed_draws(direct):
                    return {variable: direct}
            # PyMC derives other densities by rewriting a copy of the whole graph. Blanks stand in
            # for the arguments meanwhile, so that the result refers to the model's own variables.
            siblings = [each for each in node.outputs if each in self._random]
            blanks = {each: each.type() for each in self._arguments(variable)}
            values = {each: each.type() for each in siblings}
            copies = graph_replace(siblings, blanks) if blanks else siblings
            terms = conditional_logp(
                dict(zip(copies, values.values(), strict=True)), warn_rvs=False
            )
        except (NotImplementedError, RuntimeError):
            raise InputError(
                f"PyMC has no log density for '{variable.name}'. Give it another distribution, or "
                "a `logp`."
            ) from None
        originals = {blank: original for original, blank in (blanks | values).items()}
        restored = graph_replace([terms[each] for each in values.values()], originals, strict=False)
        return dict(zip(siblings, restored, strict=True))

    def _has_unnamed_draws(self, expression: Variable) -> bool:
        found = ancestors([expression], blockers=self._random)
        return any(isinstance(each.type, RandomType) for each in found)


@cache
def _common(family: Any, types: tuple[Any, ...]) -> OpFromGraph:
    """Return PyMC's log density as one operation. Making such graphs is most of a refit's time."""
    value, *parameters = blanks = [pt.tensor(dtype=each.dtype, shape=each.shape) for each in types]
    return OpFromGraph(blanks, [pm.logp(family.dist(*parameters), value)], inline=True)
