"""Simulation-based calibration: with truths drawn from the prior, their ranks must be uniform."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from bayes_herring._util.errors import InputError
from bayes_herring.inference.density import Density
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.priors import Priors
from bayes_herring.model.observations.index import PINNED_SCALE
from bayes_herring.reporting.figures import simulation as figures
from bayes_herring.results import Results
from bayes_herring.stock import Stock, gears
from bayes_herring.studies.fits import readable, refit
from bayes_herring.studies.runner import Runner, task_seed
from bayes_herring.studies.simulation.operating_model import MAX_TRIES
from bayes_herring.studies.simulation.simulator import SimulatedStock, Simulator
from bayes_herring.studies.study import Chart, Study

RANKS = 200  # the truth's place among 199 draws, so that exactly 90% are the middle 180
SPAN = 100.0  # how far a simulated index may stray beyond the range of the real one
FALSE_ALARM = 0.05  # the chance that a calibrated model fails any of the tests
_LAST = ("spawning_biomass", "natural_mortality", "recruitment")
_PLOTTED = ("unfished", "last_", "steepness", "catchability", "base_natural", "log_likelihood")


def calibrate(
    stock: Stock, spec: Spec, sampling: Sampling, replicates: int, runner: Runner
) -> Study:
    """Fit a model to stocks drawn from its own prior, and test the ranks of their truths."""
    if sampling.draws * (1 if sampling.mode else sampling.chains) < 2 * RANKS:
        raise InputError(f"Ranks need at least {2 * RANKS} draws in all. Give more draws.")
    simulator, spec = prior_simulator(stock, spec)
    tasks, discarded = {}, 0
    for replicate in range(1, replicates + 1):
        simulated = prior_stock(simulator, task_seed(runner.seed, f"stock {replicate}"))
        if replicate == 1:
            _check_unmoved(simulator, spec, simulated)
        discarded += simulated.truth.attrs["discarded"]
        data = Stock(simulated.metadata, simulated.data)
        tasks[f"replicate {replicate}"] = (
            data,
            spec,
            sampling,
            _tested(simulator, simulated.truth),
        )
    outcomes = list(runner.run(_rank, tasks, "Calibrating").values())

    failed = [f"Replicate {i} failed: {o.error}" for i, o in enumerate(outcomes, 1) if o.error]
    done = {i: o.value for i, o in enumerate(outcomes, 1) if not o.error}
    if len(done) < 2:
        raise InputError(f"A test needs two replicates or more. {' '.join(failed[:1])}")
    ranks = pd.concat([each["ranks"].assign(replicate=i) for i, each in done.items()])
    fits = pd.DataFrame([{"replicate": i, **each["fit"]} for i, each in done.items()])
    tests = uniformity(ranks)
    faulty = tests["quantity"][~tests["passed"]].tolist()
    conclusion = (
        f"NOT CALIBRATED: {', '.join(faulty)}." if faulty else "No miscalibration was found."
    )
    unconverged = int((~fits["converged"]).sum())
    problems = [conclusion] * bool(faulty) + failed[:10]
    if unconverged:
        problems.append(
            f"{unconverged} of {len(fits)} fits did not converge. Their ranks are kept."
        )
    plotted = ranks[ranks["quantity"].str.startswith(_PLOTTED)]
    method = "the Laplace approximation at the mode" if sampling.mode else "NUTS"
    return Study(
        "simulate",
        f"Calibration of '{spec.name}' on the design of {stock.name}",
        {"calibration": tests, "ranks": ranks.reset_index(drop=True), "fits": fits},
        [
            (
                "lead",
                f"{conclusion} {len(fits)} replicates by {method}; {len(failed)} more failed.",
            ),
            ("table", readable(tests)),
            (
                "small",
                f"A quantity passes if both p values exceed {FALSE_ALARM / (2 * len(tests)):.2g}: "
                f"{FALSE_ALARM:.0%} shared among the tests. Coverage is that of 90% intervals. "
                f"{discarded} prior draws were discarded for an index over {SPAN:g} times beyond "
                "the real range. That depends on the data alone, so the test stays valid.",
            ),
        ],
        {
            "ranks": Chart(
                "Ranks of the truth",
                "The ranks' cumulative distribution, less the uniform one, with ArviZ's p value. "
                "A hump means that estimates are too high, and a dip too low. A rise, a fall and "
                "a rise again mean that intervals are too narrow.",
                partial(figures.rank_ecdf, plotted),
            )
        },
        problems=problems,
        settings={
            "model": spec.name,
            "replicates": replicates,
            "discarded": discarded,
            "seed": runner.seed,
            "sampling": sampling.model_dump(exclude={"seed"}),
            "cpu_seconds": sum(each["cpu_seconds"] for each in done.values()),
        },
    )


def uniformity(ranks: pd.DataFrame) -> pd.DataFrame:
    """Return by quantity the tests that ranks are uniform, and that 90% intervals cover."""
    from arviz_stats.base import array_stats

    rows = []
    for quantity, own in ranks.groupby("quantity", sort=False):
        covered = int(own["rank"].between(RANKS // 20, RANKS - RANKS // 20 - 1).sum())
        rows.append(
            {
                "quantity": quantity,
                "mean_rank": own["share_below"].mean(),
                "uniformity_p": float(array_stats.uniformity_test(own["share_below"].values)[0]),
                "coverage": covered / len(own),
                "coverage_p": stats.binomtest(covered, len(own), 0.9).pvalue,
            }
        )
    tests = pd.DataFrame(rows)
    least = tests[["uniformity_p", "coverage_p"]].min(axis=1, skipna=False)
    return tests.assign(passed=least > FALSE_ALARM / (2 * len(tests)))


def prior_simulator(stock: Stock, spec: Spec) -> tuple[Simulator, Spec]:
    """Return a simulator and its model, with what it takes from data held at the real stock's.

    That is the reference biomass, the scales of q and of the numbers at age, and the bins of
    the age samples.
    """
    assembled, own, labels = assemble(stock, spec), {}, gears.labels(stock)
    for survey in stock.surveys:
        info = assembled.parameters.get(f"catchability_{labels[survey]}")
        if info and info.key[1] == "relative_catchability":
            own[survey] = {PINNED_SCALE: info.relative_to}
    priors = spec.priors.updated(Priors(gear=own))
    pinned: dict[str, Any] = {"reference_biomass": assembled.reference_biomass, "priors": priors}
    pinned["data_scales"] = dict(assembled.data_scales)
    data = stock.data.copy(deep=True)
    for i, gear in enumerate([*stock.fleets, *stock.surveys] if "ages" in data else []):
        samples = data["ages"].values[:, i]
        bins = spec.of_gear(stock, "ages", gear).fitted_bins(stock, gear)
        pooled = bins.observed * np.nansum(samples[bins.years], axis=1, keepdims=True)
        samples[:] = np.nan
        samples[bins.years] = np.where(bins.read, pooled, np.nan)
    spec = _unpooled(spec.model_copy(update=pinned))
    simulator = Simulator(assemble(Stock(stock.metadata, data), spec))
    if simulator.penalties:
        raise InputError(
            f"Model '{spec.name}' has penalties ({', '.join(simulator.penalties)}), so its prior "
            "cannot be drawn from. Calibrate a model with proper priors, such as 'herring'."
        )
    return simulator, spec


def _unpooled(spec: Spec) -> Spec:
    """Return a model that pools an age only if a sample has none of it."""

    def own(settings: Any) -> Any:
        ages = settings.ages and settings.ages.model_copy(update={"pool_below": 0.0})
        return settings.model_copy(update={"ages": ages})

    return own(spec).model_copy(update={"gear": {n: own(each) for n, each in spec.gear.items()}})


def prior_stock(simulator: Simulator, seed: int) -> SimulatedStock:
    """Draw a stock from the prior, F and catches included, until its indices are plausible."""
    for attempt in range(MAX_TRIES):
        values = dict(simulator.inputs)
        with np.errstate(all="ignore"):
            for name in values:
                values[name] = simulator.draw(name, values, (seed, attempt))
            truth = simulator.evaluate(values)
            if not np.isfinite(truth["catch_at_age"]).all():
                continue  # extinct beyond what a number can hold, and so are its indices
            data = simulator.observe(truth, (seed, attempt))
        if all(_plausible(simulator, name, each) for name, each in data.items()):
            stock = simulator.as_stock(truth, data)
            stock.truth["log_likelihood"] = simulator.log_likelihood(truth, data)
            stock.truth.attrs |= {"seed": seed, "discarded": attempt}
            return stock
    raise InputError(
        f"Model '{simulator.assembled.name}': none of {MAX_TRIES} stocks drawn from the prior "
        f"had indices within {SPAN:g} times the range of the real ones. Narrow the priors."
    )


def _check_unmoved(simulator: Simulator, spec: Spec, stock: SimulatedStock) -> None:
    """Refuse a model that changes when it is built on other data: its ranks would mislead."""
    truth = {n: stock.truth[n].values for n in simulator.free}

    def terms(model: Any) -> list[float]:
        density = Density(model, truth)
        groups = (density.program(own) for own in (density.log_priors, density.log_likelihoods))
        return [sum(x.sum() for x in each(density.start).values()) for each in groups]

    refitted = assemble(stock, spec).model
    drawn = [terms(simulator.model)[0], stock.truth["log_likelihood"].item()]
    if refitted.coords != simulator.model.coords or not np.allclose(terms(refitted), drawn):
        raise InputError(
            f"Model '{spec.name}' takes part of its priors or equations from the data that it "
            "fits, so no one prior can be calibrated. Test it with a scenario instead."
        )


def _plausible(simulator: Simulator, name: str, values: NDArray) -> bool:
    if simulator.assembled.data_sets[name].table not in ("index", "index_at_age"):
        return bool(np.isfinite(values).all())
    real = simulator.real[name]
    if not (values[real > 0] > 0).all():
        return False
    drawn, real = (np.where(real > 0, x, 0).reshape(len(x), -1).sum(axis=1) for x in (values, real))
    return bool(real.min() / SPAN < drawn.min() and drawn.max() < real.max() * SPAN)


def _tested(simulator: Simulator, truth: xr.Dataset) -> dict[str, float]:
    """Return the last year's state, each estimated parameter, and the log likelihood."""
    known = {f"last_{name}": truth[name].values[-1] for name in _LAST}
    names = [*simulator.parameters.values(), "log_likelihood"]
    known |= {name: truth[name].values for name in names if not truth[name].ndim}
    return {name: float(value) for name, value in known.items()}


def _draws(results: Results, name: str) -> NDArray:
    if name == "log_likelihood":
        terms = results.idata["log_likelihood"].to_dataset().values()
        return np.hstack([x.values.reshape(x.shape[0] * x.shape[1], -1) for x in terms]).sum(axis=1)
    draws = results.draws.get(name)
    return results.draws[name.removeprefix("last_")][:, -1] if draws is None else draws


def _rank(
    stock: Stock, spec: Spec, sampling: Sampling, truth: Mapping[str, float], seed: int
) -> dict[str, Any]:
    began, rng = time.process_time(), np.random.default_rng(seed)
    fit = refit(stock, spec, sampling, None, seed)
    rows = []
    for name, true in truth.items():
        draws = _draws(fit.results, name)
        if not np.isfinite(draws).all():
            raise InputError(f"its draws of {name} are not all numbers")
        if np.ptp(draws):  # a fixed M has no rank
            # Draws far apart are nearly independent. At the mode, half mirror the rest.
            apart = np.linspace(0, len(draws) // (1 + sampling.mode) - 1, RANKS - 1).astype(int)
            rank = int((draws[apart] < true).sum())
            rows.append((name, true, np.median(draws), rank, (rank + rng.random()) / RANKS))
    kept = ("converged", "max_rhat", "min_ess_bulk", "divergences")
    return {
        "ranks": pd.DataFrame(rows, columns=["quantity", "truth", "median", "rank", "share_below"]),
        "fit": {name: fit.diagnostics[name] for name in kept},
        "cpu_seconds": time.process_time() - began,
    }
