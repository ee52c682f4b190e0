"""A year of short fishing seasons with known catches, as in SISCAH and the Alaskan assessments."""

from collections.abc import Callable
from itertools import chain, repeat
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import AnnualRates, Removals, State
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.summary import any_given


class Seasons(Dynamics):
    """Each fleet takes its known catch in an instant, at its own timing or else at `timing`.

    A catch at age is taken as given, and a catch in weight is divided by selectivity. Fish that
    are caught and live on do not spawn that year. Spawning follows the fleets that share its
    timing; a survey precedes them, unless `surveys_follow_fishing`.

    Parameters
    ----------
    timing : float
        The proportion of the year's M before a fleet that has no other timing.
    timings : tuple of float
        The same for the first fleets in turn, where the stock gives them none.
    surveys_follow_fishing : bool
        Whether a survey follows the fleets that share its timing.
    exact_up_to, highest_rate : float
        A season takes up to the first proportion of an age in full. Beyond it the take bends
        smoothly toward the second, so that a poor guess at the stock's size still has positive
        numbers and a gradient to follow. What is not taken is kept as ``catch_shortfall``.
    limit_each_age : bool
        If false, the catch of every age is cut by as much as that of the most heavily fished.
    """

    form: str = "seasons"
    timing: float = Field(0.5, ge=0, le=1)
    timings: tuple[Annotated[float, Field(ge=0, le=1)], ...] = ()
    surveys_follow_fishing: bool = False
    exact_up_to: float = Field(0.8, gt=0)
    highest_rate: float = Field(0.99, le=1)
    limit_each_age: bool = True
    takes_known_catches: ClassVar = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.exact_up_to >= self.highest_rate:
            raise ValueError("exact_up_to is not below highest_rate. Lower it.")
        return self

    def step(
        self, stock: Stock, numbers: Tensor, rates: AnnualRates, removals: Removals, xp: Any = np
    ) -> State:
        times, killed = self._times(stock), age_groups.handling_mortality(stock)
        # An age with no weight adds nothing to a yield, so no yield can be said to include it.
        landed = xp.where(rates.catch_weight > 0, 1.0, 1e-10)
        selectivity, weight = rates.selectivity * landed[..., None, :], rates.catch_weight
        dead: dict[float, Tensor] = {}  # by season: the proportion of the fish present, by age
        handled: dict[float, Tensor] = {}  # the same, with the fish that live on
        present, caught, f, shortfall = {}, {}, {}, 0.0  # by fleet
        highest = min(self.highest_rate, 1 - 1e-9)  # so that F is finite

        def alive(time: Any, lost: dict[float, Tensor], counts: Callable[[float], Any]) -> Tensor:
            """Return the fish at a time of year, less those `lost` in each season that `counts`."""
            left = numbers
            for season, proportion in lost.items():
                left = left * (1 - counts(season) * proportion)
            excess = 0.0 if rates.summer_excess is None else rates.summer_excess
            return left * xp.exp(
                -time * rates.natural_mortality - xp.minimum(time, 1 - time) * excess
            )

        for time in np.unique(times):
            fleets, fish = np.flatnonzero(times == time), alive(time, dead, lambda _: 1.0)
            own = selectivity[..., fleets, :]
            if removals.f is None:
                wanted = _wanted(removals, fleets, own, fish, weight, xp)
                feasible = self._feasible(wanted.sum(axis=-2, keepdims=True), xp)
                handled[time] = (wanted * feasible).sum(axis=-2)
                deaths = killed[fleets, None] * (wanted * feasible)
                missed = (deaths * (1 / feasible - 1)).sum(axis=-2)
                shortfall = shortfall + equations.biomass(missed * fish, weight)
                # Of fully selected fish, each fleet kills its catch over the fish that it selects.
                rate = (deaths * fish[..., None, :]).sum(-1) / (own * fish[..., None, :]).sum(-1)
                total = xp.minimum(rate.sum(axis=-1, keepdims=True), highest)
                own_f = equations.instantaneous_f(rate, total, xp)
            else:
                own_f = removals.f[..., fleets]
                deaths = equations.exploitation_at_age(own_f, own, 1.0, xp)
                held = deaths / np.where(killed > 0, killed, 1)[fleets, None]
                handled[time] = xp.minimum(held.sum(axis=-2), 1)
            dead[time] = deaths.sum(axis=-2)
            for i, fleet in enumerate(fleets):
                present[fleet], caught[fleet], f[fleet] = (
                    fish,
                    deaths[..., i, :] * fish,
                    own_f[..., i],
                )

        def by_fleet(values: dict[Any, Tensor], axis: int = -2) -> Tensor:
            return xp.stack([values[fleet] for fleet in range(len(times))], axis=axis)

        def numbers_at(timing: NDArray) -> Tensor:
            before = np.less_equal if self.surveys_follow_fishing else np.less
            return alive(timing[..., None], dead, lambda season: before(season, timing[..., None]))

        spawning = rates.m_before_spawning
        latest = spawning.mean(axis=-1, keepdims=True) + 1e-9
        return State(
            numbers=numbers,
            rates=rates,
            survivors=alive(1.0, dead, lambda _: 1.0),
            spawners=alive(spawning, handled, lambda season: latest >= season) * rates.maturity,
            f=by_fleet(f, axis=-1),
            caught=by_fleet(caught),
            selected=by_fleet(present) * selectivity,
            vulnerable=present[times.argmin()] * landed,
            numbers_at=numbers_at,
            spawn_is_final=True,
            shortfall=shortfall if removals.f is None else None,
        )

    def removals(self, builder: Builder, rates: AnnualRates) -> Removals:
        at_age, fleets = {}, builder.stock.metadata.fleets.items()
        pairs = zip(fleets, self.timings, strict=False)
        if taken := [f"'{name}' {time:g}" for (name, own), time in pairs if own.timing is None]:
            builder.note(f"These fleets have no timing, and take the model's: {', '.join(taken)}.")
        for i, fleet in enumerate(builder.stock.fleets):
            _refuse_missing_catch(builder, fleet)
            if _is_known_at_age(builder.stock, fleet):
                builder.take_as_known("catch_at_age", fleet)
                at_age[i] = builder.stock.values("catch_at_age", fleet, fill=0)
        return super().removals(builder, rates)._replace(catch_at_age=at_age)

    def fleet_selectivity(self, builder: Builder) -> Tensor:
        """Return the selectivities. A fleet known at age needs none until `conclude`."""
        stock, ones = builder.stock, np.ones(builder.stock.values("weight").shape)
        curves = [
            ones if _is_known_at_age(stock, f) else builder.others.selectivity(f) * ones
            for f in stock.fleets
        ]
        return pt.stack(curves, axis=1)

    def conclude(self, builder: Builder, state: State, removals: Removals) -> State:
        """Give a fleet that is known at age the relative proportion of each age that it took."""
        stock, rates = builder.stock, state.rates
        for i, catch in removals.catch_at_age.items():
            if (years := np.flatnonzero(catch.any(axis=1))).size:
                present = state.selected[years, i] / np.where(
                    rates.catch_weight[years] > 0, 1, 1e-10
                )
                taken = catch.sum(axis=0) / present.sum(axis=0)
                rates = rates._replace(selectivity=rates.selectivity[:, i].set(taken / taken.max()))
        unfished = self.step(
            stock, state.numbers, rates, Removals(f=0 * np.nan_to_num(removals.catch)), pt
        )
        builder.deterministic("prefishery_biomass", unfished.spawning_biomass, "year")
        if rates.summer_excess is not None:
            builder.deterministic("summer_excess_mortality", rates.summer_excess, ("year", "age"))
        state = self.year(stock, state.numbers, rates, removals, pt)
        return super().conclude(builder, state, removals)

    def implied_selectivity(self, builder: Builder, state: State) -> dict[str, Tensor]:
        return {
            fleet: state.rates.selectivity[-1:, i]
            for i, fleet in enumerate(builder.stock.fleets)
            if _is_known_at_age(builder.stock, fleet)
        }

    def _times(self, stock: Stock) -> NDArray:
        usual = chain(self.timings, repeat(self.timing))
        pairs = zip(stock.metadata.fleets.values(), usual, strict=False)
        return np.array([time if f.timing is None else f.timing for f, time in pairs], float)

    def _feasible(self, wanted: Tensor, xp: Any) -> Tensor:
        """Return how much of a catch is taken, given the proportion of each age that it wants."""
        wanted = wanted if self.limit_each_age else wanted.max(axis=-1, keepdims=True)
        room, high = self.highest_rate - self.exact_up_to, xp.maximum(wanted, self.exact_up_to)
        bent = (self.highest_rate - room**2 / (high - self.exact_up_to + room)) / high
        return xp.where(wanted > self.exact_up_to, bent, 1.0)


def _wanted(
    removals: Removals, fleets: NDArray, selectivity: Tensor, fish: Tensor, weight: Tensor, xp: Any
) -> Tensor:
    """Return by fleet and age the proportion of the fish present that known catches ask for."""
    wanted = []
    for i, fleet in enumerate(fleets):
        if fleet in removals.catch_at_age:
            wanted.append(removals.catch_at_age[fleet] / fish)
        else:
            curve = selectivity[..., i, :]
            rate = removals.catch[..., fleet] / equations.biomass(fish * curve, weight)
            wanted.append(curve * rate[..., None])
    return xp.stack(wanted, axis=-2)


def _is_known_at_age(stock: Stock, fleet: str) -> bool:
    return bool(any_given(stock.values("catch_at_age", fleet)).any())


def _refuse_missing_catch(builder: Builder, fleet: str) -> None:
    stock = builder.stock
    tonnes = stock.catch()[:, stock.fleets.index(fleet)]
    given = any_given(stock.values("catch_at_age", fleet))
    missing = ~given & (tonnes != 0) if given.any() else np.isnan(tonnes)
    if missing.any():
        raise InputError(
            f"{stock.name}, {'catch_at_age' if given.any() else 'catch'} of '{fleet}' in "
            f"{stock.years[missing][0]}: it is missing, but model '{builder.model_name}' takes "
            "catches as known. Give it, or 0 if the fleet did not fish."
        )
