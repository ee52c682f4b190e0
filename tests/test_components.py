"""Components as a user writes them."""

import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.components import Maturity, Mortality, Selectivity

RISING = np.linspace(0.2, 1, 9)


class TypedSelectivity(Selectivity):
    form: str = "typed"

    def curve(self, builder, gear):
        return RISING


class TypedMortality(Mortality):
    form: str = "typed"
    count: int = 9

    def rate(self, builder):
        return np.linspace(0.3, 0.7, self.count)


class TypedMaturity(Maturity):
    form: str = "typed"
    scale: float = 1.0

    def share(self, builder):
        return self.scale * RISING


def fitted(**forms):
    return bh.assess("haida-gwaii", {"extends": "herring", **forms}, mode=True, draws=10)


def test_a_vector_is_a_row_by_age():
    fit = fitted(selectivity="typed", mortality="typed", maturity="typed")
    constants = fit.idata["constant_data"]
    assert constants["selectivity"][0].values == pytest.approx(RISING)
    assert constants["maturity"][-1].values == pytest.approx(RISING)
    assert constants["natural_mortality_at_age"][5, [0, -1]].values == pytest.approx([0.3, 0.7])


def test_another_shape_is_refused_by_name():
    with pytest.raises(bh.InputError, match=r"TypedMortality returns the shape \(50,\)"):
        fitted(mortality={"form": "typed", "count": 50})


def test_maturity_in_percent_is_refused():
    with pytest.raises(bh.InputError, match="TypedMaturity gives a maturity above 1"):
        fitted(maturity={"form": "typed", "scale": 100})
