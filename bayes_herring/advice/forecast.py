"""Next year's pre-fishery biomass: under poor, average and good recruitment, and in full."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.advice.fishing import following, spawns_early, spawns_first
from bayes_herring.advice.projection.conditions import YearConditions
from bayes_herring.advice.projection.fitted import geometric_mean, next_year
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.model.core import equations
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.results import Samples
from bayes_herring.stock import Stock
from bayes_herring.stock.windows import recent_years, window

RECRUITMENTS = ("poor", "average", "good")
_PROPORTIONS = (0.0, 0.1, 0.2, 0.35, 0.6)  # of the forecast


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


class AdviceYear(NamedTuple):
    """The year that a row of the decision table is for, by draw.

    `biomass` is the forecast in tonnes. A fit with dynamics has the millions at age too.
    """

    biomass: NDArray
    conditions: YearConditions | None = None
    numbers: NDArray | None = None
    is_judged_later: bool = False  # by the next year's spawning, at the same F

    def spawning_after(self, catch: ArrayLike) -> NDArray:
        """Return the first spawning biomass that feels a catch."""
        conditions, numbers = self.conditions, self.numbers
        if conditions is None or numbers is None:
            return self.biomass - catch
        state = conditions.under(numbers, conditions.removals_for(numbers, catch))
        if self.is_judged_later:
            state = conditions.under_f(following(state), state.f)
        elif spawns_first(conditions, numbers):
            state = conditions.unfished(following(state))
        return state.spawning_biomass

    def largest_catch(self, limit: NDArray) -> NDArray:
        """Return the largest catch that leaves `limit` to spawn; -inf where even none does not.

        Spawning biomass is nearly linear in the catch, so a few catches are interpolated.
        """
        catches = np.outer(_PROPORTIONS, self.biomass)
        surplus = np.array([self.spawning_after(catch) - limit for catch in catches])
        last = (surplus[1:-1] >= 0).sum(axis=0)
        step, draws = np.array([last, last + 1]), np.arange(len(limit))
        (low, high), (above, below) = catches[step, draws], surplus[step, draws]
        found = low + (high - low) * above / np.maximum(above - below, 1e-9)
        return np.where(surplus[0] < 0, -np.inf, found)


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


def after_intermediate_year(samples: Samples, settings: AdviceSpec) -> dict[str, AdviceYear]:
    """Return the second year after the data, if the first is fished at the last year's F.

    The recruits of both are the geometric mean of the last ten years', or of their lowest or
    highest third.
    """
    scenario = short_term_settings(ProjectionSettings(), samples.stock)
    start, years = ProjectionState.of(samples, settings, scenario, 2), {}
    past = samples.recruitment[:, window(samples.stock, recent_years(samples.stock, 10))]
    poor, _, good = _thirds(past)
    for name, recruits in zip(RECRUITMENTS, (poor, past, good), strict=True):
        future = replace(start, recruits=np.tile(geometric_mean(recruits)[:, None], 2))
        _, future = future.step(f=samples.fleet_fishing_mortality[:, -1])
        conditions, numbers = future.opening()
        biomass = conditions.unfished(numbers).spawning_biomass
        years[name] = AdviceYear(biomass, conditions, numbers, spawns_early(conditions, numbers))
    return years


def short_term_settings(scenario: ProjectionSettings, stock: Stock) -> ProjectionSettings:
    """Return a scenario without noise, by default with ten years' geometric mean of recruits."""
    changes: dict[str, object] = {"noise": False}
    if scenario.recruitment is None:
        last_ten = scenario.recruitment_years or recent_years(stock, 10)
        changes |= {"recruitment": "geometric_mean", "recruitment_years": last_ten}
    return scenario.model_copy(update=changes)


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
