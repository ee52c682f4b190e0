"""The parts of an object's view in a notebook. Each escapes the text that it is given.

Styles are inline and set no colour of text, so that they suit any theme and reach no other cell.
"""

from collections.abc import Collection, Iterable, Sequence
from html import escape
from typing import Any

import pandas as pd

_LEFT = 'style="text-align: left; vertical-align: top; padding: 2px 12px 2px 0"'

PLOT_DOCSTRING = """Parameters
----------
ax : matplotlib Axes or sequence of Axes, optional
    One for each panel. By default a new figure is made.

Returns
-------
Axes or sequence of Axes
"""


class Markup(str):
    """HTML that has been made here, and is not escaped again."""

    __slots__ = ()


def view(*parts: str | None) -> str:
    """Return a whole view, in which dollar signs are not taken for mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{_joined(parts)}</div>'


def title(text: str, after: str = "") -> Markup:
    """Return a line that begins in bold."""
    return Markup(f"<p><b>{escape(text)}</b> {escape(after)}</p>")


def paragraph(text: str) -> Markup:
    """Return a paragraph that keeps its line breaks."""
    return Markup(f'<p style="white-space: pre-wrap">{escape(text)}</p>')


def warning(text: str) -> Markup:
    """Return a paragraph that cannot be overlooked."""
    style = "border-left: 4px solid #d55e00; padding-left: 8px"
    return Markup(f'<p style="{style}"><b>{escape(text)}</b></p>')


def preformatted(text: str) -> Markup:
    """Return text that keeps its layout."""
    return Markup(f'<pre style="white-space: pre-wrap">{escape(text)}</pre>')


def numbers(table: pd.DataFrame) -> Markup:
    """Return a table as pandas shows it, shortened if it is long."""
    return Markup(table.to_html(index=False, border=0, max_rows=30))


def words(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """Return a table of text."""
    head = "".join(f"<th {_LEFT}>{escape(each)}</th>" for each in headings)
    cells = ("".join(f"<td {_LEFT}>{_joined([each])}</td>" for each in row) for row in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return Markup(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")


def folded(label: str, *parts: str | None) -> Markup:
    """Return a section that opens on a click; nothing if it has no parts."""
    body, summary = _joined(parts), f'<summary style="display: list-item">{escape(label)}</summary>'
    return Markup(f"<details>{summary}{body}</details>" if body else "")


def strip(present: Collection[Any]) -> Markup:
    """Return a row of marks, filled where something is present."""
    marks = "".join(f"M{i} 0h.8v1h-.8z" for i, each in enumerate(present) if each)
    return Markup(
        f'<svg width="300" height="12" viewBox="0 0 {len(present)} 1" preserveAspectRatio="none" '
        f'style="background: #8882"><path d="{marks}" fill="#0072b2"/></svg>'
    )


def documented(function: Any, name: str, title: str, *paragraphs: str) -> Any:
    """Give a function that was made at run time the name and docstring that `help` shows."""
    function.__name__ = function.__qualname__ = name
    function.__doc__ = "\n\n".join([f"{title}.", *paragraphs])
    return function


def _joined(parts: Iterable[object]) -> str:
    return "".join(x if isinstance(x, Markup) else escape(str(x)) for x in parts if x is not None)
