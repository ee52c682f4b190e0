"""The generated reference leaves nothing out, and stored notebooks hold nothing of a machine."""

import re
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

import bayes_herring as bh
from bayes_herring import components
from bayes_herring.model import Priors
from bayes_herring.model.core.component import FORMS, is_shipped
from docs.site import notebooks, reference

ROOT = Path(__file__).parents[1]


def page(name):
    return reference.filled((ROOT / "docs" / "reference" / f"{name}.md").read_text("utf-8"))


def shipped():
    return [(n, form) for forms in FORMS.values() for n, form in forms.items() if is_shipped(form)]


def test_every_form_is_listed_with_its_description_and_settings():
    families = [part.split("\n### ") for part in page("model-file").split("\n## ")]
    entries = [(entry, common) for common, *entries in families for entry in entries]
    assert len(entries) == len(shipped()) > 80
    for name, form in shipped():
        summary = form.__doc__.splitlines()[0].replace("``", "`")
        (text,) = [x + common for x, common in entries if x.startswith(f"`{name}`\n\n{summary}")]
        assert set(re.findall(r"^- \*\*`(\w+)`", text, re.M)) == set(form.model_fields) - {"form"}


def test_every_setting_is_described():
    """Name a setting in backticks in its class's docstring, or list it under Parameters."""
    owners = reference.setting_owners()
    settings = [(owner, name) for owner in owners for name in reference.settings_of(owner)]
    assert [(o.__name__, name) for o, name in settings if reference.meaning(o, name) is None] == []


def test_a_settings_description_is_found_or_missed():
    class Parent(reference.Component):
        """The first sentence. It has `inherited`.

        Parameters
        ----------
        first, second : int
            Two lines
            of text.
        """

        inherited: int
        second: int
        silent: int

    class Child(Parent):
        """It has `own`."""

        own: int

    Parent.__module__ = Child.__module__ = "bayes_herring"
    found = [reference.meaning(Child, name) for name in ("inherited", "second", "own", "silent")]
    assert found == ["It has `inherited`.", "Two lines of text.", "", None]


def test_every_parameter_is_listed_once_with_its_default_prior():
    rows = re.findall(r"^\| `(\w+)` \| (.+) \| .+ \| (.+) \|$", page("parameters"), re.M)
    declared = {
        name
        for _, form in shipped()
        for kind in form.__mro__
        for name in getattr(kind, "parameters", {})
    }
    assert sorted(name for name, *_ in rows) == sorted(declared)
    assert {name for name, _, prior in rows if prior != "none"} == set(
        Priors.load("default").general
    )


def test_every_public_name_command_and_flag_is_listed():
    listed = set(re.findall(r"^\.\. auto\w+:: (\w+)", page("api"), re.M))
    public = [getattr(module, name) for module in (bh, components) for name in module.__all__]
    assert listed == {thing.__name__ for thing in public if callable(thing)} | {"list"}
    commands = dict(re.findall(r"^## `(\w+)`\n(.*?)(?=^## |\Z)", page("command-line"), re.M | re.S))
    promised = (ROOT / "tests" / "compatibility" / "interface.txt").read_text("utf-8")
    lines = re.findall(r"^bayes-herring (\w+)(.*)", promised, re.M)
    assert commands.keys() == dict(lines).keys()
    for name, flags in lines:
        assert set(re.findall(r"--[\w-]+", flags)) <= set(re.findall(r"--[\w-]+", commands[name]))


def test_every_shipped_file_is_listed():
    files = [p for kind in ("models", "priors", "scenarios") for p in ROOT.glob(f"{kind}/*.toml")]
    text = page("shipped")
    assert files and [path.name for path in files if f"| `{path.stem}` |" not in text] == []


def test_outputs_are_scrubbed_of_paths_times_and_progress_bars():
    warning = (
        "/tmp/kernel_1/2.py:3: AssessmentWarning: Look.\n  bh.assess(x)\nIn /tmp/a/runs, /tmp/a\n"
    )
    html = "<f at 0x7f3a> 2024-05-06T07:08:09.1+00:00 /tmp/about"
    outputs = [
        new_output("stream", name="stderr", text=warning),
        new_output("display_data", {"text/html": "", "text/plain": ""}),
        new_output("display_data", {"text/html": html, "image/png": "/tmp/a/"}),
    ]
    cell = new_code_cell(outputs=outputs, metadata={"execution": {"shell.execute_reply": "noon"}})
    notebook = new_notebook(
        cells=[cell], metadata={"language_info": {"name": "python", "version": "3"}}
    )
    notebooks.scrub(notebook, [Path("/home/someone"), Path("/tmp/a"), Path("/")])
    stream, display = notebook.cells[0].outputs
    assert stream.text == "AssessmentWarning: Look.\nIn runs, .\n"
    assert display.data == {"text/html": "<f>  /tmp/about", "image/png": "/tmp/a/"}
    assert (notebook.cells[0].metadata, notebook.metadata.language_info) == ({}, {"name": "python"})


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_stored_notebook_has_been_scrubbed(path):
    stored, scrubbed = (nbformat.read(path, as_version=4) for _ in range(2))
    notebooks.scrub(scrubbed, [Path(each) for each in ("/tmp", "/home", "/root", "/Users", ROOT)])
    assert stored == scrubbed


def test_the_notebooks_are_under_6_mb():
    assert 0 < sum(path.stat().st_size for path in ROOT.glob("notebooks/*.ipynb")) < 6e6
