"""Closed loops without refits, and the search for the highest rate that meets an objective."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.advice import trials
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.risk import RuleReferencePoints
from bayes_herring.advice.trials import Error, Procedure, World
from bayes_herring.studies.runner import Runner
from bayes_herring.studies.truths import (
    Truth,
    pooled_scores,
    views_of,
)


def screened_rules(
    runner: Runner,
    models: list[Truth],
    procedures: Mapping[str, Procedure],
    error: Error,
    objective: float,
) -> dict[str, Any]:
    """Return the result of `screening` for each rule."""
    views, tasks = views_of(models), {}
    shapes: list[HarvestRule] = []
    for name, procedure in procedures.items():
        worlds = [
            (m.world, RuleReferencePoints.of(m.advice.draws, procedure.rule, m.rows))
            for m in models
        ]
        tuning = procedure.rule.tuning_parameter
        shape = procedure.rule.model_copy(update={tuning.name: 0.0} if tuning else {})
        # Rules that differ only in their rate have the same highest one.
        tasks[name] = (
            name,
            procedure,
            worlds,
            views,
            error,
            None if shape in shapes else objective,
        )
        shapes.append(shape)
    # Screening takes less time than to start a worker, or to keep its results.
    workers = runner.workers or (None if runner.scheduler else 1)
    outcomes = replace(runner, out=None, workers=workers).run(screening, tasks, "Screening")
    for name, outcome in outcomes.items():
        if outcome.error is not None:
            raise InputError(f"The rule '{name}' could not be tried: {outcome.error}")
    return {name: outcome.value for name, outcome in outcomes.items()}


def screening(
    name: str,
    procedure: Procedure,
    worlds: Sequence[tuple[World, RuleReferencePoints]],
    views: Mapping[str, Mapping[int, float]],
    error: Error,
    objective: float | None,
    seed: int,
) -> dict[str, Any]:
    """Return a rule's paths by operating model, and its highest rate that meets any objective."""
    paths = [trials.screen(procedure, world, basis, error) for world, basis in worlds]
    if (tuning := procedure.rule.tuning_parameter) is None or objective is None:
        return {"paths": paths, "highest": []}
    setting, values = tuning

    @cache
    def scores(i: int, value: float) -> dict[str, NDArray]:
        world, basis = worlds[i]
        tried = procedure._replace(rule=procedure.rule.model_copy(update={setting: value}))
        return trials.scores(trials.screen(tried, world, basis, error), world.limit, world.upper)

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
