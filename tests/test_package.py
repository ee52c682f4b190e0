"""The promises about the package as a whole."""

import ast
from pathlib import Path

import pytest

import bayes_herring as bh

PACKAGE = Path(bh.__file__).parent
LAYERS = (
    "errors files library progress run_folder",
    "tape",
    "stock",
    "model",
    "formats",
    "inference",
    "classical",
    "diagnostics advice",
    "reporting",
    "fit_file fit commands",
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


def test_the_promised_names():
    """Names may be added here, but never removed."""
    promised = """AssessmentWarning Fit InputError OperatingModel Stock Study advise assess
    bootstrap build check compare convert from_tables load mse q_prior read regression_hindcast
    replay report retro sensitivity simulate"""
    assert sorted(bh.__all__) == sorted(promised.split())
