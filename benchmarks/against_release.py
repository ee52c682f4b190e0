"""Time this code beside release 1.0, on the 2011 Strait of Georgia data, and print the ratios.

    python benchmarks/against_release.py [--full] [assess] [sampling] [retro] [simulate]

The release is unpacked from Git into build/. Every measurement is a new process, with warm caches.
Without --full, `sampling` has 3 seeds in place of 7, `simulate` 6 replicates in place of 20, and
`assess` is run once in place of the median of 5.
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
from contextlib import suppress
from pathlib import Path

import psutil
from speed import MODELS, SOG

RELEASE, ROOT = "f762d63", Path(__file__).resolve().parents[1]
TREES = ROOT / "build" / RELEASE, ROOT


def run(tree: Path, *arguments: object) -> dict:
    """Run Python on one version's code, and return its times, memory and output."""
    environment = os.environ | {"PYTHONPATH": str(tree)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    found, began, before = {"memory": 0.0, "lines": []}, time.perf_counter(), _children_cpu()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(
            [sys.executable, *map(str, arguments)],
            env=environment,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        )
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(0.2):
                with suppress(psutil.Error):
                    family = process, *process.children(recursive=True)
                    memory = sum(each.memory_info().rss for each in family) / 1e6
                    found["memory"] = max(found["memory"], memory)

        threading.Thread(target=watch, daemon=True).start()
        for line in process.stdout:
            if not found["lines"]:
                found["answer"] = time.perf_counter() - began, sum(process.cpu_times()[:4])
            found["lines"].append(line)
        status = process.wait()
        found["whole"] = time.perf_counter() - began, _children_cpu() - before
        ended.set()
        if status not in (0, 3):  # a study may have a fit that did not converge
            errors.seek(0)
            sys.exit(f"{arguments} failed in {tree}:\n{errors.read()[-1500:]}")
        found["file"] = sum(each.stat().st_size for each in Path(folder).rglob("*.nc")) / 1e6
    return found


def _children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def command(tree: Path, name: str, *options: object) -> dict:
    """Run a command of one version on the stock, with the default model."""
    return run(tree, "-m", "bayes_herring", name, SOG, "--model", "herring", *options)


def in_process(seeds: int) -> dict[str, list[float]]:
    """Measure whichever version is on the path. With no seeds, only fill its caches."""
    import bayes_herring as bh
    from bayes_herring.inference.density import Density
    from bayes_herring.model import assemble

    bh.assess("haida-gwaii", draws=4, tune=4, chains=2)
    figures = {}
    for model in MODELS if seeds else ():
        rates = []
        for seed in range(seeds):
            before = time.process_time() - time.thread_time()
            fit = bh.assess(SOG, model, seed=seed)
            in_chains = time.process_time() - time.thread_time() - before
            ess = fit.diagnostics["min_ess_bulk"]
            rates.append((ess / fit.diagnostics["sampling_seconds"], ess / in_chains))
        figures[model] = [statistics.median(each) for each in zip(*rates, strict=True)]
        built = assemble(fit.stock, fit.spec)
        density = Density(built.model, built.starts, built.transforms)
        names = {"f": density.log_posterior.value_and_gradient, "x": density.start}
        # The best of many short trials, as other work on the machine can only slow one down.
        figures[f"{model} gradient"] = [
            min(timeit.repeat("f(x)", timer=timer, number=10, repeat=1000, globals=names)) * 1e5
            for timer in (time.perf_counter, time.thread_time)
        ]
    return figures


def row(label: str, old: list, new: list, aim: float | None = None, rate: bool = False) -> None:
    """Print two pairs of figures, by the clock and in CPU time, and the gains."""
    gains = [b / a if rate else a / b for a, b in zip(old, new, strict=True)]
    cells = [
        f"{clock:.{digits}f} ({cpu:.{digits}f})"
        for (clock, cpu), digits in ((old, 1 - rate), (new, 1 - rate), (gains, 2))
    ]
    verdict = f"{aim:g}{', **missed**' * (gains[0] < aim)}" if aim else ""
    print(f"| {label} | {' | '.join(cells)} | {verdict} |", flush=True)


def size(label: str, old: float, new: float, limit: float) -> None:
    """Print two sizes."""
    verdict = f"at most {limit:,}{', **missed**' * (new > limit)}"
    print(f"| {label} | {old:,.0f} | {new:,.0f} | | {verdict} |", flush=True)


def main(parts: list[str], full: bool) -> None:
    """Print the table's rows for the named parts."""
    if not TREES[0].exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        TREES[0].mkdir(parents=True)
        subprocess.run(["tar", "-x"], input=archive, cwd=TREES[0], check=True)
    script = Path(__file__).resolve(), "--in-process"
    print(f"{platform.platform()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}\n")
    print("| Clock (CPU) | Release 1.0 | Now | Gain | Aim |\n" + "| --- " * 5 + "|", flush=True)
    for tree in TREES if "sampling" not in parts else ():
        run(tree, *script, 0)
    if "sampling" in parts:
        old, new = (json.loads(run(x, *script, 7 if full else 3)["lines"][-1]) for x in TREES)
        for model in MODELS:
            row(f"Worst bulk ESS a second, `{model}`", old[model], new[model], 2, rate=True)
        for model, aim in zip(MODELS, (2, None), strict=True):
            key = f"{model} gradient"
            row(f"A gradient of `{model}` (µs)", old[key], new[key], aim)
    if "assess" in parts:
        cases = [*((tree, "assess") for tree in TREES), (ROOT, "assess", "--no-q-one")]
        # In turns, so that a slow spell of the machine falls on both versions.
        rounds = [[command(*case) for case in cases] for _ in range(5 if full else 1)]
        old, new, alone = (
            sorted(runs, key=lambda each: each["whole"])[len(runs) // 2]
            for runs in zip(*rounds, strict=True)
        )
        row("The whole `assess` (s)", old["whole"], new["whole"], 2.5)
        row("The same with `--no-q-one` (s)", old["whole"], alone["whole"])
        row("Until the answer is printed (s)", old["answer"], new["answer"], 3.5)
        size("`posterior.nc` (MB)", old["file"], new["file"], 35)
        size("Peak memory of `assess`, all processes (MB)", old["memory"], new["memory"], 1500)
    for name, options in (("retro", []), ("simulate", [] if full else ["--replicates", "6"])):
        if name in parts:
            old, new = (command(tree, name, *options) for tree in TREES)
            row(f"`{' '.join([name, *options])}` (s)", old["whole"], new["whole"], 2)
            size(f"Peak memory of `{name}` (MB)", old["memory"], new["memory"], 1500)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--in-process"]:
        print(json.dumps(in_process(int(sys.argv[2]))))
    else:
        named = [each for each in sys.argv[1:] if each != "--full"]
        main(named or ["assess", "sampling", "retro", "simulate"], "--full" in sys.argv)
