"""One table, as people save it."""

import numpy as np
import pytest

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError

HEAD = "year,senne côtière,síldarnót\n"
CATCH = HEAD + "2001,1.5,0.25\n2002,0,0\n2003,2.125,\n2004,3,0.5\n"
AGES = "year|gear|2|3|4\n2001|senne côtière|10|{}|40\n2004|senne côtière|0|{}|70\n2003|dive|5|6|7\n"


@pytest.fixture
def read_with(source):
    def read(name, text, encoding="utf-8"):
        folder = source("folder")
        (folder / f"{name}.csv").write_bytes(text.encode(encoding))
        return io.read(folder)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read_with, clean, encoding):
    assert read_with("catch", CATCH, encoding) == clean


@pytest.mark.parametrize(
    "text",
    [
        CATCH.replace("\n", "\r"),
        CATCH.replace(",", ";").replace(".", ","),
        "sep=;\n" + CATCH.replace(",", ";"),
        CATCH.replace(",", "\t"),
        CATCH.replace(",", " , ").upper(),
        CATCH.replace("\n", ",\n\n,,\n"),
        "Catch by year, in kt\n\n" + CATCH + "# from the logbooks\n",
        CATCH.replace("2.125,", "2.125,NA"),
        CATCH.replace(HEAD, HEAD + ",kt,kt\n"),
        CATCH.replace(HEAD, HEAD + "units,(1000 t),[thousand tonnes]\n"),
        CATCH.replace("síldarnót", "síldarnót (kt)"),
        CATCH.replace("2001", "2000/01").replace("2002", "2001-2002").replace("year", "Season"),
        CATCH.replace("senne côtière", "Senne_co\u0302tie\u0300re"),
        '"",year,síldarnót,senne côtière,Notes\n1,2004,.5,3,\n2,2003,,2.125,late\n'
        "3,2002,0,0,\n4,2001,2.5e-1,1.5,\n",
        "Fleet,Year,Landings\n"
        + "".join(f"síldarnót,{2001 + i},{v}\n" for i, v in enumerate([0.25, 0, "", 0.5]))
        + "".join(f"senne côtière,{2001 + i},{v}\n" for i, v in enumerate([1.5, 0, 2.125, 3])),
    ],
)
def test_forms_of_the_same_catch(read_with, clean, text):
    assert read_with("catch", text) == clean


@pytest.mark.parametrize(
    ("delimiter", "thousand", "fraction"),
    [
        (",", '"1,250"', "30.5"),
        (";", "1.250", "30,5"),
        (";", "1\u202f250", "30,5"),
        ("\t", "1'250", "30.5"),
    ],
)
def test_thousands_separators(read_with, clean, delimiter, thousand, fraction):
    assert read_with("ages", AGES.replace("|", delimiter).format(thousand, fraction)) == clean


@pytest.mark.parametrize(
    "text",
    [
        "Year,Age 2,age_3,4+\nAll,0.25,0.9,1\n",
        "age,year,maturity\n2,all,0.25\n3.0,all,0.9\n4+,all,1\n",
        "year   2     3    4\n all  0.25  0.9  1 \n",
    ],
)
def test_forms_of_the_same_maturity(read_with, clean, text):
    assert read_with("maturity", text) == clean


def test_an_ambiguous_mark_is_refused_until_it_is_declared(source):
    for mark, tonnes in ((",", 1250), (".", 1_250_000)):
        folder = source("folder")
        (folder / "index.csv").write_text("year;dive\n2001;1,250\n")
        with pytest.raises(InputError, match="line 2, column 2: '1,250' is ambiguous"):
            io.read(folder)
        settings = folder / "stock.toml"
        settings.write_bytes(f'decimal = "{mark}"\n'.encode() + settings.read_bytes())
        for path in set(folder.glob("*.csv")) - {folder / "index.csv"} if mark == "," else []:
            path.write_bytes(path.read_bytes().replace(b",", b";").replace(b".", b","))
        assert io.read(folder).values("index")[0, 0] == tonnes


def test_a_formatted_column_shows_its_thousands_separator(read_with):
    stock = read_with("sample_size", 'year,dive\n2001,"2,500"\n2002,653\n')
    assert stock.values("sample_size", "dive")[:2].tolist() == [2500, 653]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "catch",
            CATCH.replace("1.5", "-1.5"),
            "line 2, column 2: .* 2001, fleet senne .* below 0",
        ),
        ("catch", CATCH.replace("2002", "2001"), "line 3: year 2001 is given twice.* line 2"),
        ("catch", CATCH.replace("síldarnót", "sildarnot"), "column 3: .*Did you mean 'síldarnót'"),
        ("catch", CATCH.replace("síldarnót", "senne côtière"), "comes twice"),
        ("catch", CATCH.replace("0,0", "0"), "line 3: this row has 2 cells"),
        ("catch", CATCH.replace("0,0", "0,0,7"), "line 3, column 4: .*surplus"),
        ("catch", CATCH.replace("2.125", "2,125"), "line 4, column 4: .*surplus"),
        ("catch", CATCH[:-11], "nothing for year 2004"),
        ("catch", CATCH + "2005,1,1\n", "2005 is outside the stock's years"),
        ("catch", CATCH + "Total,6,1\n", "line 6, column 1: 'Total' is not a year"),
        ("catch", CATCH.replace("2003", "2001/03"), "'2001/03' is not a year"),
        ("catch", CATCH.replace("1.5", "#DIV/0!"), "'#DIV/0!' is not a number"),
        ("catch", CATCH.replace("1.5", '"1,5"'), "'1,5' does not fit the decimal mark"),
        ("catch", CATCH.replace("1.5", "1e999"), "infinite"),
        ("catch", CATCH.removeprefix(HEAD), "no header"),
        ("catch", "Landings (tonnes)\n" + CATCH, "line 1: this says t, but .* in kt"),
        ("catch", CATCH.replace("síldarnót", "síldarnót (t)"), "column 3: this says t"),
        ("catch", CATCH.replace(HEAD, HEAD + ",t,t\n"), "line 2, column 2: .*row of units.* kt"),
        ("catch", CATCH.replace(HEAD, HEAD + ",tons,\n"), "row of units.*not a known unit"),
        ("catch", CATCH.replace("2001", ""), "line 2, column 1: '' is not a year"),
        ("index", "year,dive\n,t\n2001,5\n", "row of units.*not the survey's unit"),
        ("index_at_age", "year,2+,3+\n2001,5,6\n", "'2.' is a plus group, but the survey has"),
        ("index", "year,dive (t)\n2001,5\n", "is not a survey"),
        ("index", "year,dive\n#REF!,5\n", "'#REF!' is not a year"),
        ("index", "year,dive\n2001,0\n", "must be positive"),
        ("maturity", "year,2,3,4\nall,25,90,100\n", "line 2, column 2: .* is 25, above 1"),
        ("maturity", "year,2,3\nall,0.2,1\n", "nothing for year 2001, age 4"),
        ("maturity", "year,2+,3+,4+\nall,0.2,1,1\n", "'2.' is a plus group"),
        ("maturity", "year,2,3,4\nall,0,1,1\n2002,0,1,1\n", "year 2002 is given twice"),
        ("ages", "year,2,3,4\n2001,1,2,3\n", "no column is headed 'gear'"),
    ],
)
def test_faults_name_their_place(read_with, name, text, message):
    with pytest.raises(InputError, match=f"{name}.csv.*{message}"):
        read_with(name, text)


def test_a_catch_left_out_of_a_long_table_is_not_taken_for_a_closure(read_with):
    rows = "".join(f"{year},síldarnót,1\n" for year in range(2001, 2005))
    with pytest.warns(AssessmentWarning, match="no row for year 2002, fleet senne"):
        stock = read_with("catch", f"year,fleet,catch\n{rows}2001,senne côtière,2\n")
    assert np.isnan(stock.values("catch")[1:, 0]).all()


@pytest.mark.parametrize("text", ["year,2,3+\n2001,5,6\n", "year,age,value\n2001,2,5\n2001,3+,6\n"])
def test_a_table_may_mark_a_surveys_own_plus_group(read_with, text):
    assert read_with("index_at_age", text).metadata.surveys["dive"].plus_group == 3


def test_the_remedy_for_a_plus_group_that_changed_works(source):
    folder = source("folder")
    rows = "2001,60,90,\n2002,60,90,\n2003,60,90,120\n2004,60,90,120\n"
    (folder / "weight.csv").write_text(f"year,2,3,4\n{rows}")
    with pytest.raises(InputError, match=r"plus group was then 3.*ages = \[2, 3\]"):
        io.read(folder)
    stock = io.read(folder, settings={"ages": [2, 3], "first_fished_age": 2})
    # In 2003 the only age sample has 6 fish of age 3, and 7 of age 4.
    np.testing.assert_allclose(
        stock.values("weight")[[0, 2], 1], [0.09, (6 * 0.09 + 7 * 0.12) / 13]
    )
    assert stock.values("ages", "dive")[2].tolist() == [5, 13]
