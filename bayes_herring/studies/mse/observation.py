"""The data of projected years, drawn from the observation models that were fitted."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bayes_herring.advice.projection import fitted
from bayes_herring.advice.projection.state import AR1, ProjectedYear
from bayes_herring.inference.density import Density
from bayes_herring.inference.map import find_mode
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, arrays_in, map_arrays, pt, with_arrays
from bayes_herring.model.dynamics import cohorts
from bayes_herring.results import Samples
from bayes_herring.stock import Stock
from bayes_herring.stock.tables import CATCH_TABLES, SAMPLE_TABLES
from bayes_herring.studies.simulation.simulator import Simulator, Values, stream, with_all_ages_seen

_RECENT = 5  # a survey goes on if it was made in one of this many last years
_TOTALS = ("catch", "catch_numbers")
_SPAWNING = ("m_before_spawning", "f_before_spawning")  # the same in every draw and year


@dataclass(frozen=True)
class ObservationErrorModel:
    """A fit's observation models, with the parameters of each replicate. Workers can be sent it."""

    stock: Stock
    spec: Spec
    parameters: Values  # the free variables, with a row for each replicate
    survivors: NDArray  # by replicate and age, at the end of the last fitted year

    @classmethod
    def of(cls, samples: Samples, year: ProjectedYear, rows: NDArray) -> Self:
        """Return those of some of a fit's draws. `year` is any year of its projection."""
        stock, spec = with_all_ages_seen(samples.stock), samples.model.spec.generative()
        last = samples.numbers_at_age[:, -1], samples.fleet_fishing_mortality[:, -1]
        survivors = fitted.next_year(samples).under_f(*last).survivors[rows]
        model = cls(stock, spec, {}, survivors)
        simulator = Monitoring(model, year).simulator
        known = {name: each[rows] for name, each in simulator.fitted_values(samples).items()}
        if missing := [name for name in simulator.free if name not in known]:
            estimates = (
                _estimated(samples, stock, spec) if samples.model.is_classical else simulator.inputs
            )
            known |= {name: np.stack([estimates[name]] * len(rows)) for name in missing}
        return replace(model, parameters=known)

    def replicate(self, i: int) -> Self:
        """Return the model of one replicate."""
        parameters = {name: each[[i]] for name, each in self.parameters.items()}
        return replace(self, parameters=parameters, survivors=self.survivors[[i]])


class _Series(NamedTuple):
    """A data set that goes on, with the row of it whose design each new year repeats."""

    name: str
    table: str
    gear: str
    row: int
    year: int  # the position of that row's year


class Monitoring:
    """Observes one replicate's projected years, one after another.

    The observation models are built on the fitted stock, so that every parameter keeps its meaning,
    and a projected year's annual step takes the place of each fitted year's. Each data set then
    repeats a recent year's design: its timing, ages, sample size and known errors.
    """

    def __init__(self, model: ObservationErrorModel, example: ProjectedYear) -> None:
        self.model, self._survivors, stock = model, model.survivors[0], model.stock
        inputs: dict[str, Tensor] = {}

        def population() -> State:
            arrays = arrays_in(tree := _inputs(example, self._survivors))
            inputs.update({f"state {i}": pt.tensor(shape=x.shape) for i, x in enumerate(arrays)})
            by_year = (x * np.ones((len(stock.years), *x.type.shape)) for x in inputs.values())
            numbers, rates, removals, counted = with_arrays(tree, by_year)
            timing = {n: getattr(example.state.rates, n)[0] for n in _SPAWNING}
            state = example.conditions.dynamics.year(
                stock, numbers, rates._replace(**timing), removals, pt
            )
            return replace(state, counted=counted)

        assembled = assemble(stock, model.spec, population)
        self._state = list(inputs)
        self._varying = {f"deviations {i}": each for i, each in enumerate(assembled.time_series)}
        self.simulator = Simulator(
            assembled, inputs | {n: x.deviations for n, x in self._varying.items()}
        )
        self.simulator.check_drawable()
        self.series = [each for name in self.simulator.real if (each := self._continued(name))]
        self._processes: dict[str, tuple[NDArray, AR1]] = {}

    def extended(self, stock: Stock, year: ProjectedYear, seed: list[int]) -> Stock:
        """Return a stock with the data of the next year."""
        simulator, free = self.simulator, {n: each[0] for n, each in self.model.parameters.items()}
        state = dict(zip(self._state, arrays_in(_inputs(year, self._survivors)), strict=True))
        self._survivors = year.state.survivors[0]
        with np.errstate(all="ignore"):
            truth = simulator.evaluate(free | state | self._next_deviations(free, seed))
            series = [each for each in self.series if self._is_sampled(each, year)]
            data = {each.name: simulator.observe_one(each.name, truth, seed) for each in series}
            catches = simulator.catch_tables(truth, data)
            drawn = {
                each: simulator.cells(each.name, truth, data[each.name])[each.row]
                for each in series
                if each.table not in _TOTALS
            }

        new = {str(name): _carried(stock, str(name)) for name in stock.data}
        rates = year.state.rates
        new |= {n: getattr(rates, n)[0] for n in ("weight", "catch_weight") if n in new}
        tables = [name for name in CATCH_TABLES if name in new]
        for i, fleet in enumerate(stock.fleets):
            row = max((s.year for s in series if s.gear == fleet and s.table in _TOTALS), default=0)
            kept = [
                name for name in tables if np.isfinite(stock.values(name, fleet)[-_RECENT:]).any()
            ]
            for name in kept or tables[:1]:
                new[name][i] = catches[name][row, i]
        for (_, table, gear, *_), cells in drawn.items():
            column = stock.data[table].indexes[stock.data[table].dims[1]].get_loc(gear)
            is_drawn = cells >= 0 if table == "ages" else cells > 0
            new[table][column] = np.where(is_drawn, cells, new[table][column])
        return _with_year(stock, new)

    def describe(self) -> str:
        """Return the data that go on besides the total catches, in words."""
        sampled = (each for each in self.series if each.table not in _TOTALS)
        return (
            ", ".join(f"{s.table.replace('_', ' ')} of '{s.gear}'" for s in sampled) or "no other"
        )

    def _continued(self, name: str) -> _Series | None:
        """Return a data set's latest row with no ages missing, unless its survey has stopped."""
        stock, real = self.model.stock, self.simulator.real[name]
        _, gear, table, years, *_ = self.simulator.assembled.data_sets[name]
        assert years is not None
        stopped = gear in stock.surveys and years[-1] < len(stock.years) - _RECENT
        # An index of prerecruits observes the year after, which has not been projected yet.
        if stopped or table == "prerecruit_index":
            return None
        cells = (real.reshape(len(real), -1) > 0).sum(axis=1)
        row = len(real) - 1 - (0 if table == "ages" else int(cells[::-1][:_RECENT].argmax()))
        return _Series(name, table, gear, row, int(years[row]))

    def _is_sampled(self, series: _Series, year: ProjectedYear) -> bool:
        """Return False for a closed fleet, unless it has lately been sampled in closures."""
        stock = self.model.stock
        if series.gear not in stock.fleets:
            return True
        fleet = stock.fleets.index(series.gear)
        tested = (stock.values("ages", series.gear) > 0).any(axis=1) & (
            stock.catch()[:, fleet] == 0
        )
        return bool(
            year.state.catch[0, fleet] > 0 or (series.table == "ages" and tested[-_RECENT:].any())
        )

    def _next_deviations(self, free: Values, seed: list[int]) -> Values:
        """Move each time-varying parameter, such as q, on by a year of its own process."""
        values = {}
        for name, series in self._varying.items():
            if name not in self._processes:
                mean, terms = (
                    self.simulator.value(x, free) for x in (series.mean, series.process())
                )
                self._processes[name] = mean, AR1(*terms)
            mean, process = self._processes[name]
            deviation = process.path(stream(seed, name).standard_normal((1, 1))).item()
            self._processes[name] = mean, process._replace(value=deviation)
            values[name] = np.full(self.simulator.inputs[name].shape, mean + deviation)
        return values


def _inputs(year: ProjectedYear, last_survivors: NDArray) -> Any:
    """Return the inputs of the first draw's annual step, and the proportion that data count."""
    counted = np.ones(len(last_survivors))
    if not year.conditions.stock.metadata.plus_group:  # the data then leave out any older fish
        counted[-1] = last_survivors[-2] / last_survivors[-2:].sum()
    rates = year.state.rates._replace(**dict.fromkeys(_SPAWNING))
    return *map_arrays(lambda x: x[0], (year.state.numbers, rates, year.removals)), counted


def _estimated(samples: Samples, stock: Stock, spec: Spec) -> Values:
    """Fit observation models to the population that a method with no likelihood has estimated."""
    assert samples.fishing_mortality_at_age is not None
    rates, ages = cohorts.given_rates(stock, spec.spawning_time), np.arange(len(stock.ages))
    history = samples.numbers_at_age[0], rates, samples.fishing_mortality_at_age[0], ages
    assembled = assemble(stock, spec, lambda: cohorts.state(spec.population, stock, *history))
    density = Density(assembled.model, assembled.starts)
    second_phase = np.isin(density.names, assembled.second_phase)
    mode = find_mode(density.penalised_likelihood.value_and_gradient, density.start, second_phase)
    return density.program({each.name: each for each in assembled.model.free_RVs})(mode.point)


def _carried(stock: Stock, table: str) -> NDArray:
    """Return a table's next row: blank if it is observed, and otherwise its last known values."""
    values = stock.values(table)
    if table in SAMPLE_TABLES or table in CATCH_TABLES:
        return np.full(values.shape[1:], np.nan)
    last = len(values) - 1 - np.argmax(~np.isnan(values[::-1]), axis=0)
    return np.take_along_axis(values, np.asarray(last)[None], axis=0)[0]


def _with_year(stock: Stock, rows: dict[str, NDArray]) -> Stock:
    tables = {
        name: np.concatenate([stock.values(name), row[None]])
        if "year" in stock.data[name].dims
        else stock.values(name)
        for name, row in rows.items()
    }
    years, covariates = [*stock.years, stock.years[-1] + 1], stock.data["covariate"].values.tolist()
    return Stock.from_arrays(stock.metadata, years, stock.ages, tables, covariates)
