"""Simulated stocks that resemble a fitted one."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.fit import Fit
from bayes_herring.model import assemble
from bayes_herring.model.core.priors import Priors
from bayes_herring.model.core.records import Role
from bayes_herring.studies.simulation.scenario import ScenarioSource, SimulationScenario
from bayes_herring.studies.simulation.simulator import (
    SimulatedStock,
    Simulator,
    Values,
    stream,
    with_all_ages_seen,
)

MAX_TRIES = 1000  # histories drawn for one replicate
EXTINCT = 1e-4  # spawning biomass, as a proportion of its own greatest
_ROUNDS, _TOLERANCE = 5000, 1e-9


class OperatingModel:
    """A fit's model, run forwards under a scenario to make stocks whose truth is known.

    Parameters
    ----------
    fit : Fit
        Its parameters are those at the mode, or one posterior draw for each replicate.
    scenario : str, path or mapping
        How replicates differ from the fit. The scenario's ``model`` is not read here: it tells
        `simulate` which fit to make.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> fit = bh.assess("haida-gwaii", mode=True, draws=10)
    >>> stock = bh.OperatingModel(fit, "new-history").draw(seed=1)
    >>> stock.truth["spawning_biomass"].sizes["year"]
    50
    """

    def __init__(self, fit: Fit, scenario: ScenarioSource = "self-test") -> None:
        self.scenario = scenario = SimulationScenario.load(scenario)
        self._place = place = f"Scenario '{scenario.name}'"
        self._samples = samples = fit.results.point_or_draws
        fit.results.model.check_rebuildable()
        if fit.spec.method:
            raise InputError(
                f"{place}: '{fit.spec.name}' is a classical method, and cannot simulate data. "
                "Name a statistical model first, or as the scenario's `model`."
            )
        spec = fit.spec.updated(scenario.truth, f"{place}, truth")
        assembled = assemble(with_all_ages_seen(fit.stock), spec.generative())
        replaced = [
            name for name in (*scenario.uniform, "recruitment_sd") if name in assembled.model
        ]
        self.simulator = simulator = Simulator(assembled, {n: assembled.model[n] for n in replaced})
        self._check_uniform()

        given = {
            key for key, _ in Priors.from_table(scenario.truth.get("priors", {}), place).entries()
        }
        used = {info.key for info in assembled.parameters.values()}
        self._unused = sorted({name for _, name in given - used})
        reset = {info.free for info in assembled.parameters.values() if info.key in given}
        self._fitted = {n: x for n, x in simulator.fitted_values(samples).items() if n not in reset}
        self._rates = {
            str(assembled.variables[n].gear): n for n in assembled.with_role(Role.FISHING)
        }
        self._recruits = next(iter(assembled.with_role(Role.RECRUITS)), None)
        self._processes = [
            name
            for name in simulator.free
            if name in assembled.with_role(Role.DEVIATIONS, Role.RECRUITS)
        ]

    def draw(self, seed: int = 0) -> SimulatedStock:
        """Return one replicate.

        A history is discarded, and another drawn, if the stock dies out or cannot yield the real
        catch.

        Parameters
        ----------
        seed : int
            The same seed gives the same replicate.

        Returns
        -------
        Stock
            Simulated data, with the attribute ``truth``: a Dataset of the quantities of a fit,
            under the same names and units. ``truth.attrs["discarded"]`` counts discarded histories.
        """
        with np.errstate(all="ignore"):
            for attempt in range(MAX_TRIES if self._is_random else 1):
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
        """Apply `uniform` and `process_error`. A process keeps its deviations from its centre."""
        simulator, error = self.simulator, self.scenario.process_error
        new = values | {
            name: self._uniform(name, values[name], seed) for name in self.scenario.uniform
        }
        if "recruitment_sd" in new:  # the correction from median to mean shrinks with the errors
            new["recruitment_sd"] = error * values["recruitment_sd"]
        for name in self._processes:
            if name != self._recruits and not simulator.is_flat(name):
                deviation = values[name] - simulator.centre(name, values)
                new[name] = simulator.centre(name, new) + error * deviation
        return new

    def _uniform(self, name: str, value: NDArray, seed: Sequence[int]) -> NDArray:
        value, levels = value.copy(), stream(seed, name).random(value.shape)
        for age, (lower, upper) in sorted(self.scenario.uniform[name].items()):
            older = self.simulator.stock.ages >= age
            value[:, older] = lower + (upper - lower) * levels[:, older]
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
        # Each target moves one cell, or all the ages of a year's F.
        groups = [each[None] for each in recruits]
        for name in self._rates.values() if log_catch.size else ():
            groups += [*np.flatnonzero(owners == name).reshape(len(simulator.inputs[name]), -1)]
        wanted = np.r_[deviations, log_catch]
        highest = np.r_[np.inf + 0 * deviations, np.full(len(log_catch), self.scenario.highest_f)]
        known = np.isfinite(wanted)
        groups, wanted, highest = [*compress(groups, known)], wanted[known], np.log(highest[known])
        sizes = np.array([len(each) for each in groups], dtype=int)
        cells = np.concatenate([np.zeros(0, int), *groups])
        for _ in range(_ROUNDS if cells.size else 0):
            miss = wanted - program(point)["now"]
            level = np.add.reduceat(point[cells], np.cumsum(sizes) - sizes) / sizes
            if not np.abs(step := np.minimum(miss, highest - level)).max() > _TOLERANCE:
                break
            point[cells] += np.repeat(step, sizes)
        for name, centre in simulator.inputs.items():
            values[name] = point[owners == name].reshape(centre.shape)
        return not cells.size or bool(np.abs(miss).max() < 1000 * _TOLERANCE)

    @cached_property
    def _conditions(self) -> tuple[Any, NDArray]:
        """The function that gives deviations and log catches, and the real log catches."""
        assembled, model = self.simulator.assembled, self.simulator.model
        now = [model["recruitment_deviation"] if self._recruits else np.zeros(0)]
        real = [np.zeros(0)]
        for fleet, name in self._rates.items() if self.scenario.fishing == "catch" else ():
            years, i = (
                np.asarray(assembled.variables[name].years),
                assembled.stock.fleets.index(fleet),
            )
            catch = assembled.stock.dead_catch()[:, i]
            now.append(pt.log(assembled.state.catch[years[catch[years] > 0], i]))
            real.append(np.log(catch[years]))
        return self.simulator.function({"now": pt.concatenate(now)}), np.concatenate(real)

    @cached_property
    def _least_catch(self) -> NDArray:
        """A model that takes the catch as known takes less of it from too small a stock."""
        simulator = self.simulator
        fitted = simulator.inputs | {name: rows[0] for name, rows in self._fitted.items()}
        known = [fleet not in self._rates for fleet in simulator.stock.fleets]
        real = np.nan_to_num(simulator.stock.dead_catch())
        return np.where(known, 0.95 * np.fmin(real, simulator.evaluate(fitted)["catch"]), 0)

    def _check_uniform(self) -> None:
        model, ages = self.simulator.model, self.simulator.stock.ages
        choices = [name for name in ("maturity", "availability") if name in model]
        for name, limits in self.scenario.uniform.items():
            if name not in choices:
                raise InputError(
                    f"{self._place}, uniform.{name}: the operating model has no such proportion by "
                    f"year and age. {suggest(name, choices)}"
                )
            for age in set(limits).difference(ages):
                raise InputError(
                    f"{self._place}, uniform.{name}: the stock has no age {age}. "
                    f"Give ages from {ages[0]} to {ages[-1]}."
                )
