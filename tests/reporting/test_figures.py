import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring.reporting.figures import life_history
from bayes_herring.reporting.figures.catalogue import FIGURES


def test_the_figures_group_ages_that_are_alike(sound):
    advice = bh.assess(sound, mode=True, draws=20).advice
    assert life_history.survival.table(advice)["ages"].unique().tolist() == ["3-4", "5-7", "8+"]
    for name in ("prefishery_biomass", "survival", "maturity", "covariates"):
        each = FIGURES[name]
        assert np.ravel(each.draw(advice, each.table(advice)))[0].lines


def test_a_figure_draws_its_table_on_the_axes_given(mode_fit):
    figure, ax = plt.subplots()
    assert mode_fit.plot.natural_mortality(ax=ax) is ax
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), mode_fit.table.natural_mortality()["median"]
    )
    assert ax.get_ylabel() == "M (per year)"
    with pytest.raises(bh.InputError, match="2 panels"):
        mode_fit.plot.index_fit(ax=ax)
    with pytest.raises(bh.InputError, match="nothing to show"):
        mode_fit.plot.trace()
    plt.close(figure)
    assert set(FIGURES) <= set(dir(mode_fit.plot)) & set(dir(mode_fit.table))


def test_year_classes_face_the_biomass_that_spawned_them(mode_fit):
    row = mode_fit.table.stock_recruit().set_index("year_class").loc[1977]
    assert row["spawning_biomass"] == mode_fit.table.biomass().set_index("year")["median"][1977]
    assert row["median"] == mode_fit.table.recruitment().set_index("year")["median"][1979]


@pytest.mark.parametrize("name", ["trace", "rank", "prior_posterior", "summary", "biomass"])
def test_a_figure_draws_on_the_axes_that_it_is_given(nuts_fit, name):
    draw = getattr(nuts_fit.plot, name)
    count = np.size(draw())
    plt.close("all")
    axes = plt.subplots(count, squeeze=False)[1]
    draw(ax=axes)
    assert len(plt.get_fignums()) == 1
    assert all(each.has_data() for each in axes.flat)
    plt.close("all")


def test_the_q_of_a_survey_called_biomass_is_not_drawn_in_kilotonnes(mode_fit):
    table = mode_fit.table.pairs().rename(columns={"catchability_dive": "catchability_biomass"})
    axes = FIGURES["pairs"].draw(mode_fit.advice, table)
    [low, high] = next(ax for ax in axes if ax.get_xlabel() == "q, biomass").get_xlim()
    assert low < table["catchability_biomass"].median() < high
    plt.close("all")


def test_a_prior_and_its_posterior_are_densities_on_one_axis(mode_fit):
    axes = mode_fit.plot.prior_posterior()
    [panel] = [ax for ax in axes if ax.get_title("left") == "q, dive"]
    (x, prior), (grid, posterior) = (line.get_data() for line in panel.lines)
    exact = stats.lognorm(0.274, scale=np.exp(-0.569)).pdf(x)
    assert np.abs(prior - exact).max() < 0.1 * exact.max()
    assert np.trapezoid(posterior, grid) == pytest.approx(1, abs=0.03)
    mean = mode_fit.results.draws["catchability_dive"].mean()
    assert np.trapezoid(grid * posterior, grid) == pytest.approx(mean, rel=0.03)
    plt.close("all")


def test_the_ranks_mark_a_chain_that_is_apart(mode_fit):
    rng, cells = np.random.default_rng(0), np.indices((2, 200)).reshape(2, -1)
    table = pd.DataFrame({"chain": cells[0], "draw": cells[1], "mixed": rng.normal(size=400)})
    table["apart"] = table["mixed"] + table["chain"]
    mixed, apart = FIGURES["rank"].draw(mode_fit.advice, table)
    assert not [line for line in mixed.lines if line.get_color() == "black"]
    assert any(len(line.get_xdata()) for line in apart.lines if line.get_color() == "black")
    halfway = stats.norm.cdf(0.5) - 0.5  # the lower chain's excess at the common median
    assert apart.lines[0].get_ydata().max() == pytest.approx(halfway, abs=0.05)
    plt.close("all")


def test_a_parameter_by_age_has_a_posterior_for_each_value(iceland_fit):
    draws = iceland_fit.results.draws["relative_q_acoustic"]
    rows = iceland_fit.table.prior_posterior().query("parameter == 'relative_q_acoustic'")
    medians = rows.groupby("element")["posterior"].median()
    assert medians.tolist() == pytest.approx(np.median(draws, axis=0), rel=0.01)
