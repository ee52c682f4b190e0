"""How the population is carried through the years."""

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component
from bayes_herring.model.core.state import Biology, Fate, Projection, Schedules, State
from bayes_herring.model.core.tensors import Tensor, pt, pytensor
from bayes_herring.model.fishing import AroundFleetMean, Fishing
from bayes_herring.model.mortality.base import DensityEffect
from bayes_herring.stock import Stock


class Population(Component):
    """A form of population dynamics."""

    def prepare(self, builder: Builder, biology: Biology) -> Projection:
        """Add the parameters of fishing, and return the function from recruits to population."""
        raise NotImplementedError

    def follows_density(self) -> bool:
        """Return whether M may depend on the stock's biomass in this form."""
        return False

    def fate(self, stock: Stock, schedules: Schedules, f: NDArray) -> Fate:
        """Return a year's outcome under each draw's F by fleet, for reference points and forecasts.

        F runs from 0 to infinity in every form. By default, fishing goes on all year.
        """
        by_fleet = f[..., None] * schedules.selectivity
        natural, fishing = schedules.natural_mortality, by_fleet.sum(axis=1)
        before = schedules.m_before_spawning * natural + schedules.f_before_spawning * fishing
        caught = by_fleet * equations.mean_numbers(1.0, natural + fishing)[:, None]
        return Fate(np.exp(-natural - fishing), np.exp(-before), caught)


class Continuous(Population):
    """Fishing and natural death act together through the year, with F estimated."""

    form: str = "continuous"
    fishing: Fishing = AroundFleetMean()

    def follows_density(self) -> bool:
        return True

    def prepare(self, builder: Builder, biology: Biology) -> Projection:
        rates = self.fishing.rates(builder)
        if any(fleet.timing is not None for fleet in builder.stock.about.fleets.values()):
            builder.notes.append(
                "Fleets' timings are not used: here they fish all through the year."
            )
        selectivity = {fleet: builder.selectivity(fleet) for fleet in rates}
        fishing = pt.add(*(rates[fleet][:, None] * selectivity[fleet] for fleet in rates), 0.0)

        def project(recruits: Tensor, initial: Tensor) -> State:
            density = builder.spec.mortality.density_effect(builder, biology)
            numbers = _numbers(biology, fishing, density, recruits, initial)
            natural = biology.natural_mortality
            if density:
                natural *= density.factor(equations.biomass(numbers, biology.weight), pt)[:, None]
            total = natural + fishing
            if np.array_equal(biology.m_before_spawning, biology.f_before_spawning):
                before_spawning = biology.m_before_spawning * total  # often a survey's timing too
            else:
                before_spawning = biology.m_before_spawning * natural
                before_spawning += biology.f_before_spawning * fishing
            spawners = numbers * pt.exp(-before_spawning) * biology.maturity
            exposed = equations.mean_numbers(numbers, total, pt)
            selected = {fleet: exposed * selectivity[fleet] for fleet in rates}
            return State(
                numbers=numbers,
                survivors=numbers * pt.exp(-total),
                spawning_biomass=equations.biomass(spawners, biology.weight),
                catch_at_age={fleet: rates[fleet][:, None] * selected[fleet] for fleet in rates},
                catch={
                    fleet: rates[fleet] * equations.biomass(selected[fleet], biology.catch_weight)
                    for fleet in rates
                },
                fishing_mortality=rates,
                exposed=exposed,
                numbers_at=lambda timing: numbers * pt.exp(-timing[:, None] * total),
                natural_mortality=natural if density else None,
            )

        return project


def _numbers(
    biology: Biology,
    fishing: Tensor,
    density: DensityEffect | None,
    recruits: Tensor,
    initial: Tensor,
) -> Tensor:
    """Return the numbers at the start of each year, by year and age."""

    def survive(entering: Tensor, alive: Tensor, numbers: Tensor) -> Tensor:
        return equations.age_one_year(numbers * alive, entering, pt)

    def crowd(
        entering: Tensor, m: Tensor, f: Tensor, weight: Tensor, numbers: Tensor, *effect: Tensor
    ) -> Tensor:
        factor = DensityEffect(*effect).factor(equations.biomass(numbers, weight), pt)
        return survive(entering, pt.exp(-m * factor - f), numbers)

    natural, weight = biology.natural_mortality, biology.weight
    rates = [natural, fishing + 0 * weight, weight] if density else [pt.exp(-(natural + fishing))]
    first = pt.concatenate([recruits[:1], initial])
    later = pytensor.scan(
        crowd if density else survive,
        sequences=[recruits[1:], *(pt.as_tensor(each)[:-1] for each in rates)],
        outputs_info=[first],
        non_sequences=list(density or ()),
        n_steps=len(weight) - 1,
        return_updates=False,
    )
    return pt.specify_shape(pt.concatenate([first[None], later]), weight.shape)
