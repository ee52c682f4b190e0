import pytest

from bayes_herring import io


@pytest.mark.parametrize(
    ("name", "content", "is_listed"),
    [
        ("model_2019.cfg", b"$minAge", True),
        ("HER.SSB", b"Index\n1 2 3\n4 5 6", True),
        ("ssb.txt", b"", True),
        ("ssb.txt", b"Index\0\n1 2 3", True),
        ("readme.txt", b"These are the data of the 2003 working group.", False),
        ("run.rep", b"1 2 3 4 5 6", False),
        ("_scratch.dat", b"1 2 3 4 5 6", False),
        ("figure.tiff", bytes(range(256)), False),
    ],
)
def test_only_files_that_look_like_data_are_listed_as_not_read(source, name, content, is_listed):
    (source("lowestoft") / name).write_bytes(content)
    assumed = dict(io.read(source("lowestoft")).assumptions)
    assert assumed.get("Not read") == (f"{name}." if is_listed else None)


def test_a_stock_folder_assumes_only_what_its_settings_leave_out():
    assert list(dict(io.read("iceland").assumptions)) == [
        "first_fished_age",
        "surveys.acoustic.plus_group",
    ]
