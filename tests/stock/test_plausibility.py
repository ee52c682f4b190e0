import numpy as np
import pytest

from bayes_herring import io
from bayes_herring.stock import Stock
from bayes_herring.stock.plausibility import data_warnings


@pytest.mark.parametrize(
    ("name", "table", "factor", "expected"),
    [
        ("haida-gwaii", "catch", 1000, "largest year's catch"),
        ("haida-gwaii", "catch", 0.001, "largest year's catch"),
        ("haida-gwaii", "catch", np.nan, "no catch in any year"),
        ("haida-gwaii", "index", 1000, "times the usual catch"),
        ("haida-gwaii", "index", 0.001, "times the usual catch"),
        ("haida-gwaii", "index", np.nan, "no survey index"),
        ("haida-gwaii", "weight", 0.001, "g or kg"),
        ("haida-gwaii", "catch_numbers", 1000, "'catch_numbers' times weight"),
        ("iceland", "catch_at_age", 0.001, "'catch_at_age' times weight"),
    ],
)
def test_a_table_in_the_wrong_unit_gets_a_warning(name, table, factor, expected):
    stock = io.read(name)
    data = stock.data.assign({table: stock.data[table] * factor})
    assert any(expected in message for message in data_warnings(Stock(stock.about, data)))


@pytest.mark.parametrize(
    ("table", "cell", "value", "expected"),
    [
        ("catch", {"year": 1990, "fleet": "gillnet"}, 1_170_000, "the catch in 1990"),
        ("ages", {"year": 1990, "gear": "gillnet", "age": 2}, np.nan, "lacks some ages in 1990"),
    ],
)
def test_one_wrong_cell_gets_a_warning(table, cell, value, expected):
    stock = io.read("haida-gwaii")
    stock.data[table].loc[cell] = value
    assert expected in data_warnings(stock)[-1]


@pytest.mark.parametrize(
    ("table", "cell", "factor", "expected"),
    [
        ("weight", {"year": 1990, "age": 6}, 0, "mature fish weigh 0 in 'weight' (age 6 in 1990)"),
        ("maturity", {"year": 1990, "age": 9}, 0, "'maturity' is 0 (age 9 in 1990)"),
        ("natural_mortality", {"year": 1990, "age": 9}, 0, "is 0 (age 9 in 1990)"),
        ("catch_at_age", {"year": 1990}, 0, "in 1990, although there are landings"),
        ("catch_at_age", {"year": 1990}, 10, "far from the catch in tonnes in 1990"),
        ("catch", {"year": 1990}, 0, "is 0 t in 1990, which marks a closure"),
        ("catch", {}, 0.7, "discards included"),
    ],
)
def test_placeholders_and_rows_that_disagree_with_the_landings(table, cell, factor, expected):
    stock = io.read("iceland")
    stock.data[table].loc[cell] *= factor
    (message,) = data_warnings(stock)
    assert expected in message


def test_a_closure_that_the_landings_confirm_gets_no_warning():
    stock = io.read("iceland")
    for table in ("catch", "catch_at_age"):
        stock.data[table].loc[{"year": 1990}] = 0
    assert data_warnings(stock) == []
