"""The blocks of an ASAP3 data file, which is one stream of numbers."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.files import read_text
from bayes_herring.io.admb import Numbers
from bayes_herring.stock.validate import LAST_YEAR, MAX_AGES, MAX_YEARS, check_size

END = -23456
_MAX_GEARS = 500


class Removal(NamedTuple):
    """A fleet's catch or discards by year. Only the proportions of `at_age` count."""

    at_age: NDArray
    total: NDArray  # in weight
    weight: NDArray
    cv: NDArray
    sample_size: NDArray


class AsapFleet(NamedTuple):
    """A fleet. `ages` marks those that it fits."""

    name: str
    ages: NDArray
    catch: Removal
    discards: Removal


class AsapIndex(NamedTuple):
    """An index. `rows` has by year: the year, total, CV, values at age and sample size."""

    name: str
    total_in_numbers: bool
    ages_in_numbers: bool
    weight: NDArray
    month: float
    fleet: int | None  # whose selectivity it has
    ages: NDArray
    fits_ages: bool
    used: bool
    rows: NDArray


class AsapFile(NamedTuple):
    """What the file says of the data. Tables are by year and age, in the file's units."""

    years: NDArray
    natural_mortality: NDArray
    maturity: NDArray
    maturity_is_fecundity: bool
    spawning_time: float
    spawning_weight: NDArray
    catch_weight: NDArray
    reference_ages: tuple[int, int]  # counted from 1
    plain_mean_f: bool
    fleets: list[AsapFleet]
    indices: list[AsapIndex]


def is_asap(head: list[float]) -> bool:
    """Return whether a file's first numbers are a count of years, a year and a count of ages."""
    return 2 <= head[0] < 1000 <= head[1] and 2 <= head[2] <= MAX_AGES


def read_layout(path: Path) -> AsapFile:
    """Read every block, so that the end marker shows that each count was right."""
    file = Numbers(path)
    count = file.integer("the number of years", 2, MAX_YEARS)
    years = file.integer("the first year", 0, LAST_YEAR) + np.arange(count)
    ages = file.integer("the number of ages", 2, MAX_AGES)
    fleets, blocks = (
        file.integer(f"the number of {x}", 1, _MAX_GEARS) for x in ("fleets", "blocks")
    )
    indices = file.integer("the number of indices", 0, _MAX_GEARS)
    check_size(path, count, ages, fleets, indices)

    def table(width: int, what: str) -> NDArray:
        return file.take(count * width, what).reshape(count, width)

    def integers(n: int, what: str, lowest: int, highest: int) -> list[int]:
        return [file.integer(what, lowest, highest) for _ in range(n)]

    def age_ranges(n: int, what: str) -> list[NDArray]:
        ends = [integers(n, f"the {end} age of {what}", -1, ages) for end in ("first", "last")]
        labels = np.arange(1, ages + 1)
        return [(labels >= first) & (labels <= last) for first, last in zip(*ends, strict=True)]

    mortality = file.check("natural_mortality", table(ages, "M"), "M")
    is_fecundity = bool(file.integer("the fecundity option", 0, 1))
    spawning_time = file.one("the time of spawning")
    file.check("m_before_spawning", spawning_time, "the time of spawning")
    maturity = table(ages, "maturity")
    n_weights = file.integer("the number of weight tables", 1, _MAX_GEARS)
    weights = [table(ages, f"weight table {i + 1}") for i in range(n_weights)]
    pointed = [weights[i - 1] for i in integers(2 * fleets + 4, "a weight pointer", 1, n_weights)]
    file.take(fleets * count + blocks * (1 + 4 * (ages + 6)), "the fleets' selectivity")
    fleet_ages = age_ranges(fleets, "a fleet")
    first, last = integers(2, "an age of the reported F", 1, ages)
    plain_mean = file.integer("the option for the mean F", 1, 3) == 1
    file.take(1 + fleets, "the likelihood option and release mortality")
    removed = [table(ages + 1, what) for what in ("a catch", "discards") for _ in range(fleets)]
    file.take(fleets * count * ages, "the proportions released")

    units = [integers(indices, f"the unit of an index's {x}", 0, 2) for x in ("total", "ages")]
    index_weights = integers(indices, "an index's weight table", 0, n_weights)
    months = file.take(indices, "the indices' months")
    links = integers(indices, "the fleet whose selectivity an index has", -_MAX_GEARS, fleets)
    forms = file.take(indices, "the indices' forms of selectivity")
    index_ages = age_ranges(indices, "an index")
    fits_ages, used = (integers(indices, f"the switch {x}", 0, 1) for x in ("for ages", "for use"))
    curves = file.take(indices * 4 * (ages + 6), "the indices' selectivity")
    for i, (start, phase, *_) in enumerate(curves.reshape(indices, ages + 6, 4)[:, :ages].mT):
        # A total, such as an index of recruits, may be given its ages by its selectivity alone.
        if forms[i] == 1 and links[i] <= 0 and not fits_ages[i]:
            index_ages[i] &= (start != 0) | (phase > 0)
    rows = [table(ages + 4, f"index {i + 1}") for i in range(indices)]
    file.take(8 + count, "the phases and the CVs of recruitment")
    emphasis = file.take(indices, "the indices' likelihood weights")
    file.take(2 * fleets, "the fleets' likelihood weights")
    cvs, sizes = (
        np.hstack([table(fleets, f"the {x} of the {kind}") for kind in ("catch", "discards")])
        for x in ("CVs", "sample sizes")
    )
    file.take(6 * fleets + 5 * indices + ages + 14, "the penalties and starting values")
    final = file.integer("the last year of the projection", 0, LAST_YEAR)
    file.take(5 * max(final - years[-1], 0) + 9, "the settings of the projection and of MCMC")
    file.expect(END, "the end marker")

    names = _names(path, fleets, indices)
    removals = [
        Removal(
            x[:, :-1], x[:, -1], pointed[2 * (i % fleets) + i // fleets], cvs[:, i], sizes[:, i]
        )
        for i, x in enumerate(removed)
    ]
    return AsapFile(
        *(years, mortality, maturity, is_fecundity, spawning_time, pointed[-2], pointed[-4]),
        *((first, last), plain_mean),
        [AsapFleet(names[i], fleet_ages[i], *removals[i::fleets]) for i in range(fleets)],
        [
            AsapIndex(
                name=names[fleets + i],
                total_in_numbers=units[0][i] == 2,
                ages_in_numbers=units[1][i] == 2,
                weight=weights[max(index_weights[i], 1) - 1],
                month=float(months[i]),
                fleet=links[i] - 1 if links[i] > 0 else None,
                ages=index_ages[i],
                fits_ages=bool(fits_ages[i]),
                used=bool(used[i] and emphasis[i]),
                rows=rows[i],
            )
            for i in range(indices)
        ],
    )


def _names(path: Path, fleets: int, indices: int) -> list[str]:
    """Return the names after the end marker, if they are all there and all differ."""
    given = re.findall(r"^\s*#\$(.*\S)", read_text(path).rpartition(str(END))[2], re.MULTILINE)
    if len({each.strip().casefold() for each in given}) == len(given) == fleets + indices:
        return [each.strip() for each in given]
    return [f"fleet_{i + 1}" for i in range(fleets)] + [f"index_{i + 1}" for i in range(indices)]
