"""A model's own graph, run forwards: from its variables to a population, and on to data."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray
from pymc.distributions.distribution import support_point
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff import Program, Tape, Translator
from bayes_herring.model import Prior, Spec, assemble
from bayes_herring.stock import Stock
from bayes_herring.stock.tables import CATCH_TABLES, SAMPLE_TABLES

Values = dict[str, NDArray]  # by the name of a variable


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedStock(Stock):
    """A stock that knows its `truth`: the quantities of a fit, under the same names and units."""

    truth: xr.Dataset = field(default_factory=xr.Dataset)


def stream(seed: Sequence[int], name: str) -> np.random.Generator:
    """Return a variable's own random numbers, which are thus the same in any model that has it."""
    return np.random.default_rng([*seed, zlib.crc32(name.encode())])


class Simulator:
    """One model on one stock's years, gears and gaps.

    Its `inputs` are the free variables, and any reported quantities named in `replaced`.
    """

    def __init__(self, stock: Stock, spec: Spec, replaced: Iterable[str] = ()) -> None:
        self.builder = builder = assemble(stock, spec)
        self.stock, self.model = stock, builder.model
        model, state = builder.model, builder.state
        self.parameters = {use.free: name for name, use in builder.uses.items() if use.free}
        penalties = [each for each in model.potentials if not self._is_data(each.name)]
        self.penalties = [each.name for each in penalties]
        self.penalised = {each.name for each in ancestors(penalties) if each in model.free_RVs}

        self.free = [each.name for each in model.free_RVs]
        variables = [
            model[name] for name in dict.fromkeys([*self.free, *replaced]) if name in model
        ]
        shapes = Translator(Tape(0), draw=True)
        for each in model.free_RVs:
            shapes.known[each] = shapes(support_point(each)).scale
        self.inputs = {each.name: shapes(each).scale for each in variables}  # at their centres
        self._tape = Tape(sum(each.size for each in self.inputs.values()))
        traces = self._tape.split_inputs([each.shape for each in self.inputs.values()])
        self._trace = Translator(self._tape, dict(zip(variables, traces, strict=True)))

        outputs = {each.name: each for each in (*model.free_RVs, *model.deterministics)}
        self._named = list(outputs)
        outputs["catch"] = pt.stack([state.catch[fleet] for fleet in stock.fleets], axis=1)
        outputs["catch_at_age"] = pt.stack([state.catch_at_age[f] for f in stock.fleets], axis=1)
        for each in builder.fitted:
            if (each.name, each.gear) in builder.data_sets.values():
                outputs[f"{builder.name(each.name, each.gear)}/expected"] = each.value
        for data in model.observed_RVs:
            outputs |= {f"{data.name}/{i}": each for i, each in _arguments(data)}
        self._everything = self.program(outputs)

    def program(self, outputs: Mapping[str, Any]) -> Program:
        """Return the function from a `point` to any variables of the graph."""
        traces = {name: self._trace(pt.as_tensor(each)) for name, each in outputs.items()}
        return Program(self._tape, traces)

    def point(self, values: Values) -> NDArray:
        """Return the inputs as one vector."""
        return np.concatenate([np.zeros(0), *(np.ravel(values[name]) for name in self.inputs)])

    def evaluate(self, values: Values) -> Values:
        """Return all that follows from the inputs, including `catch` (t) by year and fleet."""
        return self._everything(self.point(values))

    def completed(self, free: Values) -> Values:
        """Return all the inputs, with the replaceable ones as the free variables give them."""
        given = self._given(free)
        return {name: given(self.model[name]).scale for name in self.inputs}

    def free_value(self, free: str, value: NDArray) -> NDArray:
        """Return a parameter's free variable, from its value in natural units."""
        use = self.builder.uses[self.parameters[free]]
        value = value / use.relative_to
        value = np.log(value) if free.startswith("log_") else value
        if isinstance(use.prior, Prior) and use.prior.distribution == "beta":
            lower, upper = use.prior.lower or 0.0, use.prior.upper
            return (value - lower) / ((1.0 if upper is None else upper) - lower)
        return value

    def is_flat(self, name: str) -> bool:
        """Return whether a free variable has no distribution to be drawn from."""
        return type(self.model[name].owner.op).__name__ in ("FlatRV", "HalfFlatRV")

    def centre(self, name: str, values: Values) -> NDArray:
        """Return the centre of a free variable's prior, given the variables before it."""
        return self._given(values, name)(support_point(self.model[name])).scale

    def draw(self, name: str, values: Values, seed: Sequence[int]) -> NDArray:
        """Draw a free variable from its prior, given the variables before it."""
        if self.is_flat(name):
            raise InputError(
                f"Model '{self.builder.spec.name}': {self.parameters.get(name, name)} has a flat "
                "prior, from which nothing can be drawn. Give it a proper prior or a value."
            )
        rng = stream(seed, name)
        if name not in self.parameters:
            return _draw(self.model[name], self._given(values, name), rng)
        use = self.builder.uses[self.parameters[name]]
        assert isinstance(use.prior, Prior)
        shares = rng.random(self.inputs[name].shape)
        return self.free_value(name, use.relative_to * use.prior.quantiles(shares))

    def observe(self, truth: Values, seed: Sequence[int], error: float = 1.0) -> Values:
        """Draw each data set from its likelihood. `error` multiplies the errors, on a log scale."""
        data = {}
        for variable in self.model.observed_RVs:
            name, given = variable.name, Translator(Tape(0), _known(variable, truth), draw=True)
            data[name] = drawn = _draw(variable, given, stream(seed, name))
            if error != 1:
                expected = truth.get(f"{name}/expected")
                if expected is None or expected.shape != drawn.shape:
                    raise self._cannot("scale the errors of", name)
                ratio = np.divide(drawn, expected, out=np.ones(drawn.shape), where=expected > 0)
                data[name] = expected * ratio**error
        return data

    def log_likelihood(self, truth: Values, data: Values) -> float:
        """Return the log likelihood of data sets, unweighted, at the truth."""
        total = 0.0
        for name, observed in data.items():
            given = Translator(Tape(0), _known(self.model[name], truth))
            total += given(pm.logp(self.model[name], observed)).scale.sum()
        return float(total)

    def as_stock(self, truth: Values, data: Values) -> SimulatedStock:
        """Return the stock with these data. No real sample is left in it, only known catches."""
        stock = self.stock
        for name in self.builder.data_sets.keys() - data.keys():
            raise self._cannot("simulate", name)
        arrays = stock.data.copy(deep=True)
        for table in set(SAMPLE_TABLES).intersection(arrays):
            arrays[table].values[:] = np.nan
        self._set_catches(arrays, truth, data)
        for name, values in data.items():
            table, gear = self.builder.data_sets[name]
            if table != "catch":
                array = arrays[table]
                column = array[array.dims[1]].values.tolist().index(gear)
                array.values[self._years(name), column] = self._cells(name, values)
        return SimulatedStock(stock.about, arrays, self._label(truth))

    def _cells(self, name: str, values: NDArray) -> NDArray:
        """Return a data set as rows of its table, with the gaps that the real rows have."""
        table, gear = self.builder.data_sets[name]
        real = self.stock.values(table, gear)[self._years(name)]
        if real.shape != values.shape:
            raise self._cannot("simulate", name)
        if table == "ages":  # shares become as many fish as the real sample had
            values = values * (np.nansum(real, axis=1) / values.sum(axis=1))[:, None]
            return np.where(np.isnan(real), np.nan, values)
        observed = self.real(name)
        fitted = (observed > 0) | (real == 0) & (self.model[name].dtype != "float64")
        killed = self.stock.about.fleets[gear].killed if table in CATCH_TABLES else 1.0
        if not np.allclose(observed[fitted], killed * real[fitted]):
            raise self._cannot("simulate", name)
        return np.where(fitted, values / killed, np.where(real == 0, 0, np.nan))

    def _set_catches(self, arrays: xr.Dataset, truth: Values, data: Values) -> None:
        """Give all of a fleet's tables of catch the one error that its observed total has."""
        at_age = truth["catch_at_age"]
        true = dict(zip(CATCH_TABLES, (truth["catch"], at_age.sum(axis=-1), at_age), strict=True))
        for i, (fleet, about) in enumerate(self.stock.about.fleets.items()):
            names = {table: self.builder.name(table, fleet) for table in CATCH_TABLES}
            if not about.killed or not data.keys() & names.values():
                continue  # known, and so the same as the real catch
            error = np.ones(len(at_age))
            for table in ("catch_numbers", "catch"):
                if names[table] in data:
                    years = self._years(names[table])
                    error[years] = data[names[table]] / true[table][years, i]
            for table in set(CATCH_TABLES).intersection(arrays):
                cells = arrays[table].values[:, i]
                caught = (true[table][:, i].T * error).T / about.killed
                cells[:] = np.where(np.isnan(cells), np.nan, caught)

    def _label(self, truth: Values) -> xr.Dataset:
        own = {"catch": ("year", "fleet"), "catch_at_age": ("year", "fleet", "age")}
        dims = {name: self.model.named_vars_to_dims.get(name) or () for name in self._named} | own
        arrays = {n: (d, truth[n]) for n, d in dims.items() if len(d) == truth[n].ndim}
        used = {dim for each, _ in arrays.values() for dim in each}
        return xr.Dataset(arrays, {dim: list(self.model.coords[dim]) for dim in used})

    def _given(self, values: Values, without: str = "") -> Translator:
        known = {self.model[name]: np.asarray(values[name]) for name in values if name != without}
        return Translator(Tape(0), known, draw=True)

    def real(self, name: str) -> NDArray:
        """Return a data set as the model reads it from the real stock."""
        return Translator(Tape(0))(self.model.rvs_to_values[self.model[name]]).scale

    def _years(self, name: str) -> NDArray:
        return np.array(self.model.coords[f"{name}_year"]) - self.stock.years[0]

    def _is_data(self, name: str) -> bool:
        return name.removesuffix("_weighting") in self.builder.data_sets

    def _cannot(self, verb: str, name: str) -> InputError:
        table, gear = self.builder.data_sets[name]
        return InputError(
            f"Model '{self.builder.spec.name}' cannot {verb} the {table} of '{gear}': its "
            "likelihood is not a distribution of that table. Choose another form of likelihood."
        )


def _arguments(variable: Any) -> list[tuple[int, Any]]:
    """Return the numbered inputs of a distribution that are arrays."""
    inputs = enumerate(variable.owner.inputs)
    return [(i, each) for i, each in inputs if hasattr(each.type, "dtype")]


def _known(variable: Any, truth: Values) -> dict[Any, NDArray]:
    """Return the true arguments of a data set's distribution."""
    return {x: truth[f"{variable.name}/{i}"].astype(x.dtype) for i, x in _arguments(variable)}


def _draw(variable: Any, given: Translator, rng: np.random.Generator) -> NDArray:
    for each in variable.owner.inputs:
        if isinstance(each.type, RandomType):
            given.known[each] = rng
    return given(variable).scale
