"""Fishing that goes on all year: Baranov's catch equation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import AnnualRates, Removals, State
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.model.fishing import AroundFleetMean, Fishing
from bayes_herring.stock import Stock


class Baranov(Dynamics):
    """Fishing and natural death act together through the year."""

    def vulnerable(self, numbers: Tensor, natural: Tensor, fishing: Tensor, xp: Any) -> Tensor:
        """Return the catch at each age per unit of F at that age."""
        return equations.mean_numbers(numbers, natural + fishing, xp)

    def step(
        self, stock: Stock, numbers: Tensor, rates: AnnualRates, removals: Removals, xp: Any = np
    ) -> State:
        f, natural = removals.f, rates.natural_mortality
        fishing = (f[..., None] * rates.selectivity).sum(axis=-2)
        total = natural + fishing
        if rates.m_before_spawning is rates.f_before_spawning:
            before_spawning = rates.m_before_spawning * total  # often a survey's timing too
        else:
            before_spawning = rates.m_before_spawning * natural + rates.f_before_spawning * fishing
        vulnerable = self.vulnerable(numbers, natural, fishing, xp)
        selected = vulnerable[..., None, :] * rates.selectivity

        def numbers_at(timing: NDArray) -> Tensor:
            return numbers * xp.exp(-timing[..., None] * total)

        return State(
            numbers=numbers,
            rates=rates,
            survivors=numbers * xp.exp(-total),
            spawners=numbers * xp.exp(-before_spawning) * rates.maturity,
            f=f,
            selected=selected,
            vulnerable=vulnerable,
            numbers_at=numbers_at,
        )


class Continuous(Baranov):
    """Fishing and natural death act together through the year, with F estimated."""

    form: str = "continuous"
    fishing: Fishing = AroundFleetMean()

    @property
    def implies_selectivity(self) -> bool:
        return self.fishing.is_by_age

    def populate(
        self, builder: Builder, rates: AnnualRates, from_recruits: Callable[..., State]
    ) -> State:
        if any(fleet.timing is not None for fleet in builder.stock.metadata.fleets.values()):
            builder.note("Fleets' timings are not used: here they fish all through the year.")
        f, selectivity = self.fishing.with_selectivity(builder)
        selectivity = self.fleet_selectivity(builder) if selectivity is None else selectivity
        return from_recruits(rates._replace(selectivity=selectivity), Removals(f=f))
