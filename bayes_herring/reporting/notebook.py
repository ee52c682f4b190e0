"""A notebook that makes a saved fit's report again, for the user to edit."""

import html
import json
import re
from typing import Any

from bayes_herring.advice.summary import Advice
from bayes_herring.reporting import contents
from bayes_herring.reporting.figures.catalogue import applicable
from bayes_herring.reporting.summary import title

NOTEBOOK = "report.ipynb"


def notebook(advice: Advice, fit_path: str) -> str:
    """Return the notebook's text. It opens the fit at `fit_path`, relative to itself."""
    # Character references keep a name from being read as Markdown, HTML or mathematics.
    name = re.sub(
        r"[\\`*_\[\]$|~]", lambda mark: f"&#{ord(mark[0])};", html.escape(advice.stock.name)
    )
    subject = title(advice).removeprefix(f"{advice.stock.name}: ")
    cells = [
        ("markdown", f"# {name}: {subject}"),
        ("code", f"import bayes_herring as bh\n\nfit = bh.load({fit_path!r})\nfit"),
    ]
    tables = {
        contents.DATA: ["fit.stock"],
        contents.MODEL: ["fit.spec"],
        contents.ESTIMATES: ["fit.summary()"],
        contents.POINTS: ["fit.reference_points()", "fit.zones()"],
    }
    figures = [(section, each) for section, each, _ in applicable(advice)]
    for section in contents.SECTIONS:
        own = [("code", call) for call in tables.get(section, ())]
        for each in (figure for place, figure in figures if place == section):
            own += [("markdown", f"### {each.title}\n\n{each.caption}")]
            own += [("code", f"fit.plot.{each.name}();  # its numbers: fit.table.{each.name}()")]
        cells += [("markdown", f"## {section}"), *own] if own else []

    def cell(number: int, kind: str, source: str) -> dict[str, Any]:
        unrun: dict[str, Any] = {"outputs": [], "execution_count": None} if kind == "code" else {}
        return {
            "id": f"cell-{number}",
            "cell_type": kind,
            "metadata": {},
            "source": source,
            **unrun,
        }

    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    content = {"nbformat": 4, "nbformat_minor": 5, "metadata": {"kernelspec": kernel}}
    return json.dumps(
        content | {"cells": [cell(i, *each) for i, each in enumerate(cells)]}, indent=1
    )
