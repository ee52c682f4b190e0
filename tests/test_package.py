"""The promises about the package as a whole."""

import inspect
import re
import tomllib
from collections import Counter
from functools import cached_property, reduce
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

import bayes_herring as bh
import bayes_herring.components
from bayes_herring.cli import app

PACKAGE = Path(bh.__file__).parent


def test_no_folder_has_more_than_16_modules():
    counts = Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert {folder.name: count for folder, count in counts.items() if count > 16} == {}


def test_no_module_is_in_an_import_circle():
    """Import-linter compares sibling modules; this also sees circles through a package's own."""
    graph = grimp.build_graph("bayes_herring", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 100


def documented():
    """Yield every public function, class and method, by its name in the promised interface."""
    for line in (
        (Path(__file__).parent / "compatibility" / "interface.txt").read_text().splitlines()
    ):
        path = line.partition("(")[0].replace("builder.", "components.Builder.")
        *owners, name = path.split(".")
        owner = reduce(getattr, owners, bh) if " " not in path else None
        thing = inspect.getattr_static(owner, name, None) if owners else getattr(owner, name, None)
        if callable(thing) or isinstance(thing, property | cached_property):
            yield pytest.param(thing if not callable(thing) else getattr(owner, name), id=path)


@pytest.mark.parametrize("thing", list(documented()))
def test_a_public_docstring_explains_every_argument_and_the_result(thing):
    text = inspect.getdoc(thing)
    assert text and text != inspect.getdoc(object)
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        section = text.partition("Parameters\n----------\n")[2]
        listed = re.findall(r"\w+", " ".join(re.findall(r"^([\w*, ]+?)(?: :.*)?$", section, re.M)))
        assert set(signature.parameters) - {"self"} <= set(listed)
        assert signature.return_annotation is None or "Returns\n-------\n" in text


def test_the_version_is_the_projects():
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    assert bh.__version__ == project["version"]


def test_commands_have_the_defaults_of_their_functions():
    compared = 0
    for command in app.registered_commands:
        function = getattr(bh, command.name or command.callback.__name__)
        theirs = inspect.signature(function).parameters
        for name, own in inspect.signature(command.callback).parameters.items():
            # The second fit is for people at a terminal, not for scripts that make many fits.
            if own.default is not own.empty and name != "q_one":
                assert own.default == theirs[name].default, (function.__name__, name)
                compared += 1
    assert compared > 100
