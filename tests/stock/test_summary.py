import numpy as np
import pytest

from bayes_herring import io
from bayes_herring.stock import Stock
from bayes_herring.stock.plausibility import data_warnings
from bayes_herring.stock.summary import describe


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("haida-gwaii", "Years: 1951-2000 (50)\nAges: 2-10+"),
        ("haida-gwaii", "total catch 357,175 t"),
        ("haida-gwaii", "no fishery: 1951-1971, 1995-1997"),
        ("haida-gwaii", "dive: spawn (t); timing 1\n    index: 13 of the years 1988-2000"),
        ("iceland", "(gaps: 1982, 1986, 1994), ages 2-15"),
    ],
)
def test_the_description_has_totals_and_gaps(name, expected):
    assert expected in describe(io.read(name))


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
def test_a_table_in_the_wrong_unit_is_doubted(name, table, factor, expected):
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
def test_one_slip_is_doubted(table, cell, value, expected):
    stock = io.read("haida-gwaii")
    stock.data[table].loc[cell] = value
    (message,) = data_warnings(stock)
    assert expected in message
