"""A fit's report, in the order of an assessment report."""

from collections.abc import Mapping

import pandas as pd

from bayes_herring.advice.notes import NO_B0, notes_on
from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting import contents, headline, inputs, provenance, summary, text
from bayes_herring.reporting.html import Block
from bayes_herring.reporting.page import Picture, page

_RECENT = 10  # years
_NO_RULE = "No rule is stated, so no catch is advised. The catch options are in the summary."
_SERIES = {
    "spawning_biomass": "Spawning biomass (t)",
    "depletion": "SB / B0",
    "recruitment": "Recruits (millions)",
    "fishing_mortality": "F (per year)",
    "natural_mortality": "M (per year)",
}


def report(advice: Advice, pictures: Mapping[str, Picture], parameters: pd.DataFrame) -> str:
    """Return the report's HTML, with the figures that it is given."""
    short, results, stock = ShortTermAdvice.of(advice), advice.results, advice.stock

    folded = set(contents.FOLDED)
    if not results.diagnostics["converged"]:
        folded.remove("trace")
    for name in ("natural_mortality", "maturity"):
        if results.model.is_classical or not results.draws.is_estimated(name):
            folded.add(name)

    def figures(section: str, *without: str) -> list[Block]:
        names = [n for n in contents.SECTIONS[section] if n in pictures and n not in without]
        return [
            *(("figure", pictures[name]) for name in names if name not in folded),
            *(_folded(pictures[name]) for name in names if name in folded),
        ]

    options, decision = summary.options(short), summary.decision(short)
    about = [*headline.difference(short), *headline.influential_priors(advice)]
    later: list[Block]
    if short.scenarios:  # there is no decision table, and `decision` only states the rule
        # These two figures are of the intermediate year, and would pass for the advice.
        leading = options + decision
        later = about + figures(contents.ADVICE, "f_multiples", "forecast")
    elif advice.rule_is_stand_in:
        rule = [("figure", each) for name, each in pictures.items() if name == "harvest_rule"]
        stand_in = "The stand-in rule, which is not advice", [*decision, *about, *rule]
        leading = options
        later = [
            ("text", _NO_RULE),
            *figures(contents.ADVICE, "harvest_rule"),
            ("folded", stand_in),
        ]
    elif short.leads_with_decision_table:
        leading = decision
        later = [("subheading", "Catch options"), *options, *about, *figures(contents.ADVICE)]
    else:
        leading = options
        later = [("subheading", "Decision table"), *decision, *about, *figures(contents.ADVICE)]

    sections: dict[str, list[Block]] = {
        contents.DATA: [
            *inputs.coverage(stock),
            *inputs.as_read(stock),
            *figures(contents.DATA),
            *inputs.assumed(stock),
        ],
        contents.MODEL: [*inputs.model(results), *inputs.priors(results), *figures(contents.MODEL)],
        contents.FIT: figures(contents.FIT),
        contents.ESTIMATES: [
            *_recent(advice),
            *figures(contents.ESTIMATES),
            *_parameters(advice, parameters),
        ],
        contents.POINTS: [*_reference_points(advice), *figures(contents.POINTS)],
        contents.ADVICE: later,
        contents.DIAGNOSTICS: [("text", text.method(advice)), *figures(contents.DIAGNOSTICS)],
        provenance.HEADING: provenance.blocks(advice),
    }
    blocks = [*headline.headline(short), *figures(contents.SUMMARY), *leading]
    blocks += summary.notes(advice, notes_on(advice))
    for heading, own in sections.items():
        blocks += [("heading", heading), *own]
    return page(summary.title(advice), blocks, filter(None, [text.warning(advice)]))


def repeated(tables: Mapping[str, pd.DataFrame]) -> set[str]:
    """Return the figures that would only show again what others show, given all their tables."""
    cells = tables.get("quantile_residuals", pd.DataFrame(columns=["kind", "gear"]))
    return {"summary"} | {
        name
        for name, kind in contents.RESIDUALS.items()
        if name in tables and set(tables[name]["gear"]) <= set(cells["gear"][cells["kind"] == kind])
    }


def _folded(picture: Picture) -> Block:
    return "folded", (picture.title, [("figure", picture)])


def _recent(advice: Advice) -> list[Block]:
    series = advice.timeseries(*_SERIES)
    table = series.pivot(index="year", columns="quantity", values="median")
    table = table[[name for name in _SERIES if name in table]].rename(columns=_SERIES)
    if advice.results.has_intervals:
        biomass = series[series["quantity"] == "spawning_biomass"].set_index("year")
        intervals = pd.Series(text.as_intervals(biomass["lower"], biomass["upper"]), biomass.index)
        table.insert(1, "90% interval (t)", intervals)
    table = table.reindex(advice.stock.years)
    table["Catch (t)"] = pd.DataFrame(advice.stock.catch()).sum(axis=1, min_count=1).to_numpy()
    table = table.rename_axis(index="Year", columns=None).reset_index()
    note = "These are posterior medians." if advice.results.is_sampled else ""
    if "F (per year)" in table and len(advice.stock.fleets) > 1:
        note += " F is the sum over the fleets."
    blocks: list[Block] = [("table", table[-_RECENT:])]
    if note:
        blocks.append(("small", note.strip()))
    if len(table) > _RECENT:
        blocks.append(("folded", ("The earlier years", [("table", table[:-_RECENT])])))
    return blocks


def _parameters(advice: Advice, parameters: pd.DataFrame) -> list[Block]:
    if parameters.empty:
        return []
    order = text.leading_first(parameters["parameter"])
    table = parameters.set_index("parameter").loc[order].drop(columns="prior").reset_index()
    if "r_hat" in table:
        table["r_hat"] = table["r_hat"].map("{:.3f}".format)
    table["parameter"] = table["parameter"].str.replace("_", " ")
    names = {"median": text.central_label(advice), "lower": "5%", "upper": "95%", "r_hat": "R-hat"}
    names |= {"ess_bulk": "Bulk ESS", "ess_tail": "Tail ESS", "parameter": "Parameter"}
    return [("folded", ("Parameters", [("table", table.rename(columns=names))]))]


def _reference_points(advice: Advice) -> list[Block]:
    table = text.reference_points(advice)
    limit = pd.DataFrame(advice.summarise(advice.limit.tonnes), index=[0]).dropna(subset="median")
    sentences = []
    if len(limit):
        name = f"{text.limit_name(advice)}, {advice.limit.text} (t)"
        row = [name, text.rounded(limit["median"][0]), *text.as_intervals(limit.lower, limit.upper)]
        table = pd.DataFrame([row[: table.shape[1]], *table.to_numpy()], columns=table.columns)
        if not (advice.has_b0 or advice.rule.limit):
            b0 = text.rounded(advice.central(lambda q: q.unfished))
            sentences.append(f"{NO_B0.removesuffix('.')}: {b0} t.")
    blocks: list[Block] = [("table", table)]
    stock, zones, settings = advice.stock, advice.zones(), advice.settings
    if not zones.empty:
        chances = ", ".join(f"{zone} {text.percent(p)}" for zone, p in zones.itertuples(False))
        sentences.append(f"Probability of each zone: {chances}.")
    if advice.has_msy:
        allocation = zip(stock.fleets, stock.allocation(), strict=True)
        weights, mortality = (
            "-".join(map(str, years or stock.years[[0, -1]]))
            for years in (settings.weight_years, settings.mortality_years)
        )
        sentences.append(
            f"MSY is for the mean weights of {weights} and the mean M of {mortality}, with "
            f"{settings.allocation} allocated as "
            f"{', '.join(f'{fleet} {part:.0%}' for fleet, part in allocation)}."
        )
    if sentences:
        blocks.append(("small", " ".join(sentences)))
    return blocks
