import zipfile

import openpyxl
import pytest

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.io.tabular import workbook as sheets


@pytest.fixture
def edited(clean, tmp_path):
    """Return the path of the clean stock's workbook, after a change made to it."""

    def edit(change):
        path = tmp_path / "bay.xlsx"
        io.write(clean, path)
        book = openpyxl.load_workbook(path)
        change(book)
        book.save(path)
        return path

    return edit


def test_a_workbook_as_people_keep_it(edited, clean):
    def change(book):
        book["catch"].insert_rows(1, 2)
        book["catch"]["A1"] = "Landings by year"
        book["catch"]["A4"] = "2000/01"
        book["weight"]["B2"] = " 0,06 "
        book["weight"].insert_cols(1)
        book["catch_numbers"].title = "Catch numbers"
        book.create_sheet("_notes")["A1"] = "=1+1"

    assert io.read(edited(change)) == clean


@pytest.mark.parametrize(
    ("sheet", "cell", "value", "message"),
    [
        ("catch", "C3", -1, "sheet 'catch', cell C3: .* below 0"),
        ("catch", "B2", "=1000+500", "cell B2: this formula has no stored result"),
        ("catch", "E2", 7, "cell E2: .*surplus"),
        ("catch", "B2", True, "'true' is not a number"),
        ("stock", "C3", "format", "cell C3: 'format' is set twice"),
        ("stock", "D3", None, "row 3: give both a setting and its value"),
        ("stock", "A1", None, "has no header"),
    ],
)
def test_faults_name_their_cell(edited, sheet, cell, value, message):
    with pytest.raises(InputError, match=message):
        io.read(edited(lambda book: book[sheet].__setitem__(cell, value)))


def test_a_misspelt_sheet_is_refused(edited):
    with pytest.raises(InputError, match="Did you mean 'index'"):
        io.read(edited(lambda book: setattr(book["index"], "title", "indx")))


def test_names_are_text_and_values_are_numbers(clean, tmp_path):
    stock = type(clean)(clean.about.model_copy(update={"name": "=1+1"}), clean.data)
    io.write(stock, tmp_path / "bay.xlsx")
    book = openpyxl.load_workbook(tmp_path / "bay.xlsx")
    assert (book["stock"]["D3"].value, book["stock"]["D3"].data_type) == ("=1+1", "s")
    assert book["catch"]["B2"].value == 1500


def test_an_edited_workbook_is_never_written_over(edited, clean):
    path = edited(lambda book: book["catch"].__setitem__("B2", 1600))
    with pytest.raises(InputError, match="edited by hand"):
        io.write(clean, path)
    assert io.read(path).values("catch")[0, 0] == 1600


def test_damaged_and_oversized_workbooks_are_refused(edited, monkeypatch):
    path = edited(lambda book: None)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", " " * 200_000)
    monkeypatch.setattr(sheets, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to"):
        io.read(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        io.read(path)


def test_an_unknown_sheet_is_listed_among_the_assumptions(clean, tmp_path):
    io.write(clean, path := tmp_path / "bay.xlsx")
    book = openpyxl.load_workbook(path)
    book.create_sheet("Acoustic 2024")
    book.save(path)
    with pytest.warns(AssessmentWarning, match="Acoustic 2024"):
        assert (
            "'Acoustic 2024' is not the name of a table"
            in dict(io.read(path).assumptions)[path.name]
        )
