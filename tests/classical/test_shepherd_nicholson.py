import pytest

import bayes_herring as bh
from bayes_herring import shepherd_nicholson


def test_the_analysis_of_variance_is_table_1():
    table = shepherd_nicholson("iceland").table
    assert table["df"].tolist() == [13, 20, 32, 228]
    assert table["sum_of_squares"].round(2).tolist() == [960.03, 126.08, 119.25, 189.29]
    assert table["p_value"][2] == pytest.approx(7.804e-12, rel=1e-3)


def test_the_analysis_of_variance_names_the_gears_that_it_can_use(haida_gwaii):
    with pytest.raises(bh.InputError, match="Did you mean 'acoustic'"):
        shepherd_nicholson("iceland", "acustic")
    with pytest.raises(bh.InputError, match="catch_at_age"):
        shepherd_nicholson(haida_gwaii)
