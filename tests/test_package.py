"""The promises about the package as a whole."""

import ast
import inspect
from pathlib import Path

import pytest

import bayes_herring as bh
from bayes_herring.cli import app

PACKAGE = Path(bh.__file__).parent
LAYERS = (
    "_util",
    "autodiff",
    "stock",
    "model",
    "components",
    "io",
    "results",
    "inference",
    "classical",
    "diagnostics advice",
    "reporting",
    "fit api catalogue",
    "studies",
    "cli",
)
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    backwards = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in PACKAGE.rglob("*.py")
        if not (layer := path.relative_to(PACKAGE).parts[0].removesuffix(".py")).startswith("__")
        for name in imported(path)
        if name.startswith("bayes_herring.")
        and LEVEL.get(name.split(".")[1], len(LAYERS) - 1) > LEVEL[layer]
    ]
    assert not backwards


@pytest.mark.parametrize("name", dir(bh))
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(bh, name).__doc__


def test_commands_have_the_defaults_of_their_functions():
    compared = 0
    for command in app.registered_commands:
        function = getattr(bh, command.name or command.callback.__name__)
        theirs = inspect.signature(function).parameters
        for name, own in inspect.signature(command.callback).parameters.items():
            if own.default is not own.empty:
                assert own.default == theirs[name].default, (function.__name__, name)
                compared += 1
    assert compared > 100
