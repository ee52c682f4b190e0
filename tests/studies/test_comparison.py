import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.advice.harvest_rules import Cutoff
from bayes_herring.studies.ranking import averaged

QUICK = {"mode": True, "draws": 50, "workers": 1}


def test_advice_is_averaged_over_the_mixture_and_not_over_harvests():
    def uniform(lower, upper, count):
        biomass = np.linspace(lower, upper, count)
        return {
            "draws": pd.DataFrame(
                {"recruitment": "good", "biomass": biomass, "b0": 4000, "harvest": 0}
            ).assign(catch_at_limit=biomass - 1090),
            "stand_in": lower == 0,
        }

    results = {"low": uniform(0, 1000, 4001), "high": uniform(1000, 1300, 1001)}
    [row] = averaged(results, {"low": 0.25, "high": 0.75}, Cutoff()).itertuples(index=False)
    # A third of the way through the higher model's range, 100 t above the cutoff.
    assert row[1:7] == pytest.approx((1100, 1000, 100, 200, 1280, 0.25), rel=0.01)
    # That harvest leaves the limit only in draws of over 1,190 t.
    assert row[7:] == (pytest.approx(0.25 + 0.75 * 190 / 300, rel=0.01), True)


def test_a_fit_averaged_with_itself_gives_its_own_advice(nuts_fit, tmp_path):
    study = bh.compare({"a": nuts_fit, "b": nuts_fit}, workers=1, out=tmp_path)
    assert study["loo"]["weight"].tolist() == pytest.approx([0.5, 0.5])
    table = study["averaged_decision"]
    pd.testing.assert_frame_equal(table, nuts_fit.decision_table(), rtol=0.005)
    assert "Pareto k" in (tmp_path / "report.html").read_text()


def test_only_like_is_ranked_with_like(mode_fit, haida_gwaii):
    changes = {
        "constant": {"mortality": {"varying": "constant"}},
        "counts": {"ages": "multinomial"},
        "pooled": {"ages": {"pool_below": 0.05}},
        "weighted": {"data_weights": {"index": 2}},
    }
    models = [{"extends": "herring", "name": name, **own} for name, own in changes.items()]
    fits = [bh.assess(haida_gwaii, model, mode=True, draws=50) for model in models]
    shorter = bh.assess(haida_gwaii.until(1999), mode=True, draws=50)
    study = bh.compare([mode_fit, *fits, shorter], **QUICK)
    assert set(study["aicc"]["model"]) == {"herring", "constant"} and "loo" not in study.tables
    reasons = study["not_ranked"].query("criterion == 'AICc'").set_index("model")["reason"]
    words = {
        "counts": "probability",
        "pooled": "pool",
        "weighted": "weight 2",
        "herring (2)": "'year'",
    }
    assert all(word in reasons[name] for name, word in words.items())


def test_one_stock_alone_is_set_beside_the_classical_methods():
    study = bh.compare(bh.read("iceland", settings={"years": [1987, 1998]}), **QUICK)
    models = study["decision"]["model"].unique().tolist()
    assert models == ["state-space", "catch-at-age", "amci", "adapt", "xsa"]
    assert "xsa is not ranked by LOO or AICc: a classical method has no likelihood" in str(study)
