"""Advice from a saved fit: status, risk by catch, harvest rules and projections."""

import math
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from bayes_herring.advice.advice import NO_B0, Advice
from bayes_herring.advice.projection import Scenario, Years
from bayes_herring.advice.risk import LIMIT, UPPER, AppliedTo, Outlook
from bayes_herring.advice.rules import ConstantF, HarvestRule, named_rules
from bayes_herring.errors import AssessmentWarning, InputError, parse
from bayes_herring.fit import Fit, load
from bayes_herring.formats.iscam_data import read_projection
from bayes_herring.model.component import Settings
from bayes_herring.reporting import management, words
from bayes_herring.reporting import outlook as views
from bayes_herring.reporting.page import Block
from bayes_herring.studies.study import Chart, Study, study_folder
from bayes_herring.studies.workbook import WorkbookStudy

_WAYS = {
    "draws": "to each draw, as if the stock were known exactly",
    "medians": "to the median forecast",
}


class _Options(Settings):
    years: int = Field(ge=1, le=200)
    applied_to: AppliedTo
    seed: int = Field(ge=0, lt=2**63)


def advise(
    run: Fit | str | Path,
    *,
    out: str | Path | None = None,
    catches: Iterable[float] | str | Path | None = None,
    rule: Any = None,
    applied_to: AppliedTo = "draws",
    limit: str = LIMIT,
    upper: str = UPPER,
    years: int = 10,
    allocation: Mapping[str, float] | None = None,
    recruitment: str | float | None = None,
    recruitment_years: Years | None = None,
    mortality: str | None = None,
    mortality_years: Years | None = None,
    weights: str = "recent",
    weight_years: Years | None = None,
    seed: int = 0,
) -> Study:
    """Return a fit's status, risk by catch, harvest and projection, with no refitting.

    `catches` are in tonnes, or a .pfc file. `rule` is a name, a TOML file, a table laid out like
    one, a function of (forecast, B0) in tonnes, or a list of those; the first is projected for
    `years`. `limit` and `upper` are like '0.3 B0', '0.8 BMSY', '0.75 mean 1975-1985' or '9000 t'.
    `allocation` has each fleet's share. `recruitment` is 'curve', 'resample', 'geometric_mean' or
    millions; `mortality` is 'recent', 'long_term', 'reverting', 'random_walk' or
    'density_dependent'; `weights` is 'recent' or 'long_term'. Windows are first and last years.
    """
    parse(_Options, {"years": years, "applied_to": applied_to, "seed": seed}, "The options")
    fit = run if isinstance(run, Fit) else load(run)
    rules = named_rules(fit._advice.rule if rule is None else rule)
    advice = fit._advice.under(next(iter(rules.values())))
    plan = plan_of(fit)
    if isinstance(catches, str | Path):
        plan = vars(read_projection(Path(catches)))
        catches = plan["catches"]
    elif catches is None and len(plan.get("catches", ())) > 1:
        catches = plan["catches"]
    scenario = scenario_of(
        advice,
        plan,
        allocation=allocation,
        recruitment=recruitment,
        recruitment_years=recruitment_years,
        mortality=mortality,
        mortality_years=mortality_years,
        weights=weights,
        weight_years=weight_years,
    )
    outlook = Outlook(advice, scenario, limit=limit, upper=upper, years=years, seed=seed)
    options = outlook.catch_options() if catches is None else _checked(catches)
    if out is not None:
        study_folder(out, "advise")

    tables = {
        "status": outlook.status(),
        "risk": outlook.risk_table(options),
        "harvest": outlook.harvest_table(rules),
    }
    if advice.has_dynamics:
        tables["projection"], tables["projection_risk"] = outlook.projection(
            advice.rule, applied_to
        )
        if any(isinstance(each, ConstantF) for each in rules.values()):
            tables["f_multiples"] = advice.f_multiples(scenario=scenario)
    tables["summary"] = management.summary_table(advice, outlook.limit)
    settings = {"limit": outlook.limit.words, "upper": outlook.upper.words, "seed": seed}
    study = WorkbookStudy(
        "advise",
        f"{advice.stock.name}: status and risk for {outlook.first_year}",
        {name: labelled(table, [advice]) for name, table in tables.items()},
        _summary(outlook, tables, rules, applied_to),
        _charts(outlook, tables, rules),
        _details(outlook, tables, applied_to),
        list(filter(None, [words.warning(advice)])),
        settings | {"scenario": outlook.scenario.model_dump(), "rules": described(rules)},
    )
    return finished(study, out)


def plan_of(fit: Fit) -> dict[str, Any]:
    """Return what the .pfc file beside a fit's data said, if there was one."""
    return fit._posterior.record("projection") if "projection" in fit.idata.attrs else {}


def scenario_of(advice: Advice, plan: Mapping[str, Any], **options: Any) -> Scenario:
    """Return the user's scenario. A .pfc file's years of M and weight stand unless it says else."""
    scenario = parse(Scenario, options, "The options")
    if not advice.has_dynamics:
        if scenario.model_copy(update={"allocation": None}) != Scenario():
            raise InputError(
                "This method has its own forecast, and no M or ages to project. Leave out the "
                "options for recruitment, mortality and weights."
            )
        return scenario
    open_to = {
        "mortality_years": scenario.mortality in (None, "recent"),
        "weight_years": scenario.weights == "recent",
    }
    first, last = advice.stock.years[[0, -1]]
    for name, is_open in open_to.items():
        if is_open and not getattr(scenario, name) and (window := plan.get(name)):
            if first <= window[0] <= window[1] <= last:
                scenario = scenario.model_copy(update={name: tuple(window)})
            else:
                message = f"The .pfc file's {name} lie outside the fitted years, and are not used."
                warnings.warn(message, AssessmentWarning, stacklevel=3)
    return scenario


def labelled(table: pd.DataFrame, sources: Iterable[Advice]) -> pd.DataFrame:
    """A table that is passed on alone must still say if it is a mode's, or did not converge."""
    sources = list(sources)
    if methods := sorted({each.posterior.method for each in sources} - {"nuts"}):
        table = table.assign(method=", ".join(methods))
    return table.assign(converged=False) if any(map(words.warning, sources)) else table


def described(rules: Mapping[str, HarvestRule]) -> dict[str, str]:
    """Return each rule in words."""
    return {name: rule.describe() for name, rule in rules.items()}


def finished(study: Study, out: str | Path | None) -> Study:
    """Write a study if it has a folder, and warn of its problems."""
    if out is not None:
        study.write(out)
    for problem in study.problems:
        warnings.warn(problem, AssessmentWarning, stacklevel=3)
    return study


def _checked(catches: Any) -> list[float]:
    try:
        tonnes = [float(each) for each in (catches if isinstance(catches, Iterable) else [catches])]
    except (TypeError, ValueError):
        tonnes = []
    if not tonnes or not all(math.isfinite(each) and each >= 0 for each in tonnes):
        raise InputError(f"catches is {catches!r}. Give one or more tonnages, none below 0.")
    return sorted(set(tonnes))


def _summary(
    outlook: Outlook,
    tables: Mapping[str, pd.DataFrame],
    rules: Mapping[str, HarvestRule],
    applied_to: AppliedTo,
) -> list[Block]:
    year, harvest = outlook.first_year, tables["harvest"]
    advised = harvest[harvest["applied_to"] == applied_to].iloc[0]
    lead = (
        f"Applied to {applied_to}, the rule allows {words.rounded(advised['catch'])} t in {year}."
    )
    if not math.isnan(risk := advised["probability_below_limit"]):
        lead += (
            f" With that catch, the probability that spawning biomass in "
            f"{advised['spawning_year']} is under the limit, {outlook.limit.words}, "
            f"is {words.percent(risk)}."
        )
    columns = ("rule", "applied_to", "catch", "catch_lower", "catch_upper", "share_of_forecast")
    return [
        ("lead", lead),
        ("heading", "Status"),
        ("table", views.readable_status(tables["status"], outlook)),
        (
            "small",
            f"SB is spawning biomass; that of {year} is with no fishing. Values are medians.",
        ),
        ("heading", f"Risk by catch in {year}"),
        ("table", views.readable(tables["risk"], outlook)),
        (
            "small",
            f"SB is that of {advised['spawning_year']}. U is catch / (catch + SB of {year}).",
        ),
        ("heading", "Harvest rules"),
        ("table", views.readable(harvest, outlook, *columns, "probability_below_limit")),
        *(("small", f"{name}: {text}.") for name, text in described(rules).items()),
        *(("note", note) for note in _notes(outlook, tables)),
    ]


def _notes(outlook: Outlook, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    advice, notes = outlook.advice, []
    posterior = advice.posterior
    if advice.has_dynamics:
        notes += [outlook.scenario.describe(advice.stock), *_mortality_note(outlook, tables)]
    else:
        notes.append(
            "This method has no dynamics, so there is no projection. Next year's biomass is its "
            "forecast with each past recruitment in turn, less the catch."
        )
    if not posterior.has_intervals:
        notes.append(
            "This method gives no measure of its own uncertainty, so "
            + (
                "the risks allow only for recruitment, and understate the whole."
                if outlook.uncertain
                else "there are no intervals or probabilities. For those, fit a Bayesian model."
            )
        )
    elif posterior.has_centre:
        notes.append(
            f"{words.method(advice)} The past is the {words.centre(advice).lower()}; the future "
            "and all probabilities are over the draws behind those intervals."
        )
    if math.isnan(posterior.centre(advice.unfished)):
        notes.append("This fit has no B0. Give reference points in tonnes, or by a period's mean.")
    elif "unfished_spawning_biomass" not in posterior:
        notes.append(NO_B0)
    if not advice.rule.canadian and outlook.limit.words == LIMIT:
        notes.append(f"The limit of {LIMIT} is Canada's. Give this stock's own if it has one.")
    if (short := tables["risk"].query("mean_shortfall > 0")["catch"]).size:
        notes.append(
            f"From {words.rounded(short.min())} t up, some draws cannot yield every fleet's share "
            "of the catch. Their risks are for what could be taken."
        )
    return [*notes, *(note for note in advice.notes() if not note.startswith(NO_B0))]


def _mortality_note(outlook: Outlook, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Where M has a trend, the choice of years moves the forecast more than anything else."""
    posterior, year = outlook.advice.posterior, outlook.first_year - 1
    last = posterior.centre(posterior["natural_mortality"][:, -1])
    assumed = tables["projection"].query("quantity == 'natural_mortality'")["median"].iloc[0]
    if abs(assumed / last - 1) <= 0.1:
        return []
    return [
        f"Next year's M is taken as {assumed:.2f}, but that of {year} was {last:.2f}. If that goes "
        f"on, the stock will be {'smaller' if last > assumed else 'larger'} than forecast here. "
        f"To see by how much, set the mortality years to {year} {year}."
    ]


def _charts(
    outlook: Outlook, tables: Mapping[str, pd.DataFrame], rules: Mapping[str, HarvestRule]
) -> dict[str, Chart]:
    charts = {
        each.name: Chart(
            each.title, each.caption, partial(each.draw, outlook.advice, tables[each.name])
        )
        for each in (management.summary, management.f_multiples)
        if each.name in tables
    }
    if outlook.uncertain:
        caption = "The probabilities of the risk table."
        charts["risk"] = Chart("Risk", caption, partial(views.risk_curves, outlook, tables["risk"]))
    charts["harvest_rule"] = Chart(
        "The rule and the forecast",
        "Each rule at the median B0. The line and band are the forecast and its 90% interval.",
        partial(views.rule_with_forecast, outlook, rules),
    )
    if (projection := tables.get("projection")) is not None:
        caption = f"Under the rule '{next(iter(rules))}': medians, with 50% and 90% intervals."
        charts["fan"] = Chart("Projection", caption, partial(views.fan, outlook, projection))
        posterior = outlook.advice.posterior
        if "harvest_rate" in posterior and math.isfinite(posterior.centre(outlook.limit.tonnes)):
            caption = "Medians of each year, with the last fitted year's 90% intervals."
            charts["phase"] = Chart(
                "Phase plot", caption, partial(views.phase, outlook, projection)
            )
    return charts


def _details(
    outlook: Outlook, tables: Mapping[str, pd.DataFrame], applied_to: AppliedTo
) -> list[Block]:
    blocks: list[Block] = []
    if "projection" in tables:
        medians = tables["projection"].pivot(index="year", columns="quantity", values="median")
        table = tables["projection_risk"].join(medians, on="year").drop(columns="applied_to")
        text = (
            f"The catch of {outlook.first_year} is the advised one. After that the rule is applied "
            f"{_WAYS[applied_to]}. To try a rule against assessment error, use `mse`."
        )
        blocks += [
            ("heading", "Projection"),
            ("table", views.readable(table, outlook)),
            ("small", text),
        ]
    if "f_multiples" in tables:
        names = {"target": "Target", "multiple": "Multiple", "year": "Year", "f": "F (per year)"}
        names |= {"catch": "Catch (t)", "spawning_biomass": "SB (t)"}
        table = tables["f_multiples"][list(names)].rename(columns=names)
        blocks += [("heading", "Options by multiple of F"), ("table", table)]
    return blocks
