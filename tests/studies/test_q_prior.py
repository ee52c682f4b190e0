import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import assemble


def test_the_q_prior_is_the_published_one():
    prior = bh.q_prior()
    assert (prior.mean, prior.sd) == pytest.approx((-0.569, 0.274), abs=0.01)


def test_own_factors_give_the_closed_form():
    problem = load_stock_and_model("haida-gwaii")
    bias = {"distribution": "lognormal", "median": 0.9, "sd": 0.3}
    loss = {"distribution": "normal", "mean": 0.05, "sd": 0.04}
    prior = bh.q_prior(0.8, loss, 10, bias, others={"drift": 0.5})
    assert (prior.mean, prior.sd) == pytest.approx((np.log(0.36) - 0.5, 0.5), abs=0.004)
    spec = problem[1].with_priors({"spawn_catchability": prior})
    assert assemble(problem[0], spec).parameters["catchability_dive"].prior == prior
    with pytest.raises(bh.InputError, match=r"density_bias: .* not positive"):
        bh.q_prior(density_bias={"distribution": "normal", "mean": 1, "sd": 1})
