import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bayes_herring.diagnostics.loo import aicc, leave_one_out, stacking_weights


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_loo_is_arviz_s(nuts_fit):
    ours = leave_one_out(nuts_fit.results)
    assert not ours["data"].str.startswith("catch").any()
    for name in ("index_dive", "ages_gillnet"):
        theirs, own = (
            az.loo(nuts_fit.idata, var_name=name, pointwise=True, reff=1),
            ours["data"] == name,
        )
        assert ours["elpd"][own].tolist() == pytest.approx(theirs.elpd_i.values.tolist())
        assert ours["pareto_k"][own].tolist() == pytest.approx(theirs.pareto_k.values.tolist())


@given(arrays(float, (12, 3), elements=st.floats(-8, 2)))
def test_no_mixture_beats_the_stacking_weights(elpd):
    weights, others = (
        stacking_weights(elpd - 1000),
        np.random.default_rng(0).dirichlet([0.5] * 3, 500),
    )
    best = np.log(np.exp(elpd) @ others.T).sum(axis=0).max()
    assert weights.sum() == pytest.approx(1)
    assert np.log(np.exp(elpd) @ weights).sum() >= best - 1e-3


def test_aicc_counts_every_fitted_value(mode_fit):
    found, observed = aicc(mode_fit.results), mode_fit.idata["observed_data"]
    n, p = sum(int((each > 0).sum()) for each in observed.values()), found["parameters"]
    total = sum(float(mode_fit.idata["mode"][f"log_likelihood_{name}"]) for name in observed)
    assert found["aicc"] == pytest.approx(-2 * total + 2 * p + 2 * p * (p + 1) / (n - p - 1))
