"""Settings that a model does not read, and other names for settings."""

import warnings

import pytest

import bayes_herring as bh
from bayes_herring._util import library
from bayes_herring._util.files import read_toml
from bayes_herring.model import Spec, assemble

UNREAD = [
    ("herring", {"recruitment": {"form": "free", "curve": "ricker"}}, "recruitment.curve"),
    ("herring", {"recruitment": {"form": "free", "curve": "beverton_holt"}}, "recruitment.curve"),
    ("herring", {"index": {"form": "lognormal_differenced", "varying": "annual"}}, "index.varying"),
    (
        "herring",
        {"index": {"form": "lognormal_profiled", "one_spawn_catchability": True}},
        "index.one_spawn_catchability",
    ),
    (
        "herring",
        {"selectivity": {"year_curvature_weight": 3.0}},
        "selectivity.year_curvature_weight",
    ),
    ("nasm-1", {"ages": {"sample_size": 50, "most_fish": 100}}, "ages.most_fish"),
    ("catch-at-age", {"recruitment": {"curve": "ricker"}}, "recruitment.curve"),
    ("adapt-pooled", {"index": {"plateau": 6}}, "index.plateau"),
    ("adapt", {"selectivity": "dome"}, "selectivity"),
    ("adapt", {"recruitment": {"form": "lognormal"}}, "recruitment"),
    ("xsa", {"mortality": {"varying": "annual"}}, "mortality"),
]


def stock_for(model):
    stock = bh.read("haida-gwaii" if model.startswith(("herring", "nasm")) else "iceland")
    return stock.since(stock.years[-15])


@pytest.mark.parametrize(("model", "changes", "place"), UNREAD)
def test_a_setting_that_is_not_read_is_warned_of(model, changes, place):
    with pytest.warns(bh.AssessmentWarning, match=f", {place} has no effect"):
        fit = bh.assess(stock_for(model), {"extends": model, **changes}, mode=True, draws=4)
    assert sum("has no effect" in note for note in fit.notes) == 1


@pytest.mark.parametrize("model", ["herring", "nasm-1", "catch-at-age", "adapt", "xsa"])
def test_a_copy_of_a_shipped_model_raises_no_warning(model):
    copy = read_toml(library.locate("models", model))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".* has no effect", bh.AssessmentWarning)
        assert bh.assess(stock_for(model), copy, mode=True, draws=4).spec.changed_settings


@pytest.mark.parametrize(
    ("own", "lost"),
    [
        ("at_age", "catchability_blocks, sd, correlated, drift"),
        ({"form": "at_age", "correlated": False, "sd": "by_age"}, "catchability_blocks, drift"),
        (
            {"form": "at_age", "catchability_blocks": [4], "sd": "common", "correlated": True}
            | {"drift": False},
            None,
        ),
    ],
)
def test_the_settings_that_a_gears_own_component_loses_are_named(own, lost):
    spec = Spec.load({"extends": "state-space", "gear": {"acoustic": {"index": own}}})
    said = [each for each in assemble(stock_for("state-space"), spec).warnings if "lacks" in each]
    assert [each.split("index: ")[-1].split(".")[0] for each in said] == [lost] * bool(lost)


def test_either_name_of_a_setting_gives_the_same_model(haida_gwaii):
    new = {
        "dynamics": {"mortality_proportions": [0.9, 0.05, 0.05]},
        "age_composition": {"max_sample_size": 50},
        "weight_at_age": {"recent_years": 2},
        "mortality": {"time_varying": "annual"},
        "priors": {"median_f": 0.3},
    }
    old = {
        "population": {"mortality_shares": [0.9, 0.05, 0.05]},
        "ages": {"most_fish": 50},
        "growth": {"recent_years": 2},
        "mortality": {"varying": "annual"},
        "priors": {"typical_f": 0.3},
    }
    specs = [Spec.load({"extends": "easm-1", **each}) for each in (new, old)]
    first, second = (each.model_dump(exclude={"changed_settings"}) for each in specs)
    assert first == second
    assert (specs[0].ages.most_fish, specs[1].dynamics.form) == (50, "periods")
    assert not assemble(haida_gwaii, specs[0]).warnings
