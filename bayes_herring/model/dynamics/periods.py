"""Fleets that fish one after another, on the part of the stock that is available to them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, model_validator

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import Biology, Fate, Projection, Schedules, State
from bayes_herring.model.core.tensors import Tensor, pt, pytensor
from bayes_herring.model.dynamics.base import Population
from bayes_herring.model.fishing import AroundFleetMean, Fishing
from bayes_herring.stock import Stock


@dataclass(frozen=True, kw_only=True)
class StateInPeriods(State):
    """A population in which each fleet meets different fish, and spawners fare unlike the rest."""

    exposed_to: dict[str, Tensor]  # by fleet: the mean numbers available in its period
    spawners_at: Callable[[NDArray], Tensor]


class _Passage(NamedTuple):
    """Per fish alive at the start of the year."""

    survives: Tensor
    spawns: Tensor  # per available fish
    exposed: list[Tensor]  # by fleet


class Periods(Population):
    """The year has consecutive periods, each with its share of M, and ends with spawning.

    The first fleet fishes in the first period, the second in the second, and so on; any further
    fleets join the last. Where the maturity form is an availability, only available fish are
    caught.
    """

    form: str = "periods"
    mortality_shares: tuple[PositiveFloat, ...] = (0.95, 0.025, 0.025)
    fishing: Fishing = AroundFleetMean()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(sum(self.mortality_shares) - 1) > 1e-9:
            raise ValueError("the mortality_shares do not sum to 1. Correct them.")
        return self

    def _passage(
        self, natural: Tensor, fishing: list[Tensor], available: Tensor, xp: Any
    ) -> _Passage:
        last, alive, exposed = len(self.mortality_shares) - 1, 1.0, []
        for period, share in enumerate(self.mortality_shares):
            own = fishing[period : None if period == last else period + 1]
            total = sum(own, share * natural)
            exposed += [equations.mean_numbers(available * alive, total, xp)] * len(own)
            alive = alive * xp.exp(-total)
        return _Passage(available * alive + (1 - available) * xp.exp(-natural), alive, exposed)

    def fate(self, stock: Stock, schedules: Schedules, f: NDArray) -> Fate:
        """Spawners are all available, so `spawns` is the survival of an available fish."""
        fishing = f[..., None] * schedules.selectivity
        by_fleet = list(fishing.swapaxes(0, 1))
        year = self._passage(schedules.natural_mortality, by_fleet, schedules.availability, np)
        return Fate(year.survives, year.spawns, fishing * np.stack(year.exposed, axis=1))

    def prepare(self, builder: Builder, biology: Biology) -> Projection:
        stock, natural = builder.stock, biology.natural_mortality
        if (biology.m_before_spawning != 1).any():
            raise InputError(
                f"Model '{builder.spec.name}': fishing in periods ends with spawning, but "
                f"{stock.name} spawns earlier. Set spawning_time = 1 in the model file."
            )
        if len(stock.fleets) != len(self.mortality_shares):
            builder.notes.append(
                f"The model has {len(self.mortality_shares)} fishing periods and the stock "
                f"{len(stock.fleets)} fleet(s), which take the periods in their order."
            )
        rates = self.fishing.rates(builder)
        fishing = {fleet: f[:, None] * builder.selectivity(fleet) for fleet, f in rates.items()}
        available = builder.model.named_vars.get("availability", 1.0)
        year = self._passage(natural, list(fishing.values()), available, pt)

        def project(recruits: Tensor, initial: Tensor) -> State:
            first = pt.concatenate([recruits[:1], initial])
            later = pytensor.scan(
                lambda alive, entering, numbers: equations.age_one_year(
                    numbers * alive, entering, pt
                ),
                sequences=[year.survives[:-1], recruits[1:]],
                outputs_info=[first],
                n_steps=len(stock.years) - 1,
                return_updates=False,
            )
            numbers = pt.specify_shape(pt.concatenate([first[None], later]), biology.weight.shape)
            exposed = {
                fleet: numbers * each for fleet, each in zip(rates, year.exposed, strict=True)
            }
            caught = {fleet: exposed[fleet] * fishing[fleet] for fleet in rates}

            def until(timing: NDArray, survival: Tensor) -> Tensor:
                return numbers * (survival if (timing == 1).all() else survival ** timing[:, None])

            spawners = numbers * year.spawns * biology.maturity
            return StateInPeriods(
                numbers=numbers,
                survivors=numbers * year.survives,
                spawning_biomass=equations.biomass(spawners, biology.weight),
                catch_at_age=caught,
                catch={f: equations.biomass(caught[f], biology.catch_weight) for f in rates},
                fishing_mortality=rates,
                exposed=exposed[stock.fleets[0]],
                numbers_at=lambda timing: until(timing, year.survives),
                exposed_to=exposed,
                spawners_at=lambda timing: until(timing, year.spawns) * biology.maturity,
            )

        return project
