import os
from pathlib import Path

import pytest
from hypothesis import settings

import bayes_herring as bh
from bayes_herring._util.imports import collect_garbage_rarely

pytest_plugins = ["tests.fixtures.at_age", "tests.fixtures.sound"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")
# Between them, collecting garbage and noting where each PyTensor variable was made took a sixth.
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")
collect_garbage_rarely()


@pytest.fixture(scope="session")
def reference_data():
    """The agencies' files, which may not be bundled."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYES_HERRING_REFERENCE_DATA", default))
    if not folder.is_dir():
        message = f"no agency data in {folder}; set BAYES_HERRING_REFERENCE_DATA"
        if os.environ.get("BAYES_HERRING_REQUIRE_REFERENCE_DATA"):
            pytest.fail(message)
        pytest.skip(message)
    return folder


@pytest.fixture(scope="session")
def haida_gwaii():
    return bh.read("haida-gwaii")


@pytest.fixture(scope="session")
def mode_fit():
    return bh.assess("haida-gwaii", mode=True, draws=200)


@pytest.fixture(scope="session")
def nuts_fit():
    return bh.assess("haida-gwaii")


@pytest.fixture(scope="session")
def iceland_fit():
    """No B0 and no curve, and spawning before the fishery."""
    return bh.assess("iceland", "catch-at-age", mode=True, draws=100)


@pytest.fixture(scope="session")
def xsa_fit():
    """No draws, and no plus group."""
    return bh.assess("iceland", "xsa")


@pytest.fixture(scope="session")
def escapement_fit():
    """No dynamics."""
    return bh.assess("haida-gwaii", "escapement")


@pytest.fixture(scope="session")
def pulse_fit():
    return bh.assess("haida-gwaii", "nasm-3", mode=True, draws=40)


@pytest.fixture(scope="session")
def density_fit():
    return bh.assess("haida-gwaii", "density-dependent", mode=True, draws=10)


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
    return bh.Stock(about, haida_gwaii.data.sel(year=slice(1973, 1987), **gears))
