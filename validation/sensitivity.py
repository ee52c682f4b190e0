"""The studies: the q prior, reweighting, retrospectives and the cluster."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import bayes_herring as bh
from bayes_herring.diagnostics.power_scaling import conflicts
from bayes_herring.studies.study import Study
from validation.checks import Checks
from validation.common import measured, table
from validation.iscam import B0, LAST, data_file

STOCKS = {
    "hg": "Haida Gwaii",
    "prd": "Prince Rupert",
    "sog": "Strait of Georgia",
    "wcvi": "West coast of Vancouver Island",
}


def section(checks: Checks) -> str:
    """Return the section."""
    parts = (_q_prior, _single_fit, _retrospectives, _cluster)
    return "\n\n".join(["## Sensitivity and retrospectives", *(part(checks) for part in parts)])


@measured
def reweighted() -> dict[str, Any]:
    """Set reweighting beside refitting, and plant a prior that the data contradict."""
    base, rows = bh.assess("haida-gwaii"), []
    for mean in (-0.706, -0.432):
        priors = {
            "spawn_catchability": {"distribution": "normal", "log": True, "mean": mean, "sd": 0.274}
        }
        study = bh.sensitivity(base, priors=priors, reweight=True, workers=1)
        refit, weights = bh.assess("haida-gwaii", priors=priors, seed=1), study["fits"].iloc[1]
        found = study["estimates"].query("scenario == 'priors'").set_index("quantity")["median"]
        for name, label in {LAST: "Biomass in 2000", B0: "B0"}.items():
            before, after = (f.idata["posterior"][name].values for f in (base, refit))
            before, after = (x[..., -1] if x.ndim == 3 else x for x in (before, after))
            errors = [float(array_stats.mcse(x, method="median")) for x in (before, after)]
            errors[0] *= np.sqrt(before.size / weights["effective_draws"])
            medians = np.median(before), found[name], np.median(after)
            rows.append((mean, weights["pareto_k"], label, medians, np.hypot(*errors)))
    planted = {"natural_mortality": {"distribution": "lognormal", "median": 0.1, "sd": 0.2}}
    own, other = (
        conflicts(fit.results).set_index("parameter")
        for fit in (base, bh.assess("haida-gwaii", priors=planted))
    )
    return {"rows": rows, "default": own, "planted": other}


@measured
def retrospective(key: str) -> dict[str, Any]:
    """Peel a stock of 2011 as the paper did, and set one peel beside a fresh assessment."""
    path, options = data_file(key), {"mode": True, "draws": 200}
    study = bh.retro(path, ["iscam-2011", "herring"], peels=10, forecasts=False, **options)
    fresh = bh.assess(bh.read(path).until(2006), "herring", **options)
    peel = study["timeseries"].query("model == 'herring' and peel == 5")
    both = peel.merge(fresh.timeseries(), on=["quantity", "year"])
    return {
        "problems": study.problems,
        "rho": study["mohns_rho"].query("quantity == 'spawning_biomass'"),
        "errors": study["errors"].query("quantity == 'spawning_biomass' and model == 'iscam-2011'"),
        "gap": (both["median_x"] - both["median_y"]).abs().max(),
    }


@measured
def cluster() -> dict[str, Any]:
    """Run one study locally, on Dask with a worker killed, and locally with an interruption."""
    from distributed import LocalCluster

    options = {"peels": 2, "chains": 2, "draws": 1000}
    local = bh.retro("haida-gwaii", workers=1, **options)

    def wait_for_a_result(folder: Path, running: Callable[[], bool]) -> None:
        while not list(folder.glob("tasks/[!.]*.npz")) and running():
            time.sleep(0.1)

    def same(study: Study) -> bool:
        return all(study[name].equals(each) for name, each in local.tables.items())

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
    return {
        "fits": len(local["fits"]),
        "ended": (before_kill, len(kept)),
        "same": (same(remote.result()), same(resumed)),
        "untouched": untouched,
    }


def _q_prior(checks: Checks) -> str:
    prior = bh.q_prior()
    return f"""### The prior on q

From the factors of Martell et al. (2011), ln q has mean {prior.mean:.3f} /
-0.569{checks.within("mean of ln q", prior.mean + 0.569, 0.01)} and s.d. {prior.sd:.3f} /
0.274{checks.within("s.d. of ln q", prior.sd - 0.274, 0.01)}. The tolerance is 0.01."""


def _single_fit(checks: Checks) -> str:
    found, rows = reweighted(), []
    for mean, k, label, medians, error in found["rows"]:
        gap = (medians[1] - medians[2]) / error
        mark = checks.within(f"{label} reweighted to {mean}", gap, 2)
        rows.append([mean, f"{k:.2f}", label, *(f"{x:,.0f}" for x in medians), f"{gap:+.1f}{mark}"])
    header = ["Mean of ln q", "Pareto k", "Median (t)", "Base", "Reweighted", "Refitted"]
    own = found["default"]
    before, after = (found[each].loc["base_natural_mortality"] for each in ("default", "planted"))
    flagged = ", ".join(
        f"`{name}` (prior median {row.prior_median:.2f}, posterior {row.posterior_median:.2f})"
        for name, row in own[own["diagnosis"] == "conflict"].iterrows()
    )
    quiet = checks.holds("the default prior on M is not flagged", before.diagnosis != "conflict")
    caught = checks.holds("the planted prior is flagged", after.diagnosis == "conflict")
    return f"""### Reweighting and conflict

On Haida Gwaii the prior on q is moved half its s.d. each way. The tolerance is a gap of 2 s.e.

{table([*header, "Gap, in Monte Carlo s.e."], rows)}

The default prior on M has a surprise of {before.surprise:+.1f}, and the diagnosis
"{before.diagnosis}"{quiet}. A planted prior of median 0.1 and log s.d. 0.2 has
{after.surprise:+.1f}, and "{after.diagnosis}"{caught}. Of the {len(own)} default priors, these are
flagged on that stock: {flagged or "none"}."""


def _retrospectives(checks: Checks) -> str:
    found, rows = {key: retrospective(key) for key in STOCKS}, []
    for key, own in found.items():
        published, default = own["rho"].itertuples()
        cells = [f"{r.rho:+.2f} ({r.lower:+.2f} to {r.upper:+.2f})" for r in (published, default)]
        agrees = published.lower > 0 if key == "prd" else published.lower <= 0 <= published.upper
        cells[0] += checks.holds(f"{STOCKS[key]} retrospective pattern", agrees)
        above = f"{(own['errors']['relative_error'] > 0).sum()} of {len(own['errors'])}"
        paper = "strong, upward" if key == "prd" else "little or none"
        rows.append([STOCKS[key], paper, cells[0], above, cells[1]])
    lost = sum(len(own["problems"]) for own in found.values())
    gap = np.max([own["gap"] for own in found.values()])
    header = ["Stock", "The paper", "`iscam-2011`", "Peels above the full fit", "`herring`"]
    return f"""### Retrospectives

Mohn's rho for spawning biomass, with its 90% interval, over ten peels at the mode. The paper shows
the peels but gives no rho. The check of `iscam-2011` is an interval that excludes zero only where
the paper finds a pattern. Fits that did not converge: {lost}{checks.within("lost peels", lost, 0)}.

{table(header, rows)}

In each stock the default's fifth peel was set against `assess` on the data to 2006. The largest
difference in any series is {gap:g}{checks.within("a peel equals a fresh assessment", gap, 0)}."""


def _cluster(checks: Checks) -> str:
    found = cluster()
    runs = (
        "A Dask scheduler and two worker processes on loopback, one killed when "
        f"{found['ended'][0]} of the fits had ended",
        f"The command, killed when {found['ended'][1]} had ended, then resumed on local workers "
        f"without repeating any{checks.holds('no fit is repeated', found['untouched'])}",
    )
    verdicts = (
        f"{'identical' if same else 'different'}{checks.holds(f'{name} tables', same)}"
        for name, same in zip(("Dask", "resumed"), found["same"], strict=True)
    )
    return f"""### The runner

A retrospective of Haida Gwaii with NUTS, {found["fits"]} fits, was run in one process, and all its
tables were set against those of two other runs.

{table(["Run", "Tables"], zip(runs, verdicts, strict=True))}"""
