"""A stock from an ASAP3 data file: its totals and proportions become numbers at age."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.io.asap.layout import AsapFile, AsapFleet, AsapIndex, Removal, read_layout
from bayes_herring.io.overrides import dotted
from bayes_herring.io.reading import Context, SourceData
from bayes_herring.stock import Fleet, Metadata, Stock, Survey
from bayes_herring.stock.summary import as_runs


def read_asap(path: Path, context: Context) -> SourceData:
    """Read the data. Of the model's settings, only the ages of the reported F are used."""
    file = read_layout(path)
    context.accounted_for.add(path)
    reader = _Reader(path, file, context)
    ages = reader.ages()
    weight, maturity = reader.kilograms * file.spawning_weight, reader.maturity()
    tables = {"weight": weight, "maturity": maturity, "natural_mortality": file.natural_mortality}
    tables["catch_weight"] = reader.kilograms * file.catch_weight
    surveys = {each.name: found for each in file.indices if (found := reader.index(each))}
    for gears in ([reader.fleet(each) for each in file.fleets], [x for _, x in surveys.values()]):
        stacked = {name: np.stack([own[name] for own in gears], 1) for x in gears[:1] for name in x}
        tables |= {name: table for name, table in stacked.items() if not np.isnan(table).all()}
    if unused := [each.name for each in file.indices if not each.used]:
        context.assume(path.name, f"it switches off {', '.join(unused)}, which were not read.")
    context.assume(
        path.name,
        "its selectivities, penalties and starting values are not read, nor its weights on "
        "1 January. Its sample sizes only say which years have ages.",
    )
    if path.name.lower() == "asap3.dat":
        context.warn(path, "after a retrospective run, a file of this name holds the last peel.")
    metadata = Metadata(
        name=path.stem,
        fleets={each.name: Fleet() for each in file.fleets},
        surveys={name: survey for name, (survey, _) in surveys.items()},
        spawning_time=file.spawning_time,
        harvest_rule=context.f01_stand_in(),
    )

    def model(stock: Stock, name: str | None) -> Any:
        reference = [int(ages[each - 1]) for each in file.reference_ages]
        if name not in (None, "state-space") or not np.isin(reference, stock.ages).all():
            return None
        from bayes_herring.model import Spec  # reading alone must not import the models

        cautions = [] if file.plain_mean_f else [f"F is a plain mean, unlike that of {path.name}."]
        changes = {"population": {"fishing": {"reference_ages": reference}}, "cautions": cautions}
        return Spec.load("state-space").updated(changes, path)

    return SourceData(context.stock(path, metadata, file.years, ages, tables), model)


class _Reader:
    """Converts one file's tables, and says what it had to assume or leave out."""

    def __init__(self, path: Path, file: AsapFile, context: Context) -> None:
        self.path, self.file, self.context = path, file, context
        self.tonnes = context.factor("biomass", "t", "the catch")
        self.kilograms = context.factor("weight", "kg", "weights")

    def ages(self) -> NDArray:
        """Return the true ages, which the file does not state."""
        count, given = self.file.maturity.shape[1], self.context.overrides.ages
        if given and len(given) == count:
            return np.array(given)
        self.context.assume(
            "first age",
            f"1. ASAP counts ages from 1 whatever they are: if the first is 3, say, give "
            f"ages = [3, {count + 2}] with --settings.",
        )
        return np.arange(1, count + 1)

    def maturity(self) -> NDArray:
        """Return the proportion mature."""
        file = self.file
        if not file.maturity_is_fecundity:
            return file.maturity
        maturity = file.maturity / np.where(file.spawning_weight > 0, file.spawning_weight, np.inf)
        if (maturity > 1 + 1e-9).any():
            raise InputError(
                f"{self.path}: its fecundity option is 1, and its fecundity exceeds the weight of "
                "a fish. Give the proportion mature, with the option 0."
            )
        self.context.assume("maturity", "the file's fecundity over its weight at spawning.")
        return np.minimum(maturity, 1)

    def fleet(self, fleet: AsapFleet) -> dict[str, NDArray]:
        """Return a fleet's tables, with its discards added to its catch."""
        catch, discards = fleet.catch, fleet.discards
        numbers, discarded = (self._numbers(each, fleet.ages) for each in (catch, discards))
        self._warn(
            (catch.at_age[:, ~fleet.ages] > 0).any(axis=1),
            f"{fleet.name} has a catch outside its first and last age",
            "That is not read, and all its tonnes go to the ages within",
        )
        total, more = catch.total + np.maximum(discards.total, 0), discards.total > 0
        if more.any():
            self.context.assume(fleet.name, "its discards are added to its catch, and all die.")
        unaged = more & np.isnan(discarded).all(axis=1)
        self._warn(unaged, f"the discards of {fleet.name} have no ages", "They take the catch's")
        numbers *= np.where(unaged, total / np.where(catch.total > 0, catch.total, np.nan), 1)[
            :, None
        ]
        numbers += np.nan_to_num(discarded)
        missing = (catch.total <= 0) | (catch.cv <= 0)
        self._warn(
            missing,
            f"the catch of {fleet.name}, or its CV, is 0 or less",
            "It is taken as missing. For a closure, convert the stock and give a catch of 0",
        )
        unsampled = ~missing & np.isnan(numbers).all(axis=1)
        self._warn(unsampled, f"{fleet.name} has no age sample", "Only its tonnes are fitted")
        known = np.where(missing, np.nan, 1)
        return {
            "catch": self.tonnes * total * known,
            "catch_at_age": numbers * known[:, None],
            "catch_sd": _log_sd(catch.cv) * known,
        }

    def index(self, index: AsapIndex) -> tuple[Survey, dict[str, NDArray]] | None:
        """Return a survey and its tables, unless the file does not use it."""
        total, cv, size = index.rows[:, 1], index.rows[:, 2], index.rows[:, -1]
        if not index.used or not (total > 0).any():
            return None
        if (wrong := (total > 0) & (index.rows[:, 0] != self.file.years)).any():
            text = f"the rows of {index.name} are labelled with other years"
            self._warn(wrong, text, "As in ASAP, they are taken in order")
        self._warn((total > 0) & (cv <= 0), f"{index.name} has a CV of 0", "It is left out")
        total = np.where((total > 0) & (cv > 0), total, np.nan)
        at_age = np.full(index.weight.shape, np.nan)
        if index.ages.sum() == 1:
            at_age[:, index.ages] = 1.0
        elif index.fits_ages:
            at_age = _proportions(index.rows[:, 3:-1], index.ages, size)
        with np.errstate(divide="ignore", invalid="ignore"):
            if not index.ages_in_numbers:
                at_age = np.where(at_age == 0, 0, at_age / index.weight)
            each = 1.0 if index.total_in_numbers else index.weight
            at_age *= (total / np.nansum(at_age * each, axis=1))[:, None]
        at_age[~np.isfinite(at_age)] = np.nan
        tables = {"index_at_age": at_age, "index_sd": _log_sd(cv) + 0 * total, "index": total}
        timing, fleet = self._timing(index), None
        if aged := bool((at_age > 0).any()):
            tables["index"] = np.full(len(total), np.nan)
            unaged = (total > 0) & ~(at_age > 0).any(axis=1)
            self._warn(unaged, f"{index.name} has no ages", "As it is fitted by age, they are lost")
        else:
            fleet = None if index.fleet is None else self.file.fleets[index.fleet].name
            self._check_ages_of_total(index)
        measures: Any = "numbers" if aged or index.total_in_numbers else "biomass"
        return Survey(measures=measures, timing=timing, selectivity_of=fleet), tables

    def _check_ages_of_total(self, index: AsapIndex) -> None:
        """Warn if an index without ages leaves out some that a model will take it to see."""
        if index.fleet is None:
            seen, what = self.maturity().mean(axis=0) >= 0.5, "the mature fish"
        else:
            fleet = self.file.fleets[index.fleet]
            seen, what = fleet.ages, f"all that {fleet.name} selects"
        if (seen & ~index.ages).any():
            self.context.warn(
                self.path,
                f"{index.name} is a total over the file's ages "
                f"{as_runs(np.flatnonzero(index.ages) + 1)}, but will be fitted to {what}. If "
                f'that is far off, give omit = ["{index.name}"] with --settings.',
            )

    def _timing(self, index: AsapIndex) -> float:
        key = dotted("surveys", index.name, "timing")
        if index.month == -1:
            self.context.assume(key, "0.5, for an index of the year's mean numbers.")
            return 0.5
        timing = float(np.clip((index.month - 1) / 12, 0, 1))
        if not 1 <= index.month <= 13:
            self.context.assume(key, f"{timing:g}, as its month, {index.month:g}, is not 1 to 12.")
        return timing

    def _numbers(self, removal: Removal, ages: NDArray) -> NDArray:
        """Return the millions at age that make up a total weight."""
        proportions = _proportions(removal.at_age, ages, removal.sample_size)
        mean_weight = self.kilograms * np.nansum(proportions * removal.weight, axis=1)
        known = (mean_weight > 0) & (removal.total > 0)
        millions = self.tonnes * removal.total / np.where(known, 1000 * mean_weight, np.nan)
        return proportions * millions[:, None]

    def _warn(self, years: NDArray, fault: str, outcome: str) -> None:
        if years.any():
            self.context.warn(
                self.path, f"{fault} in {as_runs(self.file.years[years])}. {outcome}."
            )


def _proportions(values: NDArray, ages: NDArray, sample_size: NDArray) -> NDArray:
    """Return proportions within some ages; NaN outside them, and in a year with no sample."""
    values = np.where(ages & (values >= 0), values, np.nan)
    sums = np.nansum(values, axis=1)
    return values / np.where((sums > 0) & (sample_size > 0), sums, np.nan)[:, None]


def _log_sd(cv: NDArray) -> NDArray:
    return np.sqrt(np.log1p(cv**2))
