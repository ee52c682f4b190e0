"""A PyMC model as fast functions of one vector of unconstrained parameters."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc.distributions.distribution import support_point
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.op import RNGConsumerOp

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff import (
    Backend,
    Evaluator,
    Function,
    LogDensity,
    ModelEvaluator,
    evaluate,
)
from bayes_herring.autodiff.compiled import NO_DENSITY_IF_INVALID
from bayes_herring.autodiff.operations import PYTHON_MODE
from bayes_herring.inference.transforms import default_transform

_TOLERANCE = 1e-6  # relative; PyTensor computes some constants in single precision
_agreements: Counter[frozenset] = Counter()  # with PyMC, in this process, by `_operations`


class Density:
    """The log posterior of any PyMC model with continuous unknowns, term by term.

    Parameters
    ----------
    model
        The model.
    starts
        Starting values by variable name. The others are as in PyMC: `initval`, or else the centre
        of the prior.
    transforms
        Transforms by variable name, in place of the model's own. They may have been made for a
        model of which this one is an edited copy. None means no transform, where the default
        would be one of `inference.transforms`.
    backend, mode
        See `autodiff.Evaluator`.

    Attributes
    ----------
    start
        The starting point.
    names
        The variable that each cell of a point belongs to.
    log_priors, log_likelihoods, potentials
        The terms of the log density by name, as expressions for `program`.
    """

    def __init__(
        self,
        model: pm.Model,
        starts: Mapping[str, ArrayLike] | None = None,
        transforms: Mapping[str, Any] | None = None,
        *,
        backend: Backend = "tape",
        mode: Any = None,
    ) -> None:
        _check_unknowns(model)
        self.model, graphs = model, ModelEvaluator(model)
        chosen, originals = _choose_transforms(model, transforms or {})
        points = _starting_points(model, starts or {}, chosen, originals)
        self.start = np.concatenate([point.ravel() for point in points])
        self.names = np.repeat([each.name for each in model.free_RVs], [p.size for p in points])

        inputs, substitutions = {}, originals | graphs.data
        self._transforms, self._known = chosen, dict(substitutions)
        self._jacobians = []
        for (variable, transform), point in zip(chosen.items(), points, strict=True):
            free = variable if transform is None else pt.tensor(shape=point.shape)
            inputs[free] = point.shape
            if transform is not None:
                substitutions[variable] = transform.backward(free, *variable.owner.inputs)
                self._jacobians.append(transform.log_jac_det(free, *variable.owner.inputs))
        self._evaluator = Evaluator(inputs, substitutions, backend=backend, mode=mode)
        self.log_priors, self.log_likelihoods, self.potentials = (
            {each.name: graphs.log_density(each.name) for each in group}
            for group in (model.free_RVs, model.observed_RVs, model.potentials)
        )
        self.terms = self.log_priors | self.log_likelihoods | self.potentials

    @cached_property
    def penalised_likelihood(self) -> LogDensity:
        """The log posterior with no Jacobian, whose maximum is the mode that papers report."""
        return self._evaluator.log_density(list(self.terms.values()))

    @cached_property
    def log_posterior(self) -> LogDensity:
        """The log density of the unconstrained parameters, for sampling."""
        return self._evaluator.log_density([*self.terms.values(), *self._jacobians])

    @property
    def notes(self) -> list[str]:
        """What the reader of a report should know about how the model was evaluated."""
        if not (names := sorted(self._evaluator.unsupported)):
            return []
        return [
            f"The model applies {', '.join(names)} to its parameters, which the fast evaluator "
            "does not support. PyTensor compiled those parts instead: the results are the same, "
            "but fitting is slower."
        ]

    def program(self, outputs: Mapping[Any, Any]) -> Function:
        """Return the function from points to any expressions of the model's variables."""
        return self._evaluator.function(outputs)

    def points_at(self, draws: Mapping[str, NDArray]) -> NDArray:
        """Return the points at which the free variables have these values, one for each row."""
        values = {each: draws[each.name] for each in self._transforms}
        free = {
            x: x if t is None else t.forward(x, *x.owner.inputs)
            for x, t in self._transforms.items()
        }
        evaluator = Evaluator({x: each.shape[1:] for x, each in values.items()}, self._known)
        return _joined(evaluator.function(free)(_joined(values.values())).values())

    def constants[K](self, outputs: Mapping[K, Any]) -> dict[K, NDArray]:
        """Return the values of those expressions that do not depend on the parameters."""
        return self._evaluator.constants(outputs)

    def check_if_new(self) -> None:
        """Check against PyMC, unless a graph of the same operations has passed twice.

        The check costs more than a refit at the mode, and a study's refits differ only in data.
        """
        operations = frozenset(Counter(_operations(list(self.terms.values()))).items())
        if _agreements[operations] < 2:
            self.check_against_pymc()
            _agreements[operations] += 1

    def check_against_pymc(self) -> None:
        """Refuse to go on unless PyMC's own log density is the same, at the start and near it."""
        model, step = self.model, np.random.default_rng(0).normal(0, 0.3, len(self.start))
        objective = self.penalised_likelihood.value_and_gradient
        while not np.isfinite(objective(self.start + step)[0]) and np.abs(step).max() > 1e-6:
            step /= 2
        points = np.array([self.start, self.start + step])

        # PyMC's log density is a function of its own unconstrained values, with their Jacobians.
        values, jacobians = {}, {name: pt.zeros(()) for name in self.terms}
        for each in model.free_RVs:
            values[model.rvs_to_values[each]] = each
            if (transform := model.rvs_to_transforms[each]) is not None:
                free = transform.forward(each, *each.owner.inputs)
                values[model.rvs_to_values[each]] = free
                jacobians[each.name] = transform.log_jac_det(free, *each.owner.inputs)
        terms, extra = (_sums(self.program(x)(points).values()) for x in (self.terms, jacobians))
        total = np.array([objective(point)[0] for point in points]) + extra.sum(axis=0)
        ours = np.vstack([terms + extra, total])

        graphs, at = model.logp(sum=False), self.program(values)(points)
        # Rewriting takes seconds, and matters only where a term would otherwise overflow.
        for rewrites in ((), ("canonicalize", "stabilize")):
            mode = PYTHON_MODE.including(NO_DENSITY_IF_INVALID, *rewrites)
            function = pytensor.function(list(at), graphs, mode=mode, on_unused_input="ignore")
            with np.errstate(all="ignore"):
                rows = [function(*point) for point in zip(*at.values(), strict=True)]
            theirs = _sums(zip(*rows, strict=True))
            theirs = np.vstack([theirs, theirs.sum(axis=0)])
            agree = np.isclose(ours, theirs, rtol=_TOLERANCE, atol=10 * _TOLERANCE)
            agree |= ~np.isfinite(ours) & ~np.isfinite(theirs)
            if agree.all():
                return
        term, point = np.argwhere(~agree)[0]
        name = [*(f"'{name}'" for name in self.terms), "the whole model"][term]
        raise InputError(
            f"The log density of {name} is {ours[term, point]:.8g} here, but PyMC makes it "
            f"{theirs[term, point]:.8g}, so nothing was fitted. Look in your own component for a "
            "value that is NaN or infinite and is then multiplied by 0, and use pt.switch there. "
            "If there is none, the fault is this package's: please report it."
        )


def _operations(outputs: list[Variable]) -> Iterator[tuple]:
    """Yield the class of each operation in a graph, with its operands' dtypes and dimensions."""
    for node in toposort(outputs):
        op = getattr(node.op, "core_op", node.op)
        yield (
            type(getattr(op, "scalar_op", op)),
            *((getattr(each, "dtype", None), getattr(each, "ndim", None)) for each in node.inputs),
        )
        yield from _operations(list(getattr(op, "inner_outputs", ())))


def _joined(arrays: Iterable[NDArray]) -> NDArray:
    return np.hstack([each.reshape(len(each), -1) for each in arrays])


def _sums(terms: Iterable[Iterable[NDArray]]) -> NDArray:
    """Return the sum of each term's cells, by term and point."""
    return np.array([[np.sum(cells) for cells in term] for term in terms])


def _check_unknowns(model: pm.Model) -> None:
    if not model.free_RVs:
        raise InputError("The model has no unknown parameters, so there is nothing to fit.")
    if discrete := [f"'{each.name}'" for each in model.free_RVs if "float" not in each.dtype]:
        raise InputError(
            f"The model has a discrete unknown, {', '.join(discrete)}, and both NUTS and the "
            "search for the mode need continuous ones. Sum over its values (as pm.Mixture does), "
            "fit once for each value, or give it a continuous distribution."
        )


def _choose_transforms(
    model: pm.Model, given: Mapping[str, Any]
) -> tuple[dict[Variable, Any], dict[Variable, Variable]]:
    """Return each free variable's transform, and this model's variables for those of another.

    A given transform may use the variables of the model that it was made for. It applies only if
    this model has variables of the same names.
    """
    chosen = {x: default_transform(model, x) for x in model.free_RVs}
    originals: dict[Variable, Variable] = {}
    own = set(model.basic_RVs)
    for variable in model.free_RVs:
        if (transform := given.get(variable.name, chosen[variable])) is None:
            chosen[variable] = None
        elif variable.name in given:
            found = ancestors([transform.forward(variable, *variable.owner.inputs)], blockers=own)
            random = (x for x in found if x.owner and isinstance(x.owner.op, RNGConsumerOp))
            foreign = [each for each in random if each.name and each not in own]
            if all(model.named_vars.get(each.name) in own for each in foreign):
                chosen[variable] = transform
                originals |= {each: model[each.name] for each in foreign}
    return chosen, originals


def _starting_points(
    model: pm.Model,
    starts: Mapping[str, ArrayLike],
    transforms: Mapping[Variable, Any],
    originals: Mapping[Variable, Variable],
) -> list[NDArray]:
    """Return each free variable's unconstrained starting value."""
    rng = np.random.default_rng(0)  # for the shapes of variables, and where a prior has no centre
    known = {each: evaluate([model.rvs_to_values[each]])[0] for each in model.observed_RVs}
    for variable in model.free_RVs:
        start = starts.get(variable.name, model.rvs_to_initial_values.get(variable))
        if start is None or isinstance(start, str):
            try:
                start = variable if start == "prior" else support_point(variable)
            except NotImplementedError:
                start = variable
        if isinstance(start, Variable):
            [start] = evaluate([start], known, rng)
        elif None not in variable.type.shape:
            start = np.broadcast_to(start, variable.type.shape)
        elif np.ndim(start) < variable.ndim:
            start = np.broadcast_to(start, evaluate([support_point(variable)], known, rng)[0].shape)
        known[variable] = np.array(start, dtype=float)
    known |= {old: known[new] for old, new in originals.items()}
    free = [x if t is None else t.forward(x, *x.owner.inputs) for x, t in transforms.items()]
    return evaluate(free, known, rng)
