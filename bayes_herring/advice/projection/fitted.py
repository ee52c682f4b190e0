"""A fit's rates and stock-recruit curve, as projections and equilibria take them."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bayes_herring.advice.projection.conditions import YearConditions
from bayes_herring.model.core.equations import biomass
from bayes_herring.model.core.state import AnnualRates, DensityEffect
from bayes_herring.model.recruitment.curves import StockRecruitCurve
from bayes_herring.results import Samples
from bayes_herring.stock.windows import Years, recent_years, window

_RECENT = slice(-3, None)  # one year's F at age is noisy where catches at age set it


class FittedStockRecruit(NamedTuple):
    """A fit's stock-recruit curve, with its parameters by draw."""

    curve: StockRecruitCurve
    parameters: dict[str, NDArray]
    r0: NDArray
    b0: NDArray

    @classmethod
    def of(cls, samples: Samples) -> Self | None:
        """Return the fit's curve, if it has one."""
        h, r0, b0 = samples.steepness, samples.unfished_recruits, samples.unfished_spawning_biomass
        if h is None or r0 is None or b0 is None:
            return None
        curve = samples.model.curve
        return cls(curve, {name: samples[name] for name in curve.parameter_names()}, r0, b0)

    def recruits(self, spawning_biomass: NDArray) -> NDArray:
        """Return the mean recruits (millions) of each draw's parents (t)."""
        return self.r0 * self.curve.at(spawning_biomass / self.b0, self.parameters)

    def equilibrium_recruits(self, per_recruit: NDArray) -> NDArray:
        """Return the recruits that replace themselves, given tonnes spawning per million."""
        relative = self.curve.equilibrium(per_recruit * self.r0 / self.b0, **self.parameters)
        return self.r0 * np.maximum(relative, 0)


def next_year(samples: Samples, by_catch: bool = True) -> YearConditions:
    """Return next year's conditions: the last M, recent weights, and what each process says."""
    stock, model = samples.stock, samples.model
    catch_weight = stock.values("catch_weight", fill=stock.values("weight"))
    maturity, availability = samples.future_maturity, samples.availability
    rates = AnnualRates(
        natural_mortality=None,
        maturity=samples.maturity[:, -1] if maturity is None else maturity,
        weight=samples.forecast_weight,
        catch_weight=_by_draw(samples, model.growth.next_year(catch_weight)),
        m_before_spawning=samples.m_before_spawning,
        f_before_spawning=samples.f_before_spawning,
        selectivity=_future_selectivity(samples),
        availability=None if availability is None else availability[:, -1],
        mortality_varies=samples.mortality_varies,
    )
    allocation = np.tile(stock.allocation(), (samples.count, 1))
    conditions = YearConditions(model.dynamics, stock, rates, allocation, by_catch)
    conditions = with_mortality_of(conditions, samples, recent_years(stock, 1))
    if model.mortality_has_process and samples.future_natural_mortality is not None:
        future, density = samples.future_natural_mortality, density_effect(samples)
        return conditions.with_rates(natural_mortality=future, density=density)
    return conditions


def with_weights_of(
    conditions: YearConditions, samples: Samples, years: Years | None
) -> YearConditions:
    """Return conditions with the mean weights and maturity of some years, by default B0's."""
    stock = samples.stock
    weight = stock.values("weight")
    mature_weight, catch_weight = samples.reference_fecundity, samples.reference_catch_weight
    if years:
        within = window(stock, years)
        catch_weight = _by_draw(samples, stock.values("catch_weight", fill=weight)[within].mean(0))
        weight = weight[within]
        mature_weight = (samples.maturity[:, within] * weight).mean(axis=1)
    weight = _by_draw(samples, weight.mean(axis=0))
    maturity = mature_weight / np.where(weight > 0, weight, 1)
    return conditions.with_rates(weight=weight, maturity=maturity, catch_weight=catch_weight)


def with_mortality_of(
    conditions: YearConditions, samples: Samples, years: Years | None, at_b0: bool = False
) -> YearConditions:
    """Return conditions with the mean M of some years, by default that of B0.

    With `at_b0`, an M that depends on density is as it would have been in the unfished stock.
    """
    within: Any = window(samples.stock, years) if years else slice(None)
    rate, excess = samples.reference_mortality, samples.summer_excess_mortality
    if years:
        rate = _by_draw(samples, natural_mortality(samples, at_b0)[:, within].mean(axis=1))
    excess = None if excess is None else excess[:, within].mean(axis=1)
    return conditions.with_rates(natural_mortality=rate, summer_excess=excess, density=None)


def with_mortality_at_weights(
    conditions: YearConditions, samples: Samples, weight_years: Years | None, given: Years | None
) -> YearConditions:
    """Move an M that is a function of weight from the weights of the years `given` to others."""
    if (at_weight := samples.mortality_at_weight) is None:
        return conditions
    new, old = (
        (at_weight[:, window(samples.stock, years)] if years else at_weight).mean(axis=1)
        for years in (weight_years, given)
    )
    return conditions.with_rates(natural_mortality=conditions.rates.natural_mortality * new / old)


def natural_mortality(samples: Samples, at_b0: bool = False) -> NDArray:
    """Return M per year by draw, year and age; the last axis has length 1 if ages are alike."""
    rate = samples.natural_mortality_at_age
    rate = samples.natural_mortality[..., None] if rate is None else rate
    if at_b0 and (density := density_effect(samples)):
        if (varies := samples.mortality_varies) is None:
            return rate / density.factor(samples.total_biomass.T).T[..., None]
        total = biomass(samples.numbers_at_age * varies[:, None], samples.stock.values("weight"))
        return rate / density.factor(total.T).T[..., None] ** varies[:, None]
    return rate


def density_effect(samples: Samples) -> DensityEffect | None:
    """Return how M depends on total biomass, if it was fitted so."""
    if samples.unfished_total_biomass is None:
        return None
    return DensityEffect(*(samples[name] for name in DensityEffect._fields))


def geometric_mean(recruits: NDArray) -> NDArray:
    """Return each draw's geometric mean over years."""
    return np.exp(np.log(np.maximum(recruits, 1e-300)).mean(axis=1))


def _by_draw(samples: Samples, at_age: NDArray) -> NDArray:
    return np.broadcast_to(at_age, (samples.count, len(samples.stock.ages)))


def _future_selectivity(samples: Samples) -> NDArray:
    """Return what the processes say, or the recent pattern of F at age, or the last selectivity."""
    last, at_age = samples.selectivity, samples.fishing_mortality_at_age
    if samples.future_selectivity is not None:
        return samples.future_selectivity
    if at_age is None or last.shape[1] > 1:
        return last
    level = samples.fishing_mortality[:, _RECENT].sum(axis=1)[:, None, None]
    pattern = at_age[:, _RECENT].sum(axis=1)[:, None] / np.maximum(level, 1e-300)
    return np.where(level > 0, pattern, last)
