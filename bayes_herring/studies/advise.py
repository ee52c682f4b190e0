"""Advice from a saved fit: status, risk by catch, harvest rules and projections."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from bayes_herring._util.defaults import LIMIT, UPPER
from bayes_herring._util.errors import InputError, parse
from bayes_herring.advice.harvest_rules import described
from bayes_herring.advice.risk import AppliedTo, RiskAnalysis
from bayes_herring.advice.rule_sources import named_rules
from bayes_herring.fit import Fit, load
from bayes_herring.io.iscam.files import read_projection
from bayes_herring.model.core.component import Settings
from bayes_herring.reporting import text
from bayes_herring.reporting.figures import overview
from bayes_herring.stock.windows import Years
from bayes_herring.studies import advise_report as report
from bayes_herring.studies import fits
from bayes_herring.studies.plans import plan_of, scenario_of
from bayes_herring.studies.study import Study, WorkbookStudy, study_folder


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
    rules = named_rules(fit.advice.rule if rule is None else rule)
    advice = fit.advice.under(next(iter(rules.values())))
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
    analysis = RiskAnalysis(advice, scenario, limit=limit, upper=upper, years=years, seed=seed)
    options = analysis.catch_options() if catches is None else _checked(catches)
    if out is not None:
        study_folder(out, "advise")

    tables = {
        "status": analysis.status(),
        "risk": analysis.risk_table(options),
        "harvest": analysis.harvest_table(rules),
    }
    if advice.has_dynamics:
        tables["projection"], tables["projection_risk"] = analysis.projection(
            advice.rule, applied_to
        )
        if any(each.target_f is not None for each in rules.values()):
            tables["f_multiples"] = advice.f_multiples(scenario=scenario)
    tables["summary"] = overview.summary_table(advice, analysis.limit)
    settings = {"limit": analysis.limit.text, "upper": analysis.upper.text, "seed": seed}
    study = WorkbookStudy(
        "advise",
        f"{advice.stock.name}: status and risk for {analysis.first_year}",
        {name: text.labelled(table, [advice]) for name, table in tables.items()},
        report.summary(analysis, tables, rules, applied_to),
        report.charts(analysis, tables, rules),
        report.details(analysis, tables, applied_to),
        list(filter(None, [text.warning(advice)])),
        settings | {"scenario": analysis.scenario.model_dump(), "rules": described(rules)},
    )
    return fits.finish(study, out)


def _checked(catches: Any) -> list[float]:
    try:
        tonnes = [float(each) for each in (catches if isinstance(catches, Iterable) else [catches])]
    except (TypeError, ValueError):
        tonnes = []
    if not tonnes or not all(math.isfinite(each) and each >= 0 for each in tonnes):
        raise InputError(f"catches is {catches!r}. Give one or more tonnages, none below 0.")
    return sorted(set(tonnes))
