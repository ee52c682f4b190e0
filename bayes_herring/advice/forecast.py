"""Next year's pre-fishery biomass: under poor, average and good recruitment, and in full."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring.advice.projection.conditions import YearConditions
from bayes_herring.advice.projection.fitted import geometric_mean, next_year
from bayes_herring.model.core import equations
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.results import Samples

RECRUITMENTS = ("poor", "average", "good")


class Forecast(NamedTuple):
    """Tonnes for each draw: the fish older than the recruits, and all fish by recruitment.

    `outcomes` has a column for each past recruitment. `numbers` are the millions at each age that
    go with `biomass`, and `per_fish` the kilograms that each adds to it, where the fit has ages.
    """

    returning: NDArray
    biomass: dict[str, NDArray]
    outcomes: NDArray
    numbers: dict[str, NDArray]
    per_fish: NDArray | None = None


def forecast(samples: Samples, settings: AdviceSpec) -> Forecast:
    """Carry the survivors to next spawning at the last year's M, with no fishing, and add recruits.

    Poor, average and good are the means of the lowest, middle and highest third of the past
    numbers at the first fished age. Younger fish are left out of the biomass. A model that
    assumes its latest year classes keeps them all, and its own forecast is then the average.
    """
    returning, past = samples.returning_biomass, samples.recruit_biomass
    if returning is not None and past is not None:  # a method with its own forecast
        biomass = {name: returning + new for name, new in _means(_thirds(past)).items()}
        return Forecast(returning, biomass, returning[:, None] + past, {})

    stock, conditions = samples.stock, next_year(samples)
    age = stock.first_fished_age() - int(stock.ages[0])
    survivors, past = samples.survivors, samples.numbers_at_age[:, :, age]
    youngest, own = geometric_mean(samples.recruitment), samples.forecast_recruitment
    opening = np.column_stack([youngest if own is None else own, survivors[:, 1:]])
    if own is not None and settings.forecast == "mature":
        return _with_own_year_classes(conditions, opening, past, age)
    conditions = replace(conditions, rates=conditions.rates.at_density(opening))
    if settings.forecast == "iscam":
        per_fish = samples.forecast_weight * np.exp(-conditions.rates.natural_mortality)
        past = np.column_stack([past, survivors[:, age]]) if age else past
        third = len(stock.years) // 3
        classes = np.split(np.sort(past)[:, : len(stock.years)], [third + 1, 2 * third + 1], axis=1)
    else:
        per_fish = conditions.unfished(np.ones(survivors.shape)).spawners * samples.forecast_weight
        classes = _thirds(past)
    returning = equations.biomass(survivors[:, age + 1 :], per_fish[:, age + 1 :])
    each = equations.TONNES * per_fish[:, age]
    biomass, numbers = {}, {}
    for name, recruits in _means(classes).items():
        biomass[name], numbers[name] = returning + recruits * each, opening.copy()
        numbers[name][:, age] = recruits
    outcomes = returning[:, None] + past * each[:, None]
    return Forecast(
        returning, biomass, outcomes, numbers, per_fish * (stock.ages >= stock.ages[age])
    )


def _with_own_year_classes(
    conditions: YearConditions, opening: NDArray, past: NDArray, age: int
) -> Forecast:
    """Return the spawning biomass of the `opening` numbers, and with other recruits at an age."""

    def with_recruits(recruits: NDArray) -> NDArray:
        return np.column_stack([opening[:, :age], recruits, opening[:, age + 1 :]])

    classes = _means(_thirds(past)) | {"average": opening[:, age]}
    numbers = {name: with_recruits(each) for name, each in classes.items()}
    biomass = {name: conditions.unfished(each).spawning_biomass for name, each in numbers.items()}
    outcomes = [conditions.unfished(with_recruits(each)).spawning_biomass for each in past.T]
    expected = replace(conditions, rates=conditions.rates.at_density(opening))
    per_fish = expected.unfished(np.ones(opening.shape)).spawners * conditions.rates.weight
    returning = equations.biomass(opening[:, age + 1 :], per_fish[:, age + 1 :])
    return Forecast(returning, biomass, np.column_stack(outcomes), numbers, per_fish)


def _thirds(past: NDArray) -> list[NDArray]:
    return np.split(np.sort(past).repeat(3, axis=1), 3, axis=1)  # exact, for any number of years


def _means(classes: list[NDArray]) -> dict[str, NDArray]:
    return {name: each.mean(axis=1) for name, each in zip(RECRUITMENTS, classes, strict=True)}
