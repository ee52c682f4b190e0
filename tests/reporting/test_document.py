"""The report as a document: its order, its downloads, and the command that remakes it."""

import base64
import html
import io
import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.cli import main
from bayes_herring.reporting import assessment, document, inputs, provenance
from bayes_herring.reporting.page import page
from bayes_herring.reporting.text import leading_first

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")


@pytest.fixture(scope="module")
def files(mode_fit):
    return assessment.report(mode_fit.advice, cores=1)


@pytest.fixture(scope="module")
def report(files):
    return files["report.html"].decode()


def downloads(report):
    links = re.findall(r'download="(\w+)\.csv" href="data:text/csv;[^,]*,([^"]*)"', report)
    assert len(dict(links)) == len(links)
    return {name: base64.b64decode(content) for name, content in links}


def test_the_sections_are_in_an_assessments_order_and_the_contents_reach_each(report):
    assert re.findall("<h2>(.*)</h2>", report) == [
        *("Data", "Model and priors", "Fit to the data", "Estimates", "Reference points"),
        *("Advice", "Diagnostics", "This run"),
    ]
    assert re.findall('href="#(.*?)"', report) == re.findall(' id="(.*?)"', report)
    marks = (
        "WARNING:",
        "<b>Status:",
        "<b>Harvest:",
        "<b>Risk:",
        "<b>Basis:",
        "<img",
        "<table",
        "<h2",
    )
    places = [report.index(mark) for mark in marks]
    assert places == sorted(places)


def test_every_figure_is_shown_once_with_words_and_its_table(files, report):
    offered = downloads(report)
    drawn = {Path(name).stem for name in files if name.endswith(".png")}
    assert drawn - set(offered) == {"summary", "age_residuals"}
    for name in drawn & set(offered):
        assert offered[name] == files[f"figures/{name}.csv"]
        assert report.count(base64.b64encode(files[f"figures/{name}.png"]).decode()) == 1
    alts = re.findall('<img alt="(.*?)"', report)
    assert len(alts) == report.count("<img") and min(map(len, alts)) > 50
    assert "Biomass and catch (kt)" in alts[0] and "Year from 1951 to 2000" in alts[0]


def test_residuals_that_no_quantile_residuals_stand_for_are_shown():
    cells = pd.DataFrame({"kind": ["ages", "index"], "gear": ["seine", "gillnet"]})
    for gears, left_out in ((["seine"], True), (["seine", "gillnet"], False)):
        tables = {"quantile_residuals": cells, "age_residuals": pd.DataFrame({"gear": gears})}
        assert ("age_residuals" in document.repeated(tables)) == left_out
    assert document.repeated({"age_residuals": cells}) == {"summary"}


def test_the_data_are_given_by_year_and_gear(report, haida_gwaii):
    table = pd.read_csv(io.BytesIO(downloads(report)["data"]), index_col="Year")
    data = haida_gwaii.data.sel(year=1990)
    assert table["gillnet: catch (t)"][1990] == pytest.approx(data["catch"].sel(fleet="gillnet"))
    assert table["dive: index (t)"][1990] == pytest.approx(data["index"].sel(survey="dive"))
    assert table["dive: index (t)"].first_valid_index() == 1988


def test_the_model_in_words_has_what_the_fit_used_and_no_more(mode_fit, iceland_fit):
    parts = dict(inputs.model(mode_fit.results)[-1][1])
    assert "`random_walk`" in parts["Natural mortality"] and "beverton" in parts["Recruitment"]
    assert "Lognormal" in parts["Index: surface, dive"]
    parts = dict(inputs.model(iceland_fit.results)[-1][1])
    assert "beverton" not in parts["Recruitment"]
    assert not [name for name in parts if name.startswith("Age composition")]


def test_a_curve_that_the_catch_at_age_replaces_is_not_described(sound, iceland_fit):
    parts = inputs.model(bh.assess(sound, mode=True, draws=4).results)[-1][1]
    [fleets] = [name for name, words in parts if words.startswith("No curve")]
    at_age = [each for each in sound.fleets if (sound.values("catch_at_age", each) > 0).any()]
    assert fleets == f"Selectivity: {', '.join(at_age)}"
    assert (
        "Free at each age" in dict(inputs.model(iceland_fit.results)[-1][1])["Selectivity: fishery"]
    )


def test_a_model_whose_class_is_not_defined_is_still_named(mode_fit):
    idata, spec = mode_fit.idata.copy(), json.loads(mode_fit.idata.attrs["spec"])
    idata.attrs = idata.attrs | {"spec": json.dumps(spec | {"index": {"form": "mine"}})}
    assert ("Index", "The form `mine`.") in inputs.model(bh.Fit(idata).results)[-1][1]


def test_q_m_steepness_and_b0_come_first(mode_fit):
    first = ["catchability_surface", "catchability_dive", "base_natural_mortality", "steepness"]
    shown = mode_fit.table.prior_posterior()["parameter"].unique().tolist()
    assert shown[:5] == [*first, "unfished_spawning_biomass"]
    assert leading_first(["natural_mortality_step_sd", "steepness"], only=True) == ["steepness"]


def code(fit):
    [text] = [content for kind, content in provenance.blocks(fit.advice) if kind == "pre"]
    return text


@pytest.mark.parametrize("is_named", [True, False])
def test_what_the_report_says_to_run_makes_the_fit_again(is_named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_herring.reporting.figures.catalogue.SECTIONS", {})
    bh.convert(stock := bh.read("haida-gwaii").since(1985), "my stock")
    options = {"seed": 3, "draws": 20, "cutoff": 9000.0, "weight_years": (1990, 2000)}
    fit = bh.assess("my stock" if is_named else stock, priors="q-1", mode=True, **options)
    if is_named:
        with pytest.raises(SystemExit, match="0"):
            main([*shlex.split(code(fit))[1:], "--out", "again"])
        again = bh.load("again")
        assert code(again) == code(fit)
    else:
        fit.save("posterior.nc")
        exec(code(fit), names := {})
        again = names["fit"]
    pd.testing.assert_frame_equal(again.decision_table(), fit.decision_table())
    pd.testing.assert_frame_equal(again.reference_points(), fit.reference_points())


def test_a_users_text_stays_text_in_every_kind_of_block():
    name = '<i onclick="x">&'
    table = pd.DataFrame({name: [name]})
    blocks = [(kind, name) for kind in ("warning", "lead", "heading", "subheading", "note", "pre")]
    blocks += [("table", table), ("list", [(name, name)]), ("folded", (name, [("small", name)]))]
    report = page(name, blocks, [name])
    assert "<i " not in report and html.unescape(report).count(name) == 17


def test_a_studys_report_has_the_same_layout(mode_fit, tmp_path):
    study = bh.advise(mode_fit, years=2)
    report = study.write(tmp_path).read_text(encoding="utf-8")
    assert set(downloads(report)) == set(study.charts)
    assert re.findall('href="#(.*?)"', report) == re.findall(' id="(.*?)"', report)
    assert report.index("<b>Status:") < report.index("<img") < report.index("<h2")
