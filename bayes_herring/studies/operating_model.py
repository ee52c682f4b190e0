"""Simulated stocks that resemble a fitted one."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.fit import Fit
from bayes_herring.model import Spec
from bayes_herring.model.core.priors import Priors
from bayes_herring.model.observations.age_composition import LogisticNormal, ProfiledLogisticNormal
from bayes_herring.model.observations.index import LognormalIndex, ProfiledIndex
from bayes_herring.stock import Stock
from bayes_herring.studies.scenario import Scenario, ScenarioSource
from bayes_herring.studies.simulator import SimulatedStock, Simulator, Values, stream

MOST_TRIES = 1000  # histories drawn for one replicate
EXTINCT = 1e-4  # spawning biomass, as a share of its own greatest
_ROUNDS, _TOLERANCE = 5000, 1e-9


class OperatingModel:
    """A fit's model, run forwards under a scenario.

    Parameters are those at the mode, or one posterior draw for each replicate. The scenario's
    `model` is not read here: it tells `simulate` which fit to make.
    """

    def __init__(self, fit: Fit, scenario: ScenarioSource = "self-test") -> None:
        self.scenario = scenario = Scenario.load(scenario)
        self._place = place = f"Scenario '{scenario.name}'"
        self._samples = samples = fit.results.point_or_draws
        if fit.spec.method:
            raise InputError(
                f"{place}: '{fit.spec.name}' is a classical method, and cannot simulate data. "
                "Name a statistical model first, or as the scenario's `model`."
            )
        spec = fit.spec.updated(scenario.truth, f"{place}, truth")
        self.simulator = simulator = Simulator(
            _all_ages_seen(fit.stock), _generative(spec), [*scenario.uniform, "recruitment_sd"]
        )
        builder, model = simulator.builder, simulator.model
        self._check_uniform()

        given = Priors.from_table(scenario.truth.get("priors", {}), place)
        keys = {key for key, _ in given.entries()}
        used = {use.key for use in builder.uses.values()}
        self._unused = sorted({name for _, name in keys - used})
        self._fitted = {}  # by input, a row for each draw
        for name in simulator.free:
            parameter, centre = simulator.parameters.get(name), simulator.inputs[name]
            known = samples.get(parameter or name)
            if known is not None and known.shape[1:] == centre.shape:
                if not parameter:
                    self._fitted[name] = known
                elif builder.uses[parameter].key not in keys:
                    self._fitted[name] = simulator.free_value(name, known)
        self._rates = {
            fleet: name
            for fleet in fit.stock.fleets
            if (name := builder.name("log_f", fleet)) in model
        }
        self._recruits = None
        if "recruitment_deviation" in model:
            annual = (n for n in simulator.inputs if model.named_vars_to_dims.get(n) == ("year",))
            self._recruits = next((name for name in annual if "recruit" in name), None)

    def draw(self, seed: int = 0) -> SimulatedStock:
        """Return one replicate. Its truth's attribute `discarded` counts the histories before it.

        A history is discarded if the stock dies out, or cannot yield the real catch.
        """
        with np.errstate(all="ignore"):
            for attempt in range(MOST_TRIES if self._is_random else 1):
                if (truth := self._history((seed, attempt))) is not None:
                    break
            else:
                raise InputError(
                    f"{self._place}: the simulated stock died out or could not yield the real "
                    'catch. Give it a larger B0 or highest_f, or set fishing = "effort" or '
                    'history = "fitted".'
                )
            data = self.simulator.observe(truth, (seed,), self.scenario.observation_error)
        stock = self.simulator.as_stock(truth, data)
        stock.truth.attrs |= {"scenario": self.scenario.name, "seed": seed, "discarded": attempt}
        return stock

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        scenario, notes = self.scenario, []
        held = [name for name in self._processes if not self._is_drawn(name)]
        held = [name for name in held if name != self._recruits]
        if held and scenario.history == "new" and scenario.process_error:
            notes.append(
                f"{self._place} keeps the fitted {', '.join(held)}: the model gives no "
                "distribution to draw new ones from."
            )
        if scenario.fishing == "effort" and scenario.history == "new" and not self._rates:
            notes.append(f"{self._place} takes the real catch, as its model has no annual F.")
        if self._unused:
            notes.append(f"{self._place}: its model has no {', '.join(self._unused)} to set.")
        return notes

    @cached_property
    def _processes(self) -> list[str]:
        """The free variables that vary over years or ages, F apart."""
        others = {*self.simulator.parameters, *self._rates.values()}
        return [name for name in self.simulator.free if name not in others]

    @property
    def _is_random(self) -> bool:
        new = self.scenario.history == "new" and self.scenario.process_error > 0
        unknown = self.simulator.free - self._fitted.keys()
        return bool(new or unknown or self.scenario.uniform or self._samples.count > 1)

    def _is_drawn(self, name: str) -> bool:
        proper = name not in self.simulator.penalised and not self.simulator.is_flat(name)
        new = self.scenario.history == "new" and name in self._processes
        return name not in self._fitted or (new and proper)

    def _history(self, seed: Sequence[int]) -> Values | None:
        """Return one true population, or None if it must be discarded."""
        simulator = self.simulator
        row = stream(seed, "draw").integers(self._samples.count)
        free = {name: simulator.inputs[name] for name in simulator.free}
        free |= {name: rows[row] for name, rows in self._fitted.items()}
        for name in filter(self._is_drawn, simulator.free):
            free[name] = simulator.draw(name, free, seed)
        values = simulator.completed(free)
        deviations = self._deviations(values, row, seed) if self._recruits else np.zeros(0)
        values = self._altered(values, seed)
        if not self._condition(values, deviations):
            return None
        truth = simulator.evaluate(values)
        spawning = truth["spawning_biomass"]
        alive = spawning.min() > EXTINCT * spawning.max()
        return truth if alive and (truth["catch"] >= self._least_catch).all() else None

    def _altered(self, values: Values, seed: Sequence[int]) -> Values:
        """Apply `uniform` and `process_error`. A process keeps its departures from its centre."""
        simulator, error = self.simulator, self.scenario.process_error
        new = values | {
            name: self._uniform(name, values[name], seed) for name in self.scenario.uniform
        }
        if "recruitment_sd" in new:  # the correction from median to mean shrinks with the errors
            new["recruitment_sd"] = error * values["recruitment_sd"]
        for name in self._processes:
            if name != self._recruits and not simulator.is_flat(name):
                departure = values[name] - simulator.centre(name, values)
                new[name] = simulator.centre(name, new) + error * departure
        return new

    def _uniform(self, name: str, value: NDArray, seed: Sequence[int]) -> NDArray:
        value, shares = value.copy(), stream(seed, name).random(value.shape)
        for age, (lower, upper) in sorted(self.scenario.uniform[name].items()):
            older = self.simulator.stock.ages >= age
            value[:, older] = lower + (upper - lower) * shares[:, older]
        return value

    def _deviations(self, values: Values, row: Any, seed: Sequence[int]) -> NDArray:
        """Return the log recruitment deviations that the history is to have."""
        scenario, fitted = self.scenario, self._samples.recruitment_deviation
        assert self._recruits
        now = self.simulator.evaluate(values)
        deviations = now["recruitment_deviation"]
        if scenario.history == "fitted":
            if fitted is not None and fitted.shape[1:] == deviations.shape:
                deviations = fitted[row]
        elif not self._is_drawn(self._recruits) and "recruitment_sd" in now:
            noise = stream(seed, self._recruits).standard_normal(len(deviations))
            deviations = now["recruitment_sd"] * noise
        return scenario.process_error * deviations

    def _condition(self, values: Values, deviations: NDArray) -> bool:
        """Move recruits until they have these deviations, and F until it takes the real catch.

        Each year depends only on those before it, so all may be corrected at once: the early
        years settle first. Returns whether an F within the limit was found.
        """
        simulator, (program, log_catch) = self.simulator, self._conditions
        point = simulator.point(values)
        owners = np.repeat(list(simulator.inputs), [x.size for x in simulator.inputs.values()])
        recruits = np.flatnonzero(owners == self._recruits)[::-1][: len(deviations)][::-1]
        rates = np.flatnonzero(np.isin(owners, list(self._rates.values())))[: len(log_catch)]
        known = np.isfinite(log_catch)
        cells, limit = np.r_[recruits, rates[known]], np.log(self.scenario.highest_f)
        wanted = np.r_[deviations, log_catch[known]]
        highest = np.where(np.isin(cells, rates), limit, np.inf)
        for _ in range(_ROUNDS if cells.size else 0):
            miss = wanted - program(point)["now"]
            moved = np.minimum(point[cells] + miss, highest)
            if not np.abs(moved - point[cells]).max() > _TOLERANCE:
                break
            point[cells] = moved
        for name, centre in simulator.inputs.items():
            values[name] = point[owners == name].reshape(centre.shape)
        return not cells.size or bool(np.abs(miss).max() < 1000 * _TOLERANCE)

    @cached_property
    def _conditions(self) -> tuple[Any, NDArray]:
        """The function that gives deviations and log catches, and the real log catches."""
        builder, model = self.simulator.builder, self.simulator.model
        now = [model["recruitment_deviation"] if self._recruits else np.zeros(0)]
        real = [np.zeros(0)]
        for fleet, name in self._rates.items() if self.scenario.fishing == "catch" else ():
            years = np.array(model.coords[f"{name}_year"]) - builder.stock.years[0]
            catch = builder.dead_catch[fleet]
            now.append(pt.log(builder.state.catch[fleet][years[catch[years] > 0]]))
            real.append(np.log(catch[years]))
        return self.simulator.program({"now": pt.concatenate(now)}), np.concatenate(real)

    @cached_property
    def _least_catch(self) -> NDArray:
        """A model that takes the catch as known takes less of it from too small a stock."""
        simulator = self.simulator
        fitted = simulator.inputs | {name: rows[0] for name, rows in self._fitted.items()}
        known = [fleet not in self._rates for fleet in simulator.stock.fleets]
        real = np.nan_to_num(np.column_stack(list(simulator.builder.dead_catch.values())))
        return np.where(known, 0.95 * np.fmin(real, simulator.evaluate(fitted)["catch"]), 0)

    def _check_uniform(self) -> None:
        model, ages = self.simulator.model, self.simulator.stock.ages
        choices = [name for name in ("maturity", "availability") if name in model]
        for name, limits in self.scenario.uniform.items():
            if name not in choices:
                raise InputError(
                    f"{self._place}, uniform.{name}: the operating model has no such share by "
                    f"year and age. {suggest(name, choices)}"
                )
            for age in set(limits).difference(ages):
                raise InputError(
                    f"{self._place}, uniform.{name}: the stock has no age {age}. "
                    f"Give ages from {ages[0]} to {ages[-1]}."
                )


def unpooled(spec: Spec) -> Spec:
    """Return a model that pools an age only if a sample has none of it."""

    def own(settings: Any) -> Any:
        ages = settings.ages and settings.ages.model_copy(update={"pool_below": 0.0})
        return settings.model_copy(update={"ages": ages})

    return own(spec).model_copy(update={"gear": {n: own(each) for n, each in spec.gear.items()}})


def _generative(spec: Spec) -> Spec:
    """Replace iSCAM's profiled likelihoods, which need data, with the ones that they profile."""

    def own(settings: Any) -> Any:
        changes: dict[str, Any] = {}
        if type(settings.ages) is ProfiledLogisticNormal:
            changes["ages"] = LogisticNormal()
        elif settings.ages:  # another model may want the old ages apart
            changes["ages"] = settings.ages.model_copy(update={"plus_age": None})
        if type(settings.index) is ProfiledIndex:
            changes["index"] = LognormalIndex(**settings.index.model_dump(exclude={"form"}))
        return settings.model_copy(update=changes)

    defaults = Priors.load("default").general
    priors = Priors(general={"age_sd": defaults["age_sd"]}).updated(spec.priors)
    gear = {name: own(each) for name, each in spec.gear.items()}
    return unpooled(own(spec).model_copy(update={"gear": gear, "priors": priors}))


def _all_ages_seen(stock: Stock) -> Stock:
    """Spread each real sample over all ages, so that its zeros are not simulated as certain."""
    if "ages" not in stock.data:
        return stock
    samples = stock.data["ages"]
    return Stock(stock.about, stock.data.assign(ages=0 * samples + samples.mean("age")))
