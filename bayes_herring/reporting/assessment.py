"""The files of one assessment: its tables, figures and report."""

import json
from collections.abc import Sequence

import matplotlib.pyplot as plt
import pandas as pd

from bayes_herring._util.files import csv_text
from bayes_herring.advice import scale
from bayes_herring.advice.notes import notes_on
from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.advice.summary import Advice
from bayes_herring.model import Prior
from bayes_herring.reporting import headline, summary, text
from bayes_herring.reporting.figures.catalogue import FIGURES, applicable
from bayes_herring.reporting.figures.style import png
from bayes_herring.reporting.html import Block, Picture, page
from bayes_herring.reporting.tables import parameter_table
from bayes_herring.stock import Assumption
from bayes_herring.stock.summary import describe

_TABLES = ("timeseries", "reference_points", "decision", "zones")
_OTHER_TABLES = ("parameters", "catch_options", "catch_scenarios", "intermediate_year", "q_one")


def file_names() -> list[str]:
    """Return every file that `results` and `report` may make."""
    tables = [f"tables/{name}.csv" for name in (*_TABLES, *_OTHER_TABLES)]
    figures = [f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "csv")]
    return ["diagnostics.json", "report.html", *tables, *figures]


def results(advice: Advice) -> dict[str, bytes]:
    """Return the main tables and the diagnostics, by file name."""
    tables = advice.timeseries(), advice.reference_points(), advice.decision_table(), advice.zones()
    files = {f"tables/{n}.csv": _csv(advice, t) for n, t in zip(_TABLES, tables, strict=True)}
    short = ShortTermAdvice.of(advice)
    others = short.tables() | _q_one(advice)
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


def report(advice: Advice) -> dict[str, bytes]:
    """Return report.html, and each of its figures with its table, by file name."""
    results, files = advice.results, {}
    blocks = _advice(advice)
    footer = "Mode, with Laplace intervals" if results.method == "mode" else ""
    for section, figures in applicable(advice):
        blocks.append(("heading", section))
        for each, table in figures:
            files[f"figures/{each.name}.csv"] = _csv(advice, table)
            with plt.ioff():
                files[f"figures/{each.name}.png"] = picture = png(each.draw(advice, table), footer)
            blocks.append(("figure", Picture(each.title, each.caption, picture)))
    if not (parameters := parameter_table(results)).empty:
        files["tables/parameters.csv"] = _csv(advice, parameters)
        blocks += [("heading", "Parameters"), ("table", _for_reading(advice, parameters))]
    blocks += _provenance(advice)
    html = page(summary.title(advice), blocks, filter(None, [text.warning(advice)]))
    return files | {"report.html": html.encode()}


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


def _advice(advice: Advice) -> list[Block]:
    stock, zones = advice.stock, advice.zones()
    blocks: list[Block] = [
        *summary.blocks(advice),
        *headline.influential_priors(advice),
        *_assumed(stock.assumptions),
        ("heading", "Status and reference points"),
        ("table", text.reference_points(advice)),
    ]
    if advice.results.has_intervals:
        blocks.append(("small", "Intervals and bands are 90%."))
    if not zones.empty:
        chances = ", ".join(f"{zone} {text.percent(p)}" for zone, p in zones.itertuples(False))
        allocation = zip(stock.fleets, stock.allocation(), strict=True)
        settings = advice.settings
        weights, mortality = (
            "-".join(map(str, years or stock.years[[0, -1]]))
            for years in (settings.weight_years, settings.mortality_years)
        )
        assumptions = (
            f"Probability of each zone: {chances}. MSY is for the mean weights of {weights} and "
            f"the mean M of {mortality}, with {settings.allocation} allocated as "
            f"{', '.join(f'{fleet} {part:.0%}' for fleet, part in allocation)}."
        )
        blocks.append(("small", assumptions))
    return blocks


def _assumed(assumptions: Sequence[Assumption]) -> list[Block]:
    if not assumptions:
        return []
    remedy = "To say otherwise, put the key in a TOML file and give it as --settings."
    return [("heading", "Assumed"), ("list", assumptions), ("small", remedy)]


def _for_reading(advice: Advice, parameters: pd.DataFrame) -> pd.DataFrame:
    if "r_hat" in parameters:
        parameters = parameters.assign(r_hat=parameters["r_hat"].map("{:.3f}".format))
    names = {"median": text.central_label(advice), "lower": "5%", "upper": "95%", "r_hat": "R-hat"}
    names |= {"ess_bulk": "Bulk ESS", "ess_tail": "Tail ESS", "parameter": "Parameter"}
    readable = parameters.assign(parameter=parameters["parameter"].str.replace("_", " "))
    return readable.rename(columns=names | {"prior": "Prior"})


def _provenance(advice: Advice) -> list[Block]:
    results = advice.results
    fixed = [
        f"{name} {parameter.describe()}"
        for name, parameter in results.parameters.items()
        if not isinstance(parameter.prior, Prior)
    ]
    versions = ", ".join(f"{name} {number}" for name, number in results.record("versions").items())
    model = f"Model {results.model.name}. {results.model.description}"
    return [
        *([("small", "; ".join(fixed) + ".")] if fixed else []),  # type: ignore[list-item]
        ("heading", "Data and software"),
        ("pre", describe(advice.stock)),
        ("small", f"{model.rstrip('. ')}. Seed {results.seed}. {versions}."),
    ]
