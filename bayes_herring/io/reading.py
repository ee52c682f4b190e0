"""What every reader is given, and what it returns."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.errors import AssessmentWarning, InputError, parse
from bayes_herring.io.overrides import Overrides, dotted
from bayes_herring.io.units import FACTORS, scaled, unit_name
from bayes_herring.stock import TABLES, Assumption, Metadata, Stock
from bayes_herring.stock.reshape import pool_ages, pooled_count, select

# From the stock and the name of the model asked for, if any, to a model's specification; or to
# None where the source has nothing to say about that model.
ModelLoader = Callable[[Stock, str | None], Any]


@dataclass(frozen=True)
class SourceData:
    """All that a source holds. What was assumed in reading it is in `stock.assumptions`.

    `model` loads the model that the file `control` describes. `projection` holds the settings of
    a projection file. `faults` holds the error of each optional table that could not be read and
    was left out; whether that matters depends on the model.
    """

    stock: Stock
    model: ModelLoader | None = None
    control: Path | None = None
    control_was_given: bool = False  # by the user, so it must be used
    projection: Mapping[str, Any] | None = None
    faults: Mapping[str, InputError] = field(default_factory=dict)


class Context:
    """The user's settings for one reading, and the record of what was read and assumed."""

    def __init__(self, overrides: Overrides | None = None, control: Path | None = None) -> None:
        self.overrides = overrides or Overrides()
        self.control = control  # given by the user, in place of the one beside the data
        self.assumptions: list[Assumption] = []
        self.faults: dict[str, InputError] = {}
        self.accounted_for: set[Path] = set()  # read, or already named in a message

    def assume(self, key: str, text: str) -> None:
        """Record a setting that the files do not state. It is dropped if the user states it."""
        self.assumptions.append(Assumption(key, text))

    def warn(self, path: Path, text: str, line: int | None = None) -> None:
        """Warn of something irregular in a file, and record it."""
        place = "" if line is None else f", line {line}"
        warnings.warn(f"{path}{place}: {text}", AssessmentWarning, stacklevel=2)
        self.assumptions.append(Assumption(f"{path.name or path.resolve().name}{place}", text))
        self.accounted_for.add(path)

    def skip(self, path: Path, fault: InputError) -> None:
        """Warn that a file which the stock can do without has a fault, and was not read."""
        cause = str(fault).removeprefix(str(path)).strip(",:. ")
        self.warn(path, f"it was not read ({cause}).")

    def f01_stand_in(self) -> dict[str, Any]:
        """Return the harvest rule of a format for catches at age, which states none."""
        self.assume("harvest_rule", "the files state none, so fishing at F0.1 stands in.")
        # A rule given without its form is read as in stock.toml, unless it fits this one.
        keys = self.overrides.metadata.get("harvest_rule", {})
        fits = not isinstance(keys, dict) or keys.keys() <= {"f", "multiple", "cutoff", "cap"}
        return {"form": "constant_f", "f": "F0.1"} if fits else {}

    def factor(self, quantity: str, convention: str, what: str) -> float:
        """Return the factor of the unit that the user declares, or else of a format's own."""
        self.assume(f"units.{quantity}", f"{convention}, as usual in this format, for {what}.")
        return FACTORS[quantity][self.overrides.units.get(quantity, convention)]

    @contextmanager
    def optional(self, table: str) -> Iterator[None]:
        """Record a fault in a table that only some models use, and go on."""
        try:
            yield
        except InputError as fault:
            self.faults[table] = fault

    def stock(
        self,
        source: object,
        metadata: Metadata,
        years: ArrayLike,
        ages: ArrayLike,
        tables: Mapping[str, ArrayLike],
        covariates: Sequence[str] = (),
    ) -> Stock:
        """Apply the user's settings to what a reader found, and make the stock.

        Tables are in tonnes, millions and kilograms, and each index in its survey's unit.
        """
        overrides, years, ages = self.overrides, np.asarray(years), np.asarray(ages)
        values = overrides.applied_to(metadata.model_dump(exclude_unset=True))
        metadata = parse(Metadata, values, overrides.source)
        arrays = {name: np.array(table, dtype=float) for name, table in tables.items()}
        for name, table in arrays.items():
            if TABLES[name].dims == ("year", "age"):
                arrays[name] = np.broadcast_to(table, (len(years), len(ages)))
        self._drop_overridden_timings(metadata, arrays)
        metadata = self._survey_columns(metadata, ages, arrays)
        metadata, arrays = self._omit(metadata, arrays)
        if overrides.years:
            keep = self.within("years", years)
            arrays, years = select(arrays, "year", keep), years[keep]
        if overrides.ages:
            keep = self.within("ages", ages)
            metadata, arrays = _with_ages(metadata, arrays, ages, keep)
            ages = ages[keep]
        try:
            return Stock.from_arrays(metadata, years, ages, arrays, covariates)
        except InputError as error:
            changed = overrides != Overrides() and not str(source).endswith(overrides.source)
            place = f"{source} with {overrides.source}" if changed else str(source)
            raise InputError(place + str(error).removeprefix(metadata.name)) from None

    def within(self, key: str, labels: NDArray) -> NDArray:
        """Return which of the files' 'years' or 'ages' the user keeps."""
        wanted = getattr(self.overrides, key) or labels
        if wanted[0] < labels[0] or wanted[-1] > labels[-1]:
            raise InputError(
                f"{self.overrides.source}, {key}: the data cover {labels[0]}-{labels[-1]}, not "
                f"{wanted[0]}-{wanted[-1]}. Give a first and a last within those."
            )
        return np.isin(labels, wanted)

    def _drop_overridden_timings(self, metadata: Metadata, tables: dict[str, NDArray]) -> None:
        """Remove the timings by year that would prevail over one which the user sets."""
        stated = self.overrides.keys(metadata)
        own = tables.keys() & {"m_before_spawning", "f_before_spawning"}
        usual = np.mean(tables.get("m_before_spawning", np.nan))
        if own and "spawning_time" in stated and not np.isclose(usual, metadata.spawning_time):
            self.assume(", ".join(sorted(own)), "not used, since spawning_time was given.")
            for name in own:
                del tables[name]
        for i, name in enumerate(metadata.surveys if "index_timing" in tables else ()):
            if dotted("surveys", name, "timing") in stated:
                tables["index_timing"][:, i] = np.nan

    def _survey_columns(
        self, metadata: Metadata, ages: NDArray, tables: dict[str, NDArray]
    ) -> Metadata:
        """Convert spawn indices to tonnes, and pool each survey at its own plus group, in place."""
        surveys = dict(metadata.surveys)
        for i, (name, survey) in enumerate(metadata.surveys.items()):
            # The prior on a spawn index's catchability holds only in tonnes.
            factor = FACTORS["biomass"].get(unit_name(survey.unit))
            if survey.measures == "spawn" and factor:
                surveys[name] = survey.model_copy(update={"unit": "t"})
                for table in tables.keys() & {"index", "index_at_age"}:
                    tables[table][:, i] = scaled(tables[table][:, i], factor)
            if survey.plus_group is None or survey.plus_group not in ages:
                continue
            index = tables.get("index_at_age", np.full((1, len(surveys), len(ages)), np.nan))[:, i]
            last = survey.plus_group - ages[0]
            if np.isnan(index[:, last]).all():
                raise InputError(
                    f"{metadata.name}, {dotted('surveys', name, 'plus_group')}: the survey has no "
                    f"index at age {survey.plus_group}. Give the age of its last column."
                )
            index[:, last], index[:, last + 1 :] = pooled_count(index[:, last:]), np.nan
        return metadata.model_copy(update={"surveys": surveys})

    def _omit(
        self, metadata: Metadata, tables: dict[str, NDArray]
    ) -> tuple[Metadata, dict[str, NDArray]]:
        """Leave out the surveys that the user names, and what was assumed about them."""
        if not self.overrides.omit:
            return metadata, tables
        gone = {self.overrides.resolve(n, metadata.surveys, "omit") for n in self.overrides.omit}
        keep = np.array([name not in gone for name in metadata.surveys])
        tables = select(tables, "survey", keep)
        tables = select(tables, "gear", np.append(np.ones(len(metadata.fleets), bool), keep))
        starts = tuple(dotted("surveys", name) + "." for name in gone)
        self.assumptions = [a for a in self.assumptions if not f"{a.subject}.".startswith(starts)]
        surveys = {name: each for name, each in metadata.surveys.items() if name not in gone}
        return metadata.model_copy(update={"surveys": surveys}), {
            name: table
            for name, table in tables.items()
            if not ({"survey", "gear"} & set(TABLES[name].dims) and np.isnan(table).all())
        }


def _with_ages(
    metadata: Metadata, tables: dict[str, NDArray], ages: NDArray, keep: NDArray
) -> tuple[Metadata, dict[str, NDArray]]:
    """Pool the ages above those that `keep` marks, and drop those below."""
    first, last = np.flatnonzero(keep)[[0, -1]]
    tables = pool_ages(tables, last)
    if first:
        tables.pop("prerecruit_index", None)
        if "index_at_age" in tables and not np.isnan(tables["index_at_age"][..., first - 1]).all():
            tables["prerecruit_index"] = tables["index_at_age"][..., first - 1]
    oldest = int(ages[last])
    surveys = {
        name: each.model_copy(update={"plus_group": oldest})
        if oldest < (each.plus_group or 0) <= ages[-1]
        else each
        for name, each in metadata.surveys.items()
    }
    covariates = {
        name: each.model_copy(update={"ages": tuple(a for a in each.ages if a in ages[keep])})
        if each.ages
        else each
        for name, each in metadata.covariates.items()
    }
    metadata = metadata.model_copy(update={"surveys": surveys, "covariates": covariates})
    return metadata, select(tables, "age", keep[: last + 1])
