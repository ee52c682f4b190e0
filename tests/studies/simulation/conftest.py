import pytest

from bayes_herring.stock import Stock


@pytest.fixture(scope="session")
def small_stock(haida_gwaii):
    """Fifteen years of the roe seine and one survey, which NUTS fits in a moment."""
    about = haida_gwaii.about
    about = about.model_copy(
        update={
            "fleets": {"roe_seine": about.fleets["roe_seine"]},
            "surveys": {"surface": about.surveys["surface"]},
        }
    )
    gears = {"fleet": ["roe_seine"], "survey": ["surface"], "gear": ["roe_seine", "surface"]}
    return Stock(about, haida_gwaii.data.sel(year=slice(1973, 1987), **gears))
