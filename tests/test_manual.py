"""The examples in the README and the manual run as they are written, but at a small size."""

import html
import re
import shlex
import tomllib
from collections import Counter
from functools import wraps
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.advice.rule_sources import read_rule
from bayes_herring.cli import main
from bayes_herring.model import Priors, Spec
from bayes_herring.reporting.figures import catalogue
from bayes_herring.studies.simulation.scenario import SimulationScenario
from docs.site import contents

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
FIT = {"mode": True, "draws": 400}
STUDY = FIT | {"workers": 1, "scheduler": None}
SMALL = {
    "assess": FIT,
    "sample": FIT,
    "sensitivity": STUDY,
    "compare": STUDY,
    "retro": STUDY | {"peels": 2},
    "simulate": STUDY | {"replicates": 3},
    "bootstrap": {"workers": 1, "replicates": 3},
    "mse": {"workers": 1, "replicates": 3},
}


def read(path):
    return path.read_text("utf-8")


def examples(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", read(PAGES[page]), re.S | re.M)
    return [(language, text) for language, text in blocks if language not in ("console", "text")]


def shrunk(function, small):
    @wraps(function)
    def call(*arguments, **options):
        if options.get("grid"):
            options["grid"] = {name: list(values)[:2] for name, values in options["grid"].items()}
        result = function(*arguments, **options | small)
        assert result.converged, str(result)
        return result

    return call


def reusing(assess, fit):
    """Answer the plain `assess("haida-gwaii")` with the fit that other tests have made."""

    @wraps(assess)
    def call(*arguments, **options):
        return (
            fit if (arguments, options) == (("haida-gwaii",), {}) else assess(*arguments, **options)
        )

    return call


def check_toml(text):
    table = tomllib.loads(text)
    if "format" in table:  # a stock's settings
        bh.from_tables(table, weight=pd.DataFrame({"age": range(2, 11), "weight": 100}))
    elif "units" in table:  # settings to lay over a source
        bh.check("iceland", "xsa", settings=table)
    elif "truth" in table:
        SimulationScenario.load(table)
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
            assert ended.value.code == 0, line


# The examples' data give warnings of their own. Convergence is asserted in `shrunk`.
@pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")
@pytest.mark.parametrize("page", [name for name in PAGES if examples(name)])
def test_a_pages_examples_run(page, tmp_path, monkeypatch, request, mode_fit):
    monkeypatch.chdir(tmp_path)
    if page != "README.md":
        # A whole report takes 8 s, and the manual writes a dozen: draw one figure of each section.
        monkeypatch.setattr(
            catalogue, "SECTIONS", {k: v[:1] for k, v in catalogue.SECTIONS.items()}
        )
    for name, small in SMALL.items():
        if name == "assess" and page != "README.md":
            small = small | {"q_one": False}
        monkeypatch.setattr(bh, name, shrunk(getattr(bh, name), small))
    monkeypatch.setattr(bh, "assess", reusing(bh.assess, mode_fit))
    if "PWS_FOLDER" in read(PAGES[page]):
        Path("PWS_FOLDER").symlink_to(request.getfixturevalue("reference_data") / "pws/inputs-2025")
    if page == "docs/guides/clusters.md":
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
    if page == "README.md":
        report = html.unescape(read(Path("runs/mine/report.html")))
        assert [title for title in catalogue.SECTIONS if title not in report] == []


def prose(path):
    return re.sub(r"^```.*?^```", "", read(path), flags=re.S | re.M)


def anchors(path):
    """Yield the anchors that GitHub gives a page's headings, a repeated one with its count."""
    seen = Counter()
    for heading in re.findall(r"^#+ (.*)", prose(path), re.M):
        text = re.sub(r"\]\(.*?\)", "", heading.strip().lower())
        anchor = re.sub(r"[^\w\- ]", "", text).replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


def broken_links(path):
    for link in re.findall(r"\]\((?!https?:|mailto:)([^)]+)\)", prose(path)):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    assert list(broken_links(PAGES[page])) == []


def test_the_contents_list_every_page_and_notebook_once():
    listed = [page for pages in contents.sections().values() for page in pages]
    reached = [*listed, ROOT / "README.md", ROOT / "docs/README.md"]
    reached += ROOT.glob("docs/validation/*.md")
    everything = [*PAGES.values(), *ROOT.glob("notebooks/*.ipynb")]
    assert sorted(map(Path.resolve, reached)) == sorted(map(Path.resolve, everything))


def test_the_link_check_finds_missing_pages_and_anchors(tmp_path):
    (tmp_path / "b.md").write_text("# The `q` prior, again\n## M\n## M\n```\n# code\n```\n")
    sound = ["#top", "b.md", "b.md#the-q-prior-again", "b.md#m-1"]
    broken = ["#m", "c.md", "b.md#top", "b.md#m-2", "b.md#code"]
    (tmp_path / "a.md").write_text("# Top\n" + " ".join(f"[x]({x})" for x in sound + broken))
    assert list(broken_links(tmp_path / "a.md")) == broken
