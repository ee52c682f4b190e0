"""The promises about the package as a whole."""

import ast
import inspect
import re
from pathlib import Path

import pytest
import typer

import bayes_herring as bh
from bayes_herring import components
from bayes_herring.cli import app
from bayes_herring.model import Prior, Spec
from bayes_herring.model.additive_mortality import Episode
from bayes_herring.model.component import Component
from bayes_herring.model.growth import Growth
from bayes_herring.model.spec import AdviceSpec, GearSpec
from bayes_herring.stock import TABLES, About, Covariate, Fleet, Survey
from bayes_herring.studies.scenario import Scenario

PACKAGE = Path(bh.__file__).parent
LAYERS = (
    "defaults errors files library progress run_folder",
    "tape",
    "stock",
    "model",
    "components",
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
INTERNAL = {"Stock.from_arrays", *(f"Study.{each}" for each in ("charts", "details", "summary"))}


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


def arguments(function):
    bare = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return re.sub(r"Prior\(.*?\)", "a prior", str(inspect.Signature(bare)))


def interface():
    for name in sorted([*bh.__all__, "list"]):
        thing = getattr(bh, name)
        if not inspect.isclass(thing):
            yield name + arguments(thing)
            continue
        yield name + (arguments(thing) if thing is bh.OperatingModel else "")
        members = vars(thing) | dict.fromkeys(inspect.get_annotations(thing))
        for member, value in sorted(members.items()):
            if not member.startswith("_") and f"{name}.{member}" not in INTERNAL:
                yield f"{name}.{member}{arguments(value) if inspect.isfunction(value) else ''}"
    yield from (f"components.{name}" for name in components.__all__)
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        yield " ".join(["bayes-herring", name, *(each.opts[0] for each in command.params)])


def vocabulary():
    """The words that users' model, prior, rule, scenario and stock files may hold."""
    for kind, rows in bh.list().groupby("kind"):
        yield " ".join([f"{kind}:", *sorted(rows["name"])])
    yield " ".join(["tables:", *TABLES])
    stock = (About, Fleet, Survey, Covariate)
    for settings in (*stock, Spec, GearSpec, AdviceSpec, Growth, Episode, Prior, Scenario):
        yield " ".join([f"{settings.__name__}:", *settings.model_fields])
    parameters = set()
    for family in sorted(Component.__subclasses__(), key=lambda each: each.__name__):
        for name, form in sorted(family.forms().items()):
            if form.__module__.startswith("bayes_herring."):
                parameters.update(form.parameters)
                yield " ".join([f"{family.__name__} {name}:", *form.model_fields])
    yield from (f"parameter: {name}" for name in sorted(parameters))


def test_the_words_of_stored_files():
    """Words may be added to that file. Removing one needs a migration."""
    stored = Path(__file__).parent / "fixtures" / "vocabulary.txt"
    assert list(vocabulary()) == stored.read_text().splitlines()


def test_the_promised_interface():
    """Names and optional arguments may be added to that file, but never changed or removed."""
    assert list(interface()) == Path(__file__).with_name("interface.txt").read_text().splitlines()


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
