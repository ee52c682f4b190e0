"""The studies: the q prior, reweighting, retrospectives, the cluster and the default's choice."""

import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import bayes_herring as bh
from bayes_herring.diagnostics.power_scaling import conflicts
from bayes_herring.studies.study import Study
from validation import default_choice
from validation.common import table
from validation.iscam import data_file

STOCKS = {
    "hg": "Haida Gwaii",
    "prd": "Prince Rupert",
    "sog": "Strait of Georgia",
    "wcvi": "West coast of Vancouver Island",
}


def section() -> str:
    """Return the section."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bh.AssessmentWarning)  # the text counts such fits
        parts = [q_prior(), single_fit(), retrospectives(), cluster(), default()]
    return "\n\n".join(["## Sensitivity, retrospectives and comparison", *parts])


def _mark(met: bool) -> str:
    return "" if met else " **missed**"


def q_prior() -> str:
    """Set the simulated prior beside Table C-2."""
    prior = bh.q_prior()
    met = abs(prior.mean + 0.569) <= 0.01 and abs(prior.sd - 0.274) <= 0.01
    return (
        "### The prior on q\n\n"
        f"From the factors of Martell et al. (2011), ln q has mean {prior.mean:.3f} / -0.569 and "
        f"s.d. {prior.sd:.3f} / 0.274{_mark(met)}. The aim is 0.01."
    )


def single_fit() -> str:
    """Set reweighting beside refitting, and plant a prior that the data contradict."""
    base, rows = bh.assess("haida-gwaii"), []
    for mean in (-0.706, -0.432):
        priors = {
            "spawn_catchability": {"distribution": "normal", "log": True, "mean": mean, "sd": 0.274}
        }
        study = bh.sensitivity(base, priors=priors, reweight=True, workers=1)
        refit, weights = bh.assess("haida-gwaii", priors=priors, seed=1), study["fits"].iloc[1]
        found = study["estimates"].query("scenario == 'priors'").set_index("quantity")["median"]
        for name, label in (
            ("spawning_biomass", "Biomass in 2000"),
            ("unfished_spawning_biomass", "B0"),
        ):
            before, after = (f.idata["posterior"][name].values for f in (base, refit))
            before, after = (x[..., -1] if x.ndim == 3 else x for x in (before, after))
            errors = [float(array_stats.mcse(x, method="median")) for x in (before, after)]
            error = np.hypot(
                errors[0] * np.sqrt(before.size / weights["effective_draws"]), errors[1]
            )
            gap = (found[name] - np.median(after)) / error
            medians = (f"{x:,.0f}" for x in (np.median(before), found[name], np.median(after)))
            rows.append(
                [
                    mean,
                    f"{weights['pareto_k']:.2f}",
                    label,
                    *medians,
                    f"{gap:+.1f}{_mark(abs(gap) <= 2)}",
                ]
            )
    header = [
        "Mean of ln q",
        "Pareto k",
        "Median (t)",
        "Base",
        "Reweighted",
        "Refitted",
        "Gap, in Monte Carlo s.e.",
    ]

    planted = {"natural_mortality": {"distribution": "lognormal", "median": 0.1, "sd": 0.2}}
    own, other = (
        conflicts(fit.results).set_index("parameter")
        for fit in (base, bh.assess("haida-gwaii", priors=planted))
    )
    before, after = own.loc["base_natural_mortality"], other.loc["base_natural_mortality"]
    flagged = own[own["diagnosis"] == "conflict"]
    listed = ", ".join(
        f"`{name}` (prior median {row.prior_median:.2f}, posterior {row.posterior_median:.2f})"
        for name, row in flagged.iterrows()
    )
    return (
        "### Reweighting and conflict\n\n"
        "On Haida Gwaii the prior on q is moved half its s.d. each way. The aim is a gap within "
        f"2 s.e.\n\n{table(header, rows)}\n\n"
        f"The default prior on M has a surprise of {before.surprise:+.1f}, and the diagnosis "
        f'"{before.diagnosis}". A planted prior of median 0.1 and log s.d. 0.2 has '
        f'{after.surprise:+.1f}, and "{after.diagnosis}"{_mark(after.diagnosis == "conflict")}. '
        f"Of the {len(own)} default priors, these are flagged on that stock: {listed or 'none'}."
    )


def retrospectives() -> str:
    """Peel the four major stocks of 2011 that we have, as the paper did."""
    rows, lost, gaps = [], 0, []
    for key, name in STOCKS.items():
        path = data_file(key)
        study = bh.retro(
            path, ["iscam-2011", "herring"], peels=10, forecasts=False, mode=True, draws=200
        )
        lost += len(study.problems)
        rho = study["mohns_rho"].query("quantity == 'spawning_biomass'")
        errors = study["errors"].query("quantity == 'spawning_biomass' and model == 'iscam-2011'")
        published, default = (
            f"{r.rho:+.2f} ({r.lower:+.2f} to {r.upper:+.2f})" for r in rho.itertuples()
        )
        above = f"{(errors['relative_error'] > 0).sum()} of {len(errors)}"
        rows.append(
            [
                name,
                "strong, upward" if key == "prd" else "little or none",
                published,
                above,
                default,
            ]
        )

        fresh = bh.assess(bh.read(path).until(2006), "herring", mode=True, draws=200)
        peel = study["timeseries"].query("model == 'herring' and peel == 5")
        both = peel.merge(fresh.timeseries(), on=["quantity", "year"])
        gaps.append((both["median_x"] - both["median_y"]).abs().max())
    header = ["Stock", "The paper", "`iscam-2011`", "Peels above the full fit", "`herring`"]
    return (
        "### Retrospectives\n\n"
        "Mohn's rho for spawning biomass, with its 90% interval, over ten peels at the mode. The "
        f"paper shows the peels but gives no rho. Fits that did not converge: {lost}.\n\n"
        f"{table(header, rows)}\n\n"
        "In each stock the default's fifth peel was set against `assess` on the data to 2006. "
        f"The largest difference in any series is {max(gaps):g}{_mark(not max(gaps))}."
    )


def cluster() -> str:
    """Run one study locally, on Dask with a worker killed, and locally with an interruption."""
    from distributed import LocalCluster

    options = {"peels": 2, "chains": 2, "draws": 1000}
    local = bh.retro("haida-gwaii", workers=1, **options)

    def wait_for_a_result(folder: Path, running: object) -> None:
        while not list(folder.glob("tasks/[!.]*.npz")) and running():  # type: ignore[operator]
            time.sleep(0.1)

    def verdict(study: Study) -> str:
        same = all(study[name].equals(each) for name, each in local.tables.items())
        return "identical" if same else "different **missed**"

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
        address = stack.enter_context(LocalCluster(n_workers=0, **loopback)).scheduler_address

        def start(*arguments: str) -> subprocess.Popen:
            process = subprocess.Popen(
                [sys.executable, "-m", *arguments], cwd=folder, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        worker = f"{address} --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"
        worker += " --dashboard-address 127.0.0.1:0"
        workers = [start("distributed.cli.dask_worker", *worker.split()) for _ in range(2)]
        with ThreadPoolExecutor(1) as thread:
            remote = thread.submit(
                bh.retro, "haida-gwaii", scheduler=address, out=folder / "a", **options
            )
            wait_for_a_result(folder / "a", lambda: not remote.done())
            workers[0].kill()
            before_kill = len(list(folder.glob("a/tasks/*.npz")))

        flags = [f"--{name}={value}" for name, value in options.items()]
        command = start("bayes_herring", "retro", "haida-gwaii", "--workers=1", "--out=b", *flags)
        wait_for_a_result(folder / "b", lambda: command.poll() is None)
        command.kill()
        command.wait()
        kept = {path: path.stat().st_mtime_ns for path in folder.glob("b/tasks/[!.]*.npz")}
        resumed = bh.retro("haida-gwaii", out=folder / "b", **options)
        untouched = all(path.stat().st_mtime_ns == when for path, when in kept.items())
    return (
        "### The runner\n\n"
        f"A retrospective of Haida Gwaii with NUTS, {len(local['fits'])} fits, was run in one "
        "process, and all its tables were set against those of two other runs.\n\n"
        + table(
            ["Run", "Tables"],
            [
                [
                    "A Dask scheduler and two worker processes on loopback, one killed when "
                    f"{before_kill} of the fits had ended",
                    verdict(remote.result()),
                ],
                [
                    f"The command, killed when {len(kept)} had ended, then resumed on local "
                    f"workers without repeating any{_mark(untouched)}",
                    verdict(resumed),
                ],
            ],
        )
    )


def default() -> str:
    """Score the candidates for the default."""
    return (
        "### The default's mortality process and age likelihood\n\n"
        f"Each of the last {default_choice.YEARS} years of the spawn index was forecast from the "
        "year before, at the mode with Laplace intervals, for "
        "Haida Gwaii, the Strait of Georgia and the west coast of "
        "Vancouver Island to 2020, and Prince Rupert to 2011. The gain is in mean log score over "
        "the first row, which is the default; the last column is the log score by stock.\n\n"
        + default_choice.scores(default_choice.forecasts())
        + "\n\nOnly a constant M is clearly worse than the default; the other gaps are within two "
        "standard errors. The row for `annual` is no verdict on that form: at its mode, M can fit "
        "the indices exactly, their s.d. collapses, and a few forecasts are far too sure. The "
        "standard errors take the years as independent, and all four stocks are British Columbia's."
    )
