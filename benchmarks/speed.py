"""Time the Strait of Georgia assessment, beside PyMC's and nutpie's own samplers.

    python benchmarks/speed.py [PART ...]

Every measurement is a new process, so that imports, caches and memory are its own.
"""

import json
import os
import platform
import resource
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import timeit
from pathlib import Path
from typing import Any

DATA = os.environ.get("BAYES_HERRING_REFERENCE_DATA", Path(__file__).parents[2] / "shared/data")
SOG = str(Path(DATA) / "iscam-2011" / "sog" / "sog.dat")
MODELS = ("iscam-2011", "herring")
clock = time.perf_counter


def _density(stock: Any, spec: Any) -> Any:
    from bayes_herring.inference.density import Density
    from bayes_herring.model import assemble

    assembled = assemble(stock, spec)
    return Density(assembled.model, assembled.starts, assembled.transforms)


def _microseconds(function: Any) -> float:
    return statistics.median(timeit.repeat(function, number=20, repeat=200)) / 20 * 1e6


def phases(model: str) -> dict[str, float]:
    """Time each phase of one assessment, and then refits."""
    began = clock()
    import arviz_plots  # noqa: F401

    import bayes_herring as bh
    import bayes_herring.inference.estimate
    import bayes_herring.inference.nuts
    from bayes_herring.autodiff import machine
    from bayes_herring.io.select_model import load_stock_and_model

    imported = clock()
    stock, spec = load_stock_and_model(SOG, model)
    density = _density(stock.until(stock.years[3]), spec)
    density.log_posterior.value_and_gradient(density.start)
    machine.whitened(), machine.no_outputs()
    compiled = clock()
    fits = [bh.assess(SOG, model, seed=seed) for seed in range(5)]
    sampled = clock()
    with tempfile.TemporaryDirectory() as out:
        fits[0].write(out)
    figures = {
        "import s": imported - began,
        "compilation s": compiled - imported,
        "report s": clock() - sampled,
    }

    def median(name: str) -> float:
        return statistics.median(fit.diagnostics[name] for fit in fits)

    rates = [fit.diagnostics["min_ess_bulk"] / fit.diagnostics["sampling_seconds"] for fit in fits]
    refits = []
    for peel in range(1, 10):
        began = clock()
        bh.assess(stock.until(stock.years[-1 - peel]), spec, mode=True)
        refits.append(clock() - began)
    density = _density(stock, spec)
    program = density.log_posterior
    return figures | {
        "graph and tape s": median("build_seconds"),
        "mode s": median("mode_seconds"),
        "warm-up s": median("warmup_seconds"),
        "warm-up and sampling s": median("sampling_seconds"),
        "worst ESS": median("min_ess_bulk"),
        "worst ESS/s": statistics.median(rates),
        "worst ESS/s, lowest seed": min(rates),
        "converged of 5": sum(fit.converged for fit in fits),
        "gradient us": _microseconds(lambda: program.value_and_gradient(density.start)),
        "steps": program.program.steps,
        "mode refit s": statistics.median(refits),
    }


def baseline(model: str, sampler: str, our_rate: str) -> dict[str, float]:
    """Sample the same PyMC model without our help. Compilation is not counted in the rate.

    These runs can take a quarter of an hour. One is stopped when, even if all its draws were
    independent, it could no longer reach a twentieth of our rate.
    """
    import arviz
    import nutpie
    import pymc as pm

    import bayes_herring as bh

    graph, began, sample, timing = bh.build(SOG, model), clock(), nutpie.sample, {}
    names = [each.name for each in graph.free_RVs]

    def watched(*arguments: Any, **options: Any) -> Any:
        kept = options["chains"] * options.get("draws", 1000)
        limit = 21 * kept / float(our_rate)
        bound = {"compilation s": clock() - began, "stopped after s": limit}

        def stop() -> None:
            print(json.dumps(bound | {"worst ESS/s under": kept / limit}), flush=True)
            os._exit(0)

        (timer := threading.Timer(limit, stop)).start()
        started = clock()
        try:
            return sample(*arguments, **options)
        finally:
            timer.cancel()
            timing["seconds"] = clock() - started

    nutpie.sample = watched  # pm.sample's default sampler is nutpie too
    if sampler == "pm.sample":
        draws = pm.sample(model=graph, var_names=names, random_seed=0, progressbar=False)
    else:
        compiled = nutpie.compile_pymc_model(graph, var_names=names)
        draws = watched(compiled, adaptation="low_rank", chains=4, seed=0, progress_bar=False)
    seconds = timing["seconds"]
    total = clock() - began
    ess = min(float(each.min()) for each in arviz.ess(draws, var_names=names).data_vars.values())
    steps = float(draws["sample_stats"]["n_steps"].mean())
    return {
        "compilation s": total - seconds,
        "warm-up and sampling s": seconds,
        "steps a draw": steps,
        "divergences": int(draws["sample_stats"]["diverging"].sum()),
        "worst ESS": ess,
        "worst ESS/s": ess / seconds,
    }


def scaling(times: str) -> dict[str, float]:
    """Time a gradient, and a dense metric, for the same data repeated over more years."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    from bayes_herring.autodiff import machine
    from bayes_herring.inference.metric import Metric
    from bayes_herring.io.select_model import load_stock_and_model
    from bayes_herring.stock import Stock

    threadpool_limits(1)
    stock, spec = load_stock_and_model(SOG, "herring")
    rows = np.tile(np.arange(len(stock.years)), int(times))
    data = stock.data.isel(year=rows).assign_coords(year=1000 + np.arange(len(rows)))
    density = _density(Stock(stock.metadata, data), spec)
    program, n = density.log_posterior, len(density.start)
    factor, out = np.eye(n, dtype=np.float32), np.zeros(n)
    points = density.start + 0.01 * np.random.default_rng(0).standard_normal((600, n))
    began = clock()
    Metric(density.start, factor).refitted(program.value_and_gradient, points)
    return {
        "parameters": n,
        "metric refit s": clock() - began,
        "gradient us": _microseconds(lambda: program.value_and_gradient(density.start)),
        "tape MB": program.program.nbytes / 1e6,
        "dense metric us": 2
        * _microseconds(lambda: machine._multiply(factor, out, out * 0, False)),
    }


def command(*arguments: str) -> dict[str, float]:
    """Time one whole command."""
    began = clock()
    subprocess.run(
        [sys.executable, "-m", "bayes_herring", *arguments], check=True, stdout=subprocess.DEVNULL
    )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return {"seconds": clock() - began, "peak MB": peak / 1024}


def measure(label: str, *arguments: str, cold: bool = False) -> dict[str, float]:
    """Run one measurement in a new process, with empty caches if `cold`, and print it."""
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"NUMBA_CACHE_DIR": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
        done = subprocess.run(
            [sys.executable, Path(__file__).resolve(), "--one", *arguments],
            env=os.environ | (caches if cold else {}),
            cwd=scratch,
            capture_output=True,
            text=True,
            check=False,
        )
    if done.returncode:
        sys.exit(f"{label}: FAILED\n{done.stderr[-1500:]}")
    figures = json.loads(done.stdout.splitlines()[-1])
    print(f"{label}: " + "; ".join(f"{k} {v:.4g}" for k, v in figures.items()), flush=True)
    return figures


def main(parts: list[str]) -> None:
    """Run the named parts: ours, commands, scaling, baselines."""
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for model in MODELS if {"ours", "baselines"} & set(parts) else ():
        measure(f"{model}, cold cache", "phases", model, cold=True)
        rate = measure(f"{model}, warm cache", "phases", model)["worst ESS/s"]
        for sampler in ("low_rank", "pm.sample") if "baselines" in parts else ():
            measure(f"{model}, {sampler}", "baseline", model, sampler, str(rate))
    if "commands" in parts:
        for model in MODELS:
            for cold in (True, False):
                label = f"assess, {model}, {'cold' if cold else 'warm'} cache"
                measure(label, "command", "assess", SOG, "--model", model, "--no-q-one", cold=cold)
        for arguments in (["--help"], ["list"], ["check", SOG]):
            measure(arguments[0], "command", *arguments)
    for times in ("1", "3", "10", "14") if "scaling" in parts else ():
        measure(f"{times} x the years", "scaling", times)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
    else:
        main(sys.argv[1:] or ["ours", "commands", "scaling", "baselines"])
