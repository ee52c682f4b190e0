"""A PyMC model as fast functions of one vector of unconstrained parameters."""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc.distributions.distribution import support_point
from pytensor.tensor.random.basic import BetaRV, LogNormalRV, NormalRV, UniformRV

from bayes_herring.autodiff import Program, Tape, Trace, Translator, machine

_COMMON = {NormalRV: pm.Normal, LogNormalRV: pm.LogNormal, UniformRV: pm.Uniform, BetaRV: pm.Beta}


class Density:
    """The log posterior of a model, term by term as PyMC defines it.

    `start` is the point given by `starts` (by variable name), or else by each prior's centre.
    `names` has the variable that each of its cells belongs to. `transforms` replace the model's.
    """

    def __init__(
        self,
        model: pm.Model,
        starts: Mapping[str, ArrayLike] | None = None,
        transforms: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        own = {each.name: model.rvs_to_transforms[each] for each in model.free_RVs}
        transforms = own | dict(transforms or {})
        points = _starting_points(model, starts or {}, transforms)
        self.start = np.concatenate([point.ravel() for point in points])
        self.names = np.repeat([each.name for each in model.free_RVs], [p.size for p in points])
        self.tape = Tape(len(self.start))
        self.trace = trace = Translator(self.tape)

        self._transformed = []
        inputs = self.tape.split_inputs([point.shape for point in points])
        pairs = zip(model.free_RVs, inputs, strict=True)
        for variable, free in sorted(pairs, key=lambda pair: _comes_last(transforms[pair[0].name])):
            value, transform = pt.tensor(shape=free.slot.shape), transforms[variable.name]
            trace.known[value] = trace.known[variable] = free
            if transform is not None:
                trace.known[variable] = trace(transform.backward(value, *variable.owner.inputs))
                self._transformed.append((transform, (value, *variable.owner.inputs)))
        for variable in model.observed_RVs:
            trace.known[variable] = trace(model.rvs_to_values[variable]).scale

        self.log_priors = {each.name: self._logp(each) for each in model.free_RVs}
        self.log_likelihoods = {each.name: self._logp(each) for each in model.observed_RVs}
        self.potentials = {each.name: trace(each) for each in model.potentials}
        # A condition that fails is 0, and so makes the log density minus infinity.
        conditions = [each for each in trace.conditions if each.slot.any() or not each.scale.all()]
        self._total = self.tape.total(
            [
                *self.log_priors.values(),
                *self.log_likelihoods.values(),
                *self.potentials.values(),
                *(self.tape.apply(machine.LOG, each) for each in conditions),
            ]
        )

    @cached_property
    def penalised_likelihood(self) -> Program:
        """The log posterior with no Jacobian, whose maximum is the mode that papers report."""
        return Program.of_scalar(self.tape, self._total)

    @cached_property
    def log_posterior(self) -> Program:
        """The log density of the unconstrained parameters, for sampling."""
        jacobians = [self.trace(each.log_jac_det(*inputs)) for each, inputs in self._transformed]
        return Program.of_scalar(self.tape, self.tape.total([self._total, *jacobians]))

    def program(self, outputs: Mapping[str, Any]) -> Program:
        """Return the function from parameters to any of the model's variables, or traces."""
        traces = {
            name: each if isinstance(each, Trace) else self.trace(pt.as_tensor(each))
            for name, each in outputs.items()
        }
        return Program(self.tape, traces)

    def _logp(self, variable: Any) -> Trace:
        op = variable.owner.op
        if type(op) not in _COMMON:
            return self.trace(pm.logp(variable, variable))
        actual = [variable, *op.dist_params(variable.owner)]
        blanks, logp = _logp_graph(_COMMON[type(op)], tuple(each.type for each in actual))
        with np.errstate(all="ignore"):
            return Trace.of(*self.trace.call(blanks, [logp], map(self.trace.value, actual)))


@cache
def _logp_graph(family: Any, types: tuple[Any, ...]) -> tuple[list[Any], Any]:
    """Return PyMC's log density on blank inputs. Making such graphs is most of a refit's time."""
    value, *parameters = blanks = [kind() for kind in types]
    return blanks, pm.logp(family.dist(*parameters), value)


def _starting_points(
    model: pm.Model, starts: Mapping[str, ArrayLike], transforms: Mapping[str, Any]
) -> list[NDArray]:
    constant = Translator(Tape(0), draw=True)  # a draw gives only a shape
    for variable in model.free_RVs:
        start = starts.get(variable.name)
        if start is None:
            start = constant(support_point(variable)).scale
        elif None not in variable.type.shape:
            start = np.broadcast_to(start, variable.type.shape)
        constant.known[variable] = np.array(start, dtype=float)
    points = []
    for variable in model.free_RVs:
        transform = transforms[variable.name]
        free = transform.forward(variable, *variable.owner.inputs) if transform else variable
        points.append(constant(free).scale)
    return points


def _comes_last(transform: Any) -> bool:
    return getattr(transform, "last", False)
