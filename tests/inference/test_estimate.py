import os
import subprocess
import sys

import numba.core.event
import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.inference import metric as metrics
from bayes_herring.inference.chains import run_chains

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")


def test_the_default_converges_and_agrees_with_its_mode(nuts_fit, mode_fit):
    assert nuts_fit.converged
    sampled, at_mode = nuts_fit.table.biomass(), mode_fit.table.biomass()
    assert (at_mode["median"].between(sampled["lower"], sampled["upper"])).all()


def test_a_seed_fixes_the_draws_and_a_refit_compiles_nothing(small_stock, nuts_fit):
    def draws(seed):
        return bh.assess(small_stock, priors={"steepness": 0.8}, draws=20, tune=20, seed=seed).idata

    with numba.core.event.install_recorder("numba:compile") as compilations:
        first, again, other = (draws(seed)["posterior"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert not compilations.buffer


def test_a_model_too_large_for_a_dense_metric_is_still_sampled(small_stock, monkeypatch):
    short = small_stock
    dense = bh.assess(short).table.biomass()["median"]
    monkeypatch.setattr(metrics, "DENSE_LIMIT", 10)
    diagonal = bh.assess(short)
    assert "mode" not in diagonal.idata
    np.testing.assert_allclose(diagonal.table.biomass()["median"], dense, rtol=0.1)
    with pytest.raises(bh.InputError, match="Sample it instead"):
        bh.assess(short, mode=True)


def test_several_processes_can_fill_an_empty_cache_at_once(tmp_path, mode_fit):
    script = (
        "import bayes_herring as bh; from bayes_herring.autodiff import machine;"
        "machine.whitened();"
        "print(bh.assess('haida-gwaii', mode=True, draws=4).diagnostics['mode_log_density'])"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def start():
        command = [sys.executable, "-c", script]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    results = [each.communicate()[0] for each in [start(), start()]]
    assert list(tmp_path.rglob("*.nbi"))
    results.append(start().communicate()[0])  # reads what they left
    expected = mode_fit.diagnostics["mode_log_density"]
    assert [float(each) for each in results] == pytest.approx([expected] * 3)


@pytest.mark.parametrize(
    ("limit", "method", "problem"),
    [
        (50, "mode", "clear maximum"),
        (2000, "mode", "NUTS has no draws"),
        (12_000, "nuts", "pilot draws"),
        (30_000, "nuts", "draws a chain"),
    ],
)
def test_a_spent_budget_gives_a_fit_with_a_parameter_and_a_remedy(
    haida_gwaii, limit, method, problem
):
    with pytest.warns(bh.AssessmentWarning, match="--max-gradients"):
        fit = bh.assess(haida_gwaii.since(1985), max_gradients=limit)
    checks = fit.diagnostics
    assert (fit.converged, checks["complete"], checks["budget_spent"]) == (False, True, True)
    assert fit.idata.attrs["method"] == method
    assert checks["gradients"] < limit + 300  # the mode search ends its round
    assert problem in str(fit) and f"budget of {limit:,} gradients is spent" in str(fit)
    assert f"Look first at {checks['worst_parameter']}" in str(fit)
    assert checks["worst_parameter"] in fit.idata["posterior"]


def test_the_default_budget_is_some_thirty_well_behaved_fits(nuts_fit):
    checks = nuts_fit.diagnostics
    first = checks["gradients"] - sum(each["gradients"] for each in checks["attempts"][1:])
    # The budget is for the usual integrator, which a retry takes. The other needs half the steps.
    saving = 2 if "close to normal" in checks["attempts"][0]["reason"] else 1
    assert 25 < checks["max_gradients"] / first / saving < 40
    assert not checks["other_modes"] and not checks["budget_spent"]


def test_divergences_in_earlier_attempts_are_in_the_notes(haida_gwaii, monkeypatch):
    runs = []

    def diverging_once(*arguments, **options):
        runs.append(chains := run_chains(*arguments, **options))
        chains.statistics["diverging"][:] = False
        chains.statistics["diverging"][0, :3] = len(runs) == 2  # the pilot is the first
        return chains

    monkeypatch.setattr("bayes_herring.inference.nuts.run_chains", diverging_once)
    fit = bh.assess(haida_gwaii.since(1985))
    assert fit.converged and not fit.diagnostics["divergences"]
    assert "Earlier attempts had divergences (3 in attempt 1)" in " ".join(fit.notes)
