import math
from typing import ClassVar

import numpy as np
import pytest
from scipy import special, stats

import bayes_herring as bh
from bayes_herring.components import Mortality, Parameter
from bayes_herring.inference.budget import Budget
from bayes_herring.inference.map import refine
from bayes_herring.inference.multimodality import is_sampled, other_modes


def search(centre, weight, sd):
    """Search a mixture of two normals in three dimensions, from its mode at (0.5, 0.5, 0.5)."""
    means, sds = np.array([[0.5] * 3, centre]), np.array([[0.05], [sd]])

    def mixture(point):
        terms = np.log([1 - weight, weight]) + stats.norm.logpdf(point, means, sds).sum(axis=1)
        return special.logsumexp(terms), special.softmax(terms) @ ((means - point) / sds**2)

    mode = refine(mixture, means[0])
    return mode, other_modes(mixture, mode, np.zeros(3), np.array(["a", "b", "c"]), Budget(5000))


@pytest.mark.parametrize(
    ("centre", "weight", "sd"),
    [
        ([0.5, 2.0, 0.5], 0.3, 0.05),
        ([0.5, -1.0, 0.5], 0.2, 0.2),  # low, but wide
        ([-0.5, -0.6, -0.5], 0.9, 0.05),  # on no axis through the first
    ],
)
def test_a_second_mode_is_found_with_its_true_weight(centre, weight, sd):
    _, [other] = search(centre, weight, sd)
    np.testing.assert_allclose(other.point, centre, atol=1e-3)
    assert (other.weight, other.parameter) == (pytest.approx(weight, abs=0.005), 1)


def test_a_high_but_narrow_mode_is_not_reported():
    assert search([0.5, 0.9, 0.5], 0.01, 0.01)[1] == []


def test_a_mode_that_the_chains_visit_is_sampled():
    mode, [other] = search([0.5, 2.0, 0.5], 0.3, 0.05)
    points = np.tile(mode.point, (2, 50, 1))
    assert not is_sampled(other, mode, points)
    points[0, :30] = other.point
    assert is_sampled(other, mode, points)


class Mirror(Mortality):
    """M = 0.1 + x^2, so x and -x fit alike."""

    form: str = "mirror"
    parameters: ClassVar = {"x": Parameter("a signed root of M", lowest=-math.inf)}

    def rate(self, builder):
        return (0.1 + builder.parameter("x") ** 2) * np.ones(len(builder.stock.ages))


@pytest.mark.filterwarnings("ignore:The fit has not converged")
@pytest.mark.parametrize(("mean", "options"), [(0.05, {"draws": 50}), (0.6, {"mode": True})])
def test_assess_warns_of_a_second_mode_with_both_biomasses(small_stock, mean, options):
    prior = {"distribution": "normal", "mean": mean, "sd": 1.0}
    model = {"extends": "herring", "mortality": {"form": "mirror"}, "priors": {"x": prior}}
    with pytest.warns(bh.AssessmentWarning, match="second mode.*differs most in x"):
        fit = bh.assess(small_stock, model, **options)
    [other], x = fit.diagnostics["other_modes"], float(fit.idata["mode"]["x"])
    # The likelihood is the same at both, so the weights are those of the prior.
    assert other["weight"] == pytest.approx(special.expit(-2 * x * mean), abs=0.01)
    [note] = [note for note in fit.notes if "second mode" in note]
    for name in ("spawning_biomass", "spawning_biomass_at_first_mode"):
        assert other[name] == pytest.approx(
            float(fit.idata["mode"]["spawning_biomass"][-1]), rel=0.1
        )
        assert f"{other[name]:,.0f} t" in note
