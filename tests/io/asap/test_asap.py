"""The ASAP3 data file, on made-up files and on the Celtic Sea's."""

import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.io.select_model import load_stock_and_model

Y, A = 6, 4
RNG = np.random.default_rng(0)
WEIGHTS = np.sort(RNG.uniform(0.05, 0.4, (3, Y, A)).round(3))  # catch, discards, spawning
CAUGHT, DISCARDED, SURVEYED = RNG.uniform(1000, 9000, (3, Y, A)).round()  # thousands
MATURITY = np.tile([0, 0.5, 1, 1], (Y, 1))
pytestmark = pytest.mark.filterwarnings("error::bayes_herring.AssessmentWarning")


def index_rows(total, at_age, cv=0.3):
    return np.column_stack([2001 + np.arange(Y), total, np.full(Y, cv), at_age, np.full(Y, 50)])


def blocks():
    """One fleet with discards. The indices: in weight with ages; recruits; a total; unused."""
    biomass = SURVEYED * WEIGHTS[2]
    removed = [
        np.column_stack([x / x.sum(axis=1, keepdims=True), (x * w).sum(axis=1)])
        for x, w in zip((CAUGHT, DISCARDED), WEIGHTS, strict=False)
    ]
    return {
        "dimensions": [Y, 2001, A, 1, 1, 4],
        "M": np.full((Y, A), 0.3),
        "spawning": [0, 0.4],
        "maturity": MATURITY,
        "weights": [3, *WEIGHTS.ravel(), 1, 2, 1, 2, 3, 3],
        "selectivity": np.ones(Y + 1 + 4 * (A + 6)),
        "ages": [1, A, 2, 3, 1, 0, 1],
        "catch": removed[0],
        "discards": removed[1],
        "released": np.zeros((Y, A)),
        "units": [1, 2, 1, 2, 2, 2, 2, 2, 3, 3, 3, 3],
        "months": [7, 1, -1, 1],
        "links and forms": [-1, -1, 1, -1, 1, 1, 1, 1],
        "first and last ages": [2, 1, 1, 1, A, 1, A, A],
        "fits ages, and is used": [1, 0, 0, 1, 1, 1, 1, 0],
        "index selectivity": np.ones(4 * 4 * (A + 6)),
        "aged": index_rows(biomass[:, 1:].sum(axis=1), np.c_[-np.ones(Y), SURVEYED[:, 1:] / 7]),
        "recruits": index_rows(SURVEYED[:, 0], np.zeros((Y, A))),
        "total": index_rows(biomass.sum(axis=1), np.zeros((Y, A))),
        "unused": index_rows(np.ones(Y), np.ones((Y, A))),
        "phases and weights": np.ones(8 + Y + 4 + 2),
        "cvs": np.full((2, Y), 0.1),
        "sample sizes": np.full((2, Y), 100.0),
        "penalties": np.ones(4 + 3 + 16 + 4 + 1 + A + 1 + 4 + 5),
        "projection": [0, 1, 2001 + Y, 2001 + Y, -1, 3, -99, 1, *np.zeros(9)],
        "end": [-23456],
    }


def write(path, blocks, names=("seine", "trawl", "young", "acoustic", "old")):
    lines = []
    for title, values in blocks.items():
        lines += [
            f"# {title}",
            *(" ".join(map("{:.12g}".format, x)) for x in np.atleast_2d(values)),
        ]
    path.write_text("\r\n".join([*lines, "# Names", *(f"#${name}" for name in names)]))
    return path


def test_totals_and_proportions_become_numbers_at_age(tmp_path):
    stock = bh.read(write(tmp_path / "bay herring.DAT", blocks()).parent)
    assert (stock.fleets, stock.surveys) == (["seine"], ["trawl", "young", "acoustic"])
    assert (stock.years[0], stock.ages.tolist()) == (2001, [1, 2, 3, 4])
    np.testing.assert_allclose(1000 * stock.values("catch_at_age")[:, 0], CAUGHT + DISCARDED)
    tonnes = (CAUGHT * WEIGHTS[0] + DISCARDED * WEIGHTS[1]).sum(axis=1)
    np.testing.assert_allclose(stock.values("catch")[:, 0], tonnes)
    np.testing.assert_allclose(stock.values("weight"), WEIGHTS[2])
    np.testing.assert_allclose(stock.values("catch_weight"), WEIGHTS[0])
    older = np.where(stock.ages > 1, SURVEYED, np.nan)
    np.testing.assert_allclose(stock.values("index_at_age", "trawl"), older)
    np.testing.assert_allclose(stock.values("index_at_age", "young")[:, 0], SURVEYED[:, 0])
    np.testing.assert_allclose(stock.values("index", "acoustic"), (SURVEYED * WEIGHTS[2]).sum(1))
    np.testing.assert_allclose(stock.values("index_sd"), np.sqrt(np.log(1.09)))
    surveys = stock.metadata.surveys
    assert [each.timing for each in surveys.values()] == [0.5, 0, 0.5]
    assert (surveys["acoustic"].measures, surveys["acoustic"].selectivity_of) == (
        "biomass",
        "seine",
    )
    assert stock.metadata.spawning_time == 0.4
    said = " ".join(map(str, stock.assumptions))
    assert all(x in said for x in ("switches off old", "first age: 1", "discards are added"))


def test_the_true_ages_can_be_given_and_f_keeps_the_files_ages(tmp_path):
    path = write(tmp_path / "a.dat", blocks(), names=())
    stock, spec = load_stock_and_model(path, settings={"ages": [3, 6]})
    assert (stock.ages.tolist(), stock.fleets) == ([3, 4, 5, 6], ["fleet_1"])
    assert spec.population.fishing.reference_ages == (4, 5)
    np.testing.assert_allclose(1000 * stock.values("catch_at_age")[:, 0], CAUGHT + DISCARDED)


@pytest.mark.parametrize(
    ("block", "cell", "value", "said", "table"),
    [
        ("catch", (2, -1), 0, "taken as missing", "catch"),
        ("cvs", (0, 2), 0, "taken as missing", "catch_at_age"),
        ("sample sizes", (0, 2), 0, "Only its tonnes", "catch_at_age"),
        ("aged", (2, 2), 0, "CV of 0 in 2003", "index_at_age"),
        ("aged", (2, -1), 0, "no ages in 2003", "index_at_age"),
    ],
)
def test_what_asap_would_drop_is_dropped_and_said(tmp_path, block, cell, value, said, table):
    changed = blocks()
    changed[block][cell] = value
    with pytest.warns(bh.AssessmentWarning, match=said):
        stock = bh.read(write(tmp_path / "a.dat", changed))
    values = stock.values(table)[:, 0].reshape(Y, -1)
    assert np.isnan(values).all(axis=1).tolist() == [year == 2003 for year in stock.years]


def test_a_total_sees_only_the_ages_that_its_fixed_selectivity_does(tmp_path):
    changed, curves = blocks(), np.ones((4, A + 6, 4))
    changed["first and last ages"][5] = A  # the last age of the recruits' index
    curves[1, 1:A, :2] = 0, -1
    changed["index selectivity"] = curves.ravel()
    stock = bh.read(write(tmp_path / "a.dat", changed))
    np.testing.assert_allclose(stock.values("index_at_age", "young")[:, 0], SURVEYED[:, 0])
    curves[1, 1, 0] = 0.5
    with pytest.warns(bh.AssessmentWarning, match="ages 1-2, but will be fitted to the mature"):
        bh.read(write(tmp_path / "a.dat", changed))


def test_a_catch_outside_a_fleets_ages_is_not_dropped_in_silence(tmp_path):
    changed = blocks()
    changed["ages"][1] = A - 1
    with pytest.warns(bh.AssessmentWarning, match="outside its first and last age in 2001-2006"):
        bh.read(write(tmp_path / "a.dat", changed))


@pytest.mark.parametrize("block", [name for name in blocks() if name != "dimensions"])
def test_a_number_too_few_is_refused_with_its_file_and_line(tmp_path, block):
    changed = blocks()
    changed[block] = np.ravel(changed[block])[1:]
    with pytest.raises(bh.InputError, match=r"a\.dat, line \d+"):
        bh.read(write(tmp_path / "a.dat", changed))


def test_the_celtic_sea_catch_is_that_of_its_assessment(reference_data):
    folder = reference_data / "asap3" / "celtic-sea-herring"
    stock = bh.read(folder)
    official = np.genfromtxt(folder / "results" / "SummaryTableASAP.csv", delimiter=",")[1:]
    np.testing.assert_allclose(stock.catch()[:, 0], official[: len(stock.years), 1], atol=0.5)


@pytest.mark.parametrize("name", ["GOMcod", "Pollock"])
def test_asap_and_lowestoft_files_of_one_stock_agree(reference_data, name):
    folder = reference_data / "lowestoft" / "comparison" / name
    with pytest.warns() if name == "Pollock" else np.errstate():
        stock = bh.read(next(folder.glob("*ASAP*")))
    other = bh.read(folder)
    ours, theirs = (x.values("index_at_age") for x in (stock, other))
    np.testing.assert_allclose(ours[theirs > 0], theirs[theirs > 0], rtol=0.02, atol=1e-3)
    ours, theirs = (x.values("catch_at_age").sum(axis=1)[12:-2] for x in (stock, other))
    np.testing.assert_allclose(ours, theirs, rtol=0.01, atol=1e-3)
