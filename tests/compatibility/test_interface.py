"""The promised names: of the Python interface, of the command, and in users' files.

Run this file to write the two lists again. Lines, words and optional arguments may be added to
them. None may be changed or removed.
"""

import inspect
import re
from pathlib import Path

import typer

import bayes_herring as bh
from bayes_herring import classical, components  # noqa: F401  (classical registers the methods)
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.cli import app
from bayes_herring.model import Prior, Spec
from bayes_herring.model.core.distribution_table import FAMILIES as DISTRIBUTIONS
from bayes_herring.model.core.distribution_table import SPELLINGS, argument_names
from bayes_herring.model.core.priors import ALIASES
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.model.fishing import Fishing
from bayes_herring.model.life_history.weight_at_age import WeightAtAge
from bayes_herring.model.mortality.additive import Episode
from bayes_herring.model.observations.age_composition import AgeLikelihood
from bayes_herring.model.observations.catch import CatchLikelihood
from bayes_herring.model.observations.index import IndexLikelihood
from bayes_herring.model.recruitment.base import Recruitment
from bayes_herring.model.recruitment.curves import StockRecruitCurve
from bayes_herring.model.spec import AdviceSpec, GearSpec, Method
from bayes_herring.model.variances import Variances
from bayes_herring.stock import TABLES, About, Covariate, Fleet, Survey
from bayes_herring.studies.simulation.scenario import SimulationScenario

INTERFACE = Path(__file__).with_name("interface.txt")
VOCABULARY = Path(__file__).with_name("vocabulary.txt")
INTERNAL = {
    "Fit.results",
    "Fit.advice",
    "Stock.from_arrays",
    *(f"Study.{each}" for each in ("charts", "details", "summary")),
}
# What the manual offers to the author of a component.
OFFERED = {
    "AgeObservation": ("form", "parameters", "distribution", "sampled"),
    "CatchObservation": ("form", "parameters", "distribution"),
    "IndexObservation": ("form", "parameters", "distribution", "available", "varying"),
    "RecruitmentDeviations": ("form", "parameters", "distribution", "lags"),
    "State": ("numbers", "numbers_at", "mature_at", "spawning_biomass", "catch_at_age", "rates"),
    "StockRecruitCurve": ("form", "parameters", "recruits", "equilibrium"),
    "Maturity": ("form", "parameters", "share", "proportion", "future"),
    "Mortality": ("form", "parameters", "rate", "future"),
    "SameAtAllAges": ("form", "parameters", "rate", "varying"),
    "Selectivity": ("form", "parameters", "curve", "future"),
    "Varying": ("form", "parameters", "deviations", "apply", "future"),
}
BUILDER = ("deterministic", "dim", "name", "note", "notes", "parameter", "report", "stock")
BUILDER += ("timing",)
# Each table of a user's file, by its key there.
SETTINGS = {
    "stock.toml": About,
    "stock.toml fleets.NAME": Fleet,
    "stock.toml surveys.NAME": Survey,
    "stock.toml covariates.NAME": Covariate,
    "model": Spec,
    "model gear.NAME": GearSpec,
    "model advice": AdviceSpec,
    "model growth": WeightAtAge,
    "model mortality.episodes": Episode,
    "priors NAME": Prior,
    "scenario": SimulationScenario,
}
FAMILIES = {
    "model ages": AgeLikelihood,
    "model catch": CatchLikelihood,
    "model index": IndexLikelihood,
    "model maturity": components.Maturity,
    "model method": Method,
    "model mortality": components.Mortality,
    "model population": Dynamics,
    "model population.fishing": Fishing,
    "model recruitment": Recruitment,
    "model recruitment.curve": StockRecruitCurve,
    "model selectivity": components.Selectivity,
    "model variances": Variances,
    "model varying": components.Varying,
    "rule": HarvestRule,
}


def arguments(function):
    if not (
        inspect.isfunction(function) or inspect.ismethod(function) or inspect.isclass(function)
    ):
        return ""
    bare = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return re.sub(r"Prior\(.*?\)", "a prior", str(inspect.Signature(bare)))


def lent_builder():
    """Return the object that a component is given."""
    lent = []

    class Borrower(components.SameAtAllAges):
        def rate(self, builder):
            lent.append(builder)
            return super().rate(builder)

    bh.build("haida-gwaii", Spec.load("herring").model_copy(update={"mortality": Borrower()}))
    return lent[0]


def component_interface():
    for name in components.__all__:
        kind = getattr(components, name)
        yield f"components.{name}{arguments(kind) * issubclass(kind, tuple)}"
        for member in OFFERED.get(name, ()):
            is_field = member in getattr(kind, "model_fields", inspect.get_annotations(kind))
            found = None if is_field else getattr(kind, member)
            yield f"components.{name}.{member}{arguments(found)}"
    builder = lent_builder()
    yield from (f"builder.{member}{arguments(getattr(builder, member))}" for member in BUILDER)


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
                yield f"{name}.{member}{arguments(value)}"
    yield from component_interface()
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        yield " ".join(["bayes-herring", name, *(each.opts[0] for each in command.params)])


def keys(settings):
    """Return every key that a table of settings accepts."""
    found = {
        a for a, name in getattr(settings, "aliases", {}).items() if name in settings.model_fields
    }
    for name, field in settings.model_fields.items():
        found.update(getattr(field.validation_alias, "choices", [name]))
    if settings is Prior:
        found.update(*map(argument_names, [*SPELLINGS, *DISTRIBUTIONS]))
    return sorted(found)


def vocabulary():
    for kind, rows in bh.list().groupby("kind"):
        yield " ".join([f"shipped {kind}:", *sorted(rows["name"])])
    yield " ".join(["tables:", *TABLES])
    for place, settings in SETTINGS.items():
        yield " ".join([f"{place}:", *keys(settings)])
    parameters = set()
    for place, family in FAMILIES.items():
        for name, form in sorted(family.forms().items()):
            if form.__module__.startswith("bayes_herring."):
                parameters.update(form.parameters)
                yield " ".join([f"{place} = {name}:", *keys(form)])
    yield from (f"priors: {name}" for name in sorted({*parameters, *ALIASES}))


def test_the_words_of_stored_files():
    assert list(vocabulary()) == VOCABULARY.read_text().splitlines()


def test_the_promised_interface():
    assert list(interface()) == INTERFACE.read_text().splitlines()


if __name__ == "__main__":
    INTERFACE.write_text("\n".join(interface()) + "\n")
    VOCABULARY.write_text("\n".join(vocabulary()) + "\n")
