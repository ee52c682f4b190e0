import subprocess
import sys

import numpy as np
import pytest

from bayes_herring import io
from bayes_herring._util.errors import InputError
from bayes_herring.stock.plausibility import data_warnings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", io.EXAMPLES)
def test_examples_are_credited_and_get_no_warning(name):
    stock = io.read(name)
    assert stock.about.source
    assert data_warnings(stock) == []
    assert io.read(stock) is stock


def test_haida_gwaii_has_the_published_figures():
    data = io.read("haida-gwaii").data
    assert data["catch"].sel(year=1956, fleet="winter") == 77_681
    assert data["catch_numbers"].sel(year=1956, fleet="winter") == 655.183
    assert data["index"].sel(year=[1987, 1988]).fillna(0).values.tolist() == [
        [10_751, 0],
        [0, 12_814],
    ]
    sums = data["ages"].sum("age").values
    np.testing.assert_allclose(sums[sums > 0], 100, atol=0.1)


def test_icelands_catch_at_age_weighs_as_much_as_its_yield():
    stock = io.read("iceland")
    tonnes = 1000 * (stock.values("catch_at_age", "fishery") * stock.values("weight")).sum(axis=1)
    np.testing.assert_allclose(tonnes, stock.values("catch", "fishery"), rtol=0.005)


def test_content_decides_and_not_the_name(source):
    folder = source("sitka")
    (folder / "sitka.dat").rename(folder / "iscam-run.txt")
    (folder / "photo.jpg").write_bytes(bytes(range(256)))
    assert io.read(folder).about.model == "sitka"


def test_a_users_stock_wins_over_an_example_but_a_folder_of_results_does_not(
    clean, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "iceland").mkdir()
    (tmp_path / "iceland" / "report.html").write_text("<p>")
    assert io.read("iceland").years[0] == 1978
    io.write(clean, "iceland")
    assert io.read("iceland") == clean


def test_what_is_not_one_stock_is_refused(source, tmp_path):
    (tmp_path / "catch.csv").write_text("year,seine\n2001,5\n")
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    source("sitka")
    for given, message in {
        "haida-gwai": "Did you mean 'haida-gwaii'",
        "": "no such file",
        3: "is not a source",
        tmp_path / "catch.csv": "one table is not a whole stock",
        tmp_path / "old.xls": "Save it as .xlsx",
        source("iscam-2011"): "several stocks",
    }.items():
        with pytest.raises(InputError, match=message):
            io.read(given)


def test_reading_imports_nothing_slow():
    code = (
        "import sys, bayes_herring.io as f, bayes_herring.stock.summary; f.read('iceland');"
        "print({'pymc', 'pytensor', 'numba', 'matplotlib', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
