"""Closed loops in which the stock is really assessed each year."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_herring._util.errors import InputError
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.projection.settings import ProjectionSettings, has_curve
from bayes_herring.advice.projection.state import ProjectedYear, ProjectionState
from bayes_herring.advice.risk import PerceivedStock, RiskAnalysis, RuleReferencePoints
from bayes_herring.api import fit_model
from bayes_herring.fit import Fit
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec
from bayes_herring.stock import Stock
from bayes_herring.studies.mse import trials
from bayes_herring.studies.mse.observation import Monitoring, ObservationErrorModel
from bayes_herring.studies.mse.operating_models import MSEOperatingModel
from bayes_herring.studies.mse.trials import AssessmentError, ManagementProcedure, Paths, paths_of
from bayes_herring.studies.runner import Runner, task_seed

_TOLERATED = 0.05  # the proportion of refits that may fail
_AT_THE_MODE = Sampling(mode=True, draws=4)


def refitted_rules(
    runner: Runner,
    assessor: Fit,
    models: list[MSEOperatingModel],
    procedures: Mapping[str, ManagementProcedure],
) -> tuple[dict[str, list[Paths]], pd.DataFrame, list[str]]:
    """Return each rule's paths by operating model, an account of the refits, and any problems."""
    tasks = {}
    firsts = {name: procedure.start() for name, procedure in procedures.items()}
    for model in models:
        observation = _observation(model)[0]
        for i in range(len(model.rows)):
            one = np.array([i])
            true = (
                model.stocks.future.rows(one),
                observation.replicate(i),
                model.scenario.allocation,
            )
            for name, procedure in procedures.items():
                assessed = model.advice.stock, assessor.spec, procedure.rule, firsts[name]
                tasks[repr((name, model.name, i))] = (
                    *assessed,
                    *true,
                    task_seed(model.seed, str(i)),
                )
    if any(not each.rule.is_storable for each in procedures.values()):
        runner = replace(runner, out=None)  # nothing tells whether a function has been edited since
    outcomes = runner.run(replicate, tasks, "Closed loops")
    for key, outcome in outcomes.items():
        if outcome.error is not None:  # leaving it out could flatter the rule
            raise InputError(
                f"The closed loop {key} stopped: {outcome.error}. Run it again to resume."
            )

    paths: dict[str, list[Paths]] = {name: [] for name in procedures}
    rows, problems = [], []
    for name in procedures:
        for model in models:
            values = [outcomes[repr((name, model.name, i))].value for i in range(len(model.rows))]
            paths[name].append(
                {n: np.vstack([v["paths"][n] for v in values]) for n in values[0]["paths"]}
            )
            failures = [reason for value in values for reason in value["failures"]]
            count, error = sum(v["refits"] for v in values), trials.realised_error(paths[name][-1:])
            row = {
                "operating_model": model.name,
                "rule": name,
                "refits": count,
                "failed": len(failures),
                "first_failure": next(iter(failures), ""),
            }
            rows.append(row | {f"error_{n}": value for n, value in dict(error or {}).items()})
            if len(failures) > _TOLERATED * count:
                problems.append(
                    f"FAILED REFITS: {len(failures)} of {count} for '{name}' under '{model.name}', "
                    f"so its scores are not the rule's. The first: {failures[0].rstrip('.')}."
                )
    return paths, pd.DataFrame(rows), problems


def refit_note(
    assessor: Fit, models: list[MSEOperatingModel], account: pd.DataFrame, error: AssessmentError
) -> str:
    """Return what the refits were, in words."""
    first, failed = models[0], account["failed"].sum()
    failures = f"In {failed:,} it failed, and the last catch stood" if failed else "None failed"
    return (
        f"Real refits: '{assessor.spec.name}' was fitted at the mode {account['refits'].sum():,} "
        f"times. {failures}. New data each year, from the fitted likelihoods: the catch, "
        f"{Monitoring(*_observation(first)).describe()}. "
        f"The highest rates are by a shortcut MSE, in which the rule sees {error.describe()}"
        f"{', as measured in these refits' if 'error_sd' in account else ''}."
    )


def _observation(model: MSEOperatingModel) -> tuple[ObservationErrorModel, ProjectedYear]:
    """Return an operating model's observation models, and a year of its projection."""
    year, _ = model.stocks.future.rows([0]).step(catch=0.0)
    return ObservationErrorModel.of(model.advice.results.draws, year, model.rows), year


def replicate(
    stock: Stock,
    spec: Spec,
    rule: HarvestRule,
    first: tuple[float, list[float]],
    future: ProjectionState,
    observation: ObservationErrorModel,
    allocation: dict[str, float] | None,
    sampling_seed: int,
    seed: int,
) -> dict[str, Any]:
    """Return one true stock's paths, and why any refit was not used.

    `first` is from `ManagementProcedure.start`. When a refit fails, the last catch stands. Samples
    depend on `sampling_seed` alone, so that all rules meet the same errors.
    """
    forecast, asked = [first[0]], [*first[1]]
    years: list[ProjectedYear] = []
    failures, refits, monitoring = [], 0, None
    for i in range(future.years):
        if i:
            biomass, catch = np.nan, asked[-1]
            if rule.needs_assessment:
                monitoring = monitoring or Monitoring(observation, years[-1])
                stock = monitoring.extended(stock, years[-1], [sampling_seed, i])
                refits += 1
                try:
                    biomass, catch = _advised(stock, spec, rule, allocation, asked[i:])
                except (InputError, np.linalg.LinAlgError) as error:
                    failures.append(str(error))
            forecast.append(biomass)
            asked.append(catch)
        year, future = future.step(catch=asked[i])
        years.append(year)
    paths: Paths = paths_of(years, asked, forecast)
    return {"paths": paths, "refits": refits, "failures": failures}


def _advised(
    stock: Stock,
    spec: Spec,
    rule: HarvestRule,
    allocation: dict[str, float] | None,
    already_set: list[float],
) -> tuple[float, float]:
    """Return next year's forecast, and the first catch (t) after any that is `already_set`."""
    fit = fit_model(stock, spec, _AT_THE_MODE)
    if not fit.converged:
        raise InputError("; ".join(fit.diagnostics["problems"]))
    advice = fit.advice.under(rule)
    point = advice.point_or_draws
    if advice.has_dynamics:
        rows = np.zeros(1, int)
        recruitment: Any = "curve" if has_curve(point.samples) else "geometric_mean"
        scenario = ProjectionSettings(recruitment=recruitment, allocation=allocation, noise=False)
        perceived = PerceivedStock.of(
            ProjectionState.of(point.samples, advice.settings, scenario, 1)
        )
    else:
        analysis = RiskAnalysis(advice)
        rows, perceived = analysis.rows, analysis.perceived
    forecast = float(np.median(perceived.biomass))
    for catch in already_set:
        perceived = perceived.after(catch)
    catch = perceived.quota(rule, RuleReferencePoints.of(point, rule, rows))
    if not np.isfinite(catch):
        raise InputError("the fit gave no finite catch")
    return forecast, catch
