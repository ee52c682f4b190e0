import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring import spawn_index
from bayes_herring.stock import About, Stock

SURFACE = "year,bed,length_m,width_m,layers,pool,section\n"
TRANSECTS = "year,bed,transect,length_m,width_m,kelp_plants,kelp_layers,kelp_height_m,kelp_fronds\n"
QUADRATS = "year,bed,transect,quadrat,size_m2,substrate,cover,layers\n"


def records(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def test_a_surface_bed(tmp_path):
    # 50,000 m2 at 14.698 + 2 x 212.218 = 439.134 thousand eggs, and 1e8 eggs a tonne.
    table = spawn_index(records(tmp_path, surface=SURFACE + "1999/00,a,1000,50,2,,\n"))
    assert table.loc[2000].tolist() == pytest.approx([219.567, 0, 0, 219.567])


def test_a_dived_bed_replaces_its_surface_record(tmp_path):
    records(
        tmp_path,
        surface=SURFACE + "2000,a,1000,50,2,,\n",
        transects=TRANSECTS + "2000,a,1,1000,20,16,2,5,4\n2000,a,2,1000,60,,,,\n",
        quadrats=QUADRATS
        + "2000,a,1,1,0.5,rockweed,0.5,2\n2000,a,1,1,0.5,bottom,0.25,1\n"
        + "2000,a,1,2,0.5,bottom,0,0\n2000,a,2,1,0.25,stringy_red,1,1\n",
    )
    # Rockweed: 1033.6694 x 1.640005 x 0.351696 x 1.2305 x 0.5020 = 368.281; bottom: 85.
    density = (20 * (368.281 + 85) / 2 + 60 * 1033.6694) / 80
    # A plant: 0.073 x 1.594385 x 4.481671 x 2.650014 = 1.382305 million, at 0.1 plants a m2.
    expected = [0, 40_000 * density / 1e5, 4000 * 1.382305 / 100]
    assert spawn_index(tmp_path).loc[2000].tolist()[:3] == pytest.approx(expected, rel=1e-4)


def test_surface_widths_come_from_the_pool_section_or_region(tmp_path):
    dives = [("big", "s", 10)] * 25 + [("small", "t", 30)] * 3 + [("other", "t", 70)] * 30
    transects = [f"1990,d,{i},100,{w},{p},{s}" for i, (p, s, w) in enumerate(dives)]
    dives_file = "year,bed,transect,length_m,width_m,pool,section\n" + "\n".join(transects)
    quadrats = QUADRATS + "\n".join(f"1990,d,{i},1,1,bottom,0,0" for i in range(len(dives)))
    surface = SURFACE + "1970,a,1,5,1,big,t\n1971,a,1,5,1,small,s\n1972,a,1,5,1,,\n"
    records(tmp_path, surface=surface, transects=dives_file, quadrats=quadrats)
    adjusted, seen = (spawn_index(tmp_path, adjust_widths=a)["surface"] for a in (True, False))
    assert (5 * adjusted / seen).loc[:1972].tolist() == pytest.approx([10, 10, 70])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no spawn records"),
        ({"surface": SURFACE + "2000,a,-1,5,1,,\n"}, "surface.csv, line 2, length_m"),
        ({"surface": SURFACE + "2000,a,1,5,1,,\n" * 2}, "line 3: an earlier row"),
        ({"surface": SURFACE + "2000,a,1,5,1,5,,\n"}, "there are 8 cells"),
        ({"surface": "year,bed,length_m,width_m,layer\n2000,a,1,5,1\n"}, "mean 'layers'"),
        ({"transects": TRANSECTS + "2000,a,1,9,9,3,,,\n"}, "kelp_fronds, or none"),
        ({"transects": TRANSECTS + "2000,a,1,9,9,,,,\n"}, "no quadrats and no kelp"),
        ({"quadrats": QUADRATS + "2000,a,1,1,1,leafy,50,1\n"}, "line 2, cover"),
        ({"quadrats": QUADRATS + "2000,a,1,1,2,leafy,1,1\n"}, "no factor for 2"),
    ],
)
def test_bad_records_are_refused(tmp_path, files, message):
    with pytest.raises(bh.InputError, match=message):
        spawn_index(records(tmp_path, **files))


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
    folder = records(tmp_path, surface=SURFACE + "2000,a,10000,50,2,,\n")
    result = bh.assess(known[0], {"extends": "escapement", "method": {"records": str(folder)}})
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
