"""Time ten Strait of Georgia peels with NUTS, beside separate `assess` runs.

    python benchmarks/peels.py [MODEL ...]

Both are whole commands with their default settings: imports, fits and report. The retrospective
is the full fit, ten peels and ten forecasts. The aim is at most the time of six assessments.
"""

import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from speed import MODELS, SOG

ASSESSMENTS = 6


def seconds(*arguments: object) -> float:
    """Return the wall time of one command."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "bayes_herring", *map(str, arguments)]
    ended = subprocess.run(command, capture_output=True, text=True)
    if ended.returncode not in (0, 3):  # fits that did not converge are counted below
        sys.exit(ended.stderr)
    return time.perf_counter() - began


def row(model: str, folder: Path) -> str:
    """Return one model's line of the table."""
    assess = ("assess", SOG, "--model", model, "--no-q-one", "--out", folder / "assess")
    seconds(*assess)  # fills the caches
    single = statistics.mean(seconds(*assess, "--seed", seed) for seed in range(ASSESSMENTS))
    peels = seconds("retro", SOG, "--model", model, "--peels", 10, "--out", folder / "retro")
    with (folder / "retro" / "tables" / "fits.csv").open(encoding="utf-8") as file:
        converged = [each["status"] == "converged" for each in csv.DictReader(file)]
    missed = " **missed**" * (peels > ASSESSMENTS * single)
    return (
        f"| `{model}` | {single:.1f} | {peels:.1f} | {peels / single:.1f}{missed} "
        f"| {sum(converged)} of {len(converged)} |"
    )


if __name__ == "__main__":
    print(f"On {os.cpu_count()} cores:\n")
    print("| Model | `assess` (s) | Ten peels (s) | In assessments | Fits converged |")
    print("| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or MODELS:
        with tempfile.TemporaryDirectory() as scratch:
            print(row(name, Path(scratch)), flush=True)
