import math

import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.io.iscam.files import Projection, read_projection
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.stock import Survey

CURVE = [5e-6 * (25 * (1 - math.exp(-0.5 * age))) ** 3 for age in (2, 3, 4)]


def test_the_2011_layout(source):
    stock = io.read(source("iscam-2011") / "bay.dat")
    assert (stock.name, stock.fleets) == ("bay", ["gear_1", "gear_2"])
    assert stock.about.surveys == {
        "gear_3": Survey(measures="spawn", unit="t", timing=1),
        "survey_2": Survey(
            measures="numbers", unit="millions", timing=0.5, selectivity_of="gear_1"
        ),
    }
    assert_array_equal(stock.allocation(), [0.4, 0.6])
    assert_array_equal(stock.values("catch"), [[1500, 0], [0, 250], [2000, 1000]])
    assert_array_equal(stock.values("index"), [[10000, nan], [nan, 300], [12500, 350]])
    assert_array_equal(stock.values("index_weight", "gear_3"), [1, nan, 2])
    assert_array_equal(stock.values("index_timing", "survey_2"), [nan, 0.25, 0.5])
    assert_array_equal(stock.values("ages", "gear_3")[1:], [[nan, 5, 6], [nan, 0.4, 0.6]])
    assert_array_equal(stock.values("sample_size", "gear_3"), [nan, 11, nan])
    assert_allclose(stock.values("weight"), [CURVE, [0.05, 0.08, 0.11], CURVE])
    assert_allclose(stock.values("maturity")[0], [0.1192029, 0.5, 0.8807971], rtol=1e-6)


def test_the_2020_layout(source):
    stock = io.read(source("iscam-2020"))
    assert_array_equal(stock.values("catch", "gear_1"), [1500, 0, 0, 2000])
    assert_array_equal(stock.values("index", "gear_2"), [10000, nan, 12500, nan])
    assert_array_equal(stock.values("effective_sample_size", "gear_1"), [100, nan, nan, nan])
    assert_array_equal(stock.values("maturity")[0], [0.2, 0.9, 1])
    early = [0.05, 0.08, 0.11]
    assert_allclose(stock.values("weight"), [early, early, [0.06, CURVE[1], 0.12], CURVE])


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        (2011, "2001 1.5", "2001 -1.5", "line 10: the catch of gear 1 is -1.5"),
        (2011, "2001 1.5", "2001 1,5", "line 10: a comma stands inside a number"),
        (2011, "2002 0 0.25 0", "2002 0 0.25", "line 11: .*short or has a surplus"),
        (2011, "2002 0 0.25 0", "2001 0 0.25 0", "line 11: .*must be 2002"),
        (2011, "2003 12.5", "2001 12.5", "line 17: 2001 is given twice .* line 16"),
        (2011, "2001 1 10", "2001 7 10", "line 24: the gear is 7"),
        (2011, "0.05 0.08", "50 80", 'line 28: .*units.weight = "g"'),
        (2011, "999", "", "ends before the end marker"),
        (2011, "2001 2003", "2001 900000000", "line 1: the last year"),
        (2011, "2 4 #", "2 x #", "line 2: 'x' is not a number"),
        (2011, "2 2\n3 1", "2 1999999\n3 1", "would be 9,999,995 numbers"),
        (2020, "1 # areas", "3", "3 areas"),
        (2020, "1 # sexes", "2", "2 sexes"),
        (2020, "1 # kind", "2", "lengths are not supported"),
        (2020, "0 1 1.5\n", "0 3 1.5\n", "catch in roe"),
        (2020, "0.9, 1", "0.9, 1.1", "line 8: a maturity is 1.1"),
        (2020, "0 # mean weights", "1", "ends before the annual mean weights"),
    ],
)
def test_faults_name_their_line(source, layout, old, new, message):
    with pytest.raises(InputError, match=f"bay.dat.*{message}"):
        io.read(source(f"iscam-{layout}", "bay.dat", old, new) / "bay.dat")


@pytest.mark.parametrize(
    ("layout", "edits"),
    [
        (2011, {"0.4 0.6 0\n": "0.4 0.6 0\n1 1 1\n"}),
        (2011, {"0.4 0.6 0\n0.3\n": "0.4 0.6 0\n1 1 2\n"}),
        (2020, {"0 0 0 0\n": ""}),
        (2020, {"0 0 0 0\n": "", "1\n0 # mean weights\n": ""}),
        (2020, {"0 0 0 0\n": "", "1 # kind\n": "", "1\n0 # mean weights\n": ""}),
    ],
)
def test_the_layouts_in_between_give_the_same_stock(source, layout, edits):
    path = source(f"iscam-{layout}") / "bay.dat"
    expected, text = io.read(path), path.read_text()
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    stock = io.read(path)
    assert stock == expected
    assert f"layout of about {2012 if layout == 2011 else 2014}" in str(stock.assumptions)


def test_a_fault_in_such_a_layout_is_found_where_it_is(source):
    path = source("iscam-2020", "bay.dat", "0 0 0 0\n", "") / "bay.dat"
    path.write_text(path.read_text().replace("2003 12.5", "2001 12.5"))
    with pytest.raises(InputError, match="line 14: 2001 is given twice"):
        io.read(path)
    path = source("iscam-2011", "bay.dat", "0.4 0.6 0\n", "0.4 0.6 0\n1 3 1\n") / "bay.dat"
    with pytest.raises(InputError, match="line 12: catch in roe"):
        io.read(path)


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        (2011, "999", "999\n1", "line 30: the numbers after the end marker"),
        (2011, "1 # weights\n", "2\n2004 0.1 0.2 0.3\n", "weights for 2004"),
        (2020, "0 # mean weights", "1\n2001 0.1 1 1 1 0 0", "annual mean weights"),
        (2020, "1 2 3\n", "1 3 3\n2002 0 2 1 1 0 0 1\n", "weight of 0 in 2002"),
    ],
)
def test_what_no_model_uses_is_passed_over(source, layout, old, new, message):
    expected = io.read(source(f"iscam-{layout}"))
    with pytest.warns(AssessmentWarning, match=message):
        assert io.read(source(f"iscam-{layout}", "bay.dat", old, new)) == expected


def test_companions_are_found_by_stem_or_in_the_list(source):
    folder = source("iscam-2020")
    data = folder / "bay.dat"
    assert io.read_source(data).control is None
    for name in ("BAY.CTL", "Other.ctl"):
        (folder / name).write_text("7")
    (folder / "other.pfc").write_text("1 1.5 4 2001 2002 2002 2003 -999")
    assert io.read_source(folder).control == folder / "BAY.CTL"
    (folder / "iscam.dat").write_text("Bay.dat\nother.ctl # the base case\nother.pfc")
    for path in (folder, data, folder / "iscam.dat"):
        found = io.read_source(path)
        assert (found.control.name, found.projection["catches"]) == ("Other.ctl", [1500])
        assert ("Not read", "BAY.CTL.") in found.stock.assumptions
    with pytest.raises(InputError, match=r"Other\.ctl, line 1: .*--model herring"):
        load_stock_and_model(folder)
    stock, spec = load_stock_and_model(folder, "herring")
    assert spec.name == "herring" and "Other.ctl" in dict(stock.assumptions)


def test_a_damaged_projection_file_does_not_stop_the_assessment(source):
    (source("iscam-2020") / "bay.pfc").write_text("2 0 x")
    with pytest.warns(AssessmentWarning, match="bay.pfc: it was not read.*'x' is not a number"):
        assert io.read_source(source("iscam-2020")).projection is None


def test_units_can_be_declared(source):
    settings = {"units": {"biomass": "t"}, "surveys": {"gear_3": {"unit": "kt"}}}
    stock = io.read(source("iscam-2011"), settings=settings)
    assert_array_equal(stock.values("catch")[:, 0], [1.5, 0, 2])
    assert_array_equal(stock.values("index"), [[10000, nan], [nan, 300], [12500, 350]])
    assert stock.metadata.surveys["gear_3"].unit == "t"


CONTROL_2011 = """7
7 -5 15 4 1 6 2
0.7 0.2 1 4 3 10 5
-1 -5 5 3 1 -0.8 0.2
7 -5 15 1 0 -5 15
7 -5 15 1 0 -5 15
0.3 0.001 0.999 3 3 17 39
1 0.01 5 3 4 25 28
1 1 6
2 2 2
0.3 0.3 0.3
0 0 0
0 0 0
2 2 -1
1 1 1
1 1 1
2
1 0
0 0
0.3 1
0 1 0.1 0.07 0 0.02 0.2 0.01 5 3 0.1 3 0.5 1
999
"""


def test_a_control_files_recruits_follow_the_declared_unit(source):
    folder = source("iscam-2011")
    (folder / "bay.ctl").write_text(CONTROL_2011)
    (_, in_kt), (stock, in_t) = (
        load_stock_and_model(folder, settings=each) for each in (None, {"units": {"biomass": "t"}})
    )
    means = [dict(s.priors.entries())[None, "unfished_recruits"].mean for s in (in_kt, in_t)]
    assert means == pytest.approx([6, 6 - math.log(1000)])
    assert in_t.spawning_time == 0.5 and "spawning_time" not in dict(stock.assumptions)
    assert load_stock_and_model(folder, settings={"spawning_time": 0.9})[1].spawning_time is None


@pytest.mark.parametrize("last", ["", "0\n"])
def test_the_control_file_of_2012_gives_the_model_of_2011_and_says_so(source, last):
    folder = source("iscam-2011")
    (folder / "bay.ctl").write_text(CONTROL_2011)
    expected = load_stock_and_model(folder)[1]
    source("iscam-2011", "bay.dat", "0.4 0.6 0\n", "0.4 0.6 0\n1 1 1\n")
    (folder / "bay.ctl").write_text(CONTROL_2011.replace("\n999", f"\n{last}999"))
    spec = load_stock_and_model(folder)[1]
    assert spec.priors == expected.priors and spec.gear == expected.gear
    assert "of about 2012" in spec.cautions[-1]


def test_the_projection_file(tmp_path):
    path = tmp_path / "bay.pfc"
    path.write_text("2\n0 1.5\n6\n2001 2002\n2002 2003\n2001 2004\n-999")
    assert read_projection(path) == Projection(
        [0, 1500], (2001, 2002), (2002, 2003), (2001, 2004), None
    )
