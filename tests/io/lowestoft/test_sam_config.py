"""SAM's model.cfg as a description of the model."""

import pytest

import bayes_herring as bh
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import assemble

# Rows: the catch, the acoustic survey at age, and the larval index of spawners.
KEYS = {
    "minAge": "1",
    "maxAge": "3",
    "maxAgePlusGroup": "1 1 0",
    "keyLogFsta": "0 1 1\n-1 -1 -1\n-1 -1 -1",
    "corFlag": "1",
    "keyLogFpar": "-1 -1 -1\n0 0 1\n2 -1 -1",
    "keyQpow": "-1 -1 -1\n0 -1 -1\n-1 -1 -1",
    "keyVarF": "0 1 1\n-1 -1 -1\n-1 -1 -1",
    "keyVarLogN": "0 1 2",
    "keyVarObs": "0 1 1\n2 2 2\n3 -1 -1",
    "obsCorStruct": '"ID" "AR" "ID"',
    "keyCorObs": "#1-2 2-3\nNA NA\n0 0\n-1 -1",
    "stockRecruitmentModelCode": "0",
    "noScaledYears": "0",
    "keyScaledYears": "",
    "fbarRange": "2 3",
    "keyBiomassTreat": "-1 -1 0",
    "obsLikelihoodFlag": '"LN" "LN" "LN"',
    "fracMixObs": "0 0 0",
    "predVarObsLink": "-1 -1 -1\n-1 -1 -1\nNA NA NA",
}


def configured(folder, name="model.cfg", **changes):
    text = "".join(f"\n${key}\n# A comment.\n {x} \n" for key, x in (KEYS | changes).items())
    (folder / name).write_text(f"# Configuration saved\n{text}")
    return folder


def test_the_keys_give_the_parameters_that_sam_would_have(source):
    stock, spec = load_stock_and_model(configured(source("lowestoft")))
    assert (spec.name, spec.cautions, spec.recruitment.form) == ("sam", (), "random_walk")
    assert spec.population.fishing.correlation == "equal"
    assembled = assemble(stock, spec)
    model = assembled.model

    def blocks(name):
        return list(model.coords[model.named_vars_to_dims[name][-1]])

    assert blocks("log_f_fishery") == blocks("f_step_sd_fishery") == [1, 2]
    assert blocks("catch_at_age_sd_fishery") == [1, 2]
    assert blocks("survival_sd") == [2, 3]
    assert blocks("q_Acoustic") == [1, 3]
    assert blocks("index_at_age_sd_Acoustic") == blocks("index_power_Acoustic") == [1]
    assert "index_age_correlation_Acoustic" in model.named_vars
    assert "catch_age_correlation_fishery" not in model.named_vars
    assert not [name for name in model.named_vars if "drift" in name or "survival_year" in name]
    assert "F is the mean over ages 2-3." in assembled.notes
    assert not assembled.warnings
    assert "surveys.Acoustic.plus_group" not in dict(stock.assumptions)


@pytest.mark.parametrize(
    ("code", "curve"), [(1, "ricker"), (2, "beverton_holt"), (61, "hockey_stick")]
)
def test_recruitment_codes(source, code, curve):
    folder = configured(source("lowestoft"), stockRecruitmentModelCode=str(code))
    assert load_stock_and_model(folder)[1].recruitment.curve.form == curve


def test_a_catchability_with_no_key_is_one_in_sams_units(source):
    folder = configured(source("lowestoft"), keyLogFpar="-1 -1 -1\n" * 3)
    parameters = assemble(*load_stock_and_model(folder)).parameters
    assert parameters["q_Acoustic"].prior == 1000  # per million fish
    assert parameters["catchability_Larvae"].prior == 1
    spec = load_stock_and_model(folder, settings={"units": {"numbers": "millions"}})[1]
    assert spec.priors.gear == {"Acoustic": {"catchability": 1}, "Larvae": {"catchability": 1e-3}}


def test_a_surveys_ages_without_keys_are_not_fitted(source):
    keys = {"keyLogFpar": "-1 -1 -1\n0 1 -1\n2 -1 -1", "keyVarObs": "0 1 1\n2 2 -1\n3 -1 -1"}
    stock, spec = load_stock_and_model(configured(source("lowestoft"), **keys))
    assert not spec.cautions
    assert "Only ages 1-2 of 'Acoustic' are fitted." in assemble(stock, spec).notes


def test_the_rows_may_be_those_of_the_surveys_that_are_kept(source):
    folder = source("lowestoft")
    (folder / "model.cfg").write_text(
        "$minAge 1\n$maxAge 3\n$keyLogFpar\n-1 -1 -1\n-1 -1 -1\n$keyBiomassTreat -1 0"
    )
    spec = load_stock_and_model(folder, settings={"omit": ["Acoustic"]})[1]
    assert spec.priors.gear == {"Larvae": {"catchability": 1}}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("corFlag", "3"),
        ("keyLogFsta", "-1 0 1\n-1 -1 -1\n-1 -1 -1"),
        ("keyVarObs", "0 1 0\n2 2 2\n3 -1 -1"),
        ("keyVarObs", "0 1 1\n1 1 1\n3 -1 -1"),
        ("keyVarObs", "0 1 1\n2 2 2\n2 -1 -1"),
        ("keyVarLogN", "0 0 0"),
        ("keyLogFpar", "-1 -1 -1\n0 0 -1\n2 -1 -1"),
        ("keyQpow", "-1 -1 -1\n-1 0 -1\n-1 -1 -1"),
        ("keyQpow", "-1 -1 -1\n0 -1 -1\n1 -1 -1"),
        ("keyVarObs", "-1 0 0\n1 1 1\n2 -1 -1"),
        ("keyVarObs", "0 1 1\n-1 -1 -1\n2 -1 -1"),
        ("keyCorObs", "NA NA\n0 1\n-1 -1"),
        ("obsCorStruct", '"ID" "US" "ID"'),
        ("obsLikelihoodFlag", '"ALN" "LN" "LN"'),
        ("stockRecruitmentModelCode", "64"),
        ("maxAgePlusGroup", "0"),
        ("keyBiomassTreat", "-1 -1 5"),
        ("noScaledYears", "13"),
        ("fracMixObs", "0.05 0 0"),
        ("predVarObsLink", "0 0 0\n-1 -1 -1\nNA NA NA"),
        ("fixVarToWeight", "1"),
        ("aKeyOfTheFuture", "2"),
    ],
)
def test_each_key_that_is_not_honoured_is_named(source, key, value):
    _, spec = load_stock_and_model(configured(source("lowestoft"), **{key: value}))
    assert [each.split()[1] for each in spec.cautions] == [f"${key}"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"maxAge": "2"}, r"line \d+, \$maxAge: .* ages = \[1, 2\]"),
        ({"keyVarObs": "0 1\n2 2"}, r"\$keyVarObs: give a row of 3"),
        ({"corFlag": "two"}, "not a whole number"),
        ({"minAge": "0"}, "the same ages"),
        ({"keyBiomassTreat": "-1 0 -1"}, "'Acoustic' has ages, unlike"),
        ({"minAge": ""}, "lacks"),
    ],
)
def test_a_fault_stops_a_file_that_was_given_but_not_one_that_was_found(source, changes, said):
    folder = configured(source("lowestoft"), **changes)
    with pytest.raises(bh.InputError, match=said):
        load_stock_and_model(folder, control=folder / "model.cfg")
    with pytest.warns(bh.AssessmentWarning, match=said):
        assert load_stock_and_model(folder)[1].name != "sam"


def test_a_named_model_leaves_it_out_and_says_so(source):
    stock, spec = load_stock_and_model(configured(source("lowestoft")), "state-space")
    assert spec.name == "state-space"
    assert any(
        each.subject == "model.cfg" and "not used" in each.text for each in stock.assumptions
    )
