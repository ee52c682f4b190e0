"""Known catches, removed in one pulse just before spawning."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import AnnualRates, Removals, State
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.stock import Stock, age_groups


class Pulse(Dynamics):
    """Natural mortality comes first; then all fleets take their catch at once; then the fish spawn.

    A fleet's exploitation rate is its catch over the biomass that it selects. At any age, rates
    that sum to more than `exact_up_to` bend smoothly toward `highest_rate`, so that numbers stay
    positive and gradients finite. The catch not taken is kept as `catch_shortfall`.
    """

    form: str = "pulse"
    exact_up_to: float = Field(0.85, gt=0)
    highest_rate: float = Field(0.99, lt=1)
    takes_known_catches: ClassVar = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.exact_up_to >= self.highest_rate:
            raise ValueError("exact_up_to is not below highest_rate. Lower it.")
        return self

    def feasible(self, rate: Tensor, xp: Any = np) -> Tensor:
        """Return the proportion of an intended exploitation rate that is taken."""
        high, room = xp.maximum(rate, self.exact_up_to), self.highest_rate - self.exact_up_to
        return (self.exact_up_to + room * xp.tanh((high - self.exact_up_to) / room)) / high

    def step(
        self, stock: Stock, numbers: Tensor, rates: AnnualRates, removals: Removals, xp: Any = np
    ) -> State:
        natural, spawning, f = rates.natural_mortality, rates.m_before_spawning, removals.f
        vulnerable = numbers * xp.exp(-spawning * natural)
        weight, target = rates.catch_weight[..., None, :], None
        if f is None:
            target = removals.catch * age_groups.handling_mortality(stock)
            exploitable = equations.biomass(rates.selectivity, vulnerable[..., None, :] * weight)
            intended = target / exploitable
            at_age = intended[..., None] * rates.selectivity
            feasible = self.feasible(at_age.sum(axis=-2), xp)
            exploitation = at_age * feasible[..., None, :]
            escapement = 1 - feasible * at_age.sum(axis=-2)
            total = intended.sum(axis=-1, keepdims=True)
            f = equations.instantaneous_f(intended, total * self.feasible(total, xp), xp)
        else:
            exploitation = equations.exploitation_at_age(
                f, rates.selectivity, self.highest_rate, xp
            )
            escapement = 1 - exploitation.sum(axis=-2)
        caught = exploitation * vulnerable[..., None, :]
        catch = equations.biomass(caught, weight)

        def numbers_at(timing: NDArray) -> Tensor:
            # As a proportion of the year's mortality, fishing has all passed by spawning.
            column = timing[..., None]
            fished = np.where(column >= spawning, 1, column / (spawning + 1e-300))
            left = escapement if (fished == 1).all() else escapement**fished
            return numbers * xp.exp(-column * natural) * left

        return State(
            numbers=numbers,
            rates=rates,
            survivors=vulnerable * escapement * xp.exp((spawning - 1) * natural),
            spawners=vulnerable * escapement * rates.maturity,
            f=f,
            caught=caught,
            selected=vulnerable[..., None, :] * rates.selectivity,
            vulnerable=vulnerable,
            numbers_at=numbers_at,
            shortfall=None if target is None else xp.maximum((target - catch).sum(axis=-1), 0),
        )

    def removals(self, builder: Builder, rates: AnnualRates) -> Removals:
        stock = builder.stock
        for fleet, catch in zip(stock.fleets, stock.catch().T, strict=True):
            if missing := stock.years[np.isnan(catch)].tolist():
                raise InputError(
                    f"{stock.name}, catch of '{fleet}' in {missing[0]}: model "
                    f"'{builder.model_name}' takes every catch as known. Give it (0 for a "
                    "closure), or choose a model that estimates F."
                )
        if any(fleet.timing is not None for fleet in stock.metadata.fleets.values()):
            builder.note("Fleets' timings are not used: all fish just before spawning.")
        return super().removals(builder, rates)
