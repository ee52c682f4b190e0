"""Equilibrium yield on the fitted stock-recruit curve, and its maximum."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring.errors import InputError
from bayes_herring.inference.posterior import Posterior
from bayes_herring.model import dynamics
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.model.stock_recruit import Curve
from bayes_herring.stock import Stock

HIGHEST_F = 20.0


class Steady(NamedTuple):
    """An equilibrium for each draw: F per year, catch and spawning biomass in tonnes."""

    f: NDArray
    catch: NDArray
    spawning_biomass: NDArray
    effort: NDArray  # each fleet's share of F


class Equilibrium:
    """The stock under constant fishing, with the last year's selectivities."""

    def __init__(self, posterior: Posterior, settings: AdviceSpec) -> None:
        stock = posterior.stock
        self.curve: Curve = Curve.choose(posterior.record("spec")["recruitment"]["curve"])
        self.steepness, self.r0 = posterior["steepness"], posterior["unfished_recruits"]
        self.b0 = posterior["unfished_spawning_biomass"]
        self.m_before, self.f_before = (posterior[f"{x}_before_spawning"][0] for x in "mf")
        self.selectivity, self.allocation = posterior["selectivity"], stock.allocation()
        self.shares_are_of_catch = settings.allocation == "catch"

        self.mortality = posterior["reference_mortality"]
        if settings.mortality_years:
            years = window(stock, settings.mortality_years, "mortality_years")
            self.mortality = natural_mortality(posterior)[:, years].mean(axis=1)
        self.fecundity = posterior["reference_fecundity"]
        self.catch_weight = posterior["reference_catch_weight"]
        if settings.weight_years:
            years, weight = window(stock, settings.weight_years, "weight_years"), stock.values("weight")
            self.fecundity = (posterior["maturity"][:, years] * weight[years]).mean(axis=1)
            self.catch_weight = stock.values("catch_weight", fill=weight)[years].mean(axis=0)

    def at(self, f: NDArray, effort: NDArray | None = None) -> Steady:
        """Return the equilibrium at each draw's total F; `effort` is a guess at the fleets' shares."""
        effort = np.tile(self.allocation, (len(f), 1)) if effort is None else effort
        for remaining in reversed(range(200)):
            fishing = f[:, None] * np.einsum("df,dfa->da", effort, self.selectivity)
            alive = dynamics.survivorship(self.mortality + fishing)
            exposed = dynamics.mean_numbers(alive, self.mortality + fishing) * self.catch_weight
            per_unit_f = dynamics.TONNES * np.einsum("da,dfa->df", exposed, self.selectivity)
            needed = self.allocation / per_unit_f
            needed /= needed.sum(axis=1, keepdims=True)
            settled = not (np.abs(needed - effort) > 1e-7).any()
            if settled or not remaining or not self.shares_are_of_catch:
                break
            effort = needed
        before = self.m_before * self.mortality + self.f_before * fishing
        per_recruit = dynamics.biomass(alive * np.exp(-before), self.fecundity)
        share = self.curve.equilibrium(per_recruit * self.r0 / self.b0, self.steepness)
        recruits = self.r0 * np.maximum(share, 0)
        catch = recruits * f * (effort * per_unit_f).sum(axis=1)
        return Steady(f, catch, recruits * per_recruit, effort)

    def maximum(self) -> Steady:
        """Return the equilibrium with the greatest catch, for F up to HIGHEST_F.

        A grid finds the highest peak, if there are several; a golden section then closes on it.
        """
        grid, rows = np.linspace(math.log(1e-3), math.log(HIGHEST_F), 17), len(self.r0)
        effort = None

        def catch(log_f: NDArray) -> NDArray:
            nonlocal effort
            steady = self.at(np.exp(log_f), effort)
            effort = steady.effort
            return steady.catch

        best = np.argmax([catch(np.full(rows, log_f)) for log_f in grid], axis=0)
        low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
        inner = low + (3 - math.sqrt(5)) / 2 * (high - low)
        at_inner = catch(inner)
        for _ in range(20):
            mirror = low + high - inner
            at_mirror = catch(mirror)
            better = (at_mirror > at_inner) | ((at_mirror == at_inner) & (mirror < inner))
            inner, worse = np.where(better, mirror, inner), np.where(better, inner, mirror)
            at_inner = np.maximum(at_mirror, at_inner)
            low, high = np.where(worse < inner, worse, low), np.where(worse > inner, worse, high)
        steady = self.at(np.exp(inner), effort)
        return steady._replace(f=np.where(steady.catch == 0, 0.0, steady.f))


def natural_mortality(posterior: Posterior) -> NDArray:
    """Return M per year by draw, year and age; the last axis has length 1 if ages are alike."""
    if "natural_mortality_at_age" in posterior:
        return posterior["natural_mortality_at_age"]
    return posterior["natural_mortality"][..., None]


def window(stock: Stock, years: tuple[int, int], name: str) -> slice:
    """Return the positions of a first to a last year, which must lie within the data."""
    first, last = (int(year - stock.years[0]) for year in years)
    if not 0 <= first <= last < len(stock.years):
        raise InputError(
            f"{name} is {years[0]}-{years[1]}, but {stock.name} runs from {stock.years[0]} to "
            f"{stock.years[-1]}. Give a first and a last year within those."
        )
    return slice(first, last + 1)
