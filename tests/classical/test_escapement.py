import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.stock import About, Stock


@pytest.fixture
def known():
    """A run whose apparent survival is 1.2 at age 3 and 0.5 after, and its last spawners."""
    weight, recruits = np.array([0.05, 0.1, 0.15, 0.2]), [10.0, 40, 20, 60, 30, 50]
    run, spawners = np.array([0, 0, 30.0, 20]), []
    for new in recruits:
        run[1] = new
        spawners.append(0.8 * run)
        run = np.array([0, 0, 1.2 * spawners[-1][1], 0.5 * spawners[-1][2:].sum()])
    spawners = np.array(spawners)
    about = About(
        name="Known",
        fleets={"seine": {}, "gillnet": {}},
        surveys={"dive": {"measures": "spawn", "unit": "t"}},
        first_fished_age=3,
    )
    tonnes, samples = 1000 * spawners @ weight, np.full((6, 3, 4), np.nan)
    samples[:, 0], samples[:, 1] = spawners, [0, 0, 0, 100]
    tables = {
        "catch": np.column_stack([tonnes / 4, 0 * tonnes]),
        "index": tonnes[:, None],
        "ages": samples,
        "weight": weight,
    }
    return Stock.from_arrays(about, np.arange(1995, 2001), [2, 3, 4, 5], tables), run @ weight


def test_survival_forecast_and_harvest(known):
    stock, returning = known
    result = bh.assess(stock, "escapement", cutoff=10_000)
    assert result.table.apparent_survival()["apparent_survival"].tolist() == pytest.approx(
        [1.2, 0.5]
    )
    table, forecast = result.decision_table(), 1000 * returning + 100 * np.array([15, 35, 55])
    np.testing.assert_allclose(table["forecast_biomass"], forecast)
    np.testing.assert_allclose(table["harvest"], np.clip(forecast - 10_000, 0, 0.2 * forecast))
    # 35 million recruits: 100 g each, 1.2 of them at 150 g, and 0.6 + 0.3 + ... at 200 g.
    b0 = result.idata["mode"]["unfished_spawning_biomass"]
    assert float(b0) == pytest.approx(35 * (100 + 1.2 * 150 + 1.2 * 200))


def test_records_replace_the_index(known, tmp_path):
    (tmp_path / "surface.csv").write_text("year,bed,length_m,width_m,layers\n2000,a,10000,50,2\n")
    result = bh.assess(known[0], {"extends": "escapement", "method": {"records": str(tmp_path)}})
    expected = [*known[0].values("index")[:-1, 0], 2195.67]
    np.testing.assert_allclose(result.table.biomass()["median"], expected)


def test_escapement_refuses_what_it_cannot_use(known, iceland, edit):
    stock, _ = known
    index = stock.values("index")
    index[-1] = np.nan
    for source, message in [
        (iceland, "needs a spawn index"),
        (edit(stock, index=index), "2000 lacks a spawn index"),
        (stock.since(1998), "fewer than 3 pairs"),
    ]:
        with pytest.raises(bh.InputError, match=message):
            bh.assess(source, "escapement")
