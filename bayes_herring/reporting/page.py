"""Blocks as a report: one HTML file with no script, in which all text is escaped."""

import base64
import re
import struct
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import takewhile
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from bayes_herring.reporting.contents import SUMMARY
from bayes_herring.reporting.html import Block
from bayes_herring.reporting.text import rounded

_SHORT = 300  # characters of leading text, too few to stand beside a figure
_NUMBER = re.compile(r"[-+<>\N{EN DASH}]?[\d,.]*%?( (to -?|\()[\d,.]+\)?)?|nan|.*\de[-+]\d+")


class Picture(NamedTuple):
    """The content of a `figure` block. `shows` is for those who cannot see it; `csv`, its table."""

    name: str
    title: str
    caption: str
    shows: str
    png: bytes
    csv: bytes

    @property
    def size(self) -> tuple[int, int]:
        """The width and height in pixels."""
        return struct.unpack(">II", self.png[16:24])


def page(title: str, blocks: Iterable[Block], alerts: Iterable[str] = ()) -> str:
    """Return a report, with a section for each heading.

    The blocks before the first heading are the first screen: its leading paragraphs follow any
    warnings, and have the first figure beside them. Alerts come before everything else.
    """
    sections: list[tuple[str, list[Block]]] = [(SUMMARY, [])]
    for kind, content in blocks:
        if kind == "heading":
            sections.append((content, []))
        else:
            sections[-1][1].append((kind, content))
    first, taken = sections[0][1], {"top"}

    def anchor(text: str) -> str:
        name = word = re.sub(r"\W+", "-", text.lower()).strip("-") or "part"
        while name in taken:
            name = f"{word}-{len(taken)}"
        taken.add(name)
        return name

    def anchored(blocks: Iterable[Block]) -> Iterator[tuple[str, Any, str, str]]:
        """Add to each block its title in the contents, if it has one, and its anchor."""
        for kind, content in blocks:
            text = content if kind == "subheading" else content.title if kind == "figure" else ""
            yield kind, content, text, text and anchor(text)

    leads = [content for kind, content in first if kind == "lead"]
    figures = [content for kind, content in first if kind == "figure"]
    beside = figures[0] if figures and sum(map(len, leads)) > _SHORT else None
    warnings = [x for _, x in takewhile(lambda block: block[0] == "warning", first)]
    rest = [(k, x) for k, x in first[len(warnings) :] if k != "lead" and x is not beside]
    return _template().render(
        title=title,
        alerts=list(alerts),
        warnings=warnings,
        leads=leads,
        beside=beside,
        first=list(anchored(rest)),
        sections=[(name, anchor(name), list(anchored(own))) for name, own in sections[1:] if own],
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True
    )
    environment.filters["base64"] = lambda content: Markup(base64.b64encode(content).decode())
    environment.filters |= {"prose": _prose, "cells": _cells}
    return environment.get_template("page.html")


def _prose(text: object) -> Markup:
    """Return escaped text, in which the `names` of commands and settings are set as code."""
    return Markup(re.sub(r"(`+)([a-z][\w .\-]*)\1", r"<code>\2</code>", str(escape(text))))


def _cells(table: pd.DataFrame) -> tuple[list[bool], list[list[str]]]:
    """Return whether each column is of words, and the rows as text."""
    rows = [[rounded(cell) for cell in row] for row in table.itertuples(index=False)]
    columns = [[row[i] for row in rows] for i in range(table.shape[1])]
    return [not all(map(_NUMBER.fullmatch, column)) for column in columns], rows
