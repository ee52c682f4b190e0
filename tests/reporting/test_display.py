"""The report in a real browser, and the notebooks in a real kernel."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import bayes_herring as bh

# Added to a copy of the report: it waits for the page, and leaves its findings in the title.
PROBE = """<script>
const errors = [];
addEventListener("error", event => errors.push(event.message || event.target.tagName), true);
addEventListener("load", () => { document.title = JSON.stringify({
  errors, images: document.images.length,
  broken: [...document.images].filter(image => !image.naturalWidth).length,
  requests: performance.getEntriesByType("resource").map(entry => entry.name),
  overflow: document.documentElement.scrollWidth - innerWidth,
  firstScreen: document.querySelector("#top table")?.getBoundingClientRect().bottom,
  contents: (scrollTo(0, 3000), document.querySelector("nav")?.getBoundingClientRect().top)});
});
</script>"""


@pytest.fixture(scope="module")
def run(tmp_path_factory, mode_fit):
    mode_fit.write(folder := tmp_path_factory.mktemp("run"))
    return folder


def findings(html, folder, width):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    (page := folder / "page.html").write_text(html.replace("<head>", f"<head>{PROBE}", 1))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom "
    flags += "--disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    options = [f"--user-data-dir={folder / 'profile'}", f"--window-size={width},900"]
    command = [browser, *flags.split(), *options, page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return json.loads(re.search("<title>(.*)</title>", dom)[1])


@pytest.mark.parametrize("width", [1280, 500])
def test_the_report_loads_with_no_error_and_no_request(run, tmp_path, width):
    found = findings((run / "report.html").read_text(), tmp_path, width)
    assert found["images"] == len(list(run.glob("figures/*.png"))) - 2  # those that would repeat
    assert found["contents"] == 0
    assert width < 1000 or found["firstScreen"] < 800
    assert (found["errors"], found["requests"], found["broken"]) == ([], [], 0)
    assert found["overflow"] <= 0


def test_the_probe_sees_a_missing_picture(tmp_path):
    found = findings('<head><title></title></head><img src="absent.png">', tmp_path, 500)
    assert found["errors"]
    assert found["broken"] == 1


def pictures(path):
    book = nbformat.read(path, as_version=4)
    environment = {k: v for k, v in os.environ.items() if k != "MPLBACKEND"}
    NotebookClient(book, resources={"metadata": {"path": path.parent}}).execute(env=environment)
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]
    return sum("image/png" in output.get("data", {}) for output in outputs)


def test_the_first_notebook_runs():
    assert pictures(Path(__file__).parents[2] / "notebooks" / "1-first-assessment.ipynb") == 3


def test_a_reports_notebook_draws_its_figures_and_is_never_overwritten(run, tmp_path):
    path = bh.report(run, tmp_path / "elsewhere", notebook=True)
    assert pictures(path) == len(list(run.glob("figures/*.png")))
    with pytest.raises(bh.InputError, match="may have been edited"):
        bh.report(run, path.parent, notebook=True)
