"""A fit's history, projected again by the code that projects its future."""

from dataclasses import replace

import numpy as np

import bayes_herring as bh
from bayes_herring.advice.projection import fitted
from bayes_herring.advice.projection.conditions import YearConditions
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.model.core.state import Removals
from bayes_herring.stock import age_groups
from bayes_herring.stock.stock import before_spawning


def conditions_in(fit: bh.Fit, i: int) -> YearConditions:
    """Return the mode's conditions in the fitted year at a position."""
    mode, stock = fit.results.point, fit.stock
    year, conditions = (stock.years[i],) * 2, fitted.next_year(mode)
    conditions = fitted.with_weights_of(conditions, mode, year)
    conditions = fitted.with_mortality_of(conditions, mode, year, at_b0=True)
    m_before, f_before = before_spawning(stock, fit.spec.spawning_time)
    curves = mode.selectivity
    if "selectivity" in fit.idata["fitted"]:  # it holds any that change by year
        own = fit.idata["fitted"]["selectivity"].sel(statistic="median", gear=stock.fleets)[i]
        curves = np.where(np.isnan(own), curves, own)
    return conditions.with_rates(
        selectivity=curves,
        m_before_spawning=m_before[[i]],
        f_before_spawning=f_before[[i]],
        availability=None if mode.availability is None else mode.availability[:, i],
        density=fitted.density_effect(mode),
    )


def replay_error(fit: bh.Fit) -> float:
    """Return the largest relative gap in spawning biomass or numbers when the mode is projected.

    The projection is given the first year's numbers, the recruits, any errors in survival and the
    catches, but not F.
    """
    mode, stock = fit.results.point, fit.stock
    settings = ProjectionSettings(recruitment="geometric_mean", mortality="recent", noise=False)
    future = ProjectionState.of(mode, fit.advice.settings, settings, len(stock.years))
    future = replace(future, survivors=mode.numbers_at_age[:, 0], recruits=mode.recruitment)
    future = replace(future, survival=mode.survival_deviations)
    gaps = []
    for i in range(len(stock.years)):
        future = replace(future, conditions=conditions_in(fit, i))
        conditions, fishing = _fishing(fit, i, *future.opening())
        year, future = replace(future, conditions=conditions).step(**fishing)
        gaps += [year.state.spawning_biomass[0] / mode.spawning_biomass[0, i] - 1]
        gaps += list(year.state.numbers[0] / mode.numbers_at_age[0, i] - 1)
    gaps += list(future.survivors[0, 1:] / mode.survivors[0, 1:] - 1)
    return float(np.abs(gaps).max())


def _fishing(
    fit: bh.Fit, i: int, conditions: YearConditions, numbers: np.ndarray
) -> tuple[YearConditions, dict]:
    """Return a year's conditions with the fleets' real allocation, and the catch to take."""
    stock, rates, dynamics = fit.stock, conditions.rates, conditions.dynamics
    at_age, tonnes = stock.values("catch_at_age")[i], stock.dead_catch()[i]
    if dynamics.runs_backwards:  # Pope's equation gives the F of each catch at age
        f = -np.log1p(-at_age * np.exp(rates.natural_mortality / 2) / numbers)
        return conditions.with_rates(selectivity=f[None]), {"f": np.ones((1, 1))}
    if not dynamics.takes_known_catches:
        expected = fit.idata["fitted"].dataset.sel(statistic="median", gear=stock.fleets)
        tonnes = np.nan_to_num(expected["yield" if "yield" in expected else "catch"].values[i])
    elif known := {k: row[None] for k, row in enumerate(at_age) if not np.isnan(row).all()}:
        # A fleet whose catch at age is known selects just those ages that year.
        state = conditions.under(numbers, Removals(catch=stock.catch()[[i]], catch_at_age=known))
        curves = np.array(rates.selectivity)
        for k, row in known.items():
            curves[:, k] *= np.divide(row, state.selected[:, k], out=0 * row, where=row > 0) + 1e-99
            tonnes[k] = (
                1000 * (row * rates.catch_weight).sum() * age_groups.handling_mortality(stock)[k]
            )
        conditions = conditions.with_rates(selectivity=curves)
    allocation = tonnes[None] / (tonnes.sum() or 1)
    return replace(conditions, allocation=allocation, by_catch=True), {"catch": tonnes.sum()}
