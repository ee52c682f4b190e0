import json

import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.advice.short_term.changes import PARTS, change_in_advice, is_update

ICES = {"form": "ices_msy", "fmsy": 0.3, "btrigger": 5e4, "blim": 3e4}


def under(fit, rule):
    idata = fit.idata.copy()
    idata.attrs = idata.attrs | {"rule": json.dumps(rule)}
    return bh.Fit(idata)


def parts(earlier, later):
    return change_in_advice(earlier.advice, later.advice).set_index("part")["change"].dropna()


@pytest.fixture(scope="module")
def fits(made_up):
    stock = made_up(pope=True)[0]
    return bh.assess(stock.until(2012), "xsa"), bh.assess(stock, "xsa")


def test_what_was_expected_is_last_years_stock_after_its_catch(fits):
    earlier, later = (under(fit, {"form": "cutoff", "rate": 0.1, "cutoff": 0}) for fit in fits)
    stock, forecast = later.stock, earlier.advice.point.forecast.numbers["average"][0]
    m, w, mature = (stock.values(t)[-1] for t in ("natural_mortality", "weight", "maturity"))
    pattern, f = earlier.advice.point.conditions.rates.selectivity[0, 0], 0.3
    for _ in range(100):
        z = m + f * pattern
        f *= stock.catch()[-1, 0] / (1000 * (forecast * w * f * pattern / z) @ (1 - np.exp(-z)))
    alive = forecast * np.exp(-z)
    expected = 100 * np.array([forecast[0], *alive[:-2], alive[-2:].sum()]) * w * mature
    revision = 100 * later.advice.point.forecast.numbers["average"][0] * w * mature - expected
    found, before = parts(earlier, later), earlier.decision_table()["harvest"][1]
    by_hand = [expected.sum() - before, revision[2:].sum(), revision[:2].sum()]
    assert found[list(PARTS[:3])].tolist() == pytest.approx(by_hand)
    assert found[list(PARTS[3:])].tolist() == pytest.approx([0, 0, 0], abs=1e-6)


def test_a_change_goes_to_the_part_that_caused_it(fits, edit):
    earlier, later = fits
    rule = {"form": "cutoff", "rate": 0.1, "cutoff": 0}
    halved = parts(under(earlier, rule), new := under(later, rule | {"rate": 0.05}))
    assert halved["rule"] == pytest.approx(-new.decision_table()["harvest"][1])

    heavier = bh.assess(edit(later.stock, weight=1.25 * later.stock.values("weight")), "xsa")
    found = parts(under(earlier, rule), new := under(heavier, rule))
    assert found["mortality_and_weights"] == pytest.approx(new.decision_table()["harvest"][1] / 5)

    old, same, lower = under(earlier, ICES), under(later, ICES), under(later, ICES | {"fmsy": 0.2})
    catches = [bh.advise(fit, years=1)["catch_scenarios"]["catch"][0] for fit in (same, lower)]
    extra = parts(old, lower) - parts(old, same)
    assert extra.tolist() == pytest.approx([0, 0, 0, 0, catches[1] - catches[0], 0], abs=1e-4)


def test_compare_leads_with_parts_that_sum_to_the_change(mode_fit, haida_gwaii):
    earlier = bh.assess(haida_gwaii.until(1999), mode=True, draws=10)
    study = bh.compare({"2000": mode_fit, "1999": earlier}, workers=1)
    table = study["advice_change"]
    old, new = (fit.decision_table()["harvest"][1] for fit in (earlier, mode_fit))
    assert table["catch"].iloc[[0, -1]].tolist() == [old, new]
    assert table["change"].sum() == pytest.approx(new - old) and table["change"].iloc[-2] == 0
    assert str(study).splitlines()[1].startswith("The advice is")
    bars = study.plot.advice_change().patches
    assert [bar.get_x() + bar.get_width() for bar in bars] == pytest.approx(table["catch"].tolist())


def test_only_an_update_of_the_same_stock_is_explained(fits, haida_gwaii, iceland, escapement_fit):
    assert is_update(fits[0].stock, fits[1].stock)
    assert not is_update(iceland, haida_gwaii) and not is_update(iceland, iceland)
    earlier = bh.assess(haida_gwaii.until(1999), "escapement")
    assert "cannot be split" in str(bh.compare([earlier, escapement_fit], workers=1))
