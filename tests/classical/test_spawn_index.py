import pytest

import bayes_herring as bh
from bayes_herring import spawn_index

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
