"""The input files of the Bayesian age-structured assessment of Prince William Sound."""

import re
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bayes_herring.io.admb import Numbers
from bayes_herring.io.directory import find_file
from bayes_herring.io.reading import Context, SourceData
from bayes_herring.io.units import scaled
from bayes_herring.stock import Covariate, Fleet, Metadata, Survey
from bayes_herring.stock.validate import MAX_AGES, MAX_GEARS, MAX_YEARS

MISSING = -9
FIRST_YEAR = 1980  # the files have no years: their first row is this one, by convention


class Blocks(Numbers):
    """Numbers in blocks under comment lines.

    One row too many would shift all that follows by a year, and nothing in the numbers would
    show it. So a block that starts under a comment line must also end at one.
    """

    def matrix(self, n: int, width: int, table: str, what: str, factor: float = 1) -> NDArray:
        """Take `n` rows of `width` numbers for a table, times `factor`. Missing is NaN."""
        return self._block(n, width, table, what, factor, in_rows=True)

    def vector(self, n: int, table: str, what: str) -> NDArray:
        """Take `n` numbers for a table, down or across. Missing is NaN."""
        return self._block(n, 1, table, what, 1, in_rows=False)[:, 0]

    def _block(
        self, n: int, width: int, table: str, what: str, factor: float, *, in_rows: bool
    ) -> NDArray:
        headed, rows, interrupted = self.heading is not None, [], None
        for i in range(n):
            if i and self.heading is not None:
                interrupted = interrupted or (i, self.line)
            row = next(self.rows(1, width, what)) if in_rows else self.take(width, what)
            row = np.where(row == MISSING, row, scaled(row, factor))
            rows.append(self.check(table, row, f"a value in row {i + 1} of {what}", MISSING))
        if headed and not self.ended and self.heading is None:
            count, self.line = interrupted or (f"more than {n}", self.line)
            raise self.error(
                f"the block of {what} has {count} rows, and needs {n}. Add or remove rows, or "
                "correct the count that the file declares."
            )
        return np.array(rows)


# The model's year starts with the spring fisheries and spawning.
_SURVEYS = {
    "eggs": Survey(measures="eggs", unit="trillions", timing=0),
    "milt": Survey(measures="milt", unit="mile-days", timing=0),
    "adfg_acoustic": Survey(measures="mature_biomass", unit="t", timing=0),
    "pwssc_acoustic": Survey(measures="mature_biomass", unit="t", timing=0),
    "spawners": Survey(measures="mature_biomass", timing=0),
    "schools": Survey(measures="numbers", unit="small schools", timing=0),
}
_FLEETS = ["seine", "gillnet", "pound", "food_and_bait"]
_GEARS = [*_FLEETS, *_SURVEYS]


def read_pws(path: Path, context: Context) -> SourceData:
    """Read PWS_ASA.dat, with the covariates and sample sizes that lie beside it."""
    file = Blocks(path)
    n = file.integer("the number of years", 3, MAX_YEARS)
    fitted = file.integer("the number of years to fit", 3, n)
    ages = file.integer("the number of ages", 5, MAX_AGES)

    kilograms = context.factor("weight", "g", "weights")
    millions = context.factor("numbers", "millions", "the catches at age")
    tonnes = context.factor("biomass", "t", "the seine's yield and the acoustic surveys")

    weight = file.matrix(n, ages, "weight", "the weights at age", kilograms)
    fecundity = file.matrix(n, ages, "eggs_per_female", "the fecundities")
    catches = {"pound": file.matrix(n, ages, "catch_at_age", "the pound catch", millions)}
    pound_mortality = file.one("the proportion of impounded fish that die")
    if not 0 <= pound_mortality <= 1:
        raise file.error(
            f"the proportion of impounded fish that die is {pound_mortality:g}. Give 0 to 1."
        )
    catches["food_and_bait"] = file.matrix(
        n, ages, "catch_at_age", "the food and bait catch", millions
    )
    catches["gillnet"] = file.matrix(n, ages, "catch_at_age", "the gillnet catch", millions)
    seine = scaled(file.vector(n, "catch", "the seine yield"), tonnes)
    female = file.vector(n, "female_share", "the proportion female")
    index = {"milt": file.vector(n, "index", "the milt survey")}
    index["eggs"] = file.vector(n, "index", "the egg survey")
    sd = {"eggs": file.vector(n, "index_sd", "the egg survey's s.e.")}
    index["adfg_acoustic"] = _acoustic(file, n, "the ADF&G acoustic survey")
    index["pwssc_acoustic"] = _acoustic(file, n, "the PWSSC acoustic survey")
    sd["pwssc_acoustic"] = file.vector(n, "index_sd", "the PWSSC acoustic survey's s.e.")
    samples = {"seine": file.matrix(n, ages, "ages", "the seine's ages")}
    samples["spawners"] = file.matrix(n, ages, "ages", "the spawners' ages")
    schools = np.full((n, ages), np.nan)
    if file.ended:
        context.warn(path, "it ends before the survey of age-1 schools, so the stock has none.")
    else:
        schools[:, 1] = file.vector(n, "index_at_age", "the survey of age-1 schools")
    if file.heading is not None and file.next_line:
        context.warn(
            path, "the blocks from here on are not known, and were not read.", file.next_line
        )
    else:
        file.finish()
    for name in ("adfg_acoustic", "pwssc_acoustic"):
        if "unit" not in context.overrides.of_survey(name, _SURVEYS):
            index[name] = scaled(index[name], tonnes)

    tables = {
        "catch": _by_gear({"seine": seine}, _FLEETS),
        "catch_at_age": _by_gear(catches, _FLEETS),
        "index": _by_gear(index, list(_SURVEYS)),
        "index_sd": _by_gear(sd, list(_SURVEYS)),
        "index_at_age": _by_gear({"schools": schools}, list(_SURVEYS)),
        "ages": _by_gear(samples, _GEARS),
        "weight": weight,
        "eggs_per_female": fecundity,
        "female_share": female,
    }
    context.accounted_for.add(path)
    tables |= _sample_sizes(path, ~np.isnan(tables["ages"]).all(axis=-1), context)
    covariates: dict[str, Covariate] = {}
    if control := _beside(path, context, f"{path.stem}(covariate).ctl", "PWS_ASA(covariate).ctl"):
        with context.optional("covariates"):
            covariates, tables["covariates"] = _covariates(control, n, ages, context)
    years = _years(n, context)
    metadata = Metadata(
        name=path.stem,
        fleets={
            "seine": Fleet(timing=0),
            "gillnet": Fleet(timing=0),
            "pound": Fleet(timing=0, handling_mortality=pound_mortality),
            "food_and_bait": Fleet(timing=0.5),
        },
        surveys=_SURVEYS,
        covariates=covariates,
        spawning_time=0,
        first_fished_age=3,
        model="pws",
        harvest_rule={"form": "prince_william_sound"},
        fitted_years=(years[0], years[fitted - 1]) if fitted < n else None,
    )
    # The format is one stock's own assessment. Under another name, it is another stock's.
    if path.stem.upper().startswith("PWS"):
        context.assume("harvest_rule.form", "prince_william_sound, the agency's for these files.")
    else:
        context.assume("harvest_rule", "the files state none, so Prince William Sound's stands in.")
    context.assume("model", "pws, whose extra mortality in 1992-93 is Prince William Sound's.")
    context.assume("spawning_time", "0: the year starts with the spring fisheries and surveys.")
    context.assume("first_fished_age", "3, as in the agency's model.")
    return SourceData(context.stock(path, metadata, years, range(ages), tables, list(covariates)))


def _years(count: int, context: Context) -> range:
    """Label the rows from 1980, or with the user's years if there are as many of those as rows."""
    given, usual = context.overrides.years, range(FIRST_YEAR, FIRST_YEAR + count)
    context.assume(
        "years",
        f"{usual[0]}-{usual[-1]}: the files have none, and start in {usual[0]} by convention.",
    )
    return given if given and len(given) == count else usual


def _acoustic(file: Blocks, n: int, what: str) -> NDArray:
    first = file.integer(f"the first row of {what}", 1, n)
    values = file.vector(n, "index", what)
    if not np.isnan(values[: first - 1]).all():
        raise file.error(
            f"{what} has values before row {first}, which is declared its first. Correct that "
            "number, or write -9 in the earlier rows."
        )
    return values


def _by_gear(parts: dict[str, NDArray], names: list[str]) -> NDArray:
    missing = np.full(next(iter(parts.values())).shape, np.nan)
    return np.stack([parts.get(name, missing) for name in names], axis=1)


def _beside(data: Path, context: Context, *names: str) -> Path | None:
    """Return a companion file, or warn that the stock goes without it."""
    for name in names:
        if path := find_file(data.parent, name):
            context.accounted_for.add(path)
            return path
    context.warn(data, f"{names[-1]} is not beside it, so the stock lacks what that file holds.")
    return None


def _sample_sizes(data: Path, sampled: NDArray, context: Context) -> dict[str, NDArray]:
    paths = {
        "sample_size": _beside(data, context, "agecomp_samp_sizes.txt"),
        "effective_sample_size": find_file(data.parent, f"{data.stem}(ESS).ctl"),
    }
    tables = {}
    for table, path in paths.items():
        if path is None:
            continue
        context.accounted_for.add(path)
        with context.optional(table):
            file, n = Blocks(path), len(sampled)
            if table == "effective_sample_size":
                file.one("the switch")
            gears = ("seine", "spawners")
            sizes = {gear: file.vector(n, table, f"the sizes for {gear}") for gear in gears}
            # The tests for disease are not used, but without headings only they show a lost row.
            if file.heading is None and not file.ended:
                file.take(2 * n, "the numbers tested for disease")
                file.finish()
            values = _by_gear(sizes, _GEARS)
            tables[table] = np.where(sampled & (values > 0), values, np.nan)
    return tables


_SEASONS: tuple[Literal["summer", "winter", "both"], ...] = ("summer", "winter", "both")


def _covariates(
    path: Path, years: int, ages: int, context: Context
) -> tuple[dict[str, Covariate], NDArray]:
    """Return what each covariate acts on, and their values by year."""
    file = Blocks(path)
    if file.one("the switch for standardising"):
        raise file.error(
            "standardising covariates is not supported. Do so in the file, and give 0."
        )

    count = _count(file, "recruitment")
    used = _switches(file, count)
    names = _names(file.heading, count, "recruitment", taken=[])
    values = [file.matrix(years, count, "covariates", "the recruitment covariates")]
    covariates = {
        name: Covariate(acts_on="recruitment", used=on)
        for name, on in zip(names, used, strict=True)
    }
    _no_offsets(file, years, "recruitment")

    count = _count(file, "mortality")
    seasons = [file.integer("a covariate's season", 1, 3) for _ in range(count)]
    used = _switches(file, count)
    acts = _age_table(file, ages, count, context)
    names = _names(file.heading, count, "mortality", taken=names)
    values.append(file.matrix(years, count, "covariates", "the mortality covariates"))
    for name, season, on, column in zip(names, seasons, used, acts.T, strict=True):
        covariates[name] = Covariate(
            acts_on="mortality",
            ages=tuple(np.flatnonzero(column).tolist()),
            season=_SEASONS[season - 1],
            used=on,
        )
    if (file.take(count, "the covariates for the forecast") != MISSING).any():
        raise file.error("covariates for the forecast year are not supported. Write -9 for each.")
    _no_offsets(file, years, "mortality")
    file.finish()
    return covariates, np.hstack(values)


def _count(file: Blocks, process: str) -> int:
    count = file.integer(f"the number of {process} covariates", 1, MAX_GEARS // 2)
    if (file.take(count, "the types of covariate") != 1).any():
        raise file.error("a covariate fitted as an index (type 2) is not supported. Give type 1.")
    return count


def _switches(file: Blocks, count: int) -> list[bool]:
    return [bool(file.integer("a covariate's switch", 0, 1)) for _ in range(count)]


def _no_offsets(file: Blocks, years: int, process: str) -> None:
    if file.vector(years, "covariates", f"the {process} offsets").any():
        raise file.error(f"offsets of the effect on {process} are not supported. Set all to 0.")


def _names(heading: str | None, count: int, process: str, taken: list[str]) -> list[str]:
    """Name the columns after the comment above them, if it has a name for each between slashes."""
    names = [re.sub(r"\W+", "_", part.lower()).strip("_") for part in (heading or "").split("/")]
    if len(set(names) - {"", *taken}) == len(names) == count and max(map(len, names)) <= 40:
        return names
    return [f"{process}_{i + 1}" for i in range(count)]


def _age_table(file: Blocks, ages: int, count: int, context: Context) -> NDArray:
    what, headed = "the table of ages acted on", file.heading is not None
    rows = []
    for row in file.rows(ages, count, what):
        rows.append([file.whole(value, f"an entry in {what}", 0, 1) for value in row])
    if headed and file.heading is None:
        # Counted as a covariate, this row would put every real value a year late.
        surplus = next(file.rows(1, count, what))
        if surplus.tolist() != rows[-1] or file.heading is None:
            raise file.error(f"{what} has more than {ages} rows. Give one for each age.")
        context.warn(
            file.path,
            f"{what} has {ages + 1} rows for {ages} ages. The "
            "surplus row repeats the last, and was left out. A program that counts numbers would "
            "read the covariates a year late, so remove it.",
            file.line,
        )
    return np.array(rows)
