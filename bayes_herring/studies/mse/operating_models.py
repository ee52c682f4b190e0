"""The operating models of a closed loop, and scores weighted over them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from bayes_herring.advice.notes import NO_B0
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.advice.projection_options import plan_of, scenario_of
from bayes_herring.advice.references import reference
from bayes_herring.advice.summary import Advice
from bayes_herring.fit import Fit
from bayes_herring.model.core.component import Settings
from bayes_herring.studies.fits import distinct
from bayes_herring.studies.mse import trials
from bayes_herring.studies.mse.trials import ManagementProcedure, Paths, TrueStocks
from bayes_herring.studies.runner import task_seed

WEIGHTED = "weighted"


class Design(Settings):
    """The size of a closed loop, and the least probability of being at or above the limit."""

    years: int = Field(ge=1, le=200)
    replicates: int = Field(ge=2, le=100_000)
    objective: float = Field(gt=0, le=1)
    model_weights: list[PositiveFloat]


@dataclass(frozen=True)
class MSEOperatingModel:
    """An operating model, with the fit and the draws that it was made of."""

    name: str
    weight: float
    advice: Advice
    scenario: ProjectionSettings
    rows: NDArray
    seed: int
    stocks: TrueStocks


def operating_models(
    fits: list[Fit], design: Design, future: dict[str, Any], limit: str, upper: str, seed: int
) -> list[MSEOperatingModel]:
    """Return an operating model for each fit. `future` has the options of its scenario."""
    names, models = distinct([WEIGHTED, *(fit.results.model.name for fit in fits)])[1:], []
    for i, (name, fit, weight) in enumerate(zip(names, fits, design.model_weights, strict=True)):
        advice, samples, own = fit.advice, fit.results.draws, task_seed(seed, f"model {i}")
        scenario = scenario_of(advice, plan_of(advice), **future).resolved(samples)
        rng = np.random.default_rng(task_seed(own, "draws"))
        draws = rng.permutation(samples.count)
        rows = np.resize(draws, design.replicates)
        stocks = TrueStocks(
            ProjectionState.of(samples, advice.settings, scenario, design.years, own, rows),
            reference(advice, limit, "limit").tonnes(advice.draws)[rows],
            reference(advice, upper, "upper").tonnes(advice.draws)[rows],
            rng.standard_normal((len(rows), design.years)),
        )
        relative = weight / sum(design.model_weights)
        models.append(MSEOperatingModel(name, relative, advice, scenario, rows, own, stocks))
    return models


def operating_model_notes(models: list[MSEOperatingModel]) -> list[str]:
    """Return each operating model in words."""
    notes = []
    for model in models:
        results = model.advice.results
        source = {"nuts": "posterior draws", "mode": "Laplace draws around the mode"}
        stocks = source.get(results.method, "the method's draws")
        if not results.has_intervals:
            stocks = "one estimate, so the risks leave out its uncertainty"
        notes.append(
            f"Operating model '{model.name}', weight {model.weight:.2f}: {stocks}. "
            f"{model.scenario.describe(results.draws)}"
            + ("" if model.advice.has_b0 else f" {NO_B0}")
        )
    return notes


def views_of(models: Sequence[MSEOperatingModel]) -> dict[str, dict[int, float]]:
    """Return the weight of each operating model in each row of a table."""
    each = {model.name: {i: 1.0} for i, model in enumerate(models)}
    return each | (
        {WEIGHTED: {i: m.weight for i, m in enumerate(models)}} if len(models) > 1 else {}
    )


def pooled_scores(
    scores: Sequence[Mapping[str, NDArray]], view: Mapping[int, float]
) -> dict[str, float]:
    """Return the weighted mean of each score, and its Monte Carlo error."""
    row = {}
    for name in scores[next(iter(view))]:
        groups = [scores[i][name] for i in view]
        row[name], row[f"{name}_error"] = trials.pooled(groups, list(view.values()))
    return row


def procedure_table(
    models: list[MSEOperatingModel],
    procedures: Mapping[str, ManagementProcedure],
    paths: Mapping[str, list[Paths]],
    objective: float,
) -> pd.DataFrame:
    """Return each rule's scores in each operating model, and over all of them."""
    rows = []
    for label, view in views_of(models).items():
        for name, procedure in procedures.items():
            pairs = zip(paths[name], models, strict=True)
            row = pooled_scores(
                [trials.scores(p, m.stocks.limit, m.stocks.upper) for p, m in pairs], view
            )
            allowed = procedure.perceived.allowed(
                procedure.rule, procedure.points, procedure.applied_to
            )
            rows.append(
                {
                    "operating_model": label,
                    "weight": sum(models[i].weight for i in view),
                    "rule": name,
                }
                | row
                | {"next_catch": procedure.first_catch()}
                | {"next_rate": float(np.median(allowed / procedure.perceived.biomass))}
                | {"meets_objective": row["probability_above_limit"] >= objective}
            )
    return pd.DataFrame(rows)


def trajectory_table(
    models: list[MSEOperatingModel], paths: Mapping[str, list[Paths]]
) -> pd.DataFrame:
    """Return quantiles by rule and year, over the weighted operating models."""
    weights = np.concatenate([np.full(len(m.rows), m.weight) for m in models])
    limit, parts = np.concatenate([m.stocks.limit for m in models])[:, None], []
    for name, each in paths.items():
        series = {n: np.vstack([p[n] for p in each]) for n in ("spawning_biomass", "catch")}
        for quantity, values in (
            series | {"ratio_to_limit": series["spawning_biomass"] / limit}
        ).items():
            levels = np.quantile(
                values, [0.5, 0.05, 0.95], axis=0, weights=weights, method="inverted_cdf"
            )
            years = models[0].advice.stock.years[-1] + 1 + np.arange(values.shape[1])
            columns = dict(zip(("median", "lower", "upper"), levels, strict=True))
            parts.append(
                pd.DataFrame({"rule": name, "quantity": quantity, "year": years} | columns)
            )
    return pd.concat(parts, ignore_index=True)
