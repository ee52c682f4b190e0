import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.stock import Survey

ORDER = ["cn", "cw", "sw", "nm", "mo", "pf", "pm"]


def test_every_shape_and_files_of_unequal_length(source):
    stock = io.read(source("lowestoft"))
    assert stock.years.tolist() == [2001, 2002, 2003, 2004]
    assert_allclose(stock.catch()[:, 0], [1400, nan, 570, nan])
    assert_array_equal(stock.values("catch_at_age")[0, 0], [1, 2, 3])
    assert_array_equal(stock.values("weight"), [[0.09, 0.19, 0.29]] * 4)
    assert_array_equal(stock.values("natural_mortality")[:, 2], [0.1, 0.2, 0.3, 0.4])
    assert (stock.values("f_before_spawning") == 0.25).all()
    assert stock.about.spawning_time == 0.5


def test_surveys_are_divided_by_effort_and_keep_every_age(source):
    stock = io.read(source("lowestoft"))
    assert stock.about.surveys == {
        "Acoustic": Survey(measures="numbers", timing=0.6),
        "Larvae": Survey(measures="mature_biomass", timing=0),
    }
    at_age = stock.values("index_at_age", "Acoustic")
    assert_array_equal(at_age[1:], [[2, 3, 4 + 5], [nan, nan, nan], [nan, 7, 8 + 9]])
    assert_array_equal(stock.values("prerecruit_index", "Acoustic"), [nan, 1, nan, 5])
    assert_array_equal(stock.values("index", "Larvae"), [40, 50, nan, nan])


@pytest.mark.parametrize("landings", ["", "****\n", "yield.txt\n"])
def test_an_index_file_finds_files_of_any_name(source, landings):
    folder = source("lowestoft")
    by_name = io.read(folder / "her_cn.dat")
    for i, ending in enumerate(ORDER):
        (folder / f"her_{ending}.dat").rename(folder / f"file{i}.txt")
    (folder / "yield.txt").write_text("Landings\n1 1\n2001 2003\n1 3\n5\n1390\n-1\n560\n")
    names = "".join(f"FILE{i}.TXT\n" for i in range(7))
    (folder / "her.idx").write_text(f"Herring\n1\n{landings}{names}****\n****\n")
    stock = io.read(folder / "her.idx")
    assert stock == io.read(folder)
    assert stock.data.drop_vars("catch", errors="ignore").equals(by_name.data)
    assert stock.catch()[0, 0] == pytest.approx(1390 if "yield" in landings else 1400)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (["cn", "sw", "cw", *ORDER[3:]], "stands where catch weight belongs"),
        ([*ORDER[:6], "pf", "pm"], "her_pm.dat is listed too late"),
    ],
)
def test_an_index_in_the_wrong_order_is_refused(source, order, message):
    folder = source("lowestoft")
    names = "".join(f"her_{ending}.dat\n" for ending in order)
    (folder / "index.low").write_text(f"Herring\n1\n{names}")
    with pytest.raises(InputError, match=message):
        io.read(folder)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cn", "0 500", "-5 500", "line 8: a value for 2003 is -5"),
        ("cn", "0 500 1500", "0 500", "line 8: the row for 2003 needs 3 numbers"),
        ("cn", "0 500 1500", "0 500 1 500", "line 8: this row has 4 numbers"),
        ("cn", "0 500 1500", "0 500 1500\n1 2 3", "line 9: .*surplus row"),
        ("cn", "0 500 1500", "", "ends before the row for 2003"),
        ("cn", "1000 2000", "2001 1000 2000", "column of years"),
        ("cn", "2001 2003", "2001 99999999", "line 3: the years run"),
        ("cn", "A title", "Catch (millions)", "the title says millions"),
        ("cw", "0.21", "-1", "no weight for 2003, age 2"),
        ("mo", "0.5", "50", "line 6: .*above 1"),
        ("mo", "1 3\n2\n0 ", "2 3\n2\n", "its ages are not those of her_cn.dat"),
        ("nm", "2001 2004", "2002 2005", "covers 2002-2005"),
        ("pf", "0.25", "0,25", "comma stands inside a number"),
        ("tun", "102", "101", "line 11: .*surplus row"),
        ("tun", "2002 2004", "2002 2003", "line 9: the name of survey 2"),
        ("tun", "102", "x", "line 2"),
    ],
)
def test_faults_name_their_line(source, name, old, new, message):
    with pytest.raises(InputError, match=f"her_{name}.dat.*{message}"):
        io.read(source("lowestoft", f"her_{name}.dat", old, new))


def test_survey_years_that_cannot_be_used_get_a_warning(source):
    with pytest.warns(AssessmentWarning, match="4 values of Acoustic lie outside 2001-2003"):
        stock = io.read(source("lowestoft", "her_nm.dat", "2001 2004", "2000 2003"))
    assert_array_equal(stock.values("natural_mortality")[:, 0], [0.2, 0.3, 0.4])


def test_a_division_in_a_title_is_not_taken_for_grams(source):
    stock = io.read(source("lowestoft", "her_sw.dat", "A title", "Herring in 7.g, h and j"))
    assert stock.values("weight")[0, 0] == 0.09


def test_a_missing_file_is_named(source):
    folder = source("lowestoft")
    (folder / "her_mo.dat").unlink()
    with pytest.raises(InputError, match=r"no file of maturity.*her_mo\.dat"):
        io.read(folder)
