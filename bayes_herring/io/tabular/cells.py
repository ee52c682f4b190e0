"""What the text of one cell means: a number, a year, an age, or nothing."""

import math
import re
from collections.abc import Iterable

from bayes_herring.stock.metadata import fold

Cell = str | float  # a float is a number that a workbook or data frame held as one

_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "\u2013", "\u2014", "."}
_SPACERS = " '\u2019\u00a0\u202f\u2009"  # between thousands, whatever the decimal mark


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{grouping}{_SPACERS}])\d{{3}}((?P=by)\d{{3}})*"
    whole = rf"({grouped}|\d+)([{decimal}]\d*)?"
    return re.compile(rf"[+-]?({whole}|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SEASON = re.compile(r"(\d{4})\s*[/\u2013-]\s*(\d{2}|\d{4})", re.ASCII)
_WHOLE = re.compile(r"(\d{1,4})([.,]0+)?", re.ASCII)
_AGE = re.compile(r"(?:age|âge|aldur|a|x)?[_.]?(\d{1,3})(?:[.,]0+)?_?(\+|plus|\.)?")


def text_of(cell: Cell) -> str:
    """Return a cell as it would be shown."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def number(cell: Cell, decimal: str) -> float | None:
    """Return a cell's number under a decimal mark: NaN if it is missing, None if it is neither."""
    if not isinstance(cell, str):
        return cell
    if cell.casefold() in _MISSING:
        return math.nan
    text = cell.replace("\N{MINUS SIGN}", "-").removeprefix("'")
    match = _PATTERNS[decimal].fullmatch(text)
    if not match:
        return None
    return float((text.replace(match["by"], "") if match["by"] else text).replace(",", "."))


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Return the decimal marks that some cell proves: 0,5 proves the comma, and 1,234 nothing."""
    proved = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fitting = [mark for mark in _PATTERNS if number(cell, mark) is not None]
            if len(fitting) == 1:
                proved.add(fitting[0])
    return proved


def groups_thousands(column: list[Cell]) -> bool:
    """Return whether a column that a program formatted shows its commas to be separators.

    With a decimal comma, a format that keeps the zeros of 2,500 would not write a bare 653.
    """
    texts = [text_of(cell) for cell in column]
    return any(re.fullmatch(r"[1-9]\d\d", text) for text in texts) and any(
        re.fullmatch(r"[1-9]\d{0,2},\d\d0", text) for text in texts
    )


def year(cell: Cell) -> int | None:
    """Return the year that a cell names; a season such as 1950/51 is its second year."""
    text = text_of(cell).removeprefix("'")
    if season := _SEASON.fullmatch(text):
        second = int(season[1]) + 1
        return second if str(second).endswith(season[2]) else None
    # A spreadsheet that groups thousands does so in years too.
    text = re.sub(rf"^([12])[,.{_SPACERS}](\d{{3}})$", r"\1\2", text) if text == cell else text
    whole = _WHOLE.fullmatch(_without_exponent(text))
    return int(whole[1]) if whole else None


def _without_exponent(text: str) -> str:
    value = number(text, ".") if "e" in text.lower() else None
    return text if value is None else text_of(value)


def age(cell: Cell) -> tuple[int, bool] | None:
    """Return the age that a cell names, and whether it is marked as a plus group."""
    text = _without_exponent(text_of(cell))
    match = None if text.startswith("-") else _AGE.fullmatch(fold(text))
    return (int(match[1]), match[2] in ("+", "plus")) if match else None
