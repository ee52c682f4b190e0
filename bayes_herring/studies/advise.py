"""Advice from a saved fit: status, risk by catch, harvest rules and projections."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import Field

from bayes_herring._util.errors import InputError, parse
from bayes_herring._util.options import (
    FUTURE_OPTIONS,
    IntermediateOptions,
    ProjectionOptions,
    RunOptions,
    shared_options,
)
from bayes_herring.advice.harvest_rules import described
from bayes_herring.advice.projection_options import plan_of, scenario_of
from bayes_herring.advice.risk import AppliedTo, RiskAnalysis
from bayes_herring.advice.rule_sources import named_rules
from bayes_herring.advice.short_term.differences import from_assess_to_advise
from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.advice.short_term.scenarios import CatchScenarios, IntermediateYear
from bayes_herring.fit import Fit, load
from bayes_herring.io.iscam.files import read_projection
from bayes_herring.model.core.component import Settings
from bayes_herring.reporting import text
from bayes_herring.reporting.figures import overview
from bayes_herring.studies import advise_report as report
from bayes_herring.studies import fits
from bayes_herring.studies.study import Study, WorkbookStudy, study_folder


class _Options(Settings):
    years: int = Field(ge=1, le=200)
    applied_to: AppliedTo


@shared_options(*FUTURE_OPTIONS, RunOptions, without=["cores"])
def advise(
    run: Fit | str | Path,
    *,
    out: str | Path | None = None,
    catches: Iterable[float] | str | Path | None = None,
    rule: Any = None,
    applied_to: AppliedTo = "draws",
    years: int = 10,
    previous_advice: float | None = None,
    **options: Any,
) -> Study:
    """Give a fit's status, the risk of each catch, and a projection, with no refitting.

    Parameters
    ----------
    run : Fit, str or Path
        A fit, its NetCDF file, or the folder that `assess` wrote.
    out : str or Path, optional
        A folder for the tables, figures and report.
    catches : iterable of float, str or Path, optional
        Next year's catch options in tonnes, or an iSCAM .pfc file that lists them. By default
        they run from nothing to about a third of the forecast.
    rule : str, Path, mapping, callable or list, optional
        A harvest rule's name, a TOML file, a mapping like one, a function of the forecast and B0
        that returns a catch (all in tonnes), or several. The first is projected. By default it is
        the fit's own.
    applied_to : {"draws", "medians"}, default "draws"
        Whether the projected rule is applied to each draw, or once to the median forecast.
    years : int, default 10
        The length of the projection.
    previous_advice : float, optional
        The catch (t) that was advised for the intermediate year, to compare each scenario with.
    **options
        The reference points, and what is assumed of the future.

    Returns
    -------
    Study
        Its tables are ``status``, ``risk``, ``harvest`` and ``summary``; with dynamics,
        ``projection`` and ``projection_risk``; and under a rule in terms of F, ``f_multiples``.
        With an intermediate year it has ``intermediate_year`` and ``catch_scenarios``, and
        otherwise ``catch_options`` and ``assess_to_advise``.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> fit = bh.assess("haida-gwaii", mode=True)
    >>> risk = bh.advise(fit, catches=[0, 1000, 2000], years=3)["risk"]
    """
    parse(_Options, {"years": years, "applied_to": applied_to}, "The options")
    seed, limit, upper = RunOptions.of(options).seed, options["limit"], options["upper"]
    given = IntermediateOptions.among(options)
    intermediate = parse(
        IntermediateYear, given | {"previous_advice": previous_advice}, "The options"
    )
    fit = run if isinstance(run, Fit) else load(run)
    rules = named_rules(fit.advice.rule if rule is None else rule)
    advice = fit.advice if rule is None else fit.advice.under(next(iter(rules.values())))
    plan = plan_of(advice)
    if isinstance(catches, str | Path):
        plan = vars(read_projection(Path(catches)))
        catches = plan["catches"]
    elif catches is None and len(plan.get("catches", ())) > 1:
        catches = plan["catches"]
    scenario = scenario_of(advice, plan, **ProjectionOptions.among(options))
    analysis = RiskAnalysis(advice, scenario, limit=limit, upper=upper, years=years, seed=seed)
    tonnages = analysis.catch_options() if catches is None else _checked(catches)
    scenarios = None
    if advice.rule.has_intermediate_year or any(each is not None for each in given.values()):
        scenarios = CatchScenarios(advice, scenario, analysis.limit, intermediate, seed)
    elif previous_advice is not None:
        raise InputError(
            "previous_advice is for catch scenarios. Give the intermediate year's catch or F too."
        )
    short = ShortTermAdvice(analysis, scenarios, applied_to)
    if out is not None:
        study_folder(out, "advise")

    tables = {
        "status": analysis.status(),
        "risk": analysis.risk_table(tonnages),
        "harvest": analysis.harvest_table(rules).assign(rule_is_stand_in=advice.rule_is_stand_in),
        **short.tables(),
    }
    if scenarios is None:
        tables["assess_to_advise"] = from_assess_to_advise(analysis, applied_to)
    else:  # these two are of fishing in the intermediate year, and must not pass for the advice
        tables |= {
            name: tables[name].assign(year=scenarios.year - 1) for name in ("risk", "harvest")
        }
    if advice.has_dynamics:
        first = [scenarios.assumed["catch"], scenarios.advised] if scenarios else []
        tables["projection"], tables["projection_risk"] = analysis.projection(
            advice.rule, applied_to, first
        )
        if any(each.target_f is not None for each in rules.values()):
            tables["f_multiples"] = advice.f_multiples(scenario=scenario)
    tables["summary"] = overview.summary_table(advice, analysis.limit)
    settings = {"limit": analysis.limit.text, "upper": analysis.upper.text, "seed": seed}
    settings |= intermediate.model_dump(exclude_none=True)
    study = WorkbookStudy(
        "advise",
        f"{advice.stock.name}: status and risk for {short.harvest.year}",
        {name: text.labelled(table, [advice]) for name, table in tables.items()},
        report.summary(short, tables, rules),
        report.charts(analysis, tables, rules),
        report.details(short, tables, applied_to),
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
