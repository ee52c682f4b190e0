"""ICES's short-term forecast: an intermediate year, and catch scenarios for the year after it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, model_validator

from bayes_herring._util.errors import InputError
from bayes_herring.advice.fishing import Fishing, largest_f, spawns_early
from bayes_herring.advice.forecast import short_term_settings
from bayes_herring.advice.harvest_rules import IcesMsy
from bayes_herring.advice.projection.conditions import MAX_FLEET_F
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectedYear, ProjectionState
from bayes_herring.advice.quantities import ManagementQuantities
from bayes_herring.advice.references import Reference
from bayes_herring.advice.risk import PerceivedStock, RuleReferencePoints
from bayes_herring.advice.summary import Advice
from bayes_herring.model.core.component import Settings

_CATCH_CHANGES = (-0.15, 0.0, 0.15)


class IntermediateYear(Settings):
    """The year after the data: its catch in tonnes or its F, and the advice that was given for it.

    With neither a catch nor an F, it is fished at the last year's F.
    """

    intermediate_catch: NonNegativeFloat | None = None
    intermediate_f: NonNegativeFloat | None = None
    previous_advice: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if self.intermediate_catch is not None and self.intermediate_f is not None:
            raise ValueError("the intermediate year has both a catch and an F. Give only one.")
        return self


class CatchScenarios:
    """The catch scenarios for the second year after the data.

    Catches, F and biomass are central estimates, by default with the geometric mean of the last ten
    years' recruits. A probability is over the draws, each with the row's catch and with recruits
    resampled from those years.
    """

    def __init__(
        self,
        advice: Advice,
        scenario: ProjectionSettings,
        limit: Reference,
        given: IntermediateYear | None = None,
        seed: int = 0,
    ) -> None:
        if not advice.has_dynamics:
            raise InputError(
                "An intermediate year needs numbers at age and a selectivity, which this fit does "
                "not have. Leave it out, or fit another model."
            )
        self.advice, self.limit, self.given = advice, limit, given or IntermediateYear()
        self.year = int(advice.stock.years[-1]) + 2
        self.ages = advice.rule.fbar_ages if isinstance(advice.rule, IcesMsy) else None
        central = short_term_settings(scenario, advice.stock)
        self.scenario = central.resolved(advice.results.draws)
        self.intermediate, self.future = self._start(advice.point_or_draws, central, seed)
        self.fishing = Fishing(*self.future.opening(), medians=True, ages=self.ages)
        # ICES judges a catch by the first spawning that comes after most of it.
        self.is_judged_later = spawns_early(*self.future.opening())
        self.spawning_year = self.year + self.is_judged_later
        varying = {"noise": True, "recruitment": scenario.recruitment or "resample"}
        _, self._draws = self._start(advice.draws, central.model_copy(update=varying), seed)

    @cached_property
    def assumed(self) -> dict[str, Any]:
        """The intermediate year's catch (t), F, spawning biomass (t) and recruits (millions)."""
        state, given = self.intermediate.state, self.given
        basis = "the last year's F" if given.intermediate_f is None else "the F given"
        fishing = replace(self.fishing, conditions=self.intermediate.conditions)
        return {
            "year": self.year - 1,
            "basis": basis if given.intermediate_catch is None else "the catch given",
            "catch": float(np.median(self.intermediate.catch)),
            "f": float(np.median(fishing.mean_f(state.f))),
            "spawning_biomass": float(np.median(state.spawning_biomass)),
            "recruitment": float(np.median(state.numbers[:, 0])),
        }

    @cached_property
    def advised(self) -> float:
        """The catch that the rule allows, in tonnes."""
        rule, q = self.advice.rule, self.advice.point_or_draws
        points = RuleReferencePoints.of(q, rule, np.arange(q.samples.count))
        return PerceivedStock.of(self.future).quota(rule, points, "medians")

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each scenario. One whose target no F can meet has no figures."""
        rows = [
            {"basis": name, "year": self.year} | ({} if np.isnan(f) else self.outcome(f))
            for name, f in self._targets()
        ]
        return pd.DataFrame(rows)

    def f_for(self, catch: float) -> float:
        """Return the F that takes a catch; NaN if none can."""
        f = float(largest_f(lambda f: catch - self.fishing(f), MAX_FLEET_F))
        return f if f < MAX_FLEET_F else np.nan

    def outcome(self, f: float) -> dict[str, float]:
        """Return the figures of a row. Changes are proportions."""
        catch, spawning = float(self.fishing(f)), float(self.fishing.spawning(f))
        later = float(self.fishing.spawning(f, next_year=True))
        before = self.assumed["spawning_biomass"]
        return {
            "catch": catch,
            "f": f,
            "spawning_biomass": spawning,
            "next_spawning_biomass": later,
            "spawning_biomass_change": _change(
                *((later, spawning) if self.is_judged_later else (spawning, before))
            ),
            "catch_change": _change(catch, self.assumed["catch"]),
            "advice_change": _change(catch, self.given.previous_advice),
            "spawning_year": self.spawning_year,
            "probability_below_limit": self.risk(catch),
        }

    def risk(self, catch: float) -> float:
        """Return the probability that a catch leaves spawning biomass under the limit."""
        year, later = self._draws.step(catch=catch)
        if self.is_judged_later:
            year, _ = later.step(f=year.state.f)
        return self.advice.probability_below(
            lambda q: year.state.spawning_biomass, self.limit.tonnes
        )

    def _start(
        self, q: ManagementQuantities, scenario: ProjectionSettings, seed: int
    ) -> tuple[ProjectedYear, ProjectionState]:
        future = ProjectionState.of(q.samples, q.settings, scenario, 3, seed)
        if self.given.intermediate_catch is not None:
            return future.step(catch=self.given.intermediate_catch)
        if self.given.intermediate_f is None:
            return future.step(f=q.samples.fleet_fishing_mortality[:, -1])
        fishing = Fishing(*future.opening(), self.given.intermediate_f, ages=self.ages)
        return future.step(f=fishing.by_fleet(1.0))

    def _targets(self) -> Iterator[tuple[str, float]]:
        rule, before = self.advice.rule, self.year - 1
        rates: dict[str, float | None] = {}
        levels: dict[str, float | None] = {"the limit": self.advice.central(self.limit.tonnes)}
        if isinstance(rule, IcesMsy):
            rates = {"FMSY": rule.fmsy, "Fpa": rule.fpa, "Flim": rule.flim}
            levels = {"Blim": rule.blim, "Bpa": rule.bpa, "MSY Btrigger": rule.btrigger}
        if not self.advice.rule_is_stand_in:
            yield "MSY approach" if rates else "The rule", self.f_for(self.advised)
        yield "F = 0", 0.0
        yield from ((f"F = {name}", f) for name, f in rates.items() if f is not None)
        yield f"F of {before}", self.assumed["f"]
        for name, level in levels.items():
            if level is not None:
                yield f"SSB ({self.spawning_year}) = {name}", self._f_leaving(level)
        for change in _CATCH_CHANGES if self.assumed["catch"] else ():
            name = f"Catch of {before}" + f" {change:+.0%}" * bool(change)
            yield name, self.f_for((1 + change) * self.assumed["catch"])

    def _f_leaving(self, level: float) -> float:
        later = self.is_judged_later
        f = float(largest_f(lambda f: self.fishing.spawning(f, later) - level, MAX_FLEET_F))
        return f if 0 < f < MAX_FLEET_F else np.nan


def _change(new: float, old: float | None) -> float:
    return new / old - 1 if old else np.nan
