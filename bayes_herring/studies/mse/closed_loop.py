"""Management strategy evaluation: harvest rules tried on simulated stocks, year by year."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_herring._util.defaults import LIMIT
from bayes_herring._util.errors import InputError, parse
from bayes_herring._util.options import (
    FUTURE_OPTIONS,
    RUNNER_OPTIONS,
    IntermediateOptions,
    ProjectionOptions,
    shared_options,
)
from bayes_herring.advice.harvest_rules import HarvestRule, described
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection_options import plan_of, scenario_of
from bayes_herring.advice.references import reference
from bayes_herring.advice.risk import PerceivedStock, RiskAnalysis, RuleReferencePoints
from bayes_herring.advice.rule_sources import named_rules
from bayes_herring.advice.short_term.scenarios import CatchScenarios, IntermediateYear
from bayes_herring.api import fit_model
from bayes_herring.fit import Fit, load
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model.spec import SpecSource
from bayes_herring.reporting import text
from bayes_herring.reporting.figures import mse as views
from bayes_herring.reporting.html import Block
from bayes_herring.reporting.tables import readable_highest, readable_procedures
from bayes_herring.studies.fits import finish, listed
from bayes_herring.studies.mse import trials
from bayes_herring.studies.mse.operating_models import (
    Design,
    operating_model_notes,
    operating_models,
    procedure_table,
    trajectory_table,
)
from bayes_herring.studies.mse.refits import refit_note, refitted_rules
from bayes_herring.studies.mse.shortcut import shortcut_rules
from bayes_herring.studies.mse.trials import AssessmentError, ManagementProcedure
from bayes_herring.studies.runner import Runner
from bayes_herring.studies.study import Chart, Study, WorkbookStudy, study_folder

_ASSUMED_SD, _ASSUMED_AUTOCORRELATION = 0.3, 0.5


@shared_options(*FUTURE_OPTIONS, *RUNNER_OPTIONS)
def mse(
    runs: Fit | str | Path | Sequence[Fit | str | Path],
    *,
    out: str | Path | None = None,
    rule: Any = None,
    model_weights: Sequence[float] | None = None,
    years: int = 15,
    replicates: int | None = None,
    refit: bool = False,
    model: SpecSource | None = None,
    error_sd: float | None = None,
    error_autocorrelation: float | None = None,
    error_bias: float | None = None,
    objective: float = 0.75,
    **options: Any,
) -> Study:
    """Try harvest rules in a closed loop, on stocks drawn from one or more fits of a stock.

    Parameters
    ----------
    runs : Fit, str or path, or a sequence of them
        Fits, or the folders that `assess` wrote. Each is an operating model.
    out : str or path, optional
        A folder for the tables, figures and report. A stopped study resumes from it.
    rule : str, path, mapping, function or a sequence of them, optional
        The harvest rules, as for `advise`. By default the fit's own, at its rate and at half of
        it, beside some others and no fishing.
    model_weights : sequence of float, optional
        The weight of each operating model; by default equal.
    years : int, default 15
        The length of the loop.
    replicates : int, optional
        The stocks drawn from each operating model: by default 1,000, or 100 with `refit`.
    refit : bool, default False
        Whether data are drawn from the fitted likelihoods, and a model is fitted at the mode,
        every year. Otherwise it is a shortcut MSE: the rule sees the true stock with an error.
    model : str, path or mapping, optional
        The model to refit; by default the first fit's.
    error_sd, error_autocorrelation, error_bias : float, optional
        The shortcut's error in ln biomass: by default the s.d. of the real forecast, 0.5 and 0.
    objective : float, default 0.75
        The least probability of being at or above the limit that a rule must give.
    **options
        The reference points, what is assumed of the future, and where the study runs.

    Returns
    -------
    Study
        With the tables ``procedures``, ``highest_rate`` and ``trajectories``, and with `refit`
        also ``refits``. Biomass and catch are in tonnes.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> fit = bh.assess("haida-gwaii", mode=True, draws=100)
    >>> study = bh.mse(fit, rule="hockey_stick", years=5, replicates=50)
    >>> study["procedures"]["rule"].tolist()
    ['hockey_stick']
    """
    fits = [each if isinstance(each, Fit) else load(each) for each in listed(runs)]
    given_weights = [1.0] * len(fits) if model_weights is None else listed(model_weights)
    replicates = (100 if refit else 1000) if replicates is None else replicates
    given = {"years": years, "replicates": replicates, "objective": objective}
    design = parse(Design, given | {"model_weights": given_weights}, "The options")
    errors = {"sd": error_sd, "autocorrelation": error_autocorrelation, "bias": error_bias}
    errors = {name: value for name, value in errors.items() if value is not None}
    _check(fits, design, refit, model, errors)
    runner = Runner.of(out, options)
    seed = runner.seed
    rules = _default_rules(fits[0].advice.rule) if rule is None else named_rules(rule)
    future, limit, upper = ProjectionOptions.among(options), options["limit"], options["upper"]
    intermediate = parse(IntermediateYear, IntermediateOptions.among(options), "The options")
    if limit == LIMIT and (own := next(filter(None, (r.limit for r in rules.values())), None)):
        limit = f"{own[1]:f} t"
    models = operating_models(fits, design, future, limit, upper, seed)
    if out is not None:
        study_folder(out, "mse")

    assessor = fits[0]
    if model is not None:
        assessor = fit_model(
            *load_stock_and_model(assessor.stock, model), Sampling(mode=True, seed=seed)
        )
    usual = scenario_of(assessor.advice, plan_of(assessor.advice), allocation=future["allocation"])
    analysis = RiskAnalysis(assessor.advice, usual, seed=seed)
    procedures, notes = _procedures(analysis, usual, rules, intermediate, seed)
    if rule is None and fits[0].advice.rule_is_stand_in:
        notes.append(f"No harvest rule is stated, so '{next(iter(rules))}' is only a stand-in.")
    if limit == LIMIT and text.limit_is_borrowed(fits[0].advice):
        notes.append("No limit is stated, so Canada's for herring stands in: see `mse --limit`.")
    sd = float(np.log(analysis.perceived.biomass).std()) if analysis.uncertain else _ASSUMED_SD
    defaults = {"sd": min(sd, 3), "autocorrelation": _ASSUMED_AUTOCORRELATION}
    error = parse(AssessmentError, defaults | errors, "The assessment's error")

    problems: list[str] = []
    tables = {}
    if refit:
        paths, tables["refits"], problems = refitted_rules(runner, assessor, models, procedures)
        error = trials.realised_error([p for each in paths.values() for p in each]) or error
        notes.append(refit_note(assessor, models, tables["refits"], error))
    shortcut = shortcut_rules(runner, models, procedures, error, objective)
    if not refit:
        paths = {name: each["paths"] for name, each in shortcut.items()}
        notes.append(
            "Shortcut MSE (screening), with no refits: the rule sees the true B0, and "
            f"{error.describe()}."
        )
    tables = {
        "procedures": procedure_table(models, procedures, paths, objective),
        "highest_rate": pd.DataFrame(
            [row for each in shortcut.values() for row in each["highest"]]
        ),
        "trajectories": trajectory_table(models, paths),
        **tables,
    }
    sources = [each.advice for each in dict.fromkeys([*fits, assessor])]
    kind = "refits" if refit else "screening"
    points = [reference(sources[0], each, "reference").text for each in (limit, upper)]
    study = WorkbookStudy(
        "mse",
        f"{assessor.stock.name}: harvest rules over {years} years, by {kind}",
        {
            name: text.labelled(table, sources).assign(
                assessment="screening" if name == "highest_rate" else kind
            )
            for name, table in tables.items()
            if len(table)
        },
        _summary(tables, rules, design, points, [*notes, *operating_model_notes(models)]),
        _charts(tables, objective),
        problems=[*filter(None, map(text.warning, sources)), *problems],
        settings=design.model_dump()
        | {"assessment": kind, "error": error.model_dump(), "rules": described(rules), "seed": seed}
        | {"limit": points[0], "upper": points[1]}
        | intermediate.model_dump(exclude_none=True)
        | {"scenarios": {each.name: each.scenario.model_dump() for each in models}},
    )
    return finish(study, out)


def _check(fits: list[Fit], design: Design, refit: bool, model: Any, errors: Mapping) -> None:
    if not fits or len(design.model_weights) != len(fits):
        raise InputError(
            f"There are {len(fits)} fits and {len(design.model_weights)} model weights. "
            "Give at least one fit, and a weight for each or for none."
        )
    if refit and errors:
        raise InputError("Refits make their own errors. Leave out the error options, or `refit`.")
    if model is not None and not refit:
        raise InputError("`model` is the one that is refitted. Add `refit`, or leave it out.")
    first = fits[0].stock
    for fit in fits:
        stock = fit.stock
        if refit:
            fit.results.model.check_rebuildable()
        if not fit.advice.has_dynamics:
            raise InputError(
                f"{stock.name}: '{fit.spec.name}' has no dynamics, so it cannot be an operating "
                "model. Give a fit of an age-structured model."
            )
        if (stock.name, stock.years[-1]) != (first.name, first.years[-1]):
            raise InputError(
                f"One fit is of {first.name} to {first.years[-1]}, and another of {stock.name} to "
                f"{stock.years[-1]}. Give fits of one stock that end in the same year."
            )


def _procedures(
    analysis: RiskAnalysis,
    scenario: ProjectionSettings,
    rules: Mapping[str, HarvestRule],
    given: IntermediateYear,
    seed: int,
) -> tuple[dict[str, ManagementProcedure], list[str]]:
    """Return the procedures, and a note if they have an intermediate year. If one has, all do."""
    ahead = [each for each in rules.values() if each.has_intermediate_year]
    if not ahead and given == IntermediateYear():
        return {
            name: ManagementProcedure(rule, analysis.perceived, analysis.reference_points(rule))
            for name, rule in rules.items()
        }, []
    advice = analysis.advice.under(next(iter(ahead or rules.values())))
    scenarios = CatchScenarios(advice, scenario, analysis.limit, given, seed)
    perceived, q = PerceivedStock.of(scenarios.future), advice.point_or_draws
    first = float(np.median(analysis.perceived.biomass)), scenarios.assumed["catch"]
    rows = np.arange(q.samples.count)
    note = (
        f"Every rule has an intermediate year: it sets each catch a year ahead, from a forecast "
        f"that takes the catch already set. The catch of {scenarios.year - 1} is "
        f"{text.rounded(first[1])} t, by {scenarios.assumed['basis']}, and the next catch is for "
        f"{scenarios.year}. The scores include {scenarios.year - 1}."
    )
    return {
        name: ManagementProcedure(rule, perceived, RuleReferencePoints.of(q, rule, rows), first)
        for name, rule in rules.items()
    }, [note]


def _default_rules(own: HarvestRule) -> dict[str, HarvestRule]:
    rules: dict[str, Any] = {own.form: own}
    if tuning := own.tuning_parameter:
        rules[f"half {own.form}"] = own.model_copy(
            update={tuning.name: getattr(own, tuning.name) / 2}
        )
    for name in ("minimum_escapement", "hockey_stick") if own.canadian else ():
        rules.setdefault(name, name)
    return named_rules(rules | {"no fishing": "constant_catch"})


def _summary(
    tables: Mapping[str, pd.DataFrame],
    rules: Mapping[str, HarvestRule],
    design: Design,
    points: Sequence[str],
    notes: Sequence[str],
) -> list[Block]:
    note = (
        f"Means of {design.replicates:,} replicates for each operating model, with Monte Carlo "
        f"errors in brackets. SB is spawning biomass; the limit is {points[0]} and the upper "
        f"reference {points[1]}. A rule meets the objective if P(SB >= limit) is at least "
        f"{design.objective:g}. A rule's first catch comes from the real assessment."
    )
    blocks: list[Block] = [
        ("table", readable_procedures(tables["procedures"])),
        ("small", note),
        *(("small", f"{name}: {each}.") for name, each in described(rules).items()),
    ]
    if len(highest := tables["highest_rate"]):
        blocks += [("heading", "The highest rate that meets the objective")]
        blocks += [("table", readable_highest(highest))]
    return [*blocks, *(("note", note) for note in notes)]


def _charts(tables: Mapping[str, pd.DataFrame], objective: float) -> dict[str, Chart]:
    return {
        "trade_off": Chart(
            "Conservation against catch",
            "Bars are two Monte Carlo errors. Any open circles are single operating models.",
            partial(views.trade_off, tables["procedures"], objective),
        ),
        "trajectories": Chart(
            "Biomass and catch",
            "Medians over the weighted operating models. Bands are 90%; dashes, the lowest 5%.",
            partial(views.trajectories, tables["trajectories"]),
        ),
    }
