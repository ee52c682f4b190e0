"""Time Table 1 of Fu et al. (2004): 6 scenarios x 7 models x 50 replicates, at the mode.

Run `python benchmarks/fu_table.py [DIR]`. A run that is stopped resumes from DIR.
"""

import sys
import time
from pathlib import Path

import bayes_herring as bh
from bayes_herring.studies.study import Study

SCENARIOS = [f"fu-{number}" for number in range(1, 7)]
MODELS = ["nasm-1", "nasm-2", "nasm-3", "nasm-4", "easm-1", "easm-2", "herring"]
LIMIT = 30  # minutes on two cores


def run(out: Path | None, workers: int | None = 2) -> Study:
    """Run the experiment. The ranks are of modes, so a few Laplace draws are enough."""
    options = {"replicates": 50, "mode": True, "draws": 200, "workers": workers}
    return bh.simulate("haida-gwaii", MODELS, SCENARIOS, out=out, **options)


if __name__ == "__main__":
    began = time.perf_counter()
    study = run(Path(sys.argv[1]) if sys.argv[1:] else None)
    minutes = (time.perf_counter() - began) / 60
    print(study, end="\n\n")
    print(
        f"{len(study['fits']):,} fits took {study.settings['cpu_seconds']:,.0f} CPU seconds. "
        f"This run took {minutes:.1f} minutes; the aim is under {LIMIT} on two cores."
    )
    sys.exit(minutes > LIMIT)
