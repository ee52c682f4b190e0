"""The files of one assessment: its tables, figures and report."""

import json
from functools import partial

import pandas as pd

from bayes_herring._util.files import csv_text
from bayes_herring.advice import scale
from bayes_herring.advice.notes import notes_on
from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.advice.summary import Advice
from bayes_herring.diagnostics.expected_index import expected_index
from bayes_herring.reporting import contents, headline, text
from bayes_herring.reporting.tables import parameter_table

_TABLES = ("timeseries", "reference_points", "decision", "zones")
_OTHER_TABLES = (
    "parameters",
    "catch_options",
    "catch_scenarios",
    "intermediate_year",
    "q_one",
    "expected_index",
)


def file_names() -> list[str]:
    """Return every file that `results` and `report` may make."""
    tables = [f"tables/{name}.csv" for name in (*_TABLES, *_OTHER_TABLES)]
    names = [name for section in contents.SECTIONS.values() for name in section]
    figures = [f"figures/{name}.{kind}" for name in names for kind in ("png", "csv")]
    return ["diagnostics.json", "report.html", *tables, *figures]


def results(advice: Advice) -> dict[str, bytes]:
    """Return the main tables and the diagnostics, by file name."""
    tables = advice.timeseries(), advice.reference_points(), advice.decision_table(), advice.zones()
    files = {f"tables/{n}.csv": _csv(advice, t) for n, t in zip(_TABLES, tables, strict=True)}
    short = ShortTermAdvice.of(advice)
    others = short.tables() | _q_one(advice)
    if not (expected := expected_index(advice.results)).empty:
        others["expected_index"] = expected
    files |= {f"tables/{name}.csv": _csv(advice, table) for name, table in others.items()}
    diagnostics = advice.results.diagnostics | {
        "method": advice.results.method,
        "seed": advice.results.seed,
        "harvest_rule": advice.rule.model_dump(exclude_none=True),
        "rule_is_stand_in": advice.rule_is_stand_in,
        "warnings": headline.warnings_on(short),
        "notes": notes_on(advice),
        "assumed": [str(each) for each in advice.stock.assumptions],
    }
    return files | {"diagnostics.json": json.dumps(diagnostics, indent=2).encode()}


def report(advice: Advice, cores: int | None = None) -> dict[str, bytes]:
    """Return report.html, and each figure with its table, by file name. `cores` limits drawing."""
    from bayes_herring.reporting.rendering import Renderer  # Matplotlib is slow to import

    footer = "Mode, with Laplace intervals" if advice.results.method == "mode" else ""
    with Renderer(cores, footer) as renderer:
        from bayes_herring.reporting import document
        from bayes_herring.reporting.figures import catalogue, style
        from bayes_herring.reporting.page import Picture

        tables, about, files = {}, {}, dict[str, bytes]()
        for _, each, table in catalogue.applicable(advice):
            figure, shows = style.off_screen(partial(each.plot, advice, table))
            renderer.add(each.name, figure)
            tables[each.name], about[each.name] = table, (each.title, each.caption, shows)
        for name, table in tables.items():
            # The figures of the chains share one long table.
            first = next(other for other in tables if other == name or tables[other].equals(table))
            files[f"figures/{name}.csv"] = files.get(f"figures/{first}.csv") or _csv(advice, table)
        if not (parameters := parameter_table(advice.results)).empty:
            files["tables/parameters.csv"] = _csv(advice, parameters)
        drawn = renderer.finish()
    pictures = {
        name: Picture(name, *about[name], drawn[name], files[f"figures/{name}.csv"])
        for name in tables.keys() - document.repeated(tables)
    }
    files |= {f"figures/{name}.png": content for name, content in drawn.items()}
    return files | {"report.html": document.report(advice, pictures, parameters).encode()}


def _csv(advice: Advice, table: pd.DataFrame) -> bytes:
    return csv_text(text.labelled(table, [advice])).encode()


def _q_one(advice: Advice) -> dict[str, pd.DataFrame]:
    """Return the fit's headline figures beside those with q = 1, if that fit was made."""
    other = advice.results.record(scale.Q_ONE)
    if not other or "problem" in other:
        return {}
    own = {"survey": other["survey"]} | scale.headline_figures(advice)
    table = pd.DataFrame([{"q": "estimated"} | own, {"q": "1"} | other])
    table = table.rename(columns={"converged": "fit_converged"})
    return {"q_one": table.assign(rule_is_stand_in=advice.rule_is_stand_in)}
