"""Fleets that fish one after another, on the part of the stock that is available to them."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, model_validator

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import AnnualRates, Removals, State
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.model.fishing import AroundFleetMean, Fishing
from bayes_herring.stock import Stock


class Periods(Dynamics):
    """The year has consecutive periods, each with its proportion of M, and ends with spawning.

    The first fleet fishes in the first period, the second in the second, and so on; any further
    fleets join the last. Where the maturity form is an availability, only available fish are
    caught.

    Parameters
    ----------
    mortality_proportions : tuple of float
        Each period's proportion of the year's M.
    """

    form: str = "periods"
    mortality_proportions: tuple[PositiveFloat, ...] = (0.95, 0.025, 0.025)
    fishing: Fishing = AroundFleetMean()
    aliases: ClassVar = {"mortality_shares": "mortality_proportions"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(sum(self.mortality_proportions) - 1) > 1e-9:
            raise ValueError("the periods' proportions of M do not sum to 1. Correct them.")
        return self

    def step(
        self, stock: Stock, numbers: Tensor, rates: AnnualRates, removals: Removals, xp: Any = np
    ) -> State:
        f, natural = removals.f, rates.natural_mortality
        available = 1.0 if rates.availability is None else rates.availability
        fishing = [f[..., i, None] * rates.selectivity[..., i, :] for i in range(len(stock.fleets))]
        last, alive, vulnerable = len(self.mortality_proportions) - 1, 1.0, []
        for period, proportion in enumerate(self.mortality_proportions):
            own = fishing[period : None if period == last else period + 1]
            total = sum(own, proportion * natural)
            mean = numbers * equations.mean_numbers(available * alive, total, xp)
            vulnerable += [mean] * len(own)
            alive = alive * xp.exp(-total)  # of the available fish, which include all spawners
        survival = available * alive + (1 - available) * xp.exp(-natural)
        selected = xp.stack(vulnerable, axis=-2) * rates.selectivity

        def until(timing: NDArray, survival: Tensor) -> Tensor:
            return numbers * (survival if (timing == 1).all() else survival ** timing[..., None])

        return State(
            numbers=numbers,
            rates=rates,
            survivors=numbers * survival,
            spawners=numbers * alive * rates.maturity,
            f=f,
            selected=selected,
            vulnerable=vulnerable[0],
            numbers_at=lambda timing: until(timing, survival),
            maturing_at=lambda timing: until(timing, alive),
        )

    def removals(self, builder: Builder, rates: AnnualRates) -> Removals:
        stock = builder.stock
        if (rates.m_before_spawning != 1).any():
            raise InputError(
                f"Model '{builder.model_name}': fishing in periods ends with spawning, but "
                f"{stock.name} spawns earlier. Set spawning_time = 1 in the model file."
            )
        if len(stock.fleets) != len(self.mortality_proportions):
            builder.note(
                f"The model has {len(self.mortality_proportions)} fishing periods and the stock "
                f"{len(stock.fleets)} fleet(s), which take the periods in their order."
            )
        return Removals(f=self.fishing.rates(builder))
