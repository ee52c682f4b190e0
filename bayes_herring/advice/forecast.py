"""Next year's pre-fishery biomass under poor, average and good recruitment."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring.advice.equilibrium import last_schedules, population_of
from bayes_herring.inference.posterior import Posterior
from bayes_herring.model import dynamics
from bayes_herring.model.spec import AdviceSpec

RECRUITMENTS = ("poor", "average", "good")


class Forecast(NamedTuple):
    """Tonnes for each draw: the fish older than the recruits, and all fish by recruitment."""

    returning: NDArray
    biomass: dict[str, NDArray]


def forecast(posterior: Posterior, settings: AdviceSpec) -> Forecast:
    """Carry the survivors to next spawning at the last year's M, with no fishing, and add recruits.

    Poor, average and good are the means of the lowest, middle and highest third of the past
    numbers at the first fished age. Younger fish are left out.
    """
    stock = posterior.stock
    age = stock.first_fished_age() - int(stock.ages[0])
    survivors, past = posterior["survivors"], posterior["numbers_at_age"][:, :, age]
    schedules = last_schedules(posterior)
    if settings.forecast == "iscam":
        per_fish = posterior["forecast_weight"] * np.exp(-schedules.natural_mortality)
        past = np.column_stack([past, survivors[:, age]]) if age else past
        third = len(stock.years) // 3
        classes = np.split(np.sort(past)[:, : len(stock.years)], [third + 1, 2 * third + 1], axis=1)
    else:
        mature = posterior["forecast_weight"] * posterior["maturity"][:, -1]
        closed = np.zeros((posterior.rows, len(stock.fleets)))
        per_fish = mature * population_of(posterior).fate(stock, schedules, closed).spawns
        classes = np.split(np.sort(past).repeat(3, axis=1), 3, axis=1)  # exact thirds
    returning = dynamics.biomass(survivors[:, age + 1 :], per_fish[:, age + 1 :])
    recruits = (dynamics.TONNES * each.mean(axis=1) * per_fish[:, age] for each in classes)
    return Forecast(
        returning, {name: returning + new for name, new in zip(RECRUITMENTS, recruits, strict=True)}
    )
