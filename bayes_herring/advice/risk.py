"""Status, risk and projection tables, all from one set of simulated futures."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.defaults import LIMIT, UPPER
from bayes_herring.advice.fishing import Fishing, spawns_first
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.projection.conditions import YearConditions
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectedYear, ProjectionState
from bayes_herring.advice.quantities import ManagementQuantities, Quantity
from bayes_herring.advice.references import reference
from bayes_herring.advice.summary import Advice
from bayes_herring.model.core import equations
from bayes_herring.results import STATISTICS, summarise

AppliedTo = Literal["draws", "medians"]
TOLERANCE = 1e-6  # a catch that is short by more than this proportion is a shortfall


class RuleReferencePoints(NamedTuple):
    """What a rule needs besides the stock, by draw: B0 in tonnes, and any target F."""

    b0: NDArray
    f: NDArray | None

    @classmethod
    def of(cls, q: ManagementQuantities, rule: HarvestRule, rows: NDArray) -> "RuleReferencePoints":
        """Return a rule's reference points in some of the draws."""
        target = rule.target_f if q.samples.has_dynamics else None
        return cls(q.b0_for(rule)[rows], None if target is None else q.target_f(target)[rows])


class PerceivedStock(NamedTuple):
    """The stock to which a rule is applied, by draw: its forecast (t) and any millions at age."""

    biomass: NDArray
    conditions: YearConditions | None = None
    numbers: NDArray | None = None

    @classmethod
    def of(cls, future: ProjectionState, error: NDArray | float = 1.0) -> "PerceivedStock":
        """Return the coming year's stock, with every age multiplied by `error`."""
        conditions, numbers = future.opening()
        numbers = numbers * np.reshape(error, (-1, 1))
        return cls(conditions.unfished(numbers).spawning_biomass, conditions, numbers)

    def after(self, catch: ArrayLike) -> "PerceivedStock":
        """Return the stock a year after a catch, with the same rates and the median recruits."""
        conditions, numbers = self.conditions, self.numbers
        assert conditions is not None and numbers is not None
        state = conditions.under(numbers, conditions.removals_for(numbers, catch))
        recruits = np.full(len(numbers), np.median(numbers[:, 0]))
        numbers = equations.age_one_year(state.survivors, recruits)
        return PerceivedStock(conditions.unfished(numbers).spawning_biomass, conditions, numbers)

    def allowed(
        self, rule: HarvestRule, points: RuleReferencePoints, applied_to: AppliedTo = "draws"
    ) -> NDArray:
        """Return the rule's catch in each draw, or its one catch at the medians."""
        reduce: Any = np.median if applied_to == "medians" else np.asarray
        at_f = self.catch_at_f(points, applied_to)
        return rule.catch(reduce(self.biomass), reduce(points.b0), at_f)

    def catch_at_f(self, points: RuleReferencePoints, applied_to: AppliedTo) -> Fishing | None:
        """Return the catch, by draw or its median, as a function of a multiple of any target F."""
        conditions, numbers, f = self.conditions, self.numbers, points.f
        if conditions is None or numbers is None or f is None:
            return None
        return Fishing(conditions, numbers, f, medians=applied_to == "medians")

    def quota(
        self, rule: HarvestRule, points: RuleReferencePoints, applied_to: AppliedTo = "draws"
    ) -> float:
        """Return the one catch that is advised."""
        return float(np.median(self.allowed(rule, points, applied_to)))


class CatchOutcome(NamedTuple):
    """What a catch does, by draw: tonnes taken by fleet, U, and the spawning biomass left."""

    taken: NDArray
    harvest_rate: NDArray
    spawning_biomass: NDArray


class RiskAnalysis:
    """A fit's future under one scenario, against a limit and an upper reference.

    All figures of the future are over the draws, which in a fit at the mode are Laplace's. A fit
    with no draws gets one path without noise, and no probabilities. A method with no dynamics gets
    next year only: its forecast with each past recruitment, less the catch.
    """

    def __init__(
        self,
        advice: Advice,
        scenario: ProjectionSettings | None = None,
        *,
        limit: str = LIMIT,
        upper: str = UPPER,
        years: int = 1,
        seed: int = 0,
    ) -> None:
        self.advice, self.stock, self.years = advice, advice.stock, years
        self.first_year = int(advice.stock.years[-1]) + 1
        self.limit = advice.limit if limit == LIMIT else reference(advice, limit, "limit")
        self.upper = reference(advice, upper, "upper")
        samples, scenario = advice.results.draws, scenario or ProjectionSettings()
        self.rows = np.arange(samples.count)
        self.future: ProjectionState | None = None
        if advice.has_dynamics:
            if not advice.results.has_intervals:
                typical = scenario.recruitment or "geometric_mean"
                scenario = scenario.model_copy(update={"recruitment": typical, "noise": False})
            scenario = scenario.resolved(samples)
            self.future = ProjectionState.of(samples, advice.settings, scenario, years + 1, seed)
            self.perceived = PerceivedStock.of(self.future)
        else:
            outcomes = advice.draws.forecast.outcomes
            self.rows, self.perceived = (
                self.rows.repeat(outcomes.shape[1]),
                PerceivedStock(outcomes.ravel()),
            )
        self.scenario, self.uncertain = scenario, len(self.rows) > 1
        self.cutoff = advice.draws.cutoff(advice.rule)

    @cached_property
    def spawns_first(self) -> bool:
        """Whether the whole fishery comes after spawning, and so is felt only a year later."""
        conditions, numbers = self.perceived.conditions, self.perceived.numbers
        return conditions is not None and numbers is not None and spawns_first(conditions, numbers)

    def quota(self, applied_to: AppliedTo = "draws") -> float:
        """Return next year's catch under the advice's rule."""
        rule = self.advice.rule
        return self.perceived.quota(rule, self.reference_points(rule), applied_to)

    def reference_points(self, rule: HarvestRule) -> RuleReferencePoints:
        """Return a rule's reference points in these draws."""
        return RuleReferencePoints.of(self.advice.draws, rule, self.rows)

    def interval(self, values: NDArray) -> dict[str, float]:
        """Return the median and the 90% interval of something in the future."""
        return {name: float(value) for name, value in summarise(values).items()}

    def probability(self, happens: NDArray) -> float:
        """Return the probability of something in the future."""
        return float(happens.mean()) if self.uncertain else np.nan

    def risks(self, spawning: NDArray) -> dict[str, float]:
        """Return the probability that a future spawning biomass is under each threshold."""
        levels = {name: self._in_draws(level) for name, level in self._thresholds.items()}
        return {
            f"probability_below_{name}": np.nan
            if np.isnan(level).all()
            else self.probability(spawning < level)
            for name, level in levels.items()
        }

    def result(self, catch: float) -> CatchOutcome:
        """Return what a catch next year does to the first spawning that feels it."""
        if self.future is None:
            biomass = self.perceived.biomass
            taken = np.minimum(catch, biomass)
            by_fleet = taken[:, None] * self.scenario.allocation_of(self.stock)
            return CatchOutcome(by_fleet, taken / np.maximum(biomass, 1e-300), biomass - taken)
        year, later = self.future.step(catch=catch)
        felt = later.step(catch=0.0)[0] if self.spawns_first else year
        return CatchOutcome(year.state.catch, year.harvest_rate, felt.state.spawning_biomass)

    def status(self) -> pd.DataFrame:
        """Return the reference points, and the stock against them now and, unfished, next year."""
        advice, now, rows = self.advice, self.first_year - 1, []

        def add(quantity: str, year: int | None, **figures: Any) -> None:
            rows.append(
                {"quantity": quantity, "year": year} | {k: float(v) for k, v in figures.items()}
            )

        levels = {name: self._thresholds[name] for name in ("limit", "upper", "cutoff")}
        add("unfished_spawning_biomass", None, **advice.summarise(lambda q: q.unfished))
        for name, level in levels.items():
            add(name, None, **advice.summarise(level))
        add("spawning_biomass", now, **advice.summarise(lambda q: q.last_biomass))
        add("depletion", now, **advice.summarise(lambda q: q.last_biomass / q.unfished))
        for name, level in levels.items():
            below = advice.probability_below(lambda q: q.last_biomass, level)
            add(f"probability_below_{name}", now, probability=below)
        biomass, risks = self.perceived.biomass, self.risks(self.perceived.biomass)
        add("spawning_biomass", now + 1, **self.interval(biomass))
        add("depletion", now + 1, **self.interval(biomass / advice.draws.unfished[self.rows]))
        for name in (f"probability_below_{name}" for name in levels):
            add(name, now + 1, probability=risks[name])
        for name, part in self._age_groups().items():
            add(name, now + 1, **self.interval(part / biomass))
        return pd.DataFrame(rows).astype({"year": "Int64"})

    def risk_table(self, catches: Sequence[float]) -> pd.DataFrame:
        """Return for each catch next year (t) the spawning biomass, harvest rate and risks."""
        return pd.DataFrame([self.consequences(catch) for catch in catches])

    def harvest_table(self, rules: Mapping[str, HarvestRule]) -> pd.DataFrame:
        """Return each rule's catch, applied both ways, and the risks of taking that catch."""
        rows = []
        for name, rule in rules.items():
            points = self.reference_points(rule)
            for way in ("draws", "medians"):
                allowed = self.perceived.allowed(rule, points, way)
                biomass = (
                    self.perceived.biomass if way == "draws" else np.median(self.perceived.biomass)
                )
                spread = (
                    self.interval(allowed) if way == "draws" else dict.fromkeys(STATISTICS, np.nan)
                )
                catch = self.perceived.quota(rule, points, way)
                rows.append(
                    {"rule": name, "applied_to": way, "catch": catch}
                    | {"catch_lower": spread["lower"], "catch_upper": spread["upper"]}
                    | {"share_of_forecast": float(np.median(allowed / biomass))}
                    | self.consequences(catch)
                )
        return pd.DataFrame(rows)

    def catch_options(self) -> list[float]:
        """Return round catches from nothing to about a third of the forecast, or the rule's."""
        top = max(0.3 * float(np.median(self.perceived.biomass)), self.quota(), 1e-6)
        unit = 10.0 ** np.floor(np.log10(top / 12))
        step = next(each * unit for each in (1, 2, 2.5, 5, 10) if 12 * each * unit >= top)
        return (step * np.arange(np.ceil(top / step) + 1)).tolist()

    def projection(
        self, rule: HarvestRule, applied_to: AppliedTo, catches: Sequence[float] = ()
    ) -> tuple[pd.DataFrame, ...]:
        """Return by year the stock under a rule, and its risks.

        Next year's catch is the advised one in every draw, since a quota is one number. Any
        `catches` (t) are taken in the first years in its place.
        """
        assert self.future is not None
        future, points, series, risks = self.future, self.reference_points(rule), [], []
        for when in range(self.first_year, self.first_year + self.years):
            asked: Any = PerceivedStock.of(future).allowed(rule, points, applied_to)
            asked = np.median(asked) if when == self.first_year else asked
            if when - self.first_year < len(catches):
                asked = catches[when - self.first_year]
            year, future = future.step(catch=asked)
            for name, values in self._quantities(year).items():
                quartiles = np.quantile(values, [0.25, 0.75]) if self.uncertain else [np.nan] * 2
                series.append(
                    {"quantity": name, "year": when}
                    | self.interval(values)
                    | dict(zip(("lower_quartile", "upper_quartile"), quartiles, strict=True))
                )
            below = self.risks(year.state.spawning_biomass)
            risks.append({"year": when} | below | self._shortfall(asked, year.catch))
        table = pd.DataFrame(series).sort_values("quantity", kind="stable", ignore_index=True)
        return table.assign(applied_to=applied_to), pd.DataFrame(risks).assign(
            applied_to=applied_to
        )

    @property
    def _thresholds(self) -> dict[str, Quantity]:
        return {
            "limit": self.limit.tonnes,
            "upper": self.upper.tonnes,
            "0.6_b0": lambda q: 0.6 * q.unfished,
            "cutoff": lambda q: q.cutoff(self.advice.rule),
        }

    def _in_draws(self, quantity: Quantity) -> NDArray:
        return quantity(self.advice.draws)[self.rows]

    def consequences(self, catch: float) -> dict[str, Any]:
        """Return the row of the risk table for one catch."""
        taken, rate, spawning = self.result(catch)
        total = taken.sum(axis=1)
        by_fleet = zip(self.stock.fleets, np.median(taken, axis=0), strict=True)
        return {
            "catch": catch,
            "spawning_year": self.first_year + self.spawns_first,
            "spawning_biomass": self.interval(spawning)["median"],
            "ratio_to_limit": self.interval(spawning / self._in_draws(self.limit.tonnes))["median"],
            **self.risks(spawning),
            "harvest_rate": self.interval(rate)["median"],
            **{f"probability_rate_above_{u}": self.probability(rate > u) for u in (0.1, 0.2)},
            "catch_taken": float(np.median(total)),
            **self._shortfall(catch, total),
            **{f"taken_by_{fleet}": tonnes for fleet, tonnes in by_fleet},
        }

    def _shortfall(self, asked: NDArray | float, taken: NDArray) -> dict[str, float]:
        short = np.where(taken < (1 - TOLERANCE) * asked, asked - taken, 0.0)
        return {
            "probability_of_shortfall": self.probability(short > 0),
            "mean_shortfall": short.mean(),
        }

    def _quantities(self, year: ProjectedYear) -> dict[str, NDArray]:
        fished = self.stock.ages >= self.stock.first_fished_age()
        spawning = year.state.spawning_biomass
        return {
            "spawning_biomass": spawning,
            "depletion": spawning / self.advice.draws.unfished[self.rows],
            "ratio_to_limit": spawning / self._in_draws(self.limit.tonnes),
            "catch": year.catch,
            "harvest_rate": year.harvest_rate,
            "fishing_mortality": year.state.f.sum(axis=1),
            "natural_mortality": year.state.rates.natural_mortality[:, fished].mean(axis=1),
            "recruitment": year.state.numbers[:, 0],
        }

    def _age_groups(self) -> dict[str, NDArray]:
        """Return the forecast's tonnes of recruits, and of older fish."""
        conditions, numbers, age = (
            self.perceived.conditions,
            self.perceived.numbers,
            self.stock.first_fished_age(),
        )
        if conditions is None or numbers is None:
            return {}
        spawners = conditions.unfished(numbers).spawners
        groups = {f"{age}": self.stock.ages == age, f"{age + 1}_and_older": self.stock.ages > age}
        return {
            f"share_of_age_{name}": equations.biomass(spawners * within, conditions.rates.weight)
            for name, within in groups.items()
        }
