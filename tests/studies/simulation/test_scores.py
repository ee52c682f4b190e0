import numpy as np
import pandas as pd
import pytest
from matplotlib.cbook import boxplot_stats

from bayes_herring.studies.simulation import scores


def test_deviations_match_a_worked_case():
    years = {"quantity": "spawning_biomass", "year": [1, 2, 3, 4]}
    truth = pd.DataFrame(years | {"truth": [10, 10, 10, 0]})
    estimates = pd.DataFrame(
        years | {"median": [20, 5, 40, 1], "lower": [9, 1, 11, 0], "upper": [30, 9, 50, 2]}
    )
    ratios = scores.ratios(estimates[::-1], truth).assign(scenario="s", model="m", replicate=1)
    row = scores.deviations(ratios).iloc[0]
    assert row[["md", "mad", "worst", "coverage"]].tolist() == pytest.approx(
        [2 / 3, 4 / 3, 2, 1 / 3]
    )


def test_an_estimate_with_no_interval_has_no_coverage():
    place = {"quantity": ["q", "r"], "year": 0}
    estimates = pd.DataFrame(place | {"median": 1, "lower": [1, np.nan], "upper": [1, np.nan]})
    assert scores.ratios(estimates, pd.DataFrame(place | {"truth": 1}))["coverage"].isna().all()


@pytest.mark.parametrize("gap", [0.0, 0.02, 0.05, 0.1])
def test_the_ranking_agrees_with_the_drawn_notches(gap):
    rng = np.random.default_rng(0)
    mads = {"worse": rng.normal(0.31 + gap, 0.05, 30), "better": rng.normal(0.3, 0.05, 30)}
    deviations = pd.concat(pd.DataFrame({"model": m, "mad": x}) for m, x in mads.items()).assign(
        scenario="s", quantity="spawning_biomass", md=0.0, coverage=0.9
    )
    statuses = {"broken": "failed", "worse": "not converged", "better": "converged"}
    fits = pd.DataFrame({"scenario": "s", "model": list(statuses), "status": statuses.values()})
    ranking = scores.ranking(deviations, fits).set_index("model")
    first, second = order = sorted(mads, key=lambda model: mads[model].mean())
    assert ranking.index.tolist() == [*order, "broken"]
    apart = boxplot_stats(mads[first])[0]["cihi"] < boxplot_stats(mads[second])[0]["cilo"]
    assert ranking["beats_next"].tolist() == [apart, False, False]
    assert ranking.loc["broken", "failed"] == ranking.loc["worse", "not_converged"] == 1
    assert pd.isna(ranking.loc["broken", "rank"])
