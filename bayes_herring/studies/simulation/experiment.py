"""The crossed experiment: scenarios by models by replicates."""

import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.api import fit_model
from bayes_herring.fit import Fit
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import Spec
from bayes_herring.reporting.figures import simulation as figures
from bayes_herring.reporting.html import Block
from bayes_herring.results import Samples, summarise
from bayes_herring.stock import Stock, gears
from bayes_herring.studies.fits import readable, refit
from bayes_herring.studies.runner import Outcome, Runner, task_seed
from bayes_herring.studies.simulation import scores
from bayes_herring.studies.simulation.operating_model import OperatingModel
from bayes_herring.studies.simulation.scenario import SimulationScenario
from bayes_herring.studies.simulation.simulator import SimulatedStock
from bayes_herring.studies.study import Chart, Study

_SERIES = (
    *("spawning_biomass", "recruitment", "numbers_at_age"),
    *("natural_mortality", "fishing_mortality", "harvest_rate"),
)
_NOTCHES = "Each box holds half the replicates. Models whose notches do not overlap differ."


def experiment(
    stock: Stock,
    truths: Sequence[tuple[SimulationScenario, Fit | Spec]],
    specs: Sequence[Spec],
    sampling: Sampling,
    replicates: int,
    runner: Runner,
) -> Study:
    """Fit every model to the same replicates of each scenario, which comes with its own model."""
    tasks, cases, notes, problems = {}, {}, [], []
    for scenario, fit in _fitted(stock, truths):
        operating = OperatingModel(fit, scenario)
        models = [spec.with_priors(scenario.assumed) for spec in specs]
        discarded = 0
        for replicate in range(1, replicates + 1):
            # The seed leaves out the scenario, so that all share their random numbers.
            simulated = operating.draw(task_seed(runner.seed, f"stock {replicate}"))
            discarded += simulated.truth.attrs["discarded"]
            data, truth = Stock(simulated.metadata, simulated.data), _truth(simulated)
            for spec in models:
                labels = {"scenario": scenario.name, "model": spec.name, "replicate": replicate}
                key = repr(tuple(labels.values()))
                tasks[key], cases[key] = (data, spec, sampling), (labels, truth)
        notes += [_describe(scenario, fit, discarded), *operating.notes]
        if not fit.converged:
            problems.append(f"The fit behind scenario '{scenario.name}' has not converged.")
    outcomes = runner.run(_estimate, tasks, "Fitting")

    fits = pd.DataFrame([cases[key][0] | _status(each) for key, each in outcomes.items()])
    if (fits["status"] == "failed").all():
        raise InputError(f"Every fit failed. The first: {fits['problem'].iloc[0]}")
    ratios = pd.concat(
        scores.ratios(each.value["estimates"], cases[key][1]).assign(**cases[key][0])
        for key, each in outcomes.items()
        if not each.error
    )
    settings = {
        "scenarios": [scenario.model_dump(mode="json") for scenario, _ in truths],
        "models": [spec.name for spec in specs],
        "replicates": replicates,
        "seed": runner.seed,
        "sampling": sampling.model_dump(exclude={"seed"}),
        "cpu_seconds": sum(each.value["cpu_seconds"] for each in outcomes.values() if each.value),
    }
    return _study(stock, ratios, fits, notes, [*problems, *_problems(fits)], settings)


def _fitted(
    stock: Stock, truths: Sequence[tuple[SimulationScenario, Fit | Spec]]
) -> Iterator[tuple[SimulationScenario, Fit]]:
    """Fit to the real data, once each and at the mode, the models that have no fit yet."""
    fits: dict[int, Fit] = {}
    for scenario, model in truths:
        if isinstance(model, Spec) and id(model) not in fits:
            fits[id(model)] = fit_model(stock, model, Sampling(mode=True, draws=4))
        yield scenario, model if isinstance(model, Fit) else fits[id(model)]


def _quantities(
    stock: Stock, rows: Mapping[str, NDArray], years: NDArray
) -> Iterator[tuple[str, NDArray, NDArray]]:
    """Yield each tested quantity's name, years and values, from arrays with a row per draw."""
    for name in filter(rows.__contains__, _SERIES):
        if name == "recruitment" and "recruitment_age" in rows:  # not the youngest age
            age = int(rows["recruitment_age"][0])
            yield name if age == stock.ages[0] else f"numbers_at_age_{age}", years, rows[name]
        elif name != "numbers_at_age":
            yield name, years, rows[name]
        elif (age := stock.first_fished_age()) != stock.ages[0]:
            yield f"numbers_at_age_{age}", years, rows[name][:, :, age - stock.ages[0]]
    yield "last_spawning_biomass", years[-1:], rows["spawning_biomass"][:, -1:]
    labels = gears.labels(stock)
    names = [f"catchability_{labels[survey]}" for survey in stock.surveys]
    for name in filter(rows.__contains__, ["unfished_spawning_biomass", "steepness", *names]):
        if rows[name].ndim == 1:
            yield name, np.zeros(1, int), rows[name][:, None]


def _truth(stock: SimulatedStock) -> pd.DataFrame:
    rows = {str(name): array.values[None] for name, array in stock.truth.items()}
    return pd.concat(
        pd.DataFrame({"quantity": name, "year": years, "truth": values[0]})
        for name, years, values in _quantities(stock, rows, stock.years)
    )


def _summary(samples: Samples) -> pd.DataFrame:
    rows = samples.select(*map(str, (*samples.data, *samples.constants)))
    quantities = _quantities(samples.stock, rows, samples.labels("spawning_biomass"))
    return pd.concat(
        [
            pd.DataFrame({"quantity": name, "year": years, **summarise(values)})
            for name, years, values in quantities
        ],
        ignore_index=True,
    )


def _estimate(stock: Stock, spec: Spec, sampling: Sampling, seed: int) -> dict[str, Any]:
    began = time.process_time()
    # A cohort analysis is given only the years with complete catches.
    fit = refit(*load_stock_and_model(stock, spec), sampling, None, seed)
    biomass = fit.results.central(lambda samples: samples.spawning_biomass)
    if np.isnan(biomass).all() or np.isinf(biomass).any() or (biomass <= 0).any():
        raise InputError("its spawning biomass is not a positive number")
    table = _summary(fit.results.draws)
    if fit.results.point is not None:
        table["median"] = _summary(fit.results.point)["median"]
    return {
        "estimates": table,
        "problem": "; ".join(fit.diagnostics["problems"]),
        "converged": fit.converged,
        "cpu_seconds": time.process_time() - began,
    }


def _status(outcome: Outcome) -> dict[str, str]:
    if outcome.error:
        return {"status": "failed", "problem": outcome.error}
    status = "converged" if outcome.value["converged"] else "not converged"
    return {"status": status, "problem": outcome.value["problem"]}


def _problems(fits: pd.DataFrame) -> Iterator[str]:
    for model, own in fits.groupby("model", sort=False):
        if (failed := own["problem"][own["status"] == "failed"]).size:
            yield (
                f"{len(failed)} of {len(own)} fits of '{model}' failed, and are left out. "
                f"The first: {failed.iloc[0]}"
            )
        if count := (own["status"] == "not converged").sum():
            yield f"{count} of {len(own)} fits of '{model}' did not converge. They are scored."


def _describe(scenario: SimulationScenario, fit: Fit, discarded: int) -> str:
    text = f"Scenario '{scenario.name}' is simulated from '{fit.spec.name}'."
    if scenario.description:
        text += f" {scenario.description.rstrip('.')}."
    if discarded:
        text += f" {discarded} histories that died out or could not yield the catch were redrawn."
    return text


def _study(
    stock: Stock,
    ratios: pd.DataFrame,
    fits: pd.DataFrame,
    notes: Sequence[str],
    problems: Sequence[str],
    settings: Mapping[str, Any],
) -> Study:
    deviations, years = scores.deviations(ratios), scores.by_year(ratios)
    summary, ranking = scores.summary(deviations), scores.ranking(deviations, fits)
    charts = {
        "bias": Chart(
            "Bias in spawning biomass",
            "The median over replicates and, with up to three models, a band that holds 90%.",
            partial(figures.bias_by_year, years[years["quantity"] == "spawning_biomass"]),
        )
    }
    for i, (name, own) in enumerate(deviations.groupby("scenario", sort=False), 1):
        suffix = f"_{i}" if len(settings["scenarios"]) > 1 else ""
        for column, title in (("md", "mean deviation"), ("mad", "mean absolute deviation")):
            draw = partial(figures.boxes, own, column, title.capitalize())
            charts[column + suffix] = Chart(f"Scenario '{name}': {title}", _NOTCHES, draw)
    method = "at the mode, with Laplace intervals" if settings["sampling"]["mode"] else "by NUTS"
    blocks: list[Block] = [
        ("lead", f"{settings['replicates']} replicates, fitted {method}. Spawning biomass:"),
        ("table", readable(ranking)),
        (
            "small",
            "MD and MAD are the mean and mean absolute log2(estimate / truth) over years: 1 is a "
            "factor of two. Coverage is the proportion of 90% intervals that hold the truth.",
        ),
        *(("note", note) for note in notes),
    ]
    details: list[Block] = [("heading", "All quantities"), ("table", readable(summary))]
    if len(ranking) == 1:  # there is nothing to rank, and room for the rest
        blocks[1] = ("table", readable(ranking.drop(columns=["rank", "beats_next"])))
        blocks.insert(2, ("table", readable(summary.drop(columns=["scenario", "model"]))))
        details = []
    tables = {"ranking": ranking, "summary": summary, "deviations": deviations, "years": years}
    title = f"Simulation test on {stock.name}"
    return Study(
        "simulate", title, tables | {"fits": fits}, blocks, charts, details, problems, settings
    )
