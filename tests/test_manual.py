"""The examples in the README and the manual run as they are written, but at a small size."""

import inspect
import re
import shlex
import tomllib
from functools import wraps
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from bayes_herring.studies.scenario import Scenario

import bayes_herring as bh
from bayes_herring.advice.rule_sources import read_rule
from bayes_herring.cli import main
from bayes_herring.model import Priors, Spec

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
SMALL = {"mode": True, "draws": 400, "replicates": 3, "peels": 2, "workers": 1, "scheduler": None}


def examples(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page].read_text(), re.S | re.M)


def shrunk(function):
    signature = inspect.signature(function)

    @wraps(function)
    def call(*arguments, **options):
        given = signature.bind(*arguments, **options).arguments
        given |= {name: value for name, value in SMALL.items() if name in signature.parameters}
        if given.get("grid"):
            given["grid"] = {name: list(values)[:2] for name, values in given["grid"].items()}
        return function(**given)

    return call


def check_toml(text):
    table = tomllib.loads(text)
    if "format" in table:  # a stock's settings
        bh.from_tables(table, weight=pd.DataFrame({"age": range(2, 11), "weight": 100}))
    elif "units" in table:  # settings to lay over a source
        bh.check("iceland", "xsa", settings=table)
    elif "truth" in table:
        Scenario.load(table)
    elif "steepness" in table:
        Priors.load(table)
    elif table.keys() <= {"extends", *Spec.model_fields}:
        Spec.load(table)
    else:
        for name, rule in table.items():
            read_rule(rule, name)


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        if line.startswith("bayes-herring "):
            with pytest.raises(SystemExit) as ended:
                main(shlex.split(line, comments=True)[1:])
            assert ended.value.code in (0, 3), line  # so small a study may not pass


@pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")
@pytest.mark.parametrize("page", [name for name in PAGES if examples(name)])
def test_a_pages_examples_run(page, tmp_path, monkeypatch, request, mode_fit):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_herring.reporting.figures.catalogue.SECTIONS", {})
    for name in ("assess", "sensitivity", "retro", "compare", "simulate", "mse", "bootstrap"):
        monkeypatch.setattr(bh, name, shrunk(getattr(bh, name)), raising=False)
    if "PWS_FOLDER" in PAGES[page].read_text():
        Path("PWS_FOLDER").symlink_to(request.getfixturevalue("reference_data") / "pws/inputs-2025")
    if page == "studies.md":
        bh.convert("haida-gwaii", "my-stock")
    names = {"bh": bh, "fit": mode_fit, "__name__": "manual"}
    for language, text in examples(page):
        if language == "python":
            exec(text, names)
        elif language == "toml":
            check_toml(text)
        else:
            run_commands(text)
        plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[page].read_text())
    assert [each for each in targets if not (PAGES[page].parent / each).exists()] == []
