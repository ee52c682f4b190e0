"""A damaged file gives a Stock that can be described, or an InputError, and nothing else."""

import re
import zipfile
from io import BytesIO

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_herring import io
from bayes_herring._util.errors import InputError
from bayes_herring.stock.plausibility import data_warnings
from bayes_herring.stock.summary import describe

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")

WORDS = b"""0 1 2 -1 -9 0.5 1e308 1e999 1e-320 999 2002 99999999999 NA nan x all 1,5 " # ; [ ] = < \
\xff \x00 true {} [] year""".split()
MUTATIONS = st.lists(
    st.tuples(
        st.sampled_from(["word", "word", "word", "insert", "drop", "repeat", "swap", "cut"]),
        st.randoms(use_true_random=True).map(lambda rng: rng.randrange(10**6)),
        st.sampled_from([b"", *WORDS]),
    ),
    min_size=1,
    max_size=3,
)


def mutate(raw, mutations):
    for kind, place, word in mutations:
        lines = raw.splitlines(keepends=True) or [b""]
        line, byte = place % len(lines), place % (len(raw) + 1)
        if kind == "word" and (words := list(re.finditer(rb"[\w.-]+", raw))):
            start, end = words[place % len(words)].span()
            raw = raw[:start] + word + raw[end:]
        elif kind in ("insert", "cut"):
            raw = raw[:byte] + (word + raw[byte:] if kind == "insert" else b"")
        else:
            pair = lines[line : line + 2]
            changed = {"repeat": pair[:1] + pair, "swap": pair[::-1]}.get(kind, pair[1:])
            raw = b"".join(lines[:line] + changed + lines[line + 2 :])
    return raw


def read_or_refuse(path):
    try:
        stock = io.read(path)
    except InputError as error:
        assert len(str(error)) < 1000
    else:
        assert describe(stock).startswith(stock.name)
        assert all(message.startswith(stock.name) for message in data_warnings(stock))


@pytest.mark.parametrize(
    "kind", ["folder", "iscam-2011", "iscam-2020", "lowestoft", "pws", "sitka"]
)
@settings(max_examples=80)
@given(which=st.integers(0, 100), mutations=MUTATIONS)
def test_text_files(make_source, tmp_path_factory, kind, which, mutations):
    folder = make_source(kind, tmp_path_factory.getbasetemp() / f"mutated-{kind}")
    files = sorted(folder.iterdir())
    path = files[which % len(files)]
    path.write_bytes(mutate(path.read_bytes(), mutations))
    read_or_refuse(folder)


@pytest.fixture(scope="module")
def workbook(clean, tmp_path_factory):
    path = tmp_path_factory.mktemp("workbook") / "bay.xlsx"
    io.write(clean, path)
    return path


@settings(max_examples=60)
@given(which=st.integers(0, 100), mutations=MUTATIONS)
def test_the_parts_of_a_workbook(workbook, which, mutations):
    content = BytesIO()
    with zipfile.ZipFile(workbook) as old, zipfile.ZipFile(content, "w") as new:
        names = old.namelist()
        for i, name in enumerate(names):
            part = old.read(name)
            new.writestr(name, mutate(part, mutations) if i == which % len(names) else part)
    path = workbook.with_name("mutated.xlsx")
    path.write_bytes(content.getvalue())
    read_or_refuse(path)
