"""Why the advised catch changed from one assessment to a later one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.advice.fishing import following
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.projection.conditions import YearConditions, take
from bayes_herring.advice.risk import PerceivedStock, RuleReferencePoints
from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.advice.summary import Advice
from bayes_herring.model.core import equations
from bayes_herring.model.core.state import AnnualRates
from bayes_herring.stock import Stock

PARTS = ("expected", "stock", "recruits", "mortality_and_weights", "reference_points", "rule")
_BIOLOGY = set(AnnualRates._fields) - {"selectivity", "availability"}
_REVISED = 0.1  # the greatest typical revision of a stock's past catches, as a proportion


@dataclass(frozen=True)
class _Basis:
    """All that an advised catch follows from, by draw."""

    numbers: NDArray
    conditions: YearConditions
    per_fish: NDArray  # the kilograms that a fish of each age adds to the forecast
    points: RuleReferencePoints
    rule: HarvestRule

    @classmethod
    def of(cls, short: ShortTermAdvice, rows: NDArray) -> Self:
        """Return the basis of a fit's headline catch."""
        q, rule = short.advice.point_or_draws, short.advice.rule
        if short.scenarios is None:
            conditions, numbers = q.conditions, q.forecast.numbers["average"]
            per_fish = q.forecast.per_fish
        else:
            conditions, numbers = short.scenarios.future.opening()
            mature = conditions.unfished(np.ones(numbers.shape)).spawners
            per_fish = mature * conditions.rates.weight
        points = RuleReferencePoints.of(q, rule, rows)
        return cls(numbers[rows], conditions.rows(rows), take(per_fish, rows), points, rule)

    def catch(self) -> float:
        """Return the rule's catch at the medians."""
        biomass = equations.biomass(self.numbers, self.per_fish)
        stock = PerceivedStock(biomass, self.conditions, self.numbers)
        return stock.quota(self.rule, self.points, "medians")


def is_update(earlier: Stock, later: Stock) -> bool:
    """Return whether one stock is another with more years, by its name or its past catches."""
    if earlier.years[-1] >= later.years[-1]:
        return False
    _, *shared = np.intersect1d(earlier.years, later.years, return_indices=True)
    old, new = (
        np.nansum(s.catch(), axis=1)[i] for s, i in zip((earlier, later), shared, strict=True)
    )
    fished = old > 0
    is_alike = fished.any() and np.median(np.abs(new[fished] / old[fished] - 1)) <= _REVISED
    return bool(is_alike or (earlier.name == later.name and len(old)))


def change_in_advice(earlier: Advice, later: Advice) -> pd.DataFrame:
    """Return the earlier catch, each of the `PARTS` of its change, and the later catch, in tonnes.

    The earlier fit is carried forward under the catches since taken. The later fit's quantities
    then replace its own in turn, so the parts add up to the change, and each depends on those
    before it. `catch` is the advice after each step.
    """
    _check(earlier, later)
    old, new = ShortTermAdvice.of(earlier), ShortTermAdvice.of(later)
    counts = [each.point_or_draws.samples.count for each in (earlier, later)]
    old_rows, new_rows = (np.arange(max(counts)) * count // max(counts) for count in counts)
    goal, basis = _Basis.of(new, new_rows), _Basis.of(old, old_rows)

    expected, unseen = _carried_forward(old, new)
    steps = [basis := replace(basis, numbers=expected[old_rows])]
    steps.append(basis := replace(basis, numbers=np.where(unseen, basis.numbers, goal.numbers)))
    steps.append(basis := replace(basis, numbers=goal.numbers))
    biology = {name: getattr(goal.conditions.rates, name) for name in _BIOLOGY}
    conditions = basis.conditions.with_rates(**biology)
    steps.append(replace(basis, conditions=conditions, per_fish=goal.per_fish))
    rule = earlier.rule
    if rule.form == later.rule.form:
        rule = rule.model_copy(update={n: getattr(later.rule, n) for n in rule.reference_settings})
    points = RuleReferencePoints.of(later.point_or_draws, rule, new_rows)
    before_rule = new.harvest.catch
    if rule != later.rule:
        before_rule = replace(goal, points=points, rule=rule).catch()

    catches = [old.harvest.catch, *(each.catch() for each in steps), before_rule, new.harvest.catch]
    return pd.DataFrame(
        {
            "part": ["earlier_advice", *PARTS, "later_advice"],
            "year": [old.harvest.year, *[new.harvest.year] * (len(PARTS) + 1)],
            "change": [np.nan, *np.diff(catches), np.nan],
            "catch": [*catches, catches[-1]],
        }
    )


def _check(earlier: Advice, later: Advice) -> None:
    if not (earlier.has_dynamics and later.has_dynamics):
        raise InputError("one of the fits has no numbers at age to carry forward.")
    if not np.array_equal(earlier.stock.ages, later.stock.ages):
        raise InputError("the fits have different ages.")


def _carried_forward(old: ShortTermAdvice, new: ShortTermAdvice) -> tuple[NDArray, NDArray]:
    """Return the numbers that the earlier fit expects, and the ages whose recruits it assumed."""
    stock, q = old.advice.stock, old.advice.point_or_draws
    if old.scenarios is None:
        conditions, numbers = q.conditions, q.forecast.numbers["average"]
        age = stock.first_fished_age() - int(stock.ages[0])
    else:
        first = old.scenarios.intermediate
        conditions, numbers, age = first.conditions, first.state.numbers, 0
    later, recruits = new.advice.stock, numbers[:, age]
    catches = np.nansum(later.dead_catch(), axis=1)[later.years > stock.years[-1]].tolist()
    catches += [new.scenarios.assumed["catch"]] if new.scenarios else []
    for catch in catches:
        numbers = following(conditions.under(numbers, conditions.removals_for(numbers, catch)))
        numbers[:, age] = recruits
    return numbers, np.arange(len(stock.ages)) <= age + len(catches)
