"""Time the state-space model: a step of NUTS at 50 and 500 years, and sampling North Sea herring.

python benchmarks/state_space.py
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np

import bayes_herring as bh
from bayes_herring.inference.budget import Budget
from bayes_herring.inference.density import Density
from bayes_herring.inference.infer import _find_marginal_mode
from bayes_herring.model import Spec, assemble
from bayes_herring.stock import Metadata, Stock

DATA = Path(
    os.environ.get("BAYES_HERRING_REFERENCE_DATA", Path(__file__).parents[2] / "shared/data")
)
AGES = np.arange(1, 9)


def made_up(years: int) -> Stock:
    """Return a stock with errors in its survival, its catches and one survey."""
    rng, numbers, catch, index = np.random.default_rng(0), 500 * 0.6 ** (AGES - 1), [], []
    for year in range(years):
        f = 0.3 * np.minimum(AGES / 3, 1) * rng.lognormal(0.4 * np.sin(year / 5), 0.1, len(AGES))
        left = numbers * np.exp(-f - 0.2)
        catch.append(f / (f + 0.2) * (numbers - left) * rng.lognormal(0, 0.2, len(AGES)))
        index.append(numbers * rng.lognormal(0, 0.3, len(AGES)))
        older = np.r_[left[:-2], left[-2:].sum()] * rng.lognormal(0, 0.1, len(AGES) - 1)
        numbers = np.r_[500 * rng.lognormal(0, 0.6), older]
    survey = {"measures": "numbers", "timing": 0.0}
    metadata = Metadata(name="Made up", fleets={"trawl": {}}, surveys={"acoustic": survey})
    tables = {"catch_at_age": np.array(catch)[:, None], "index_at_age": np.array(index)[:, None]}
    tables |= {"weight": AGES / 20, "maturity": AGES > 2, "natural_mortality": 0.2 + 0 * AGES}
    return Stock.from_arrays(metadata, 1500 + np.arange(years), AGES, tables)


def step(years: int) -> tuple[int, float, float]:
    """Return the unknowns, the CPU microseconds of a whitened gradient, and the mode's seconds."""
    assembled = assemble(made_up(years), Spec.load("state-space"))
    density = Density(assembled.model, assembled.starts, assembled.transforms)
    objective, began = density.log_posterior.value_and_gradient, time.process_time()
    whitened = _find_marginal_mode(density, assembled, Budget(10**7)).metric.whitened(objective)
    searching, times = time.process_time() - began, []
    z = np.random.default_rng(0).standard_normal(len(density.start))
    for _ in range(300):
        began = time.process_time()
        whitened(z)
        times.append(time.process_time() - began)
    return len(z), 1e6 * float(np.median(times)), searching


def sampling(model: str, seed: int) -> float:
    """Return the seconds until North Sea herring has converged, pilot and retries included."""
    fit = bh.assess(DATA / "lowestoft/north-sea-herring", model, seed=seed, progress=False)
    return fit.diagnostics["sampling_seconds"] if fit.converged else np.inf


if __name__ == "__main__":
    warnings.simplefilter("ignore", bh.AssessmentWarning)
    step(10)  # fills the caches
    short, long = step(50), step(500)
    print("| | 50 years | 500 years | Ratio |\n| --- | --- | --- | --- |")
    for name, a, b in zip(("Unknowns", "A step (µs)", "The mode (s)"), short, long, strict=True):
        print(f"| {name} | {a:,.4g} | {b:,.4g} | {b / a:.1f} |", flush=True)
    times = np.array([[sampling(m, s) for s in range(3)] for m in ("state-space", "catch-at-age")])
    ours, other = np.median(times, axis=1)
    print(f"\nNorth Sea, median of three seeds: {ours:.1f} s / {other:.1f} s = {ours / other:.1f}")
    print(times.round(1))
