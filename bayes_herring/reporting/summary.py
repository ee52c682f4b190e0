"""A fit's advice as the terminal, the notebook view and the top of the report all show it."""

from collections.abc import Iterable

from bayes_herring._util import views
from bayes_herring.advice.notes import fit_warnings, notes_on
from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting import headline, tables, text
from bayes_herring.reporting.html import Block, in_notebook, plain
from bayes_herring.stock.plausibility import data_warnings
from bayes_herring.stock.summary import describe_assumptions


def as_text(advice: Advice) -> str:
    """Return what `assess` prints."""
    content: list[Block] = [("heading", title(advice)), *blocks(advice)]
    parts = text.warning(advice), plain(content), describe_assumptions(advice.stock.assumptions)
    return "\n\n".join(filter(None, parts))


def as_html(advice: Advice) -> str:
    """Return what a notebook shows of a fit."""
    assumed = describe_assumptions(advice.stock.assumptions)
    return views.view(
        views.warning(problem) if (problem := text.warning(advice)) else None,
        views.title(title(advice)),
        *in_notebook(blocks(advice)),
        views.paragraph(assumed) if assumed else None,
        views.folded("Reference points and status", views.numbers(text.reference_points(advice))),
    )


def title(advice: Advice) -> str:
    """Return the stock's name and the year that the advice is for."""
    subject = "status and catch options" if advice.rule_is_stand_in else "advice"
    return f"{advice.stock.name}: {subject} for {ShortTermAdvice.of(advice).harvest.year}"


def blocks(advice: Advice) -> list[Block]:
    """Return the headline, the table that goes with it, and the notes."""
    short, found = ShortTermAdvice.of(advice), []
    if not short.leads_with_decision_table:
        found += options(short)
    found += decision(short)
    method = f"Model: {advice.results.model.name}. {text.method(advice)}"
    return [
        *headline.headline(short),
        *found,
        *headline.difference(short),
        ("small", method),
        *notes(advice, notes_on(advice)),
    ]


def options(short: ShortTermAdvice) -> list[Block]:
    """Return the catch options, or with an intermediate year the catch scenarios."""
    if not (scenarios := short.scenarios):
        columns = "catch", "spawning_biomass", "ratio_to_limit", "probability_below_limit"
        table = tables.readable_risk(short.options, short.analysis, "option", *columns)
        note = (
            f"Catches are for {short.harvest.year}, and SB is the median spawning biomass of "
            f"{short.harvest.spawning_year}, by the forecast of `advise`."
        )
        return [("table", table), ("small", note)]
    ages, assumed, year = scenarios.ages, scenarios.assumed, scenarios.spawning_year
    scale = "on the fit's scale" if ages is None else "the mean over ages {}-{}".format(*ages)
    note = (
        f"Catch and F are for {scenarios.year}; here F is {scale}. The SSB of {scenarios.year + 1} "
        f"assumes the same F again. The change in SSB is from {year - 1} to {year}, and that in "
        f"catch is from {assumed['year']}, when SSB is {text.rounded(assumed['spawning_biomass'])} "
        f"t. {scenarios.scenario.describe(short.advice.results.draws)} The probability is for "
        f"{year}, and allows for recruitment to vary."
    )
    if scenarios.table["catch"].isna().any():
        note += " No F can meet the target of a row that has no figures."
    return [("table", tables.readable_scenarios(scenarios)), ("small", note)]


def notes(advice: Advice, sentences: Iterable[str]) -> list[Block]:
    """Return notes as blocks, with warnings about the data first, and without the headline's."""
    said, of_data = fit_warnings(advice), set(data_warnings(advice.stock))
    sentences = [each for each in sentences if each not in said]
    return [
        *(headline.warning(each) for each in sentences if each in of_data),
        *(("note", each) for each in sentences if each not in of_data),
    ]


def decision(short: ShortTermAdvice) -> list[Block]:
    """Return the decision table with its rule; with an intermediate year, only the rule."""
    advice = short.advice
    rule = f"The {'stand-in ' * bool(advice.rule_is_stand_in)}rule: {advice.rule.describe()}."
    if short.scenarios:
        return [("small", rule)]
    note = (
        f"{rule} It is applied to the {text.central_label(advice).lower()} of the forecast "
        "pre-fishery biomass. Poor, average and good are thirds of the past recruitments at age "
        f"{advice.stock.first_fished_age()}."
    )
    table = text.decision(advice)
    if "P(below limit)" in table:
        note += (
            f" P(below limit) is for all spawners in {short.harvest.spawning_year}, after that "
            "row's harvest and given its recruitment."
        )
    if advice.rule_is_stand_in:
        note += " Its harvests are not advice."
    return [("table", table), ("small", note)]
