"""A fit's advice under one harvest rule: the decision table, reference points and status."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring._util.defaults import LIMIT
from bayes_herring.advice.fishing import Fishing
from bayes_herring.advice.forecast import RECRUITMENTS, short_term_settings
from bayes_herring.advice.harvest_rules import HarvestRule, Target
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.advice.quantities import ManagementQuantities, Quantity
from bayes_herring.advice.references import Reference, reference
from bayes_herring.advice.rule_sources import is_stand_in
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.results import STATISTICS, PointAndDraws, Results

MULTIPLES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
ZONES = {"critical": (0.0, 0.4), "cautious": (0.4, 0.8), "healthy": (0.8, np.inf)}  # of BMSY
_SERIES = (
    *("spawning_biomass", "depletion", "total_biomass", "recruitment", "recruitment_deviation"),
    *("natural_mortality", "fishing_mortality", "harvest_rate"),
    *("prefishery_biomass", "catch_shortfall"),
)


class Advice(PointAndDraws[ManagementQuantities]):
    """A fit's management quantities, and the tables that they give under a harvest rule.

    `rule_is_stand_in` says that nobody stated the rule. It is None if the fit does not record that.
    """

    def __init__(
        self,
        results: Results,
        rule: HarvestRule,
        quantities: PointAndDraws[ManagementQuantities],
        rule_is_stand_in: bool | None = False,
    ) -> None:
        super().__init__(quantities.point, quantities.draws)
        self.results, self.stock, self.rule = results, results.stock, rule
        self.rule_is_stand_in, self.settings = rule_is_stand_in, self.draws.settings
        self._made: dict[Any, Any] = {}
        self.has_dynamics = results.draws.has_dynamics
        self.has_b0 = results.draws.unfished_spawning_biomass is not None

    @classmethod
    def of(
        cls, results: Results, rule: HarvestRule, settings: AdviceSpec | None = None
    ) -> "Advice":
        """Return a fit's advice, by default with its model's own settings."""
        settings = settings or results.model.advice
        point = None if results.point is None else ManagementQuantities(results.point, settings)
        draws = ManagementQuantities(results.draws, settings)
        return cls(results, rule, PointAndDraws(point, draws), is_stand_in(results, rule))

    def under(self, rule: HarvestRule) -> "Advice":
        """Return the advice under a stated rule, sharing what does not depend on the rule."""
        is_same = rule == self.rule and self.rule_is_stand_in is False
        return self if is_same else Advice(self.results, rule, self)

    def once[T](self, make: Callable[["Advice"], T]) -> T:
        """Return something that follows from this advice, making it only the first time."""
        if make not in self._made:
            self._made[make] = make(self)
        return self._made[make]

    @cached_property
    def limit(self) -> Reference:
        """The limit reference point: the rule's own, or else Canada's for herring."""
        if self.rule.limit is None:
            return reference(self, LIMIT, "limit")
        name, tonnes = self.rule.limit
        return Reference(name, lambda q: np.full(q.samples.count, tonnes))

    @property
    def largest_recent_catch(self) -> float:
        """The largest catch of the last ten years, in tonnes."""
        return float(np.nansum(self.stock.catch()[-10:], axis=1).max())

    @property
    def has_msy(self) -> bool:
        """Whether the fit has MSY reference points."""
        return self.draws.has_msy

    @cached_property
    def rule_b0(self) -> float:
        """The central estimate of the B0 that the rule uses, in tonnes."""
        return self.central(lambda q: q.b0_for(self.rule))

    @property
    def cutoff(self) -> float:
        """The biomass below which the rule closes the fishery, at that B0."""
        return float(self.rule.threshold(self.rule_b0))

    def probability_below(self, biomass: Quantity, threshold: Quantity) -> float:
        """Return the probability of being under a threshold; NaN if the fit cannot tell."""
        if np.isnan(threshold(self.draws)).all():
            return np.nan
        return self.probability(lambda q: biomass(q) < threshold(q))

    def decision_table(self) -> pd.DataFrame:
        """Return the rule's harvest from each central forecast, and that forecast's uncertainty."""
        table = pd.DataFrame(self._decisions)
        return table.assign(year=self.year) if self.rule.has_intermediate_year else table

    @property
    def year(self) -> int:
        """The year that the decision table is for."""
        return int(self.stock.years[-1]) + 1 + self.rule.has_intermediate_year

    @cached_property
    def _decisions(self) -> list[dict[str, Any]]:
        return [self._decision(recruitment) for recruitment in RECRUITMENTS]

    def _decision(self, recruitment: str) -> dict[str, Any]:
        def biomass(q: ManagementQuantities) -> NDArray:
            return q.advice_year(self.rule, recruitment).biomass

        median, lower, upper = map(float, self.summarise(biomass).values())
        harvest = self.rule.catch(median, self.rule_b0, self.central_catch_at_f(recruitment))
        closed = self.probability_below(biomass, lambda q: q.cutoff(self.rule))
        risk = self.probability_below(
            lambda q: q.advice_year(self.rule, recruitment).spawning_after(float(harvest)),
            self.limit.tonnes,
        )
        return {
            "recruitment": recruitment,
            "forecast_biomass": median,
            "cutoff": self.cutoff,
            "harvest": float(harvest),
            "forecast_lower": lower,
            "forecast_upper": upper,
            "probability_below_cutoff": closed,
            "probability_below_limit": risk,
            "rule_is_stand_in": self.rule_is_stand_in,
        }

    def central_catch_at_f(self, recruitment: str) -> Fishing | None:
        """Return a forecast's central catch as a function of a multiple of any target F."""
        by_draw = self.point_or_draws.catch_at_f(self.rule, recruitment)
        return None if by_draw is None else replace(by_draw, medians=True)

    def forecast_distribution(self) -> pd.DataFrame:
        """Return each percentile of the forecast, over draws and past recruitments together."""
        outcomes, levels = self.draws.forecast.outcomes, np.arange(1, 100) / 100
        return pd.DataFrame(
            {
                "probability": levels,
                "forecast_biomass": np.quantile(outcomes, levels, method="inverted_cdf"),
                "probability_below_cutoff": self.probability_below_cutoff,
            }
        )

    @cached_property
    def probability_below_cutoff(self) -> float:
        """The proportion of that distribution that lies under each draw's own cutoff."""
        return float((self.draws.forecast.outcomes < self.draws.cutoff(self.rule)[:, None]).mean())

    def f_multiples(
        self,
        multiples: Sequence[float] = MULTIPLES,
        years: int = 3,
        scenario: ProjectionSettings | None = None,
    ) -> pd.DataFrame:
        """Return catch and spawning biomass (t) by year, at multiples of the last F and at F0.1.

        Recruits are by default the geometric mean of the last ten years.
        """
        scenario = short_term_settings(scenario or ProjectionSettings(), self.stock)
        fished = self.draws.target_f("current").any()
        options: list[tuple[Target, float]] = [("current", m) for m in multiples if fished or not m]
        options.append(("F0.1", 1.0))
        summary = self.summarise(partial(_at_multiples, options, years, scenario))
        ahead = self.stock.years[-1] + 1 + np.arange(years)
        rows = [(*option, year) for option in options for year in ahead]
        table = pd.DataFrame(rows, columns=["target", "multiple", "year"])
        table["f"] = summary["median"][:, 0]
        for i, name in enumerate(("catch", "spawning_biomass"), start=1):
            for statistic, suffix in zip(STATISTICS, ("", "_lower", "_upper"), strict=True):
                table[name + suffix] = summary[statistic][:, i]
        return table

    def reference_points(self) -> pd.DataFrame:
        """Return reference points and the last year's status, each with its 90% interval."""
        return self.table(self._reference_points)

    def _reference_points(self, q: ManagementQuantities) -> dict[str, NDArray]:
        samples, fishes_at_f = q.samples, self.rule.target_f is not None
        rows = samples.select("unfished_spawning_biomass", "unfished_recruits", "steepness")
        rows["spawning_biomass"] = q.last_biomass
        if samples.depletion is not None:
            rows["depletion"] = samples.depletion[:, -1]
        if self.has_msy:
            rows |= {"fmsy": q.msy.f, "msy": q.msy.catch, "bmsy": q.msy.spawning_biomass}
            for zone in ("critical", "cautious") if self.rule.canadian else ():
                rows[f"{zone}_zone_limit"] = ZONES[zone][1] * q.msy.spawning_biomass
        if self.has_dynamics and (fishes_at_f or not self.has_msy):
            rows["f0.1"] = q.f01
        if self.has_dynamics and not fishes_at_f:
            rows["simulated_unfished_biomass"] = q.simulated_b0
        rows["returning_biomass"] = q.forecast.returning
        if samples.recruitment_deviation is not None:
            rows["mean_recruitment_deviation"] = samples.recruitment_deviation.mean(axis=1)
        return rows

    def zones(self) -> pd.DataFrame:
        """Return the probability that the last spawning biomass is in each of Canada's zones."""
        zones = ZONES if self.rule.canadian and self.has_msy else {}
        rows = [(zone, self.probability(partial(_in_zone, *ends))) for zone, ends in zones.items()]
        return pd.DataFrame(rows, columns=["zone", "probability"])

    def timeseries(self, *names: str) -> pd.DataFrame:
        """Return the annual quantities, or those of `names` that the fit has, with intervals."""
        results, parts = self.results, []
        for name in results.draws.select(*(names or _SERIES)):
            summary = results.summarise(itemgetter(name))
            parts.append({"quantity": name, "year": results.draws.labels(name)} | summary)
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True) if parts else pd.DataFrame()

    def table(self, rows: Callable[[ManagementQuantities], Mapping[str, NDArray]]) -> pd.DataFrame:
        """Return a row of median, lower and upper for each of some named quantities."""
        summary = self.summarise(lambda q: np.column_stack(list(rows(q).values())))
        return pd.DataFrame({"quantity": list(rows(self.draws))} | summary)


def _in_zone(lower: float, upper: float, q: ManagementQuantities) -> NDArray:
    bmsy = q.msy.spawning_biomass
    # A stock that cannot replace itself has no BMSY, and is not healthy.
    ratio = np.divide(q.last_biomass, bmsy, out=np.zeros(len(bmsy)), where=bmsy > 0)
    return (ratio >= lower) & (ratio < upper)


def _at_multiples(
    options: Sequence[tuple[Target, float]],
    years: int,
    scenario: ProjectionSettings,
    q: ManagementQuantities,
) -> NDArray:
    """Return F, catch and spawning biomass by draw, for each year of each option in turn."""
    start, rows = ProjectionState.of(q.samples, q.settings, scenario, years), []
    for target, multiple in options:
        future, f = start, multiple * q.target_f(target)
        for _ in range(years):
            conditions, numbers = future.opening()
            year, future = future.step(f=conditions.split(numbers, f))
            rows.append(np.column_stack([f, year.catch, year.state.spawning_biomass]))
    return np.stack(rows, axis=1)
