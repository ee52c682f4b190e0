"""The catch that a fit's rule allows, its risk, and the options beside it."""

import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_herring._util.errors import AssessmentWarning
from bayes_herring.advice.projection_options import plan_of, scenario_of
from bayes_herring.advice.risk import AppliedTo, RiskAnalysis
from bayes_herring.advice.short_term.scenarios import CatchScenarios
from bayes_herring.advice.summary import Advice

_ALIKE = 1.05  # the good forecast over the poor one
_PROPORTIONS = (0.05, 0.1, 0.2)  # of the forecast: the options for a closed fishery


class Outcome(NamedTuple):
    """A catch and the forecast that it comes from, in tonnes, with the spawning that it leaves."""

    year: int
    catch: float
    forecast: float
    spawning_year: int
    ratio_to_limit: float
    probability_below_limit: float


class ShortTermAdvice:
    """What a headline says of the future.

    The rule's catch is that of the `scenarios`, if there is an intermediate year. Otherwise it is
    that of `advise`, with the rule `applied_to` draws or medians, or else the decision table's.
    """

    def __init__(
        self,
        analysis: RiskAnalysis,
        scenarios: CatchScenarios | None = None,
        applied_to: AppliedTo | None = None,
    ) -> None:
        self.advice, self.analysis = analysis.advice, analysis
        self.scenarios, self.applied_to = scenarios, applied_to

    @classmethod
    def of(cls, advice: Advice) -> "ShortTermAdvice":
        """Return the advice of `assess`. Its future is the one that `advise` assumes by default."""
        return advice.once(_by_default)

    @cached_property
    def harvest(self) -> Outcome:
        """The rule's catch."""
        if self.scenarios:
            return self.outcome(self.scenarios.advised)
        if self.applied_to:
            return self.outcome(self.analysis.quota(self.applied_to))
        row = self.average_row
        return self.outcome(row["harvest"])._replace(forecast=row["forecast_biomass"])

    @cached_property
    def unfished(self) -> Outcome:
        """No catch."""
        return self.outcome(0.0)

    @property
    def average_row(self) -> pd.Series:
        """The decision table's row for average recruitment."""
        return self.advice.decision_table().iloc[1]

    @property
    def leads_with_decision_table(self) -> bool:
        """Whether that table holds the advice, and its rows differ enough to be worth reading."""
        if self.scenarios or self.applied_to or self.advice.rule_is_stand_in:
            return False
        table = self.advice.decision_table()
        forecast, harvest = table["forecast_biomass"], table["harvest"]
        return bool(forecast[2] > _ALIKE * forecast[0] or harvest[2] > _ALIKE**2 * harvest[0])

    @cached_property
    def current_f(self) -> tuple[str, Outcome]:
        """The name and outcome of fishing as hard as in the year before."""
        if scenarios := self.scenarios:
            catch = float(scenarios.fishing(scenarios.assumed["f"]))
            return f"F of {scenarios.year - 1}", self.outcome(catch)
        name = "current F" if self.advice.has_dynamics else "current harvest rate"
        return name, self.outcome(self._at_current_f(1.0))

    @cached_property
    def options(self) -> pd.DataFrame:
        """Next year's catch options with their risks, in order of size."""
        analysis, stock = self.analysis, self.advice.stock
        name = "F" if self.advice.has_dynamics else "harvest rate"
        catches = {"No catch": 0.0, f"Current {name}": self._at_current_f(1.0)}
        forecast = float(np.median(analysis.perceived.biomass))
        if catches[f"Current {name}"] > 0.01 * forecast:
            catches[f"Half the current {name}"] = self._at_current_f(0.5)
            catches[f"1.5 times the current {name}"] = self._at_current_f(1.5)
        else:
            catches |= {f"{each:.0%} of the forecast": each * forecast for each in _PROPORTIONS}
        if last := float(np.nansum(stock.dead_catch()[-1])):
            catches[f"Catch of {stock.years[-1]}"] = last
        if not self.advice.rule_is_stand_in:
            catches["The rule"] = self.harvest.catch
        table = analysis.risk_table(list(catches.values()))
        table.insert(0, "option", list(catches))
        return table.sort_values("catch", kind="stable", ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the catch options, or the intermediate year and the catch scenarios, by name."""
        if self.scenarios is None:
            return {"catch_options": self.options}
        assumed = pd.DataFrame([self.scenarios.assumed])
        return {"intermediate_year": assumed, "catch_scenarios": self.scenarios.table}

    def outcome(self, catch: float) -> Outcome:
        """Return what a catch does in the year that the advice is for."""
        if scenarios := self.scenarios:
            fishing, limit = scenarios.fishing, self.advice.central(scenarios.limit.tonnes)
            left = fishing.spawning(scenarios.f_for(catch), scenarios.is_judged_later)
            figures = float(fishing.spawning(0.0)), scenarios.spawning_year, float(left) / limit
            return Outcome(scenarios.year, catch, *figures, scenarios.risk(catch))
        row, forecast = self.analysis.consequences(catch), self.analysis.perceived.biomass
        risks = (row[name] for name in Outcome._fields[3:])
        return Outcome(self.analysis.first_year, catch, float(np.median(forecast)), *risks)

    def _at_current_f(self, multiple: float) -> float:
        perceived, draws = self.analysis.perceived, self.advice.draws
        if perceived.conditions is not None and perceived.numbers is not None:
            # Each fleet's own F: their sum, split by the allocation, can take a far other catch.
            f = multiple * draws.samples.fleet_fishing_mortality[:, -1]
            return float(np.median(perceived.conditions.under_f(perceived.numbers, f).catch.sum(1)))
        catch = np.nansum(self.advice.stock.dead_catch()[-1])
        rate = catch / (catch + self.advice.central(lambda q: q.last_biomass))
        return float(multiple * rate * np.median(perceived.biomass))


def _by_default(advice: Advice) -> ShortTermAdvice:
    with warnings.catch_warnings():  # of a .pfc file's years, which is for `advise` to give
        warnings.simplefilter("ignore", AssessmentWarning)
        scenario = scenario_of(advice, plan_of(advice))
    analysis = RiskAnalysis(advice, scenario)
    if advice.rule.has_intermediate_year:
        return ShortTermAdvice(analysis, CatchScenarios(advice, scenario, analysis.limit))
    return ShortTermAdvice(analysis)
