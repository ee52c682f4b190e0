import pytest

import bayes_herring as bh


@pytest.fixture(scope="session")
def iceland_fit():
    """No B0 and no curve, and spawning before the fishery."""
    return bh.assess("iceland", mode=True, draws=100)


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
