"""Closed loops without refits, and the search for the highest rate that meets an objective."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.risk import RuleReferencePoints
from bayes_herring.studies.mse import trials
from bayes_herring.studies.mse.operating_models import MSEOperatingModel, pooled_scores, views_of
from bayes_herring.studies.mse.trials import AssessmentError, ManagementProcedure, TrueStocks
from bayes_herring.studies.runner import Runner


def shortcut_rules(
    runner: Runner,
    models: list[MSEOperatingModel],
    procedures: Mapping[str, ManagementProcedure],
    error: AssessmentError,
    objective: float,
) -> dict[str, Any]:
    """Return the result of `shortcut_trial` for each rule."""
    views, tasks = views_of(models), {}
    shapes: list[HarvestRule] = []
    for name, procedure in procedures.items():
        populations = [
            (m.stocks, RuleReferencePoints.of(m.advice.draws, procedure.rule, m.rows))
            for m in models
        ]
        tuning = procedure.rule.tuning_parameter
        shape = procedure.rule.model_copy(update={tuning.name: 0.0} if tuning else {})
        # Rules that differ only in their rate have the same highest one.
        tasks[name] = (
            name,
            procedure,
            populations,
            views,
            error,
            None if shape in shapes else objective,
        )
        shapes.append(shape)
    # The shortcut takes less time than to start a worker, or to keep its results.
    workers = runner.workers or (None if runner.scheduler else 1)
    outcomes = replace(runner, out=None, workers=workers).run(shortcut_trial, tasks, "Shortcut MSE")
    for name, outcome in outcomes.items():
        if outcome.error is not None:
            raise InputError(f"The rule '{name}' could not be tried: {outcome.error}")
    return {name: outcome.value for name, outcome in outcomes.items()}


def shortcut_trial(
    name: str,
    procedure: ManagementProcedure,
    populations: Sequence[tuple[TrueStocks, RuleReferencePoints]],
    views: Mapping[str, Mapping[int, float]],
    error: AssessmentError,
    objective: float | None,
    seed: int,
) -> dict[str, Any]:
    """Return a rule's paths by operating model, and its highest rate that meets any objective."""
    paths = [
        trials.shortcut_paths(procedure, stocks, points, error) for stocks, points in populations
    ]
    if (tuning := procedure.rule.tuning_parameter) is None or objective is None:
        return {"paths": paths, "highest": []}
    setting, values = tuning

    @cache
    def scores(i: int, value: float) -> dict[str, NDArray]:
        stocks, points = populations[i]
        tried = procedure._replace(rule=procedure.rule.model_copy(update={setting: value}))
        return trials.scores(
            trials.shortcut_paths(tried, stocks, points, error), stocks.limit, stocks.upper
        )

    def at(view: Mapping[int, float], value: float) -> dict[str, float]:
        return pooled_scores({i: scores(i, value) for i in view}, view)  # type: ignore[arg-type]

    def meets(view: Mapping[int, float], value: float) -> bool:
        return at(view, value)["probability_above_limit"] >= objective

    rows = []
    for label, view in views.items():
        best = trials.highest(values, partial(meets, view))
        row = {"operating_model": label, "rule": name, "setting": setting, "highest": best}
        rows.append(
            row | {"end_of_search": bool(best == values[-1])} | at(view, float(np.nan_to_num(best)))
        )
    return {"paths": paths, "highest": rows}
