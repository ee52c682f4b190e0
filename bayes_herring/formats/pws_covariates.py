"""Prince William Sound's covariates of recruitment and mortality."""

import re
import warnings
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import AssessmentWarning
from bayes_herring.formats.pws_blocks import MISSING, Blocks
from bayes_herring.stock import Covariate
from bayes_herring.stock.limits import MOST_GEARS

_SEASONS: tuple[Literal["summer", "winter", "both"], ...] = ("summer", "winter", "both")


def read_covariates(path: Path, years: int, ages: int) -> tuple[dict[str, Covariate], NDArray]:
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
    acts = _age_table(file, ages, count)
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
    count = file.integer(f"the number of {process} covariates", 1, MOST_GEARS // 2)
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


def _age_table(file: Blocks, ages: int, count: int) -> NDArray:
    what, headed = "the table of ages acted on", file.heading is not None
    rows = []
    for row in file.rows(ages, count, what):
        rows.append([file.whole(value, f"an entry in {what}", 0, 1) for value in row])
    if headed and file.heading is None:
        # Counted as a covariate, this row would put every real value a year late.
        surplus = next(file.rows(1, count, what))
        if surplus.tolist() != rows[-1] or file.heading is None:
            raise file.error(f"{what} has more than {ages} rows. Give one for each age.")
        warnings.warn(
            f"{file.path}, line {file.line}: {what} has {ages + 1} rows for {ages} ages. The "
            "surplus row repeats the last, and was left out. A program that counts numbers would "
            "read the covariates a year late, so remove it.",
            AssessmentWarning,
            stacklevel=2,
        )
    return np.array(rows)
