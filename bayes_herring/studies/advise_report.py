"""The text and figures of `advise`."""

import math
from collections.abc import Mapping
from functools import partial

import pandas as pd

from bayes_herring.advice.harvest_rules import HarvestRule, described
from bayes_herring.advice.notes import NO_B0, notes_on
from bayes_herring.advice.risk import AppliedTo, RiskAnalysis
from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.reporting import headline, text
from bayes_herring.reporting import summary as shared
from bayes_herring.reporting.figures import overview
from bayes_herring.reporting.figures import risk as views
from bayes_herring.reporting.html import Block
from bayes_herring.reporting.tables import readable_risk, readable_status
from bayes_herring.studies.study import Chart

_APPLIED_TO = {
    "draws": "to each draw, as if the stock were known exactly",
    "medians": "to the median forecast",
}


def summary(
    short: ShortTermAdvice, tables: Mapping[str, pd.DataFrame], rules: Mapping[str, HarvestRule]
) -> list[Block]:
    """Return what the terminal and the top of the report show."""
    analysis, advice = short.analysis, short.advice
    year, stand_in = analysis.first_year, " (a stand-in)" * bool(advice.rule_is_stand_in)
    blocks: list[Block] = [
        *headline.headline(short),
        *shared.options(short),
        *headline.difference(short),
        ("heading", "Status"),
        ("table", readable_status(tables["status"], analysis)),
        (
            "small",
            f"SB is spawning biomass; that of {year} is with no fishing. Values are medians.",
        ),
    ]
    if short.scenarios is None:  # otherwise next year's catch is not open to choice
        columns = "rule", "applied_to", "catch", "catch_lower", "catch_upper", "share_of_forecast"
        spawning_year = short.harvest.spawning_year
        blocks += [
            ("heading", f"Risk by catch in {year}"),
            ("table", readable_risk(tables["risk"], analysis)),
            ("small", f"SB is that of {spawning_year}. U is catch / (catch + SB of {year})."),
            ("heading", "The stand-in rule, which is not advice" if stand_in else "Harvest rules"),
            (
                "table",
                readable_risk(tables["harvest"], analysis, *columns, "probability_below_limit"),
            ),
        ]
    else:
        note = (
            f"The tables `risk` and `harvest`, and the figures of risk and of the rule, are for a "
            f"catch in the intermediate year, {year}. They are not the advice."
        )
        blocks.append(("small", note))
    return [
        *blocks,
        *(("small", f"{name}{stand_in}: {each}.") for name, each in described(rules).items()),
        *shared.notes(advice, _notes(short, tables)),
    ]


def _notes(short: ShortTermAdvice, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    analysis, advice, notes = short.analysis, short.advice, []
    results = advice.results
    if advice.has_dynamics:
        scope = "For the status and the projection: " * bool(short.scenarios)
        notes.append(scope + analysis.scenario.describe(results.draws))
        notes += _mortality_note(analysis, tables)
    else:
        notes.append(
            "This method has no dynamics, so there is no projection. Next year's biomass is its "
            "forecast with each past recruitment in turn, less the catch."
        )
    if not results.has_intervals:
        notes.append(
            "This method gives no measure of its own uncertainty, so "
            + (
                "the risks allow only for recruitment, and understate the whole."
                if analysis.uncertain
                else "there are no intervals or probabilities. For those, fit a Bayesian model."
            )
        )
    elif not results.is_sampled:
        notes.append(
            f"{text.method(advice)} The past is the {text.central_label(advice).lower()}; the "
            "future and all probabilities are over the draws behind those intervals."
        )
    if math.isnan(advice.central(lambda q: q.unfished)):
        notes.append("This fit has no B0. Give reference points in tonnes, or by a period's mean.")
    elif not advice.has_b0:
        notes.append(NO_B0)
    if (too_large := tables["risk"].query("mean_shortfall > 0")["catch"]).size:
        whole = "every fleet's allocation" if len(advice.stock.fleets) > 1 else "the whole catch"
        notes.append(
            f"From {text.rounded(too_large.min())} t up, some draws cannot yield {whole}. Their "
            "risks are for what could be taken."
        )
    return [*notes, *(note for note in notes_on(advice) if not note.startswith(NO_B0))]


def _mortality_note(analysis: RiskAnalysis, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Where M has a trend, the choice of years moves the forecast more than anything else."""
    results, year = analysis.advice.results, analysis.first_year - 1
    last = results.central(lambda samples: samples.natural_mortality[:, -1])
    assumed = tables["projection"].query("quantity == 'natural_mortality'")["median"].iloc[0]
    if abs(assumed / last - 1) <= 0.1:
        return []
    return [
        f"Next year's M is taken as {assumed:.2f}, but that of {year} was {last:.2f}. If that goes "
        f"on, the stock will be {'smaller' if last > assumed else 'larger'} than forecast here. "
        f"To see by how much, set the mortality years to {year} {year}."
    ]


def charts(
    analysis: RiskAnalysis, tables: Mapping[str, pd.DataFrame], rules: Mapping[str, HarvestRule]
) -> dict[str, Chart]:
    """Return the figures that apply to this fit."""
    charts = {
        each.name: Chart(
            each.title, each.caption, partial(each.plot, analysis.advice, tables[each.name])
        )
        for each in (overview.summary, overview.f_multiples)
        if each.name in tables
    }
    if analysis.uncertain:
        caption = "The probabilities of the risk table."
        charts["risk"] = Chart(
            "Risk", caption, partial(views.risk_curves, analysis, tables["risk"])
        )
    charts["harvest_rule"] = Chart(
        "The rule and the forecast",
        "Each rule at the median B0. The line and band are the forecast and its 90% interval.",
        partial(views.rule_with_forecast, analysis, views.rule_table(analysis, rules)),
    )
    if (projection := tables.get("projection")) is not None:
        caption = (
            f"Under the {'stand-in ' * bool(analysis.advice.rule_is_stand_in)}rule "
            f"'{next(iter(rules))}': medians, with 50% and 90% intervals."
        )
        charts["fan"] = Chart("Projection", caption, partial(views.fan, analysis, projection))
        limit = analysis.advice.central(analysis.limit.tonnes)
        if analysis.advice.results.draws.harvest_rate is not None and math.isfinite(limit):
            caption = "Medians of each year, with the last fitted year's 90% intervals."
            charts["phase"] = Chart(
                "Phase plot", caption, partial(views.phase, analysis, projection)
            )
    # The report leads with the first. A stand-in's projection is not advice, so it does not lead.
    first = [] if analysis.advice.rule_is_stand_in else ["fan"]
    return {name: charts[name] for name in (*first, *charts) if name in charts}


def details(
    short: ShortTermAdvice, tables: Mapping[str, pd.DataFrame], applied_to: AppliedTo
) -> list[Block]:
    """Return the tables at the end of the report."""
    analysis, blocks = short.analysis, list[Block]()
    whose = "stand-in rule's" if short.advice.rule_is_stand_in else "advised one"
    if "projection" in tables:
        medians = tables["projection"].pivot(index="year", columns="quantity", values="median")
        table = tables["projection_risk"].join(medians, on="year").drop(columns="applied_to")
        note = (
            f"The catch of {short.harvest.year} is the {whose}. After that the rule is "
            f"applied {_APPLIED_TO[applied_to]}. To try a rule against assessment error, use `mse`."
        )
        blocks += [
            ("heading", "Projection"),
            ("table", readable_risk(table, analysis)),
            ("small", note),
        ]
    if "f_multiples" in tables:
        names = {"target": "Target", "multiple": "Multiple", "year": "Year", "f": "F (per year)"}
        names |= {"catch": "Catch (t)", "spawning_biomass": "SB (t)"}
        table = tables["f_multiples"][list(names)].rename(columns=names)
        blocks += [("heading", "Options by multiple of F"), ("table", table)]
    return blocks
