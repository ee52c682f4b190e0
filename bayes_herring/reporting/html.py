"""Blocks of text and tables as an HTML page, in a notebook or in a terminal. Text is escaped."""

import base64
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import jinja2

from bayes_herring._util import views
from bayes_herring.reporting.text import rounded

Block = tuple[
    Literal[
        "heading", "lead", "warning", "text", "small", "note", "list", "pre", "table", "figure"
    ],
    Any,
]


class Picture(NamedTuple):
    """The content of a `figure` block."""

    title: str
    caption: str
    png: bytes


def page(title: str, blocks: Iterable[Block], alerts: Iterable[str] = ()) -> str:
    """Return a page of blocks. Alerts come before everything else."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    environment.filters["rounded"] = rounded
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template("page.html").render(title=title, blocks=blocks, alerts=alerts)


def in_notebook(blocks: Iterable[Block]) -> list[str]:
    """Return text and tables as the parts of a notebook's view."""
    shown = {"table": lambda table: views.numbers(_rounded(table)), "warning": views.warning}
    return [shown.get(kind, views.paragraph)(_labelled(kind, each)) for kind, each in blocks]


def plain(blocks: Iterable[Block]) -> str:
    """Return text and tables for a terminal. A headline has no blank lines, to be seen whole."""
    result, before = "", ""
    for kind, content in blocks:
        if kind == "table":
            content = _rounded(content).to_string(index=False)
        is_tight = kind in ("warning", "lead") and before in ("heading", "warning", "lead")
        result += ("\n" if is_tight else "\n\n") + _labelled(kind, content)
        before = kind
    return result.lstrip("\n")


def _labelled(kind: str, content: Any) -> Any:
    return f"Note: {content}" if kind == "note" else content


def _rounded(table: Any) -> Any:
    return table.astype(object).map(rounded)
