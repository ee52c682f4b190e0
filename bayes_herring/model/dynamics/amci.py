"""AMCI: a separable fishery whose selection moves, year by year, toward the catches."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, field_validator

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import Biology, Fate, Projection, Schedules, State
from bayes_herring.model.core.tensors import Tensor, pt, pytensor
from bayes_herring.model.dynamics.base import Population
from bayes_herring.model.fishing import AroundFleetMean, Fishing
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.age_groups import AgeRange


class UpdatedSelection(Population):
    """The selectivity component gives the first year's selection. Each later year updates it.

    `gains` run from the youngest age, and the last serves all older ones: 0 keeps the selection,
    and near 1 it follows the catch. `seasons` are the shares of F in equal parts of the year.
    """

    form: str = "updated_selection"
    fishing: Fishing = AroundFleetMean()
    gains: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = Field((0.1,), min_length=1)
    seasons: tuple[NonNegativeFloat, ...] = (1.0,)
    reference_ages: AgeRange | None = None

    @field_validator("seasons")
    @classmethod
    def _whole(cls, seasons: tuple[float, ...]) -> tuple[float, ...]:
        if abs(sum(seasons) - 1) > 1e-6:
            raise ValueError(f"they sum to {sum(seasons):g}. Give shares that sum to 1.")
        return seasons

    def exposed(self, natural: Tensor, fishing: Tensor, xp: Any = np) -> Tensor:
        """Return the catch per unit of F from one fish alive at the start of the year."""
        exposed, passed = 0.0, 0.0
        for share in self.seasons:
            total = natural / len(self.seasons) + share * fishing
            if share:
                exposed += share * equations.mean_numbers(xp.exp(-passed), total, xp)
            passed += total
        return exposed

    def fate(self, stock: Stock, schedules: Schedules, f: NDArray) -> Fate:
        by_fleet = f[..., None] * schedules.selectivity
        exposed = self.exposed(schedules.natural_mortality, by_fleet.sum(axis=1))
        return super().fate(stock, schedules, f)._replace(caught=by_fleet * exposed[:, None])

    def prepare(self, builder: Builder, biology: Biology) -> Projection:
        stock, natural = builder.stock, biology.natural_mortality
        rates = self.fishing.rates(builder)
        level = pt.stack(list(rates.values()), axis=1)[..., None]  # by year, fleet and 1
        reference = age_groups.reference_ages(stock, self.reference_ages)
        builder.notes.append(age_groups.meaning_of_f(stock, reference))
        start = pt.stack([builder.selectivity(fleet)[0] for fleet in rates])
        catch = np.nan_to_num(age_groups.dead_at_age(stock))
        gains = np.take(self.gains, np.arange(len(stock.ages)), mode="clip")
        gains = gains * (catch > 0) * (stock.catch() > 0)[..., None]
        gains[0] = 0
        stays = (stock.ages < stock.ages[-1]) | stock.about.plus_group

        def step(*inputs: Tensor) -> list[Tensor]:
            f, m, catch, gain, entering, numbers, selection = inputs
            expected = f * selection * numbers * self.exposed(m, (f * selection).sum(axis=0), pt)
            selection *= 1 - gain + gain * catch / pt.switch(gain > 0, expected, 1.0)
            selection /= selection[:, reference].mean(axis=1, keepdims=True)
            left = stays * numbers * pt.exp(-m - (f * selection).sum(axis=0))
            later = equations.age_one_year(left, entering, pt)
            return [
                pt.specify_shape(later, len(stock.ages)),
                pt.specify_shape(selection, (len(rates), len(stock.ages))),
            ]

        def project(recruits: Tensor, initial: Tensor) -> State:
            first = pt.concatenate([recruits[:1], initial])
            entering = pt.concatenate([recruits[1:], np.zeros(1)])
            later, selection = pytensor.scan(
                step,
                sequences=[level, natural, pt.as_tensor(catch), pt.as_tensor(gains), entering],
                outputs_info=[first, pt.specify_shape(start, catch.shape[1:])],
                n_steps=len(stock.years),
                return_updates=False,
            )
            numbers = pt.concatenate([first[None], later[:-1]])
            numbers = pt.specify_shape(numbers, biology.weight.shape)
            selection = pt.specify_shape(selection, catch.shape)
            builder.selectivities |= {fleet: selection[:, i] for i, fleet in enumerate(rates)}
            fishing = (level * selection).sum(axis=1)
            exposed = numbers * self.exposed(natural, fishing, pt)
            caught = {fleet: (level * selection)[:, i] * exposed for i, fleet in enumerate(rates)}
            before = biology.m_before_spawning * natural + biology.f_before_spawning * fishing
            spawners = numbers * pt.exp(-before) * biology.maturity
            return State(
                numbers=numbers,
                survivors=stays * numbers * pt.exp(-natural - fishing),
                spawning_biomass=equations.biomass(spawners, biology.weight),
                catch_at_age=caught,
                catch={n: equations.biomass(c, biology.catch_weight) for n, c in caught.items()},
                fishing_mortality=rates,
                exposed=exposed,
                numbers_at=lambda timing: numbers * pt.exp(-timing[:, None] * (natural + fishing)),
            )

        return project
