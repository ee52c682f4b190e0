import errno

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_herring._util import files
from bayes_herring._util.errors import AssessmentWarning, InputError

TEXT = "Pêche côtière, síldarnót og Þórshöfn\n1951,2.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert files.read_text(tmp_path / "a") == TEXT


def test_a_windows_letter_in_a_utf8_file(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode() + "é".encode("cp1252"))
    assert files.read_text(tmp_path / "a") == TEXT + "é"


@pytest.mark.parametrize(("name", "encoding"), [("Сельдь", "cp1251"), ("太平洋鲱", "gbk")])
def test_a_guess_at_another_script_is_announced(tmp_path, name, encoding):
    (tmp_path / "a.toml").write_bytes(f'name = "{name}"\nrate = 0.2'.encode(encoding))
    with pytest.warns(AssessmentWarning, match="save it as UTF-8"):
        assert files.read_toml(tmp_path / "a.toml")["rate"] == 0.2


def test_what_is_not_a_text_file_is_refused(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    (tmp_path / "toml").write_text("rate = 0.2\nrate = 0.3\n")
    with (tmp_path / "large").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    for name, message in {
        "binary": "not text",
        "toml": "line 2",
        "large": "limit is 50 MB",
        "absent": "cannot be read",
        ".": "not an ordinary file",
    }.items():
        with pytest.raises(InputError, match=message):
            files.read_toml(tmp_path / name)


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    path = tmp_path / "a.txt"
    files.write_text(path, "earlier")
    with pytest.raises(InputError, match="No space left"), files.replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "full")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("a.txt", "earlier")]


def test_csv_text_is_never_a_formula_and_numbers_stay_numbers():
    table = pd.DataFrame({"=fleet": ["=1+1", "@a", "-1.5", "a/b"], "value": [-1.5, 2, 3, None]})
    assert files.csv_text(table) == "'=fleet,value\n'=1+1,-1.5\n'@a,2.0\n-1.5,3.0\na/b,\n"
    assert table.iloc[0, 0] == "=1+1"


@given(st.text("'=+-@ a1", max_size=5))
def test_guarded_text_can_be_restored(text):
    assert files.from_spreadsheet(files.for_spreadsheet(text)) == text
