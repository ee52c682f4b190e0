import errno
from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.stock import TABLES, Fleet, Metadata, Stock, Survey


def test_format_1_is_read_in_tonnes_millions_and_kilograms(clean):
    assert (clean.name, clean.fleets) == ("Baie d'Essai", ["senne côtière", "síldarnót"])
    assert_array_equal(clean.values("catch"), [[1500, 250], [0, 0], [2125, nan], [3000, 500]])
    assert_array_equal(clean.values("catch_numbers", "síldarnót"), [nan, nan, nan, 4.5])
    assert_array_equal(clean.values("index", "dive"), [12500, nan, 9000, 11250])
    assert_array_equal(clean.values("ages", "dive")[2], [5, 6, 7])
    assert_array_equal(clean.values("weight")[-1], [0.063, 0.0935, 0.123])
    assert_array_equal(clean.values("maturity"), [[0.25, 0.9, 1]] * 4)
    assert_array_equal(clean.values("covariates", "virus"), [0.1, -0.2, nan, 0])
    assert clean.about.surveys["dive"] == Survey(measures="spawn", unit="t", timing=0.5)
    assert clean.about.fleets["síldarnót"] == Fleet(allocation=0.25, killed=0.8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('weight = "g"', "", "'weight' has no unit"),
        ('"kt"', '"tons"', "units: 'tons' is not a known unit of biomass"),
        ('unit = "kt"', "", "surveys.dive: a spawn index needs its unit"),
        ("format = 1", "format = 2", "Upgrade"),
        ("format = 1", "", "does not say its format"),
        ("years =", "yeras =", "Did you mean 'years'"),
        ("[2001, 2004]", "[2004, 2001]", "Swap them"),
        ("[2001, 2004]", "[0, 9000]", "9,001 years, and the limit is 1,000"),
        ("[2001, 2004]", "[2001, 2005]", "catch.csv: there is nothing for year 2005"),
        ("first_fished_age = 3", "first_fished_age = 9", "stock.toml: first_fished_age is 9"),
        ("[covariates.virus]", "[covariates.fungus]", "'fungus', which is not here"),
    ],
)
def test_bad_settings_are_refused(source, old, new, message):
    with pytest.raises(InputError, match=message):
        io.read(source("folder", "stock.toml", old, new))


@pytest.mark.parametrize("name", ["indx.csv", "index (1).csv", "index.csv.txt", "index.xlsx"])
def test_a_misnamed_table_is_refused(source, name):
    folder = source("folder")
    (folder / "index.csv").rename(folder / name)
    with pytest.raises(InputError, match="Did you mean 'index'"):
        io.read(folder)


def test_another_csv_gets_a_warning_unless_it_is_marked(source, clean):
    folder = source("folder")
    (folder / "index.csv").rename(folder / "INDEX.CSV")
    (folder / "index_backup.csv").write_text("year\n")
    (folder / "_scratch.csv").write_text("year\n")
    with pytest.warns(AssessmentWarning, match="index_backup") as caught:
        assert io.read(folder) == clean
    assert len(caught) == 1


@pytest.mark.parametrize("target", ["stock", "stock.xlsx"])
def test_every_table_and_awkward_names_read_back_equal(tmp_path, target):
    about = Metadata(
        name="=1+1",
        source='"quoted"\nand broken',
        fleets={name: Fleet() for name in ("<script>", "=1+1", "a/b", "year", 'x,"y";z', "NA")},
        surveys={
            "$x_1$": Survey(measures="spawn"),
            "1.50": Survey(measures="numbers", unit="1000", selectivity_of="=1+1"),
        },
        harvest_rule={"form": "0.2", "years": [1, 2], "cap": {"a b": 0.1 + 0.2}, "on": True},
    )
    covariates = ["@sea", "'=wind", "-1"]
    sizes = {"year": 3, "age": 2, "fleet": 6, "survey": 2, "gear": 8, "covariate": 3}
    rng, tables = np.random.default_rng(1), {}
    for name, table in TABLES.items():
        tables[name] = rng.random([sizes[dim] for dim in table.dims])
        if table.gaps_allowed:
            tables[name][rng.random(tables[name].shape) < 0.3] = nan
    stock = Stock.from_arrays(about, [1, 2, 3], [0, 1], tables, covariates)
    for _ in range(2):  # the second time replaces our own output
        io.write(stock, tmp_path / target)
    assert io.read(tmp_path / target) == stock
    if target == "stock":
        assert ",'=1+1," in (tmp_path / target / "catch.csv").read_text()


def test_a_schedule_for_every_year_is_one_row(clean, tmp_path):
    io.write_folder(clean, tmp_path)
    assert (tmp_path / "maturity.csv").read_text() == "year,2,3,4\nall,0.25,0.9,1\n"


def _contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_our_own_output_is_replaced_and_other_files_stay(clean, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    io.write(clean, tmp_path)
    io.write(io.read("iceland"), tmp_path)
    assert io.read(tmp_path) == io.read("iceland")
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["catch.csv", "stock.toml", "sample_size.csv"])
def test_edits_are_never_written_over(clean, tmp_path, name):
    io.write(clean, tmp_path)
    with (tmp_path / name).open("a") as file:
        file.write("# checked\n")
    before = _contents(tmp_path)
    with pytest.raises(InputError, match="edited by hand"):
        io.write(clean, tmp_path)
    assert _contents(tmp_path) == before


@pytest.mark.parametrize(("step", "nth"), [("write_bytes", 3), ("replace", 2), ("replace", 12)])
def test_a_failure_leaves_the_earlier_stock_whole(clean, tmp_path, monkeypatch, step, nth):
    io.write(clean, tmp_path)
    before, real, calls = _contents(tmp_path), getattr(Path, step), []

    def failing(*args):
        calls.append(args)
        if len(calls) == nth:
            raise OSError(errno.ENOSPC, "full")
        return real(*args)

    monkeypatch.setattr(Path, step, failing)
    with pytest.raises(InputError, match="No space left"):
        io.write(io.read("iceland"), tmp_path)
    assert _contents(tmp_path) == before


@pytest.mark.parametrize("name", ["catch_old.csv", "index_2019.csv", "sample_size_old.csv"])
def test_an_old_copy_is_not_taken_for_a_misspelt_table(source, clean, name):
    (source("folder") / name).write_text("year\n")
    with pytest.warns(AssessmentWarning, match=name):
        assert name in str(io.read(source("folder")).assumptions)


def test_what_was_assumed_is_written_as_comments(source, tmp_path):
    stock = io.read(source("lowestoft"))
    io.write(stock, tmp_path / "out")
    assert "#   units.numbers: thousands" in (tmp_path / "out" / "stock.toml").read_text()
    assert io.read(tmp_path / "out") == stock
