"""A file of bare numbers with `#` comments, as AD Model Builder programs read them."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import read_text
from bayes_herring.stock.tables import TABLES
from bayes_herring.stock.validate import LAST_YEAR, MAX_AGES, MAX_CELLS, MAX_YEARS

_WORD = re.compile(r"[^\s,]+")
_COMMA_INSIDE = re.compile(r"(?<!\S)-?\d+(,\d{3})*,\d+(\.\d+)?(?!\S)")
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def lines_of(text: str) -> Iterator[str]:
    """Yield a text's lines one at a time, so that a fault near the top is found at once."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def refuse_decimal_commas(content: str, path: Path, line: int) -> None:
    """Raise an InputError for a line such as "1951 2,847", but not for the list "1,2,3"."""
    if "," in content and _COMMA_INSIDE.search(content) and re.search(r"\d\s+[-\d.]", content):
        raise InputError(
            f"{path}, line {line}: a comma stands inside a number, and in this format a comma "
            "divides numbers. Write decimals with a point, and no thousands separators."
        )


class _Word(NamedTuple):
    text: str
    line: int
    starts_line: bool
    heading: str | None  # the comment line just above, for the first number below one


class Numbers:
    """The numbers of a file, taken in order. Spaces, tabs, commas and line ends divide them.

    `what` names the thing being read, for messages: "the catch allocations". `line` is the line
    of the number last taken. `remarks` holds harmless irregularities with their lines, to be
    warned of once the file has been read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line = 1
        self.remarks: list[tuple[str, int]] = []
        self._text = read_text(path)
        self._words = self._scan()
        self._next = next(self._words, None)

    def _scan(self) -> Iterator[_Word]:
        heading = None
        for number, line in enumerate(lines_of(self._text), start=1):
            content, mark, comment = line.partition("#")
            refuse_decimal_commas(content, self.path, number)
            for i, word in enumerate(_WORD.finditer(content)):
                yield _Word(word[0], number, i == 0, heading)
                heading = None
            if mark and not content.strip():
                heading = comment.strip("# \t\n")

    @property
    def ended(self) -> bool:
        """Whether every number has been taken."""
        return self._next is None

    @property
    def heading(self) -> str | None:
        """The last comment line between the number last taken and the next, if there is one."""
        return self._next.heading if self._next else None

    def error(self, message: str) -> InputError:
        """Return an error, to be raised, that names the file and the line last read."""
        return InputError(f"{self.path}, line {self.line}: {message}")

    def one(self, what: str) -> float:
        """Take one number."""
        word = self._next
        if word is None:
            raise self.error(
                f"the file ends before {what}. Restore the rest of it, or correct the counts above."
            )
        self.line = word.line
        text = word.text.replace("\N{MINUS SIGN}", "-")
        if not NUMBER.fullmatch(text) or math.isinf(value := float(text)):
            raise self.error(
                f"{word.text[:40]!r} is not a number, in {what}. "
                "Correct it, or start a comment with #."
            )
        self._next = next(self._words, None)
        return value

    def take(self, n: int, what: str) -> NDArray:
        """Take `n` numbers."""
        self._claim(n, what)
        return np.array([self.one(what) for _ in range(n)])

    def _claim(self, n: int, what: str) -> None:
        if not 0 <= n <= MAX_CELLS:
            raise self.error(f"{what} would be {n:,} numbers. Correct the counts above.")

    def integer(self, what: str, lowest: int = 0, highest: int = MAX_CELLS) -> int:
        """Take a whole number from `lowest` to `highest`."""
        return self.whole(self.one(what), what, lowest, highest)

    def whole(self, value: float, what: str, lowest: int, highest: int) -> int:
        """Return a number already taken, if it is whole and from `lowest` to `highest`."""
        if value != round(value) or not lowest <= value <= highest:
            wanted = lowest if lowest == highest else f"a whole number from {lowest} to {highest}"
            raise self.error(
                f"{what} is {value:g}, but must be {wanted}. Correct it, or look above it for a "
                "wrong count or a number too many or too few."
            )
        return int(value)

    def years(self) -> NDArray:
        """Take a first and a last year, and return every year between them."""
        first = self.integer("the first year", 0, LAST_YEAR)
        return np.arange(first, self.integer("the last year", first, first + MAX_YEARS - 1) + 1)

    def ages(self) -> NDArray:
        """Take a youngest and an oldest age, and return every age between them."""
        first = self.integer("the youngest age", 0, MAX_AGES)
        return np.arange(first, self.integer("the oldest age", first, first + MAX_AGES - 1) + 1)

    def rows(self, n: int, width: int, what: str) -> Iterator[NDArray]:
        """Take `n` rows of `width` numbers. A row may wrap, but must end where a line ends."""
        self._claim(n * width, what)
        for _ in range(n):
            start = self._next.line if self._next else self.line
            row = self.take(width, what)
            if self._next and not self._next.starts_line:
                self.line = start
                raise self.error(
                    f"a row of {what} needs {width} numbers, and this one is short or has a "
                    "surplus. Correct it, or the number of rows declared above."
                )
            yield row

    def check(
        self, table: str, values: ArrayLike, what: str, missing: float | None = None
    ) -> NDArray:
        """Refuse values just taken, in a Stock's units, that the named table does not allow.

        Return them with NaN in place of the format's code for `missing`.
        """
        array = np.array(values, dtype=float)
        remedy = None if missing is None else f"write {missing:g}"
        array[array == missing] = np.nan
        for value in array.ravel().tolist():
            if problem := TABLES[table].problem(value, remedy):
                raise self.error(f"{what} {problem}.")
        return array

    def expect(self, marker: float, what: str) -> None:
        """Take a marker, such as the 999 that shows that every count before it was right."""
        value = self.one(what)
        if value != marker:
            raise self.error(
                f"{what} should be {marker:g}, but is {value:g}. Look above it for a wrong count, "
                "or a row too many or too few."
            )

    @property
    def next_line(self) -> int | None:
        """The line of the next number; None at the end, or if other text comes first."""
        return self._next.line if self._next and NUMBER.fullmatch(self._next.text) else None

    def finish(self) -> None:
        """Refuse numbers that are left over, in a file that has no end marker."""
        if line := self.next_line:
            self.line = line
            raise self.error(
                "numbers follow the end of the data. Remove them, or correct the counts above."
            )

    def end(self) -> None:
        """Take the 999 that ends the data, and remark on any numbers after it."""
        self.expect(999, "the end marker")
        if line := self.next_line:
            self.remarks.append(("the numbers after the end marker were not read.", line))


def opening(path: Path, n: int) -> list[float]:
    """Return a file's first `n` numbers, or none if it does not start with so many."""
    words: list[str] = []
    for line in lines_of(read_text(path)):
        words += _WORD.findall(line[:1000].partition("#")[0])
        if len(words) >= n:
            break
    if len(words) < n or not all(NUMBER.fullmatch(word) for word in words[:n]):
        return []
    return [float(word) for word in words[:n]]
