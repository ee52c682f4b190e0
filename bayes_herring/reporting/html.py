"""Blocks of text and tables, and their views in a notebook and in a terminal."""

from collections.abc import Iterable
from typing import Any, Literal

from bayes_herring._util import views
from bayes_herring.reporting.text import rounded

Block = tuple[
    Literal["heading", "lead", "warning", "text", "small", "note", "table"]
    # Only a report's page shows these.
    | Literal["subheading", "list", "pre", "figure", "folded", "years", "download"],
    Any,
]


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
