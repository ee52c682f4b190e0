import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.reporting.figures import life_history
from bayes_herring.reporting.figures.catalogue import FIGURES


def test_the_figures_group_ages_that_are_alike(sound):
    advice = bh.assess(sound, mode=True, draws=20).advice
    assert life_history.survival.table(advice)["ages"].unique().tolist() == ["3-4", "5-7", "8+"]
    for each in life_history.FIGURES:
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
