import base64
import errno
import json
import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_herring as bh
from bayes_herring import api
from bayes_herring.cli import main
from bayes_herring.reporting import assessment
from bayes_herring.stock import Stock


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("bayes_herring.reporting.figures.catalogue.SECTIONS", {})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    assert run("assess", "haida-gwaii", "--no-q-one", "--out", out) == 0
    return out


@pytest.fixture(scope="module")
def short(small_stock, tmp_path_factory):
    """A stock folder that is quick to fit, with the option that spares a second fit."""
    bh.convert(small_stock, path := tmp_path_factory.mktemp("stock") / "short")
    return path, "--no-q-one"


def test_assess_writes_the_promised_files(folder):
    series, points, decision = (
        pd.read_csv(folder / "tables" / f"{name}.csv")
        for name in ("timeseries", "reference_points", "decision")
    )
    assert list(series) == ["quantity", "year", "median", "lower", "upper"]
    assert {"spawning_biomass", "recruitment", "natural_mortality"} <= set(series["quantity"])
    assert list(decision)[:4] == ["recruitment", "forecast_biomass", "cutoff", "harvest"]
    assert list(decision["recruitment"]) == ["poor", "average", "good"]
    with xr.open_datatree(folder / "posterior.nc") as tree:
        draws = tree["posterior"].to_dataset().load()
    expected = draws["spawning_biomass"].quantile([0.5, 0.05, 0.95], ["chain", "draw"]).T
    rows = series.query("quantity == 'spawning_biomass'")
    np.testing.assert_allclose(rows[["median", "lower", "upper"]], expected)
    b0 = points.set_index("quantity")["median"]["unfished_spawning_biomass"]
    assert b0 == pytest.approx(float(draws["unfished_spawning_biomass"].median()))
    forecast = decision["forecast_biomass"]
    np.testing.assert_allclose(decision["harvest"], np.clip(forecast - b0 / 4, 0, forecast / 5))
    checks = json.loads((folder / "diagnostics.json").read_text())
    assert checks["converged"]
    assert checks["max_rhat"] <= 1.01
    assert min(checks["min_ess_bulk"], checks["min_ess_tail"]) >= 400
    assert checks["divergences"] == 0 < checks["sampling_seconds"]


def test_the_report_stands_alone_and_leads_with_the_advice(folder):
    html = (folder / "report.html").read_text()
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', html)
    )
    assert html.index("the rule allows") < html.index("<img") < html.index("<table")
    assert "NOT CONVERGED" not in html
    for name in (
        "biomass",
        "stock_recruit",
        "quantile_residuals",
        "rank",
        "pairs",
        "prior_posterior",
    ):
        assert base64.b64encode((folder / f"figures/{name}.png").read_bytes()).decode() in html
        assert len(pd.read_csv(folder / f"figures/{name}.csv"))


def test_too_few_draws_are_said_three_ways(short, tmp_path, capsys, no_figures):
    assert run("assess", *short, "--draws", 30, "--out", tmp_path) == 3
    assert capsys.readouterr().out.startswith("NOT CONVERGED")
    html = (tmp_path / "report.html").read_text()
    assert html.index("NOT CONVERGED") < html.index("<h1>")
    assert not bh.load(tmp_path).converged


def test_an_interrupted_fit_is_saved_at_once_and_marked(tmp_path, mode_fit, no_figures):
    idata, state = mode_fit.idata.copy(), {"complete": False, "converged": False}
    idata.attrs = idata.attrs | {"diagnostics": json.dumps(mode_fit.diagnostics | state)}
    bh.Fit(idata).write(tmp_path)
    assert not (tmp_path / "report.html").exists()
    assert "INCOMPLETE" in bh.report(tmp_path).read_text()


def test_a_mode_says_so_everywhere_and_keeps_its_rule(short, tmp_path, capsys, no_figures):
    rule = ("--cutoff", 10_700, "--harvest-rate", 0.1)
    assert run("assess", short[0], "--mode", "--draws", 25, *rule, "--out", tmp_path) == 0
    assert "posterior mode" in capsys.readouterr().out
    (tmp_path / "report.html").unlink()
    assert run("report", tmp_path) == 0
    assert "posterior mode" in (tmp_path / "report.html").read_text()
    assert all(set(pd.read_csv(path)["method"]) == {"mode"} for path in tmp_path.glob("tables/*"))
    good = pd.read_csv(tmp_path / "tables/decision.csv").iloc[-1]
    assert (good["cutoff"], good["harvest"]) == pytest.approx(
        (10_700, good["forecast_biomass"] / 10)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["assess", "haida-gwai"], "haida-gwaii"),
        (["assess", "haida-gwaii", "--model", "hering"], "Did you mean 'herring'"),
        (["assess", "haida-gwaii", "--draws", "0"], "draws"),
        (["assess", "haida-gwaii", "--seed", "-1"], "seed"),
        (["assess", "haida-gwaii", "--harvest-rate", "20"], "rate"),
        (["assess", "haida-gwaii", "--cutoff", "1", "--cutoff-share", "0.2"], "not both"),
        (["assess", "haida-gwaii", "--weight-years", "1990", "2020"], "runs from 1951 to 2000"),
        (["assess", "haida-gwaii", "--out", "a-file/run"], "cannot be written"),
        (["report", "nowhere"], "no such fit"),
        (["report", "a-file"], "damaged"),
    ],
)
def test_bad_input_gets_one_message_before_any_fitting(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_herring.api.fit_model", None)
    Path("a-file").write_text("mine")
    assert run(*arguments) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def test_quick_commands_import_nothing_heavy(tmp_path):
    script = f"""
import contextlib, sys
from bayes_herring.cli import main
out = {str(tmp_path / "hg")!r}
check = ["check", "iceland", "--model", "xsa"]  # a PyMC model would have to be built
for words in (["--help"], ["list"], ["convert", "haida-gwaii", "--out", out], check):
    try:
        main(words)
    except SystemExit as ended:
        assert ended.code == 0
print({{"pymc", "pytensor", "numba", "matplotlib", "arviz", "scipy.stats"}} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "iscam-2011" in done.stdout
    assert "Years: 1978-1998" in done.stdout
    assert done.stdout.splitlines()[-1] == "set()"


def test_a_new_run_replaces_only_our_files(tmp_path, mode_fit, small_stock, no_figures):
    mode_fit.write(out := tmp_path / "run")
    (out / "tables/mine.csv").write_text("mine")
    bh.assess(small_stock, mode=True, draws=10, out=out)
    assert bh.load(out).idata["posterior"].sizes["draw"] == 10
    assert (out / "tables/mine.csv").read_text() == "mine"
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("stopped_in", ["sampling", "report"])
def test_ctrl_c_leaves_a_finished_run_and_saves_the_new_one_beside_it(
    stopped_in, short, tmp_path, mode_fit, no_figures, monkeypatch, capsys
):
    def press(done, *_):
        if not isinstance(done, int) or done > 1500:  # after the pilot and the tuning
            raise KeyboardInterrupt

    mode_fit.write(out := tmp_path / "run")
    before = contents(out)
    if stopped_in == "sampling":
        monkeypatch.setattr(
            "bayes_herring.inference.nuts.progress_bar", lambda *_: nullcontext(press)
        )
        options = ("--draws", 50_000)
    else:
        monkeypatch.setattr(assessment, "report", press)
        options = ("--mode", "--draws", 10)
    assert run("assess", *short, *options, "--out", out) == 130
    assert contents(out) == before
    assert str(tmp_path / "run-unfinished") in capsys.readouterr().err
    assert bh.load(tmp_path / "run-unfinished").diagnostics["complete"] == (stopped_in == "report")


def test_a_spent_budget_saves_the_fit_and_exits_with_3(short, tmp_path, capsys, no_figures):
    assert run("assess", *short, "--max-gradients", 4000, "--out", tmp_path) == 3
    assert "--max-gradients" in capsys.readouterr().out
    assert "budget of 4,000 gradients is spent" in (tmp_path / "report.html").read_text()
    assert not bh.load(tmp_path).converged


def test_someone_elses_report_is_not_overwritten(tmp_path, mode_fit):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(bh.InputError, match="would be overwritten"):
        mode_fit.write(tmp_path)
    assert contents(tmp_path) == {tmp_path / "report.html": b"mine"}


def test_a_full_disk_leaves_the_earlier_run_whole(tmp_path, mode_fit, no_figures, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    mode_fit.write(tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(bh.InputError, match="No space left"):
        mode_fit.write(tmp_path)
    assert contents(tmp_path) == before


def test_a_report_is_not_put_beside_another_fit(tmp_path, mode_fit, folder, no_figures):
    mode_fit.save(tmp_path / "other.nc")
    with pytest.raises(bh.InputError, match="another fit"):
        bh.report(tmp_path / "other.nc", folder)


def test_awkward_names_stay_text(tmp_path, haida_gwaii):
    names = {"winter": "=1+1", "roe_seine": "a/b", "gillnet": "a b", "surface": "$x_1^$"}
    names["dive"] = "<script>"
    about = haida_gwaii.about.model_copy(
        update={"name": "<script>alert(1)</script>"}
        | {
            k: {names[n]: v for n, v in getattr(haida_gwaii.about, k).items()}
            for k in ("fleets", "surveys")
        }
    )
    data = haida_gwaii.data.sel(year=slice(1977, 1992))
    labels = {
        d: np.array([names[n] for n in data[d].values], object) for d in ("fleet", "survey", "gear")
    }
    stock = Stock(about, data.assign_coords(labels))
    fit = bh.assess(stock, mode=True, draws=50, out=tmp_path)
    assert "<script" not in (tmp_path / "report.html").read_text() + fit._repr_html_()
    assert "'=1+1" in set(pd.read_csv(tmp_path / "figures/fishing_mortality.csv")["fleet"])
    assert bh.load(tmp_path).stock == stock


def test_the_answer_is_printed_before_the_second_fit_and_the_files(tmp_path, monkeypatch, capsys):
    real, printed = api.fit_model, []

    def fit_model(*arguments):
        printed.append(capsys.readouterr().out)
        return real(*arguments)

    monkeypatch.setattr(api, "fit_model", fit_model)
    monkeypatch.setattr(bh.Fit, "write", lambda *_, **__: printed.append(capsys.readouterr().out))
    assert run("assess", "haida-gwaii", "--mode", "--draws", 10, "--out", tmp_path) == 0
    nothing, answer, second = printed
    assert not nothing and "Status: " in answer and "With q = 1" not in answer
    assert second.startswith("With q = 1 for 'dive'") and "Status: " not in second
    assert capsys.readouterr().out.startswith("Report: ")
