import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bayes_herring import io
from bayes_herring._util.errors import InputError
from bayes_herring.io.settings import settings_of

SETTINGS = {
    "name": "Bay",
    "years": [2001, 2003],
    "ages": [2, 3],
    "units": {"biomass": "short_ton", "weight": "g"},
    "fleets": {"seine": {}},
}
YEARS = [2003, 2001, 2002]
WEIGHT = pd.Series({2: 60, 3: 90}).rename_axis("age")


@pytest.mark.parametrize(
    "catch",
    [
        pd.DataFrame({"year": YEARS, "seine": [300, 100, 200]}),
        pd.DataFrame({"Seine": [300, 100, 200]}, index=YEARS),
        pd.DataFrame({"year": YEARS, "fleet": "seine", "value": [300, 100, 200]}),
        pd.Series([300, 100, 200], index=YEARS, dtype="Int64"),
        xr.DataArray([[300, 100, 200]], coords={"fleet": ["seine"], "year": YEARS}),
    ],
)
def test_tables_are_aligned_by_their_labels(catch):
    stock = io.from_tables(SETTINGS, catch=catch, weight=WEIGHT)
    assert_array_equal(stock.values("catch", "seine"), [90.718, 181.436, 272.154])
    assert_array_equal(stock.values("weight"), [[0.06, 0.09]] * 3)


def test_a_dataset_gives_the_same_stock(clean):
    assert io.from_tables(settings_of(clean), **clean.data) == clean


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"cacth": pd.Series([1])}, "Did you mean 'catch'"),
        ({"catch": [1, 2, 3]}, "give a DataFrame"),
        ({"catch": pd.Series([1, 2, 3])}, "year 0 is outside"),
        ({"catch": xr.DataArray([1, 2, 3], dims="year")}, "lacks labels"),
        ({"catch": pd.Series([1, -2, 3], index=YEARS)}, "'catch', row 2.*year 2001.*below 0"),
        ({"catch": xr.DataArray([1, 2, 3], {"year": YEARS}, attrs={"units": "kt"})}, "says kt"),
    ],
)
def test_bad_tables_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        io.from_tables(SETTINGS, weight=WEIGHT, **tables)
