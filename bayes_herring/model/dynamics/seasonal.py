"""A year of short fishing seasons with known catches, as in the Alaskan assessments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import Biology, Fate, Projection, Schedules, State
from bayes_herring.model.core.tensors import Tensor, pt, pytensor
from bayes_herring.model.dynamics.base import Population
from bayes_herring.model.mortality.additive import AdditiveMortality
from bayes_herring.stock import Stock

_EXACT, _MOST = 0.8, 0.99  # shares of an age that one season takes in full, and at most


@dataclass(frozen=True)
class SeasonalState(State):
    """A State that knows which fish spawn, since those held in pounds do not."""

    spawners: Tensor = None


class Seasons(Population):
    """Each fleet takes its known catch in an instant, at its own timing or else at `timing`.

    A catch at age is taken as given, and a catch in weight is shared out by selectivity. Fish that
    are caught and live on do not spawn that year. Spawning follows the fleets that share its
    timing; a survey precedes them, unless `surveys_follow_fishing`.
    """

    form: str = "seasons"
    timing: float = Field(0.5, ge=0, le=1)
    surveys_follow_fishing: bool = False

    def prepare(self, builder: Builder, biology: Biology) -> Projection:
        stock, fleets = builder.stock, builder.stock.fleets
        times, killed = self._fleets(stock)
        known = {fleet: _known_at_age(builder, fleet) for fleet in fleets}
        at_age = {fleet: catch for fleet, catch in known.items() if catch is not None}
        builder.used |= {("catch_at_age", fleet) for fleet in at_age}
        # An age with no weight adds nothing to a yield, so no yield can be said to include it.
        landed = np.where(biology.catch_weight > 0, 1.0, 1e-10)
        patterns = [
            at_age[fleet] if fleet in at_age else builder.selectivity(fleet) * landed
            for fleet in fleets
        ]
        by_weight = [fleet not in at_age for fleet in fleets]
        alive = _natural_survival(builder, biology)
        sampled = {
            t for f, t in zip(fleets, times, strict=True) if stock.values("ages", f, fill=0).any()
        }
        if len(sampled) > 1:
            builder.notes.append(
                "The fleets' age samples are all compared with the fish present at the earliest "
                "of their seasons."
            )

        def one_year(
            pattern: Tensor,
            tonnes: Tensor,
            weight: Tensor,
            unfished: Tensor,
            survival: Tensor,
            entering: Tensor,
            numbers: Tensor,
        ) -> list[Tensor]:
            wanted, taken, met = {}, {}, {}
            for time in np.unique(times):
                together = np.flatnonzero(times == time)
                present = numbers * unfished[together[0]]
                for k in together:
                    if by_weight[k]:
                        exploitable = equations.biomass(present * pattern[k], weight)
                        wanted[k] = pattern[k] * (tonnes[k] / exploitable)
                    else:
                        wanted[k] = pattern[k] / present
                share = _feasible(pt.add(*(wanted[k] for k in together), 0.0))
                for k in together:
                    taken[k], met[k] = wanted[k] * share, share
                numbers = numbers * (1 - sum(killed[k] * taken[k] for k in together))
            following = equations.age_one_year(numbers * survival, entering, pt)
            return [following, *(pt.stack([x[k] for k in sorted(x)]) for x in (taken, met))]

        def project(recruits: Tensor, initial: Tensor) -> State:
            first, shape = pt.concatenate([recruits[:1], initial]), biology.weight.shape
            later, taken, met = pytensor.scan(
                one_year,
                sequences=[
                    pt.stack(patterns, axis=1),
                    pt.as_tensor(stock.catch()),
                    pt.as_tensor(biology.catch_weight),
                    pt.stack([alive(time) for time in times], axis=1),
                    alive(1.0),
                    pt.concatenate([recruits[1:], np.zeros(1)]),
                ],
                outputs_info=[first, None, None],
                n_steps=shape[0],
                return_updates=False,
            )
            numbers = pt.specify_shape(pt.concatenate([first[None], later[:-1]]), shape)
            taken, met = (
                pt.specify_shape(x, (shape[0], len(fleets), shape[1])) for x in (taken, met)
            )

            def present(time: Any, fished: NDArray, lost: NDArray = killed) -> Tensor:
                return numbers * alive(time) * _escapement(taken, times, fished * lost)

            def numbers_at(timing: NDArray) -> Tensor:
                column = timing[:, None]
                return present(
                    column, times <= column if self.surveys_follow_fishing else times < column
                )

            spawning = biology.m_before_spawning
            before = times <= spawning.mean() + 1e-9
            spawners = present(spawning, before, np.ones(len(fleets))) * biology.maturity
            exposed = {time: present(time, times < time) for time in times}
            catch_at_age, shares, missed = {}, [], 0.0
            for k, fleet in enumerate(fleets):
                fish = exposed[times[k]]
                catch_at_age[fleet] = killed[k] * taken[:, k] * fish
                missed += catch_at_age[fleet] * (1 / met[:, k] - 1)
                if fleet in at_age:
                    builder.selectivities[fleet] = _apparent_selectivity(at_age[fleet], fish)
                selected = (builder.selectivity(fleet) * landed * fish).sum(axis=1)
                shares.append(catch_at_age[fleet].sum(axis=1) / selected)
            builder.report(
                "catch_shortfall", equations.biomass(missed, biology.catch_weight), "year"
            )
            mature = present(spawning, np.zeros(len(fleets))) * biology.maturity
            builder.report("prefishery_biomass", equations.biomass(mature, biology.weight), "year")
            return SeasonalState(
                numbers=numbers,
                survivors=present(1.0, np.ones(len(fleets))),
                spawning_biomass=equations.biomass(spawners, biology.weight),
                catch_at_age=catch_at_age,
                catch={
                    fleet: equations.biomass(catch, biology.catch_weight)
                    for fleet, catch in catch_at_age.items()
                },
                fishing_mortality=dict(zip(fleets, _rates(shares, times), strict=True)),
                exposed=exposed[min(sampled or times)] * landed,
                numbers_at=numbers_at,
                spawners=spawners,
            )

        return project

    def fate(self, stock: Stock, schedules: Schedules, f: NDArray) -> Fate:
        """Fleets that fish together kill 1 - exp(-F) of fully selected fish, F being their sum."""
        times, killed = self._fleets(stock)
        natural, spawning = schedules.natural_mortality, schedules.m_before_spawning
        landed = stock.values("catch_weight", fill=stock.values("weight")).any(axis=0)
        caught = np.zeros(np.broadcast_shapes(f[..., None].shape, schedules.selectivity.shape))
        left, spawns = np.ones_like(caught[:, 0]), np.exp(-spawning * natural)
        for time in np.unique(times):
            own = times == time
            total = f[:, own].sum(axis=1, keepdims=True)
            share = f[:, own] * -np.expm1(-total) / np.maximum(total, 1e-300)
            dead = share[..., None] * schedules.selectivity[:, own] * landed
            dead /= np.maximum(dead.sum(axis=1, keepdims=True), 1)
            caught[:, own] = dead * (left * np.exp(-time * natural))[:, None]
            left = left * (1 - dead.sum(axis=1))
            if time <= spawning.mean() + 1e-9:
                held = dead / np.where(killed[own] > 0, killed[own], 1)[:, None]
                spawns = spawns * np.maximum(1 - held.sum(axis=1), 0)
        return Fate(left * np.exp(-natural), spawns, caught)

    def _fleets(self, stock: Stock) -> tuple[NDArray, NDArray]:
        """Return each fleet's timing, and the share of its catch that dies."""
        fleets = stock.about.fleets.values()
        times = [self.timing if fleet.timing is None else fleet.timing for fleet in fleets]
        return np.array(times, dtype=float), np.array([fleet.killed for fleet in fleets])


def _known_at_age(builder: Builder, fleet: str) -> NDArray | None:
    """Return a fleet's catch at age (millions), or None if it is known by weight alone."""
    stock = builder.stock
    at_age, tonnes = (
        stock.values("catch_at_age", fleet),
        stock.catch()[:, stock.fleets.index(fleet)],
    )
    given = ~np.isnan(at_age).all(axis=1)
    missing = ~given & (tonnes != 0) if given.any() else np.isnan(tonnes)
    if missing.any():
        raise InputError(
            f"{stock.name}, {'catch_at_age' if given.any() else 'catch'} of '{fleet}' in "
            f"{stock.years[missing][0]}: it is missing, but model '{builder.spec.name}' takes "
            "catches as known. Give it, or 0 if the fleet did not fish."
        )
    return np.nan_to_num(at_age) if given.any() else None


def _natural_survival(builder: Builder, biology: Biology) -> Any:
    """Return the function from a time of year to the share of fish that M has left by then."""
    form = builder.spec.mortality
    excess = form.summer_excess(builder) if isinstance(form, AdditiveMortality) else 0.0
    return lambda time: pt.exp(
        -time * biology.natural_mortality - np.minimum(time, 1 - time) * excess
    )


def _feasible(wanted: Tensor) -> Tensor:
    """Return how much of a catch can be taken, given the share of the fish that it asks for.

    It is all of it up to _EXACT. Beyond that the take bends smoothly toward _MOST, so that a poor
    guess at the stock's size still has positive numbers and a gradient to follow.
    """
    room, high = _MOST - _EXACT, pt.maximum(wanted, _EXACT)
    return pt.switch(wanted > _EXACT, (_MOST - room**2 / (high - _EXACT + room)) / high, 1.0)


def _escapement(taken: Tensor, times: NDArray, lost: NDArray) -> Tensor:
    """Return the share that is left, if each fleet's take counts by `lost` (by fleet, or year)."""
    removed, left = taken * np.atleast_2d(lost)[..., None], 1.0
    for time in np.unique(times):
        left = left * (1 - removed[:, np.flatnonzero(times == time)].sum(axis=1))
    return left


def _rates(shares: list[Tensor], times: NDArray) -> list[Tensor]:
    """Return each fleet's F from its share of fully selected fish, as `fate` defines it."""
    rates = []
    for share, time in zip(shares, times, strict=True):
        total = pt.maximum(sum(shares[k] for k in np.flatnonzero(times == time)), 1e-12)
        rates.append(-share / total * pt.log1p(-pt.minimum(total, _MOST)))
    return rates


def _apparent_selectivity(catch: NDArray, fish: Tensor) -> Tensor:
    """Return in one row the relative share of each age that a fleet took, in years it fished."""
    years = np.flatnonzero(catch.any(axis=1))
    if not years.size:
        return pt.as_tensor(np.ones((1, catch.shape[1])))
    share = catch.sum(axis=0) / fish[years].sum(axis=0)
    return (share / share.max())[None]
