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
        "Larvae": Survey(measures="spawn"),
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
        ("cn", "A title", "Millions or billions", "the title names both"),
        ("sw", "0.29", "290", 'units.weight = "g"'),
        ("sw", "0.19", "NA", "the value for 2001, age 2 is missing"),
        ("cw", "0.21", "-1", "no weight for 2003, age 2"),
        ("mo", "0.5", "50", "line 6: .*above 1"),
        ("mo", "1 3\n2\n0 ", "2 3\n2\n", r"its ages are 2-3.*ages = \[2, 3\]"),
        ("nm", "2001 2004", "2002 2005", r"covers 2002-2005.*years = \[2002, 2003\]"),
        ("pf", "0.25", "0,25", "comma stands inside a number"),
        ("tun", "2001 2002", "2001 2001", "line 15: .*surplus row"),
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


def table(title, rows, ages="1 3", years="2001 2003", shape=1):
    return f"{title}\n1 2\n{years}\n{ages}\n{shape}\n{rows}\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cn", table("Catch (millions)", "1 2 3\nNA NA NA\n0 .5 1.5")),
        ("cn", table("Catch, 10^6", "1 2 3\nNA NA NA\n0 .5 1.5")),
        ("cn", table("x", "# ages 1-3\n1000 2000 3e3\n# not sampled\n-1 -1 -1\n\n0 500 1500")),
        ("sw", table("Weights in grams", "90 190 290", shape=2)),
        ("nm", table("M", "0.1 0.2 0.3 0.4", years="2001 2004", shape=5)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_other_ways_to_write_the_same_table(source, name, text):
    folder = source("lowestoft")
    expected = io.read(folder)
    (folder / f"her_{name}.dat").write_text(text)
    assert io.read(folder) == expected


def test_long_rows_may_wrap(tmp_path):
    wrapped = "\n".join(["1 2 3 4 5\n6 7"] * 3)
    (tmp_path / "cn.dat").write_text(table("x", wrapped, "1 7"))
    for name in ORDER[1:]:
        (tmp_path / f"{name}.dat").write_text(table("x", "0.2", "1 7", shape=3))
    assert_allclose(1000 * io.read(tmp_path).values("catch_at_age")[:, 0], [range(1, 8)] * 3)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cn", "0 500 1500", "0 500 1500\n\nLast year's\n1 2 3", "line 11: the numbers from here"),
        ("mo", "0 0.5 1", "0 0.5 1\n0 0.5 1", "line 7: the numbers from here"),
        ("mo", "1 3\n2\n0 0.5 1", "0 4\n2\n0 0 0.5 1 1", "The other ages were not read"),
        ("tun", "102", "103", "declares 3 surveys, and holds 2"),
        ("tun", "1 50\n", "1 50\nOld\n2001 2001\n1 1 0 0\n1 1\n1 5\n", "from 'Old' on"),
        ("tun", "1 1 0 0", "1 1 0.9 1", r"not at its own timing \(0.95\)"),
    ],
)
def test_harmless_irregularities_get_a_warning(source, name, old, new, message):
    expected = io.read(source("lowestoft"))
    with pytest.warns(AssessmentWarning, match=f"her_{name}.dat.*{message}"):
        stock = io.read(source("lowestoft", f"her_{name}.dat", old, new))
    assert stock == expected
    assert any(subject.startswith(f"her_{name}.dat") for subject, _ in stock.assumptions)


@pytest.mark.parametrize(
    ("original", "copy"),
    [
        ("cn", "her_cn_old.dat"),
        ("cn", "old_cn.dat"),
        ("cn", "Copy of her_cn.dat"),
        ("cn", "her_cn.dat.bak"),
        ("cn", "her_cn.txt"),
        ("cn", "landed_cn.dat"),
        ("tun", "her_tun_2019.dat"),
        ("tun", "her_tun (1).dat"),
        ("tun", "old_survey.dat"),
    ],
)
def test_a_leftover_copy_is_listed_and_not_read(source, original, copy):
    folder = source("lowestoft")
    expected, text = io.read(folder), (folder / f"her_{original}.dat").read_text()
    if copy != "her_cn.txt":  # two files of one table can be told apart only if they agree
        text = text.replace("1000 2000", "7 7").replace("1 40", "1 7")
    (folder / copy).write_text(text)
    stock = io.read(folder)
    assert stock == expected
    assert dict(stock.assumptions)["Not read"] == f"{copy}."


def test_two_stocks_in_a_folder_keep_their_own_surveys(source):
    folder = source("lowestoft")
    for ending in ORDER:
        (folder / f"spr_{ending}.dat").write_text((folder / f"her_{ending}.dat").read_text())
    with pytest.raises(InputError, match="several stocks"):
        io.read(folder)
    assert io.read(folder / "spr_cn.dat").surveys == []
    assert io.read(folder / "her_cn.dat").surveys == ["Acoustic", "Larvae"]


def test_names_may_end_in_a_year(source):
    folder = source("lowestoft")
    expected = io.read(folder)
    for ending in [*ORDER, "tun"]:
        (folder / f"her_{ending}.dat").rename(folder / f"{ending}_2024.dat")
    assert io.read(folder) == expected


def test_an_index_of_files_that_were_renamed_gives_way_to_their_names(source):
    folder = source("lowestoft")
    expected = io.read(folder)
    names = "her_cn.dat\n" + "".join(f"{ending}1999.dat\n" for ending in ORDER[1:])
    (folder / "index.low").write_text(f"Herring\n1\n{names}")
    with pytest.warns(AssessmentWarning, match="cw1999.dat.*found by name"):
        assert io.read(folder) == expected


def test_the_remedies_for_files_of_other_years_and_ages_work(source):
    folder = source("lowestoft", "her_mo.dat", "1 3\n2\n0 ", "2 3\n2\n")
    (folder / "her_nm.dat").write_text(table("M", "0.2\n0.3\n0.4", years="2002 2004", shape=5))
    with pytest.warns(AssessmentWarning):
        stock = io.read(folder, settings={"ages": [2, 3], "years": [2002, 2004]})
    assert_array_equal(stock.values("catch_at_age")[1, 0], [0.5, 1.5])
    assert_array_equal(stock.values("maturity")[0], [0.5, 1])


def test_a_missing_weight_of_immature_fish_is_filled(source):
    folder = source("lowestoft")
    rows = "NA .2 .3\n.04 .2 .3\n.06 .2 .3\nNA NA NA"
    (folder / "her_sw.dat").write_text(table("x", rows, years="2001 2004"))
    with pytest.warns(AssessmentWarning) as caught:
        stock = io.read(folder)
    assert "age 1, which is immature, has no weight in 2001" in str(caught[0].message)
    assert_allclose(stock.values("weight")[:, 0], [0.05, 0.04, 0.06])


ICA = "Larvae\n1 2 2\n'YEAR' 'VPA' 'MLAI'\n2001 1 5\n2002 1 -11\n2003 1 7\n2004 1 8\n"


def test_a_biomass_index_in_icas_layout(source):
    folder = source("lowestoft")
    (folder / "mlai2003.txt").write_text(ICA.replace("2004 1 8\n", "").replace("-11", "6"))
    (folder / "mlai.txt").write_text(ICA.replace("-11", "6"))
    (folder / "rct3.txt").write_text("R\n1 3 2\nYEAR VPA IBTS\n2001 50 1\n2002 60 2\n2003 70 4\n")
    with pytest.warns(AssessmentWarning) as caught:
        stock = io.read(folder)
    assert stock.surveys == ["Acoustic", "Larvae", "MLAI"]
    assert_array_equal(stock.values("index", "MLAI"), [5, 6, 7, 8])
    assert ["rct3.txt" in str(caught[0].message), "repeats" in str(caught[1].message)] == [True] * 2


def test_such_an_index_may_have_gaps_and_can_be_left_out(source):
    folder = source("lowestoft")
    expected = io.read(folder)
    (folder / "ssb.txt").write_text(ICA)
    assert_array_equal(io.read(folder).values("index", "MLAI"), [5, nan, 7, 8])
    stock = io.read(folder, settings={"omit": ["mlai"]})
    assert stock == expected and "MLAI" not in str(stock.assumptions)


def test_a_damaged_biomass_index_does_not_stop_the_stock(source):
    folder = source("lowestoft")
    expected = io.read(folder)
    (folder / "ssb.txt").write_text(ICA.replace("2003", "2002"))
    with pytest.warns(AssessmentWarning, match=r"not read \(line 6: 2002 is given twice"):
        assert io.read(folder) == expected


def test_last_years_whole_set_gives_way_and_an_old_copy_does_not_hide_a_missing_file(source):
    folder = source("lowestoft")
    expected = io.read(folder)
    for ending in ORDER:
        text = (folder / f"her_{ending}.dat").read_text().replace("1000", "7")
        (folder / f"her_{ending}_2003.dat").write_text(text)
    assert io.read(folder) == expected
    for path in [*folder.glob("*[wmof]_2003.dat"), folder / "her_cn.dat"]:
        path.unlink()
    with pytest.raises(InputError, match=r"no file of catch at age.*her_cn\.dat"):
        io.read(folder)
