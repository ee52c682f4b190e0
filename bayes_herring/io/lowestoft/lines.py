"""The lines of a Lowestoft file: a title, a header, and rows of numbers."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import read_text
from bayes_herring.io.admb import NUMBER, lines_of, refuse_decimal_commas
from bayes_herring.stock.validate import LAST_YEAR, MAX_AGES, MAX_YEARS

_MAX_LENGTH = 100_000  # of a line


class Line(NamedTuple):
    """A line with content. `apart` says that an empty line or a comment lies just above it."""

    number: int
    text: str
    apart: bool
    comment: str


class Lines:
    """The lines below a file's title. Numbers lead a line, and a remark may follow them.

    `next` is the line that has yet to be taken, or None at the end of the file.
    """

    def __init__(self, path: Path) -> None:
        lines = lines_of(read_text(path))
        self.path, self.line, self.title = path, 1, next(lines, "").strip()[:1000]
        self._rest = self._scan(lines)
        self._last = Line(1, self.title, False, "")
        self.next = next(self._rest, None)

    @staticmethod
    def _scan(lines: Iterator[str]) -> Iterator[Line]:
        previous, comment = 1, ""
        for number, line in enumerate(lines, start=2):
            text = line[:_MAX_LENGTH].strip()
            if text.startswith("#"):
                comment = text
            elif text.strip(" \t,"):
                yield Line(number, text, number > previous + 1, comment)
                previous, comment = number, ""

    def error(self, message: str) -> InputError:
        """Return an error that names the file and the line last read."""
        return InputError(f"{self.path}, line {self.line}: {message}")

    def text(self, what: str) -> str:
        """Take the next line."""
        if self.next is None:
            raise self.error(
                f"the file ends before {what}. Restore the rest of it, or correct its header."
            )
        self._last, self.next = self.next, next(self._rest, None)
        self.line = self._last.number
        return self._last.text

    def numbers(self, n: int, what: str, *, row: bool = False) -> NDArray:
        """Take a line of at least `n` numbers, and return them all. NA is NaN.

        `row` says that the line is data: "0,2" must then not pass for a 0 and a surplus 2, and a
        long row may wrap onto lines of equal length and a shorter last one.
        """
        text = self.text(what)
        refuse_decimal_commas(text, self.path, self.line)
        values = leading_numbers(text)
        if len(values) > n and re.fullmatch(r"-?\d+(,\d+)+(\.\d+)?", text) and n == 1 and row:
            raise self.error(
                "a comma stands inside a number. Write decimals with a point, and no thousands "
                "separators."
            )
        full, line = len(values), self.line
        while row and 4 < full < n and n % full and len(values) < n and self.next:
            if len(more := leading_numbers(self.next.text)) != min(full, n - len(values)):
                break
            self.text(what)
            values += more
        if len(values) < n:
            self.line = line
            raise self.error(
                f"{what} needs {n} numbers, and '{text[:40]}' starts with {full}. "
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
        return range(int(first), int(last) + 1)

    def rest(self) -> Iterator[str]:
        """Take each remaining line."""
        while self.next:
            yield self.text("")

    def continues(self) -> bool:
        """Return whether numbers follow the last line taken, spaced as if they belonged to it."""
        following = self.next
        return bool(
            following and leading_numbers(following.text) and following.apart <= self._last.apart
        )

    def surplus_row(self, years: range | None) -> InputError:
        """Return the error for a row beyond those declared, which might shift all the others."""
        self.text("")
        declared = f"the years {years[0]}-{years[-1]}" if years else "one row for all years"
        return self.error(
            f"the header declares {declared}, and this row is beyond that. Remove the surplus "
            "row, or correct the header."
        )

    def leftover(self) -> int | None:
        """Take the rest of the file, and return the first line of it that holds numbers."""
        return next((self.line for text in self.rest() if leading_numbers(text)), None)


def leading_numbers(text: str) -> list[float]:
    """Return the numbers that a line starts with."""
    values = []
    for word in text.replace(",", " ").replace("\N{MINUS SIGN}", "-").split():
        if word.upper() in ("NA", "NAN"):
            values.append(math.nan)
        elif NUMBER.fullmatch(word):
            values.append(float(word))
        else:
            break
    return values


def is_row(text: str) -> bool:
    """Return whether a line holds several numbers and nothing else."""
    return len(leading_numbers(text)) == len(text.replace(",", " ").split()) > 1
