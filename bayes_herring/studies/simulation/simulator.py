"""A model's own graph, run forwards: from its variables to a population, and on to data."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pymc.distributions.distribution import support_point
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.type import RandomType

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff import Evaluator, Function, ModelEvaluator, evaluate
from bayes_herring.model import Prior
from bayes_herring.model.core.records import AssembledModel, Role
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.results import Samples
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.tables import CATCH_TABLES, SAMPLE_TABLES

Values = dict[Any, NDArray]  # by the name of a variable


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedStock(Stock):
    """A stock that knows its `truth`: the quantities of a fit, under the same names and units."""

    truth: xr.Dataset = field(default_factory=xr.Dataset)


def stream(seed: Sequence[int], name: str) -> np.random.Generator:
    """Return a variable's own random numbers, which are thus the same in any model that has it."""
    return np.random.default_rng([*seed, zlib.crc32(name.encode())])


def with_all_ages_seen(stock: Stock) -> Stock:
    """Spread each real age sample over all ages, so that its zeros are not simulated as certain."""
    if "ages" not in stock.data:
        return stock
    samples = stock.data["ages"]
    return Stock(stock.metadata, stock.data.assign(ages=0 * samples + samples.mean("age")))


class Simulator:
    """One model on one stock's years, gears and gaps. Both `simulate` and `mse` draw data by it.

    Its `inputs` are the free variables, and the variables of the graph that are `replaced`.
    """

    def __init__(
        self, assembled: AssembledModel, replaced: Mapping[str, Tensor] | None = None
    ) -> None:
        self.assembled, self.stock, self.model = assembled, assembled.stock, assembled.model
        model, self.real = self.model, ModelEvaluator(self.model).observed
        self.parameters = {
            info.free: name for name, info in assembled.parameters.items() if info.free
        }
        self.penalties = assembled.with_role(Role.PRIOR_PENALTY, Role.CATCH_PENALTY)
        reached = set(ancestors([model[name] for name in self.penalties]))
        self.penalised = {each.name for each in model.free_RVs if each in reached}

        self.free = [each.name for each in model.free_RVs]
        self._variables = {name: model[name] for name in self.free} | dict(replaced or {})
        self.inputs: Values = {}  # at their centres
        for name, variable in self._variables.items():
            centre = support_point(variable) if name in self.free else variable
            self.inputs[name] = (
                self.value(centre, self.inputs) if variable.owner else np.ones(variable.type.shape)
            )
        shapes = {self._variables[name]: each.shape for name, each in self.inputs.items()}
        self._evaluator = Evaluator(shapes)

        outputs: dict[Any, Tensor] = {x.name: x for x in (*model.free_RVs, *model.deterministics)}
        self._named = list(outputs)
        self._arguments = {name: _arguments(model[name], model) for name in self.real}
        outputs |= {"catch": assembled.state.catch, "catch_at_age": assembled.state.catch_at_age}
        expected = {(each.name, each.gear): each.value for each in assembled.fitted}
        for name in self.real:
            kind, gear, *_, at_age = assembled.data_sets[name]
            outputs |= {each: each for each in self._arguments[name]}
            own = {(name, "expected"): expected.get((kind, gear)), (name, "at_age"): at_age}
            outputs |= {key: value for key, value in own.items() if value is not None}
        self._everything = self.function(outputs)

    def function(self, outputs: Mapping[Any, Tensor]) -> Function:
        """Return the function from a `point` to any variables of the graph."""
        return self._evaluator.function(outputs)

    def point(self, values: Values) -> NDArray:
        """Return the inputs as one vector."""
        return np.concatenate([np.zeros(0), *(np.ravel(values[name]) for name in self.inputs)])

    def evaluate(self, values: Values) -> Values:
        """Return all that follows from the inputs, including `catch` (t) by year and fleet."""
        return self._everything(self.point(values))

    def completed(self, free: Values) -> Values:
        """Return all the inputs, with the replaced ones as the free variables give them."""
        return {name: self.value(variable, free) for name, variable in self._variables.items()}

    def fitted_values(self, samples: Samples) -> Values:
        """Return the free variables that a fit has too, with a row for each draw.

        Named parameters are taken in their own units, as their priors here may not be the fit's.
        """
        values = {}
        for name in self.free:
            parameter = self.parameters.get(name)
            known = samples.get(parameter or name)
            if known is not None and known.shape[1:] == self.inputs[name].shape:
                values[name] = (
                    self.assembled.parameters[parameter].to_free(known) if parameter else known
                )
        return values

    def is_flat(self, name: str) -> bool:
        """Return whether a free variable has no distribution to be drawn from."""
        return isinstance(self.model[name].owner.op, FlatRV | HalfFlatRV)

    def centre(self, name: str, values: Values) -> NDArray:
        """Return the centre of a free variable's prior, given the variables before it."""
        return self.value(support_point(self.model[name]), values, without=name)

    def draw(self, name: str, values: Values, seed: Sequence[int]) -> NDArray:
        """Draw a free variable from its prior, given the variables before it."""
        if self.is_flat(name):
            raise InputError(
                f"Model '{self.assembled.name}': {self.parameters.get(name, name)} has a flat "
                "prior, from which nothing can be drawn. Give it a proper prior or a value."
            )
        rng = stream(seed, name)
        info = self.assembled.parameters.get(self.parameters.get(name, ""))
        if not (info and isinstance(prior := info.prior, Prior)) or prior.hyperpriors:
            return _draw(self.model[name], self._given(values, name), rng)
        return prior.to_free(prior.quantiles(rng.random(self.inputs[name].shape)))

    def observe(self, truth: Values, seed: Sequence[int], error: float = 1.0) -> Values:
        """Draw each data set from its likelihood. `error` multiplies the errors, on a log scale."""
        return {name: self.observe_one(name, truth, seed, error) for name in self.real}

    def observe_one(
        self, name: str, truth: Values, seed: Sequence[int], error: float = 1.0
    ) -> NDArray:
        """Draw one data set from its likelihood."""
        variable = self.model[name]
        drawn = _draw(variable, {x: truth[x] for x in self._arguments[name]}, stream(seed, name))
        if error == 1:
            return drawn
        expected = truth.get((name, "expected"))
        if expected is None or expected.shape != drawn.shape:
            raise self._cannot("scale the errors of", name)
        ratio = np.divide(drawn, expected, out=np.ones(drawn.shape), where=expected > 0)
        return expected * ratio**error

    def log_likelihood(self, truth: Values, data: Values) -> float:
        """Return the log likelihood of data sets, unweighted, at the truth."""
        terms = [ModelEvaluator(self.model).log_density(name).sum() for name in data]
        given = {self.model[name]: truth[name] for name in self.free}
        given |= {self.model[name]: observed for name, observed in data.items()}
        given |= {x: truth[x] for name in data for x in self._arguments[name]}
        return float(sum(evaluate(terms, given)))

    def as_stock(self, truth: Values, data: Values) -> SimulatedStock:
        """Return the stock with these data. No real sample is left in it, only known catches."""
        self.check_drawable()
        arrays = self.stock.data.copy(deep=True)
        for table in set(SAMPLE_TABLES).intersection(arrays):
            arrays[table].values[:] = np.nan
        # A fleet with no likelihood has a known catch, which is the real one.
        fleets = {self.assembled.data_sets[n].gear for n in data if self._is_catch(n)}
        for table, caught in self.catch_tables(truth, data).items():
            for i in (i for i, fleet in enumerate(self.stock.fleets) if fleet in fleets):
                if table in arrays:
                    cells = arrays[table].values[:, i]
                    cells[:] = np.where(np.isnan(cells), np.nan, caught[:, i])
        for name, values in data.items():
            _, gear, table, years, *_ = self.assembled.data_sets[name]
            array = arrays[table]
            if table != "catch":  # which may have been worked out from the catch at age
                column = array[array.dims[1]].values.tolist().index(gear)
                array.values[years, column] = self.cells(name, truth, values)
        return SimulatedStock(self.stock.metadata, arrays, self._label(truth))

    def check_drawable(self) -> None:
        """Refuse a model that fits some data by a penalty."""
        for name, each in self.assembled.data_sets.items():
            if each.years is None and each.weight:
                raise self._cannot("simulate", name)

    def catch_tables(self, truth: Values, data: Values) -> Values:
        """Return each table of catch, where all of a fleet's have the error of its drawn total."""
        at_age = truth["catch_at_age"]
        true = dict(zip(CATCH_TABLES, (truth["catch"], at_age.sum(axis=-1), at_age), strict=True))
        error = np.ones(truth["catch"].shape)
        for name, drawn in data.items():
            _, gear, table, years, *_ = self.assembled.data_sets[name]
            if self._is_catch(name) and drawn.ndim == 1:
                cells = years, self.stock.fleets.index(gear)
                error[cells] = np.where(drawn > 0, drawn, 1) / np.where(
                    drawn > 0, true[table][cells], 1
                )
        handling = age_groups.handling_mortality(self.stock)
        error /= np.where(handling > 0, handling, 1)
        return {table: (each.T * error.T).T for table, each in true.items()}

    def cells(self, name: str, truth: Values, values: NDArray) -> NDArray:
        """Return a data set as rows of its table, with the gaps that the real rows have."""
        _, gear, table, years, *_ = self.assembled.data_sets[name]
        real = self.stock.values(table, gear)[years]
        if (at_age := truth.get((name, "at_age"))) is not None:  # all ages share the sum's error
            return np.where(at_age > 0, at_age * (values / at_age.sum(axis=1))[:, None], np.nan)
        if real.shape != values.shape:
            raise self._cannot("simulate", name)
        if table == "ages":  # proportions become as many fish as the real sample had
            values = values * (np.nansum(real, axis=1) / values.sum(axis=1))[:, None]
            return np.where(np.isnan(real), np.nan, values)
        observed = self.real[name]
        fitted = (observed > 0) | (real == 0) & (self.model[name].dtype != "float64")
        handling = (
            self.stock.metadata.fleets[gear].handling_mortality if self._is_catch(name) else 1.0
        )
        if not np.allclose(
            observed[fitted], handling * real[fitted], atol=0.5 * (values.dtype != float)
        ):
            raise self._cannot("simulate", name)
        return np.where(fitted, values / handling, np.where(real == 0, 0, np.nan))

    def _is_catch(self, name: str) -> bool:
        return self.assembled.data_sets[name].table in CATCH_TABLES

    def _label(self, truth: Values) -> xr.Dataset:
        own = {"catch": ("year", "fleet"), "catch_at_age": ("year", "fleet", "age")}
        dims = {name: self.model.named_vars_to_dims.get(name) or () for name in self._named} | own
        arrays = {n: (d, truth[n]) for n, d in dims.items() if len(d) == truth[n].ndim}
        used = {dim for each, _ in arrays.values() for dim in each}
        return xr.Dataset(arrays, {dim: list(self.model.coords[dim]) for dim in used})

    def _given(self, values: Values, without: str = "") -> dict[Tensor, NDArray]:
        return {self._variables[name]: each for name, each in values.items() if name != without}

    def value(self, variable: Tensor, values: Values, without: str = "") -> NDArray:
        """Return any variable of the graph, given some of the inputs."""
        # A support point may draw its own variable, only to learn its shape.
        return evaluate([variable], self._given(values, without), np.random.default_rng(0))[0]

    def _cannot(self, verb: str, name: str) -> InputError:
        _, gear, table, *_ = self.assembled.data_sets[name]
        return InputError(
            f"Model '{self.assembled.name}' cannot {verb} the {table} of '{gear}': its "
            "likelihood is not a distribution of that table. Choose another form of likelihood."
        )


def _arguments(variable: Tensor, model: pm.Model) -> list[Tensor]:
    """Return the arrays that a distribution takes, with those of any inside it, as in a mixture."""
    drawn: set[Tensor] = set()
    found: list[Tensor] = []
    for node in toposort([variable], blockers=set(model.basic_RVs) - {variable}):
        if any(each in drawn or isinstance(each.type, RandomType) for each in node.inputs):
            found += [x for x in node.inputs if x not in drawn and hasattr(x.type, "dtype")]
            drawn.update(node.outputs)
    return found


def _draw(variable: Tensor, given: dict[Tensor, Any], rng: np.random.Generator) -> NDArray:
    own = {each: rng for each in variable.owner.inputs if isinstance(each.type, RandomType)}
    return evaluate([variable], given | own, rng)[0]
