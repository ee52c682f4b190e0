"""The family of recruitment processes."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter, standard_deviation
from bayes_herring.model.core.state import Biology, RunDynamics, State, Unfished
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.recruitment.curves import BevertonHolt, StockRecruitCurve

INITIAL_RECRUITMENT = Parameter("mean recruitment before the first year, over R0")
INITIAL_NUMBERS = {
    "initial_numbers_sd": standard_deviation("s.d. of the first year's log numbers at each age")
}


class Recruitment(Component, family=True):
    """A recruitment process. A form that does not follow a curve leaves `curve` unread."""

    curve: StockRecruitCurve = BevertonHolt()
    curve_is_median: ClassVar[bool] = False  # of the recruits, rather than their mean

    @abstractmethod
    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        """Add recruits and first-year numbers, and return the population that they give."""

    def log_expected(self, builder: Builder, unfished: Unfished, state: State) -> Tensor:
        """Return ln mean recruits (millions) for the years whose parents are in the model."""
        born = max(len(builder.stock.years) - int(builder.stock.ages[0]), 0)
        depletion = state.spawning_biomass[:born] / unfished.spawning_biomass
        relative = self.curve.at(depletion, self.curve.add_parameters(builder), pt)
        return pt.log(unfished.recruits * relative)


def unfished_initial(biology: Biology, recruits: Tensor = 1.0) -> Tensor:
    """Return the unfished numbers that a level of recruits gives at each age after the first."""
    return recruits * equations.survivorship(biology.reference_mortality, pt)[1:]


def free_initial(builder: Builder, log_level: Tensor) -> Tensor:
    """Add the first year's older log numbers, under a wide prior: earlier fishing is unknown."""
    rough = builder.rough_numbers()
    return pm.Normal(
        "log_initial_numbers",
        log_level + np.log(rough[1:] / rough[0]),
        builder.parameter("initial_numbers_sd"),
        dims=builder.dim("initial_age", builder.stock.ages[1:]),
    )


def early_mortality(builder: Builder, biology: Biology) -> Tensor:
    """Return the natural mortality that each year's recruits meet until they are fully fished.

    Catches and surveys fix a year class at that age, not at recruitment. Sampling it there takes
    out of the posterior a curved ridge between recruits and M.
    """
    stock, years = builder.stock, np.arange(len(builder.stock.years))
    ages = np.flatnonzero(stock.ages <= stock.first_fished_age() + 2)
    passed = np.minimum(years[:, None] + ages, years[-1])
    loss = biology.rates.natural_mortality[passed, ages].sum(axis=1)
    if biology.mortality_is_at_b0:  # which may be far from any year's: keep only its deviations
        return loss * equations.TYPICAL_M / biology.reference_mortality[ages].mean()
    return loss
