"""The agencies' real files. The totals were summed independently, from the raw text with awk."""

import warnings

import numpy as np
import pytest

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import Spec
from bayes_herring.stock.plausibility import data_warnings
from bayes_herring.stock.summary import describe

# Fisheries and Oceans Canada: catch (t), index (t), fish aged, and weights (kg).
ISCAM = {
    "iscam-2011/a2w": (13578, 65918, 33697, 47.9766),
    "iscam-2011/hg": (357879, 633571, 117136, 72.9754),
    "iscam-2011/other": (4646560, 1981246, 371518, 94.1640),
    "iscam-2011/prd": (595846, 1196615, 210899, 69.9255),
    "iscam-2011/sog": (1366692, 3508162, 452903, 72.8877),
    "iscam-2011/sog2010": (1361564, 3429092, 444111, 72.0336),
    "iscam-2011/wcvi": (682467, 1624123, 241435, 75.6802),
    "iscam-2020/HG": (354385, 698401, 126835, 82.7464),
    "iscam-2020/SoG": (1535766, 4398439, 517054, 80.4646),
    "iscam-2020/WCVI": (682479, 1764429, 250387, 84.2269),
}
# ICES.
LOWESTOFT = {
    "lowestoft/icelandic-herring": (11326.453, 63569162, 101.89, 301.5, 37.335),
    "lowestoft/north-sea-herring": (428439.466, 477298590.396, 112.3725, 470.11, 275.443),
}
# Alaska Department of Fish and Game, and Prince William Sound Science Center.
PWS = {
    "catch": 100051.6905,
    "eggs_per_female": 1521579.4051,
    "index": 2790.7074 + 41.7945 + 71460 + 406268,
    "index_sd": 1.4738 + 3.6258,
}
TOTALS = {
    **{
        name: dict(zip(["catch", "index", "ages", "weight"], totals, strict=True))
        for name, totals in ISCAM.items()
    },
    **{
        name: dict(
            zip(
                ["catch_at_age", "index_at_age", "weight", "maturity", "natural_mortality"],
                totals,
                strict=True,
            )
        )
        for name, totals in LOWESTOFT.items()
    },
    "pws/inputs-2025": PWS
    | {
        "weight": 40.9790238,
        "catch_at_age": 94.5055 + 203.5555 + 41.4423,
        "female_share": 20.0968,
        "ages": 13.9981 + 43.9107,
        "index_at_age": 62715,
        "covariates": -37 + 5.8044,
    },
    "pws/run-2024": PWS
    | {
        "weight": 40.1010238,
        "catch_at_age": 94.5055 + 193.3287 + 41.4423,
        "female_share": 19.6121,
        "ages": 13.9981 + 42.9108,
        "index_at_age": 63727,
        "covariates": -36 + 4.6744,
    },
    "sitka": {
        "catch": 351132.6 * 0.90718,
        "weight": 37.4137,
        "catch_weight": 37.5326,
        "ages": 47.0001 + 41.0339,
        "index": 208.4145,
        "index_sd": 217.8795 - 208.4145,
    },
}


@pytest.mark.parametrize("name", TOTALS)
def test_totals_and_round_trips(reference_data, tmp_path, name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stock = io.read(reference_data / name)
    assert len(caught) == (name == "pws/run-2024")
    totals = {table: np.nansum(stock.values(table)) for table in TOTALS[name]}
    assert totals == pytest.approx(TOTALS[name], rel=1e-9, abs=2e-4)
    assert data_warnings(stock) == []
    assert f"Years: {stock.years[0]}-{stock.years[-1]}" in describe(stock)
    for target in (tmp_path / "folder", tmp_path / "book.xlsx"):
        io.write(stock, target)
        assert io.read(target) == stock


def test_the_surplus_row_of_2024_leaves_disease_starting_in_1994(reference_data):
    with pytest.warns(AssessmentWarning, match="11 rows for 10 ages"):
        stock = io.read(reference_data / "pws/run-2024/PWS_ASA.dat")
    assert stock.years[np.isfinite(stock.values("covariates", "vhsv"))][0] == 1994


def test_the_north_seas_missing_catches_are_not_closures(reference_data):
    stock = io.read(reference_data / "lowestoft/north-sea-herring/cn.dat")
    assert stock.years[np.isnan(stock.catch()[:, 0])].tolist() == [1978, 1979, 2015]
    assert np.nansum(stock.catch()) == pytest.approx(38_855_375.1, abs=0.1)


def test_companions_are_found_in_another_letter_case(reference_data):
    data = io.read_source(reference_data / "iscam-2020/SoG/iscam.dat")
    assert data.control.name == "HerringSOG2020.ctl"
    assert data.projection["mortality_years"] == (2016, 2020)


def test_the_irish_seas_biomass_indices_are_read_to_their_last_rows(reference_data):
    stock = io.read(reference_data / "lowestoft/irish-sea-herring")
    years = [stock.years[stock.values("index", name) > 0] for name in ("SSBAC", "NINEL")]
    assert [(each[0], each[-1]) for each in years] == [(2007, 2022), (1993, 2016)]


def test_sitkas_own_control_file_gives_the_shipped_model_and_rule(reference_data):
    stock, spec = load_stock_and_model(reference_data / "sitka")
    assert (spec, stock.metadata.harvest_rule) == (Spec.load("sitka"), {"form": "sitka"})
