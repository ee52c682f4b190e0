"""A self-contained HTML page, in which all text is escaped."""

import base64
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import jinja2

from bayes_herring.reporting.text import rounded

Block = tuple[
    Literal["heading", "lead", "text", "small", "note", "list", "pre", "table", "figure"], Any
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
