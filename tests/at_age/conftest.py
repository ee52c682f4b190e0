import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.stock import About, Stock


@pytest.fixture(scope="session")
def iceland():
    return bh.read("iceland")


@pytest.fixture(scope="session")
def edit():
    """Return a function that copies a stock with some tables or settings replaced."""

    def edited(stock, about=None, **tables):
        own = {name: table.values for name, table in stock.data.items()} | tables
        own = {name: table for name, table in own.items() if table is not None}
        settings = About(**stock.about.model_dump() | (about or {}))
        return Stock.from_arrays(settings, stock.years, stock.ages, own)

    return edited


@pytest.fixture(scope="session")
def made_up():
    """Return a function that gives a stock worked out by a plain loop, and its true numbers."""

    def make(seed=0, *, pope=False, noise=0.0, power=1.0, plus_group=True):
        rng, years, ages = np.random.default_rng(seed), 24, 8
        selection = np.array([0.1, 0.5, 1, 1, 1, 1, 1, 1])
        mortality = np.array([0.4, 0.3] + [0.2] * 6)
        f = 0.3 * np.exp(0.4 * np.sin(np.arange(years) / 3))[:, None] * selection
        numbers, catch, index = np.zeros((3, years, ages))
        numbers[:, 0] = 500 * rng.lognormal(0, 0.6, years)
        numbers[0, 1:] = 400 * 0.6 ** np.arange(1, ages)
        for y in range(years):
            for a in range(ages):
                n, m, z = numbers[y, a], mortality[a], mortality[a] + f[y, a]
                baranov = n * f[y, a] / z * (1 - np.exp(-z))
                catch[y, a] = n * np.exp(-m / 2) * (1 - np.exp(-f[y, a])) if pope else baranov
                index[y, a] = (2.0, 5.0, 7.0)[min(a, 2)] * n * np.exp(-0.5 * z)
                if y + 1 < years and (a + 1 < ages or plus_group):
                    numbers[y + 1, min(a + 1, ages - 1)] += n * np.exp(-z)
        index[:, 0] = 1000 * (index[:, 0] / 1000) ** power
        about = About(
            name="Made up",
            fleets={"trawl": {}},
            surveys={"acoustic": {"measures": "numbers", "timing": 0.5}},
            spawning_time=0.0,
            plus_group=plus_group,
            harvest_rule={"form": "constant_f", "f": 0.2},
        )
        tables = {
            "catch_at_age": (catch * rng.lognormal(0, noise * (not pope), catch.shape))[:, None],
            "index_at_age": (index * rng.lognormal(0, noise, index.shape))[:, None],
            "weight": np.linspace(0.05, 0.4, ages),
            "maturity": [0, 0.5, 1, 1, 1, 1, 1, 1],
            "natural_mortality": mortality,
        }
        return Stock.from_arrays(
            about, 1990 + np.arange(years), 1 + np.arange(ages), tables
        ), numbers

    return make
