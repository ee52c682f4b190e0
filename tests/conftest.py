import os
from pathlib import Path

import pytest
from hypothesis import settings

import bayes_herring as bh

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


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
