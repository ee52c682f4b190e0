import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_herring as bh
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.rule_sources import adjusted, named_rules, read_rule, rule_of

B0 = 100_000.0
TON = 0.90718


def rule(form, **settings):
    return read_rule({"form": form, **settings}, "test")


# Each is a rule, and the catch that its definition gives at some forecasts.
CASES = [
    (
        rule("cutoff"),
        {0: 0, 24_999: 0, 25_000: 0, 25_001: 1, 31_249: 6249, 31_250: 6250, 31_255: 6251},
    ),
    (rule("cutoff", cutoff=10_700), {10_699: 0, 10_700: 0, 10_701: 1, 13_375: 2675, 32_200: 6440}),
    (rule("cutoff", rate=0.1, cutoff_share=0), {0: 0, 10: 1, 5000: 500}),
    (rule("cutoff", cap=7000), {34_995: 6999, 35_000: 7000, 35_005: 7000}),
    (
        rule("minimum_escapement", cap=6000),
        {49_999: 0, 50_000: 0, 50_001: 1, 55_555: 5555, 55_560: 5556}
        | {59_990: 5999, 60_000: 6000, 60_010: 6000},
    ),
    (
        rule("minimum_escapement", escapement=18_000, rate=0.25),
        {17_999: 0, 18_000: 0, 18_001: 1, 23_999: 5999, 24_000: 6000, 24_004: 6001},
    ),
    (
        rule("hockey_stick"),
        {29_999: 0, 30_000: 0, 30_030: 4.2042, 45_000: 3150, 59_970: 8387.4042}
        | {60_000: 8400, 60_100: 8414},
    ),
    (rule("hockey_stick", cap=3150), {42_000: 2352, 45_000: 3150, 45_001: 3150}),
    (
        rule("prince_william_sound"),
        {19_957: 0, 19_958: 0, 20_143.97: 40.28794, 29_256.5: 2925.65}
        | {38_369.03: 7597.06794, 38_555: 7711, 38_560: 7712},
    ),
    (rule("prince_william_sound", cap=8000), {39_995: 7999, 40_000: 8000, 40_005: 8000}),
    (
        rule("sitka"),
        {24_999 * TON: 0, 25_000 * TON: 3000 * TON, 25_250 * TON: 3055.25 * TON}
        | {44_750 * TON: 8905.25 * TON, 45_000 * TON: 9000 * TON, 45_005 * TON: 9001 * TON},
    ),
    (
        rule("sitka", rate=0.15, cap=6000 * TON),
        {30_000 * TON: 4200 * TON, 32_500 * TON: 4875 * TON, 39_980 * TON: 5997 * TON}
        | {40_000 * TON: 6000 * TON, 41_000 * TON: 6000 * TON},
    ),
    (rule("constant_f", f=0.2, multiple=0.5), {0: 0, 10_000: 1000}),
    (
        rule("constant_f", f=0.2, cutoff=5000, cap=2000),
        {4999: 0, 5000: 1000, 9995: 1999, 10_000: 2000, 10_005: 2000},
    ),
    (rule("constant_catch", tonnes=300), {0: 300, 1e6: 300}),
    (rule("constant_catch", tonnes=300, cap=200), {1e6: 200}),
]


@pytest.mark.parametrize(("harvest_rule", "catches"), CASES)
def test_catch_at_and_around_each_breakpoint(harvest_rule, catches):
    biomass = np.array(list(catches), float)
    found = harvest_rule.catch(biomass, B0, lambda multiple: harvest_rule.f * multiple * biomass)
    assert found == pytest.approx(list(catches.values()), rel=1e-9, abs=1e-9)


def test_every_rule_has_cases():
    """That of ICES needs a stock, and is tested with its catch scenarios."""
    assert {each.form for each, _ in CASES} | {"ices_msy"} == set(HarvestRule.forms())


def test_sitka_gives_the_published_rate():
    assert rule("sitka").catch(44_237 * TON, np.nan) / (44_237 * TON) == pytest.approx(
        0.197, abs=5e-4
    )


@given(st.sampled_from(CASES[:-4]), st.floats(0, 2e5), st.floats(0, 2e5), st.floats(1e3, 1e6))
def test_catch_never_falls_as_the_forecast_rises(case, a, b, b0):
    low, high = case[0].catch(sorted([a, b]), b0)
    assert 0 <= low <= high <= max(a, b)
    assert low == 0 or min(a, b) >= case[0].threshold(b0)


def test_a_rule_in_tonnes_needs_no_b0():
    assert rule("cutoff", cutoff=100).catch(1000, np.nan) == 200
    assert rule("cutoff", cutoff_share=0).catch(1000, np.nan) == 200
    assert rule("hockey_stick").needs_b0


def test_a_file_holds_one_rule_or_several(tmp_path):
    (tmp_path / "mine.toml").write_text('form = "hockey_stick"\nrate = 0.1')
    (tmp_path / "two.toml").write_text('[a]\nform = "sitka"\n[b]\nform = "cutoff"\ncap = 5')
    rules = named_rules([tmp_path / "mine.toml", str(tmp_path / "two.toml"), "sitka", "sitka"])
    assert list(rules) == ["mine", "a", "b", "sitka", "sitka 2"]
    assert (rules["mine"].rate, rules["b"].cap) == (0.1, 5)


def test_a_function_is_called_for_each_forecast():
    rules = named_rules({"step": lambda biomass, b0: 50 if biomass > b0 / 2 else 0})
    assert rules["step"].catch([40, 60], 100).tolist() == [0, 50]
    with pytest.raises(bh.InputError, match="gave -1 for a forecast of 40"):
        named_rules(lambda biomass, b0: -1)["lambda"].catch([40], 100)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("hockystick", "Did you mean 'hockey_stick'"),
        ({"form": "hockey_stick", "upper": 0.3}, "more than lower"),
        ({"form": "prince_william_sound", "cutoff": 5e4}, "more than cutoff"),
        ({"form": "cutoff", "rate": 20}, "rate"),
        ({"form": "cutoff", "cutof": 20}, "Did you mean 'cutoff'"),
        ({"rate": 0.1}, "`form` is missing"),
        (0.2, "Give a name"),
        ([], "No harvest rule"),
    ],
)
def test_bad_rules_are_refused(source, message):
    with pytest.raises(bh.InputError, match=message):
        named_rules(source)


def test_options_change_the_setting_that_a_rule_has():
    assert adjusted(rule("cutoff", cutoff=5), cutoff_share=0.1).threshold(B0) == 10_000
    assert adjusted(rule("minimum_escapement"), cutoff=7).threshold(B0) == 7
    assert adjusted(rule("sitka"), harvest_rate=0.15).rate == 0.15
    with pytest.raises(bh.InputError, match="'constant_f' has no rate"):
        adjusted(rule("constant_f"), harvest_rate=0.1)


@pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")
def test_each_stock_has_its_own_rule(reference_data):
    forms = {
        "haida-gwaii": "cutoff",
        "iceland": "constant_f",
        reference_data / "pws/inputs-2025": "prince_william_sound",
        reference_data / "sitka": "sitka",
        reference_data / "lowestoft/north-sea-herring": "constant_f",
    }
    assert {source: rule_of(bh.read(source)).form for source in forms} == forms
