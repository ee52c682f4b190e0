"""Equilibrium yield on the fitted stock-recruit curve, and its maximum."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring.inference.posterior import Posterior
from bayes_herring.model import dynamics
from bayes_herring.model.population import Population
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.model.state import Schedules
from bayes_herring.model.stock_recruit import Curve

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
        settings.check(stock)
        self.curve: Curve = Curve.choose(posterior.record("spec")["recruitment"]["curve"])
        self.steepness, self.r0 = posterior["steepness"], posterior["unfished_recruits"]
        self.b0 = posterior["unfished_spawning_biomass"]
        self.stock, self.allocation = stock, stock.allocation()
        self.population, self.schedules = population_of(posterior), last_schedules(posterior)
        self.shares_are_of_catch = settings.allocation == "catch"

        self.mortality = posterior["reference_mortality"]
        if settings.mortality_years:
            years = stock.years.clip(*settings.mortality_years) == stock.years
            self.mortality = natural_mortality(posterior)[:, years].mean(axis=1)
        self.fecundity = posterior["reference_fecundity"]
        self.catch_weight = posterior["reference_catch_weight"]
        if settings.weight_years:
            years = stock.years.clip(*settings.weight_years) == stock.years
            weight = stock.values("weight")
            self.fecundity = (posterior["maturity"][:, years] * weight[years]).mean(axis=1)
            self.catch_weight = stock.values("catch_weight", fill=weight)[years].mean(axis=0)

    def at(self, f: NDArray, effort: NDArray | None = None) -> Steady:
        """Return the equilibrium at each draw's total F; `effort` guesses the fleets' shares."""
        effort = np.tile(self.allocation, (len(f), 1)) if effort is None else effort
        schedules = self.schedules._replace(natural_mortality=self.mortality)
        for remaining in reversed(range(200)):
            fate = self.population.fate(self.stock, schedules, f[:, None] * effort)
            alive = dynamics.survivorship(-np.log(np.maximum(fate.survives, 1e-300)))
            landed = dynamics.TONNES * np.einsum(
                "da,dfa->df", alive * self.catch_weight, fate.caught
            )
            if not remaining or not self.shares_are_of_catch:
                break
            needed = effort * self.allocation / np.maximum(landed, 1e-300)
            needed = np.where(f[:, None] > 0, needed, effort)
            needed /= needed.sum(axis=1, keepdims=True)
            if not (np.abs(needed - effort) > 1e-7).any():
                break
            effort = np.sqrt(effort * needed) if remaining < 190 else needed  # damp a slow swing
            effort /= effort.sum(axis=1, keepdims=True)
        per_recruit = dynamics.biomass(alive * fate.spawns, self.fecundity)
        share = self.curve.equilibrium(per_recruit * self.r0 / self.b0, self.steepness)
        recruits = self.r0 * np.maximum(share, 0)
        return Steady(f, recruits * landed.sum(axis=1), recruits * per_recruit, effort)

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


def population_of(posterior: Posterior) -> Population:
    """Return the form of dynamics that was fitted."""
    return Population.choose(posterior.record("spec")["population"])


def last_schedules(posterior: Posterior) -> Schedules:
    """Return the last year's M and selectivities."""
    mortality = natural_mortality(posterior)[:, -1] * np.ones(len(posterior.stock.ages))
    timing = (posterior[f"{rate}_before_spawning"] for rate in "mf")
    return Schedules(mortality, posterior["selectivity"], *timing)


def natural_mortality(posterior: Posterior) -> NDArray:
    """Return M per year by draw, year and age; the last axis has length 1 if ages are alike."""
    if "natural_mortality_at_age" in posterior:
        return posterior["natural_mortality_at_age"]
    return posterior["natural_mortality"][..., None]
