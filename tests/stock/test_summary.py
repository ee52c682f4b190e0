import pytest

from bayes_herring import io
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
