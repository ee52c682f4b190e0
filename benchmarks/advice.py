"""Time a risk table, a shortcut MSE and an MSE with refits: `python benchmarks/advice.py`."""

import argparse
import time
from collections.abc import Callable

import numpy as np

import bayes_herring as bh
from bayes_herring.advice.risk import RiskAnalysis

RULES = {
    "cutoff": {"form": "cutoff"},
    "minimum escapement": {"form": "minimum_escapement"},
    "hockey stick": {"form": "hockey_stick"},
    "capped": {"form": "cutoff", "rate": 0.1, "cap": 2000},
    "constant F": {"form": "constant_f", "multiple": 0.25},
}


def timed(label: str, target: float, work: Callable[[], object]) -> None:
    """Print a row of the table."""
    began, used = time.perf_counter(), time.process_time()
    work()
    seconds, cpu = time.perf_counter() - began, time.process_time() - used
    print(f"| {label} | {seconds:.2f} | {cpu:.2f} | {target:g} |", flush=True)


def main() -> None:
    """Fit a stock, and print the seconds that each kind of advice takes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default="haida-gwaii")
    parser.add_argument("--screened", type=int, default=1000, help="replicates of the shortcut")
    parser.add_argument("--refitted", type=int, default=100, help="replicates with refits")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    fit = bh.assess(options.source, progress=False)
    mse = bh.mse  # imported before the clock starts

    def risk_table() -> None:
        analysis = RiskAnalysis(fit.advice)
        analysis.risk_table(np.linspace(0, analysis.catch_options()[-1], 20).tolist())

    print(f"| {fit.stock.name} | Seconds | CPU seconds, main process | Target |")
    print("| --- | --- | --- | --- |")
    timed(f"Risk table: 20 catches x {fit.results.draws.count:,} draws", 2, risk_table)
    timed(
        f"Shortcut, with the highest rates: 5 rules x {options.screened:,} replicates x 15 years",
        30,
        lambda: mse(fit, rule=RULES, replicates=options.screened, progress=False),
    )
    timed(
        f"Refits: 1 rule x {options.refitted:,} replicates x 15 years",
        600,
        lambda: mse(
            fit,
            rule="cutoff",
            refit=True,
            replicates=options.refitted,
            workers=options.workers,
            progress=False,
        ),
    )


if __name__ == "__main__":
    main()
