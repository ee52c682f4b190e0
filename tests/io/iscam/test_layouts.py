import math

import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from bayes_herring import io
from bayes_herring._util.errors import InputError
from bayes_herring.io.iscam.files import IscamFiles, Projection, iscam_files, read_projection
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
        (2011, "0.05 0.08", "50 80", "line 28: .*check its unit"),
        (2011, "999", "", "ends before the end marker"),
        (2011, "999", "999\n1", "line 30: numbers follow the end"),
        (2011, "2001 2003", "2001 900000000", "line 1: the last year"),
        (2011, "2 4 #", "2 x #", "line 2: 'x' is not a number"),
        (2011, "2 2\n3 1", "2 1999999\n3 1", "would be 9,999,995 numbers"),
        (2020, "1 # areas", "3", "3 areas"),
        (2020, "1 # sexes", "2", "2 sexes"),
        (2020, "1 # kind", "2", "lengths are not supported"),
        (2020, "0 1 1.5\n", "0 3 1.5\n", "catch in roe"),
        (2020, "0.9, 1", "0.9, 1.1", "line 8: a maturity is 1.1"),
        (2020, "0 # mean weights", "1", "annual mean weights"),
    ],
)
def test_faults_name_their_line(source, layout, old, new, message):
    with pytest.raises(InputError, match=f"bay.dat.*{message}"):
        io.read(source(f"iscam-{layout}", "bay.dat", old, new) / "bay.dat")


def test_companions_are_found_by_stem_or_in_the_list(source, clean):
    folder = source("iscam-2020")
    data = folder / "bay.dat"
    assert iscam_files(data) == IscamFiles(data, None, None, 2020)
    for name in ("BAY.CTL", "Other.ctl", "other.pfc"):
        (folder / name).write_text("7")
    assert iscam_files(folder).control == folder / "BAY.CTL"
    (folder / "iscam.dat").write_text("Bay.dat\nother.ctl # the base case\nother.pfc")
    listed = IscamFiles(data, folder / "Other.ctl", folder / "other.pfc", 2020)
    assert [iscam_files(path) for path in (folder, data, folder / "iscam.dat")] == [listed] * 3
    (folder / "Other.ctl").unlink()
    with pytest.raises(InputError, match="names the control file other"):
        iscam_files(folder)
    assert iscam_files("haida-gwaii") is None
    assert iscam_files(clean) is None


def test_the_projection_file(tmp_path):
    path = tmp_path / "bay.pfc"
    path.write_text("2\n0 1.5\n6\n2001 2002\n2002 2003\n2001 2004\n-999")
    assert read_projection(path) == Projection(
        [0, 1500], (2001, 2002), (2002, 2003), (2001, 2004), None
    )
