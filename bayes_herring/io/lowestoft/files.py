"""The files of the ICES (Lowestoft) format: their lines, and which file holds what."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import read_text
from bayes_herring.io.admb import NUMBER, lines_of, refuse_decimal_commas
from bayes_herring.io.directory import files_in, find_file
from bayes_herring.stock.validate import LAST_YEAR, MAX_AGES, MAX_YEARS

# How each table's file name ends, in the order of an index file.
ENDINGS = {
    "catch": ("la", "caton", "laton"),
    "catch_at_age": ("cn", "canum"),
    "catch_weight": ("cw", "weca"),
    "weight": ("sw", "west"),
    "natural_mortality": ("nm", "natmor", "natmort"),
    "maturity": ("mo", "matprop", "mat"),
    "f_before_spawning": ("pf", "fprop", "propf"),
    "m_before_spawning": ("pm", "mprop", "propm"),
}
_REQUIRED = ("catch_at_age", "catch_weight", "weight", "natural_mortality", "maturity")


class Lines:
    """The lines below a file's title. Numbers lead a line, and a remark may follow them."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 1
        lines = enumerate(lines_of(read_text(path)), start=1)
        self._rest: Iterator[tuple[int, str]] = (
            (number, text.strip()) for number, text in lines if number == 1 or text.strip(" \t\n,")
        )
        self.first_year: int | None = None
        self.title = next(self._rest, (1, ""))[1]

    def error(self, message: str) -> InputError:
        """Return an error that names the file and the line last read."""
        return InputError(f"{self.path}, line {self.line}: {message}")

    def text(self, what: str) -> str:
        """Take the next line that is not empty."""
        self.line, text = next(self._rest, (self.line, ""))
        if not text:
            raise self.error(
                f"the file ends before {what}. Restore the rest of it, or correct its header."
            )
        return text

    def numbers(self, n: int, what: str, *, row: bool = False) -> NDArray:
        """Take a line of at least `n` numbers, and return them all. NA is NaN.

        `row` says that the line is data, where "0,2" must not pass for a 0 and a surplus 2.
        """
        text = self.text(what)[:100_000]
        refuse_decimal_commas(text, self.path, self.line)
        values = _leading_numbers(text)
        if len(values) > n and re.fullmatch(r"-?\d+(,\d+)+(\.\d+)?", text) and n == 1 and row:
            raise self.error(
                "a comma stands inside a number. Write decimals with a point, and no thousands "
                "separators."
            )
        if len(values) < n:
            raise self.error(
                f"{what} needs {n} numbers, and '{text[:40]}' starts with {len(values)}. "
                "Complete or correct the line."
            )
        return np.array(values)

    def span(self, what: str, lowest: int = 0) -> range:
        """Take a line with the first and last of the 'years' or 'ages'."""
        first, last = self.numbers(2, f"the line of first and last {what}")[:2].tolist()
        most, highest = (MAX_YEARS, LAST_YEAR) if what == "years" else (MAX_AGES, 2 * MAX_AGES)
        whole = first.is_integer() and last.is_integer()
        if not (whole and lowest <= first <= last <= highest and last - first < most):
            raise self.error(
                f"the {what} run from {first:g} to {last:g}. Give the first and then the last, "
                f"of at most {most:,}."
            )
        if what == "years":
            self.first_year = int(first)
        return range(int(first), int(last) + 1)

    @staticmethod
    def is_row(text: str) -> bool:
        """Return whether a line holds several numbers and nothing else."""
        return len(_leading_numbers(text)) == len(text.replace(",", " ").split()) > 1

    def rest(self) -> Iterator[str]:
        """Take each remaining line that is not empty."""
        for number, text in self._rest:
            self.line = number
            yield text

    def finish(self) -> None:
        """Refuse rows of numbers beyond those that the header declares."""
        for text in self.rest():
            if _leading_numbers(text[:1000]):
                raise self.error(
                    "this row is beyond those that the header declares. Remove the surplus row, "
                    "or correct the header."
                )


def _leading_numbers(text: str) -> list[float]:
    values = []
    for word in text.replace(",", " ").replace("\N{MINUS SIGN}", "-").split():
        if word.upper() in ("NA", "NAN"):
            values.append(math.nan)
        elif NUMBER.fullmatch(word):
            values.append(float(word))
        else:
            break
    return values


def _kind(path: Path) -> str | None:
    """Return 'table', 'surveys' or 'index' for a file that opens as one does."""
    with suppress(InputError):
        file = Lines(path)
        lines = [file.text("")[:1000] for _ in range(4)]
        codes, third, fourth, fifth = map(_leading_numbers, lines)
        if _leading_numbers(file.title[:1000]) and not re.search(r"[^\W\d]{2}", file.title):
            return None
        if len(codes) == 1 and codes[0] > 100 and len(fourth) >= 2 and len(fifth) >= 4:
            return "surveys"
        dated = len(third) >= 2 and min(third[:2]) >= 1000
        if codes and dated and len(fourth) >= 2 and fourth[0] < 1000 and fifth:
            return "table"
        if codes[:1] in ([1], [2]) and not (third or fourth or fifth):
            named = any(find_file(path.parent, line) for line in lines[1:])
            return "index" if named else None
    return None


def is_lowestoft(path: Path) -> bool:
    """Return whether a file is a Lowestoft table, survey file or index file."""
    return _kind(path) is not None


def _named(path: Path) -> tuple[str, str] | None:
    """Return the table that a file's name stands for, and the name's prefix."""
    stem, suffix = path.stem.lower(), path.suffix.lower()
    for table, endings in ENDINGS.items():
        if suffix[1:] in endings:  # HER.CN
            return table, stem
    for table, endings in ENDINGS.items():
        for ending in endings:
            if stem.endswith(ending):  # her_cn.dat
                return table, stem.removesuffix(ending)
    return None


def find_files(source: Path) -> tuple[dict[str, Path], Path | None]:
    """Return each table's file, and the survey file, for a folder or any file of the set."""
    folder = source if source.is_dir() else source.parent
    kinds = {path: _kind(path) for path in files_in(folder)}
    indices = [path for path in kinds if kinds[path] == "index"]
    lists = {path: _listed(path) for path in ([source] if source in indices else indices)}
    if source != folder:
        lists = {i: names for i, names in lists.items() if source in (i, *names)}
    if len(lists) > 1:
        names = ", ".join(path.name for path in lists)
        raise InputError(f"{folder}: it holds several index files ({names}). Name one.")
    listed = next(iter(lists.values()), [])
    if lists:
        tables, prefix = _by_position(next(iter(lists)), listed), ""
    else:
        tables, prefix = _by_name(source, kinds)
    for table in _REQUIRED:
        if table not in tables:
            raise InputError(
                f"{next(iter(lists), folder)}: there is no file of {table.replace('_', ' ')}. "
                f"Add one, named like {prefix}{ENDINGS[table][0]}.dat or listed in an index file."
            )
    surveys = [path for path in kinds if kinds[path] == "surveys" or _named_as_surveys(path)]
    chosen = [path for path in surveys if path in (source, *listed)]
    # What an index lists after the starting values of F is the survey file, however damaged.
    chosen = chosen or [path for path in listed[10:] if path]
    chosen = chosen or [path for path in surveys if path.name.lower().startswith(prefix)] or surveys
    if len(chosen) > 1:
        names = ", ".join(path.name for path in chosen)
        raise InputError(f"{folder}: it holds several survey files ({names}). Name one.")
    return tables, next(iter(chosen), None)


def _named_as_surveys(path: Path) -> bool:
    """Know a survey file by name too, so that a damaged one is refused and not passed over."""
    endings = ("survey", "surveys", "fleet", "tun", "tuning")
    return path.suffix.lower() in (".dat", ".txt") and path.stem.lower().endswith(endings)


def _listed(index: Path) -> list[Path | None]:
    """Return the files that an index names, in order; asterisks stand for no file."""
    file = Lines(index)
    if file.numbers(1, "the sex code")[0] != 1:
        raise file.error("data by sexes are not supported. Pool them, and give the code 1.")
    paths: list[Path | None] = []
    for name in itertools.islice(file.rest(), 20):
        path = None if name.startswith("*") else find_file(index.parent, name.strip("\"'"))
        if path is None and not name.startswith("*"):
            raise file.error(f"there is no file '{name[:60]}' beside it. Add it, or write ****.")
        paths.append(path)
    return paths


def _by_position(index: Path, listed: list[Path | None]) -> dict[str, Path]:
    tables = list(ENDINGS)
    if listed[0] is not None and not _is_landings(listed[0]):
        tables = tables[1:]  # some indices leave out the landings, and start at catch at age
    found = {table: path for table, path in zip(tables, listed, strict=False) if path}
    for table, path in found.items():
        named = _named(path)
        # One file often serves for both weights, or for both shares before spawning.
        if named and named[0] != table and found.get(named[0]) != path:
            raise InputError(
                f"{index}: {path.name} stands where {table.replace('_', ' ')} belongs. List the "
                f"files in the order {', '.join(names[0] for names in ENDINGS.values())}."
            )
    for extra in listed[len(tables) :]:
        if extra and _named(extra) and extra not in found.values():
            raise InputError(f"{index}: {extra.name} is listed too late. Remove a line above it.")
    return found


def _is_landings(path: Path) -> bool:
    file = Lines(path)
    for what in ("the codes", "the years", "the ages"):
        file.text(what)
    return file.numbers(1, "the line of the shape")[0] in (3, 5)


def _by_name(source: Path, kinds: dict[Path, str | None]) -> tuple[dict[str, Path], str]:
    named = {
        path: name
        for path, kind in kinds.items()
        if (name := _named(path)) and (kind == "table" or path.suffix.lower() in (".dat", ".txt"))
    }
    prefixes = sorted({prefix for table, prefix in named.values() if table == "catch_at_age"})
    if source in named and named[source][1] in prefixes:
        prefixes = [named[source][1]]
    if len(prefixes) > 1:
        raise InputError(
            f"{source}: there are several stocks, with the prefixes {prefixes}. "
            "Name one stock's file of catch at age."
        )
    prefix = prefixes[0] if prefixes else ""
    found: dict[str, Path] = {}
    for path, (table, own) in named.items():
        if own == prefix and found.setdefault(table, path) != path:
            raise InputError(f"{path}: {found[table].name} is the same table. Remove one.")
    if kinds.get(source) == "table" and source in named and source not in found.values():
        raise InputError(
            f"{source}: no catch at age has its prefix. Rename it, or name the folder."
        )
    return found, prefix
