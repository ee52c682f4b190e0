"""Known catches, removed in one pulse just before spawning."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import Biology, Fate, Projection, Schedules, State
from bayes_herring.model.core.tensors import Tensor, pt, pytensor
from bayes_herring.model.dynamics.base import Population
from bayes_herring.stock import Stock


class Pulse(Population):
    """Natural loss comes first; then all fleets take their catch at once; then the fish spawn.

    A fleet's exploitation rate is its catch over the biomass that it selects. At any age, rates
    that sum to more than `exact_up_to` bend smoothly toward `highest_rate`, so that numbers stay
    positive and gradients finite. The catch not taken is kept as `catch_shortfall`.
    """

    form: str = "pulse"
    exact_up_to: float = Field(0.85, gt=0)
    highest_rate: float = Field(0.99, lt=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.exact_up_to >= self.highest_rate:
            raise ValueError("exact_up_to is not below highest_rate. Lower it.")
        return self

    def allowed(self, rate: Tensor, xp: Any = np) -> Tensor:
        """Return the share of an intended exploitation rate that is taken."""
        high, room = xp.maximum(rate, self.exact_up_to), self.highest_rate - self.exact_up_to
        return (self.exact_up_to + room * xp.tanh((high - self.exact_up_to) / room)) / high

    def fate(self, stock: Stock, schedules: Schedules, f: NDArray) -> Fate:
        """F is -ln(1 - u), where u is the fleets' total rate on fully selected fish."""
        total = f.sum(axis=1, keepdims=True)
        rates = (f * -np.expm1(-total) / np.maximum(total, 1e-300))[..., None]
        rates = rates * schedules.selectivity
        rates /= np.maximum(rates.sum(axis=1, keepdims=True) / self.highest_rate, 1)
        reach = np.exp(-schedules.m_before_spawning * schedules.natural_mortality)
        escape = 1 - rates.sum(axis=1)
        survives = np.exp(-schedules.natural_mortality) * escape
        return Fate(survives, reach * escape, rates * reach[..., None, :])

    def prepare(self, builder: Builder, biology: Biology) -> Projection:
        stock, catch = builder.stock, _known_catch(builder)
        ones = np.ones(biology.weight.shape)
        selectivity = pt.stack([builder.selectivity(fleet) * ones for fleet in stock.fleets], 1)
        reach = pt.exp(-biology.m_before_spawning * biology.natural_mortality)
        remain = pt.exp((biology.m_before_spawning - 1) * biology.natural_mortality)
        if any(fleet.timing is not None for fleet in stock.about.fleets.values()):
            builder.notes.append("Fleets' timings are not used: all fish just before spawning.")

        def one_year(*rows: Tensor) -> list[Tensor]:
            asked, selected, weight, before, after, entering, numbers = rows
            exposed = numbers * before
            intended = asked / equations.biomass(selected, exposed * weight)
            at_age = (intended[:, None] * selected).sum(axis=0)
            allowed = self.allowed(at_age, pt)
            escape = 1 - allowed * at_age
            later = equations.age_one_year(exposed * escape * after, entering, pt)
            return [later, intended, allowed, escape]

        def project(recruits: Tensor, initial: Tensor) -> State:
            first = pt.concatenate([recruits[:1], initial])
            entering = pt.concatenate([recruits[1:], np.zeros(1)])
            sequences = [catch, selectivity, biology.catch_weight, reach, remain, entering]
            steps = pytensor.scan(
                one_year,
                sequences=[pt.as_tensor(each) for each in sequences],
                outputs_info=[first, None, None, None],
                n_steps=len(stock.years),
                return_updates=False,
            )
            later, intended, allowed, escape = (
                pt.specify_shape(each, like.shape)
                for each, like in zip(steps, (ones, catch, ones, ones), strict=True)
            )
            numbers = pt.concatenate([first[None], later[:-1]])
            exposed = numbers * reach
            caught = intended[..., None] * selectivity * (exposed * allowed)[:, None]
            taken = equations.biomass(caught, biology.catch_weight[:, None])
            builder.report("catch_shortfall", pt.maximum((catch - taken).sum(axis=1), 0), "year")
            total = pt.maximum(intended.sum(axis=1, keepdims=True), 1e-100)
            f = -pt.log1p(-total * self.allowed(total, pt)) * intended / total

            def numbers_at(timing: NDArray) -> Tensor:
                spawning = biology.m_before_spawning
                # As a share of the year's mortality, fishing has all passed by spawning.
                fished = np.where(
                    timing[:, None] >= spawning, 1, timing[:, None] / (spawning + 1e-300)
                )
                left = escape if (fished == 1).all() else escape**fished
                return numbers * pt.exp(-timing[:, None] * biology.natural_mortality) * left

            fleets = list(enumerate(stock.fleets))
            spawners = exposed * escape
            return State(
                numbers=numbers,
                survivors=spawners * remain,
                spawning_biomass=equations.biomass(spawners * biology.maturity, biology.weight),
                catch_at_age={fleet: caught[:, i] for i, fleet in fleets},
                catch={fleet: taken[:, i] for i, fleet in fleets},
                fishing_mortality={fleet: f[:, i] for i, fleet in fleets},
                exposed=exposed,
                numbers_at=numbers_at,
            )

        return project


def _known_catch(builder: Builder) -> NDArray:
    """Return the tonnes killed, by year and fleet."""
    for fleet, catch in builder.dead_catch.items():
        if missing := builder.stock.years[np.isnan(catch)].tolist():
            raise InputError(
                f"{builder.stock.name}, catch of '{fleet}' in {missing[0]}: model "
                f"'{builder.spec.name}' takes every catch as known. Give it (0 for a closure), "
                "or choose a model that estimates F."
            )
    return np.column_stack(list(builder.dead_catch.values()))
