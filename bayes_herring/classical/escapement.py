"""Schweigert's escapement model: the spawn index is the spawning stock, and no model is fitted."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.classical import results
from bayes_herring.classical.spawn_index import spawn_index
from bayes_herring.model import Spec
from bayes_herring.model.core import equations
from bayes_herring.model.spec import Method
from bayes_herring.stock import Stock, age_groups, gears

_DESCRIPTION = "These are the point estimates of the escapement model, which gives no intervals."
_MIN_YEARS = 3  # for a mean survival, and for thirds of the recruitments


class Escapement(Method):
    """Next year's run is this year's spawners times their apparent survival, plus recruits.

    Survival is a geometric mean over the years from `survival_from` on. Ages from `plus_age` (by
    default five above the recruits) are one class. The spawners' ages are those in the samples of
    `spawner_gears`, by default every gear that does not miss the recruits. `records` is a folder
    of spawn survey records, which replace the stock's index in their years.
    """

    form: str = "escapement"
    survival_from: int | None = None
    plus_age: int | None = None
    spawner_gears: tuple[str, ...] | None = None
    records: str | None = None

    def run(self, stock: Stock, spec: Spec, seed: int) -> xr.DataTree:
        """Return the method's estimates, laid out as any other fit's."""
        notes = ["The spawn index is taken as the whole spawning stock, so biomass is a minimum."]
        first, weight = (
            int(np.searchsorted(stock.ages, stock.first_fished_age())),
            stock.values("weight"),
        )
        spawning, at_age = self._spawning(stock, notes), self._spawner_ages(stock, notes)
        caught = _catch_at_age(stock, at_age, notes)
        # The paper credits all the eggs to fish of the recruits' age and older.
        escaped = _numbers(
            spawning, np.where(np.arange(len(stock.ages)) < first, 0, at_age), weight
        )
        run = escaped + caught
        if np.isnan(escaped[-1]).any():
            raise InputError(
                f"{stock.name}: the escapement model forecasts from the last year, and "
                f"{stock.years[-1]} lacks a spawn index or an age sample of spawners. Add it, or "
                "end the stock at a year that has both."
            )
        survival, classes = self._survival(stock, escaped, run, first, notes)

        next_weight = spec.growth.next_year(weight)
        recruits, known = run[:, first], ~np.isnan(run[:, first])
        if not known.all():
            gaps = ", ".join(map(str, stock.years[~known]))
            notes.append(f"Without an index, ages or a catch, recruits are unknown in {gaps}.")
        returning = equations.age_one_year(escaped[-1] * survival, np.zeros(()))
        catch = stock.dead_catch().sum(axis=1)
        estimates: dict[str, Any] = {
            "spawning_biomass": ("year", spawning),
            "prefishery_biomass": ("year", spawning + catch),
            "harvest_rate": ("year", catch / (spawning + catch)),
            "recruitment": ("year", recruits),
            "recruitment_age": stock.ages[first],
            "spawners_at_age": (("year", "age"), escaped),
            "apparent_survival": ("survival_age", survival[classes]),
            "returning_biomass": equations.biomass(returning, next_weight),
            "recruit_biomass": ("recruit_year", 1000 * next_weight[first] * recruits[known]),
        }
        if survival[-1] < 1:
            alive = equations.survivorship(-np.log(survival[first:])) * recruits[known].mean()
            b0 = equations.biomass(alive, weight.mean(axis=0)[first:])
            estimates["unfished_spawning_biomass"] = b0
            notes.append(
                "B0 is the run that mean recruitment and these survivals would give with no "
                "fishing. If the stock has an agreed cutoff, give it in tonnes instead."
            )
        notes.append(f"Recruitment is the fish of age {stock.ages[first]} that join the run.")
        coords = {
            "year": stock.years,
            "age": stock.ages,
            "survival_age": stock.ages[classes],
            "recruit_year": stock.years[known],
        }
        return results.point_estimates(
            *(stock, spec, seed, xr.Dataset(estimates, coords)),
            diagnostics=results.diagnostics(_DESCRIPTION, []),
            notes=notes,
        )

    def _spawning(self, stock: Stock, notes: list[str]) -> NDArray:
        """Return the spawn index (t) by year."""
        surveys = gears.spawn_surveys(stock)
        if not surveys and not self.records:
            raise InputError(
                f"{stock.name}: the escapement model needs a spawn index. Give a survey with "
                'measures = "spawn" and unit = "t", or choose another model.'
            )
        index = stock.values("index")[:, [stock.surveys.index(name) for name in surveys]]
        count = (index > 0).sum(axis=1)
        if (count > 1).any():
            notes.append("Where spawn surveys overlap, each is taken to cover the whole stock.")
        spawning = np.nansum(index, axis=1) / np.where(count, count, np.nan)
        if self.records:
            tonnes = spawn_index(self.records)["index"]
            if not tonnes.index.isin(stock.years).all() or not (tonnes > 0).all():
                raise InputError(
                    f"{self.records}: each year of the records must have eggs, and lie within "
                    f"{stock.years[0]}-{stock.years[-1]}. Remove the others, or extend the stock."
                )
            spawning[tonnes.index - stock.years[0]] = tonnes
            years = ", ".join(map(str, tonnes.index))
            notes.append(f"The spawn index of {years} is from the records in {self.records}.")
        return spawning

    def _spawner_ages(self, stock: Stock, notes: list[str]) -> NDArray:
        """Return the proportion of spawners by year and age, pooling gears by the fish aged."""
        at_age = {gear: _proportions(stock, gear) for gear in (*stock.fleets, *stock.surveys)}
        at_age = {gear: each for gear, each in at_age.items() if not np.isnan(each).all()}
        if not at_age:
            raise InputError(f"{stock.name}: the escapement model needs the table 'ages'. Add it.")
        for gear in set(self.spawner_gears or ()) - set(at_age):
            raise InputError(
                f"{stock.name}, spawner_gears: '{gear}' has no age samples. {suggest(gear, at_age)}"
            )
        young = stock.ages <= stock.first_fished_age()
        recruits = {g: np.nanmean(each[:, young].sum(axis=1)) for g, each in at_age.items()}
        # Gillnets take few recruits, so their samples do not represent the spawners.
        highest = max(recruits.values())
        chosen = self.spawner_gears or [
            g for g, young_fish in recruits.items() if young_fish >= highest / 3
        ]
        notes.append(f"The spawners' ages are those in the samples of: {', '.join(chosen)}.")
        fish = np.zeros(stock.values("weight").shape)
        for gear in chosen:
            counted = np.nansum(stock.values("ages", gear), axis=1)
            aged = np.maximum(stock.values("sample_size", gear, fill=counted), 1)
            fish += np.nan_to_num(at_age[gear]) * aged[:, None]
        return _normalised(fish)

    def _survival(
        self, stock: Stock, escaped: NDArray, run: NDArray, first: int, notes: list[str]
    ) -> tuple[NDArray, NDArray]:
        """Return apparent survival by age, and the position of each class's youngest age."""
        plus_age = stock.ages[first] + 5 if self.plus_age is None else self.plus_age
        last = int(min(plus_age, stock.ages[-1]) - stock.ages[0]) - 1
        if last < first:
            raise InputError(
                f"{stock.name}: the oldest class must be above the recruits' age, "
                f"{stock.ages[first]}. Raise plus_age, or lower first_fished_age."
            )
        classes = np.arange(first, last + 1)
        before = np.add.reduceat(escaped[:-1], classes, axis=1)
        after = np.add.reduceat(run[1:], classes + 1, axis=1)
        since = stock.years[:-1] >= (self.survival_from or 0)
        paired = (before > 0) & (after > 0) & since[:, None]
        if (few := paired.sum(axis=0) < _MIN_YEARS).any():
            raise InputError(
                f"{stock.name}: fewer than {_MIN_YEARS} pairs of years give the survival of age "
                f"{stock.ages[classes[few][0]]}. Lower survival_from or plus_age in the model file."
            )
        ratios = np.divide(after, before, out=np.ones(after.shape), where=paired)
        means = np.exp(np.log(ratios).sum(axis=0) / paired.sum(axis=0))
        years = stock.years[:-1][paired.any(axis=1)]
        notes.append(f"Apparent survival is the mean for the spawners of {years[0]}-{years[-1]}.")
        return means[np.clip(np.arange(len(stock.ages)) - first, 0, len(means) - 1)], classes


def _normalised(fish: NDArray) -> NDArray:
    total = fish.sum(axis=1, keepdims=True)
    return fish / np.where(total > 0, total, np.nan)


def _proportions(stock: Stock, gear: str) -> NDArray:
    """Return a gear's proportions by year and age, NaN in years with no sample."""
    at_age = _normalised(stock.values("ages", gear, fill=0))
    table = "catch_at_age" if gear in stock.fleets else "index_at_age"
    return np.where(np.isnan(at_age), _normalised(stock.values(table, gear, fill=0)), at_age)


def _numbers(tonnes: NDArray, at_age: NDArray, weight: NDArray) -> NDArray:
    """Return the millions by year and age that have these proportions and weigh these tonnes."""
    per_million = equations.biomass(at_age, weight)
    return at_age * (tonnes / np.where(per_million > 0, per_million, np.nan))[:, None]


def _catch_at_age(stock: Stock, spawners: NDArray, notes: list[str]) -> NDArray:
    """Return the millions killed by year and age, from each fleet's numbers, or else its tonnes."""
    weight = stock.values("catch_weight", fill=stock.values("weight"))
    total = np.zeros(weight.shape)
    dead, dead_at_age = stock.dead_catch(), age_groups.dead_at_age(stock)
    for i, (name, fleet) in enumerate(stock.metadata.fleets.items()):
        tonnes, at_age = dead[:, i], _proportions(stock, name)
        if (np.isnan(at_age[:, 0]) & (tonnes > 0)).any():
            notes.append("A catch without an age sample is given the spawners' ages.")
        at_age = np.where(np.isnan(at_age), spawners, at_age)
        counted = at_age * (stock.values("catch_numbers", name) * fleet.handling_mortality)[:, None]
        fish = dead_at_age[:, i]
        for next_best in (counted, _numbers(tonnes, at_age, weight)):
            fish = np.where(np.isnan(fish), next_best, fish)
        total += np.where(tonnes[:, None] == 0, 0, fish)
    return total
