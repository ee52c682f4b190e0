import json
import math
from copy import copy

import numpy as np
import pytest
from scipy.optimize import brentq

import bayes_herring as bh
from bayes_herring.advice.harvest_rules import IcesMsy
from bayes_herring.advice.projection.fitted import next_year

AGES = (2, 5)


class Loop:
    """ICES's forecast from a fit's survivors, one age at a time."""

    def __init__(self, fit, timing):
        point, stock = fit.results.point, fit.stock
        pattern = next_year(point).rates.selectivity[0, 0]
        self.pattern = pattern / pattern[AGES[0] - 1 : AGES[1]].mean()
        self.m, self.w, self.mature = (
            stock.values(name)[-1] for name in ("natural_mortality", "weight", "maturity")
        )
        self.recruits = math.exp(np.log(point.recruitment[0, -10:]).mean())
        self.start, self.timing = [self.recruits, *point.survivors[0, 1:]], timing

    def run(self, *rates):
        """Return each year's catch and spawning biomass."""
        numbers, years = self.start, []
        for rate in rates:
            catch, spawning, later = 0, 0, [self.recruits] + [0] * 7
            for a, n in enumerate(numbers):
                f = rate * self.pattern[a]
                z = f + self.m[a]
                catch += 1000 * n * self.w[a] * f / z * (1 - math.exp(-z))
                spawning += 1000 * n * self.w[a] * self.mature[a] * math.exp(-self.timing * z)
                later[min(a + 1, 7)] += n * math.exp(-z)
            numbers = later
            years.append((catch, spawning))
        return years


@pytest.fixture(scope="module", params=[0.0, 0.2, 0.8])
def case(request, made_up, edit):
    fit = bh.assess(edit(made_up(noise=0.1)[0], {"spawning_time": request.param}), "xsa")
    return fit, Loop(fit, request.param)


def ices(**settings):
    return {"form": "ices_msy", "fmsy": 0.3, "fbar_ages": AGES} | settings


@pytest.mark.parametrize(
    ("trigger", "blim", "regime"),
    [(0.5, 0.3, "FMSY"), (1.5, 0.3, "reduced"), (1.0, 0.97, "Blim"), (1.5, 1.2, "closed")],
)
def test_the_msy_approach_and_every_row_match_a_plain_loop(case, trigger, blim, regime):
    fit, loop = case
    tac, judged = 30_000, 1 if loop.timing > 0.5 else 2
    first = brentq(lambda f: loop.run(f)[0][0] - tac, 0, 3)
    unfished = loop.run(first, 0, 0)[judged][1]
    trigger, blim = trigger * unfished, blim * unfished
    f = brentq(lambda f: 0.3 * min(1, loop.run(first, f)[1][1] / trigger) - f, 0, 1)
    found = "FMSY" if f == pytest.approx(0.3) else "reduced"
    if unfished < blim:
        f, found = 0, "closed"
    elif loop.run(first, f, f)[judged][1] < blim:
        f, found = brentq(lambda f: loop.run(first, f, f)[judged][1] - blim, 0, 1), "Blim"
    assert found == regime

    rule = ices(btrigger=trigger, blim=blim, flim=0.5)
    study = bh.advise(fit, rule=rule, intermediate_catch=tac, previous_advice=20_000, years=2)
    table = study["catch_scenarios"].set_index("basis")
    assert study["intermediate_year"].loc[0, ["catch", "f"]].tolist() == pytest.approx([tac, first])
    rates = table.loc[["MSY approach", "F = 0", "F = FMSY", "F = Flim", "F of 2014"], "f"]
    assert rates.tolist() == pytest.approx([f, 0, 0.3, 0.5, first], abs=1e-7)
    assert table.filter(like="Catch of", axis=0)["catch"].tolist() == pytest.approx(
        [0.85 * tac, tac, 1.15 * tac]
    )
    for row in table.dropna(subset="f").itertuples():
        _, (catch, spawning), (_, later) = loop.run(first, row.f, row.f)
        figures = row.catch, row.spawning_biomass, row.next_spawning_biomass, row.advice_change
        assert figures == pytest.approx((catch, spawning, later, catch / 20_000 - 1))
    at_blim = table.loc[f"SSB ({2014 + judged}) = Blim"]
    left = at_blim["spawning_biomass" if judged == 1 else "next_spawning_biomass"]
    assert math.isnan(left) if regime == "closed" else left == pytest.approx(blim)
    catches = study["projection"].query("quantity == 'catch'")["median"]
    assert catches.tolist() == pytest.approx([tac, table["catch"].iloc[0]])


def test_the_intermediate_year_is_stated_whoever_set_it(case):
    fit, loop = case
    rule = ices(btrigger=5e4, blim=3e4)
    given = bh.advise(fit, rule=rule, intermediate_f=0.1, years=1)
    assert given["intermediate_year"]["catch"][0] == pytest.approx(loop.run(0.1)[0][0])
    assert "intermediate year, 2014, this assumes the F given" in str(given)
    assert "2014, this assumes the last year's F" in str(bh.advise(fit, rule=rule, years=1))
    assert "cannot yield" in str(bh.advise(fit, intermediate_catch=1e9, years=1))


def test_assess_and_advise_give_one_table_whose_risk_rises_with_the_catch(iceland_fit):
    rule = {"form": "ices_msy", "fmsy": 0.22, "btrigger": 6e5, "blim": 5e5}
    idata = iceland_fit.idata.copy()
    idata.attrs = idata.attrs | {"rule": json.dumps(rule)}
    fit = bh.Fit(idata)
    study = bh.advise(fit, years=2)
    assert str(fit).splitlines()[1:5] == str(study).splitlines()[1:5]
    assert "advice for 2000" in str(fit) and "(Blim, 500,000 t)" in str(fit)
    risk = study["catch_scenarios"].dropna(subset="f").sort_values("catch")
    assert risk["probability_below_limit"].is_monotonic_increasing
    at_blim = risk.set_index("basis").loc["SSB (2001) = Blim", "probability_below_limit"]
    assert 0.25 < at_blim < 0.75
    curve = fit.table.harvest_rule().query("series == 'rule'")["harvest"]
    assert curve.iloc[0] == 0 < curve.iloc[-1] and curve.is_monotonic_increasing
    advised = study["catch_scenarios"]["catch"][0]
    assert fit.decision_table()["harvest"][1] == pytest.approx(advised)
    loop = bh.mse(fit, years=3, replicates=10, workers=1)
    assert loop["procedures"]["next_catch"][0] == pytest.approx(advised)
    assert loop.settings["limit"] == "500,000 t" and "has an intermediate year" in str(loop)


def test_the_decision_table_is_for_the_year_after_the_intermediate_one(case):
    fit, loop = case
    table = fit.advice.under(IcesMsy(**ices(btrigger=2, blim=1))).decision_table()
    point = fit.results.point
    last = point.fishing_mortality[0, -1] * next_year(point).rates.selectivity[0, 0, 1:5].mean()
    logs = np.sort(np.log(point.recruitment[0, -10:]))
    thirds = (logs[:3].sum() + logs[3] / 3) * 0.3, logs.mean(), (logs[7:].sum() + logs[6] / 3) * 0.3
    for row, recruits in zip(table.itertuples(), np.exp(thirds), strict=True):
        own = copy(loop)
        own.recruits, own.start = recruits, [recruits, *loop.start[1:]]
        assert (row.year, row.harvest) == (2015, pytest.approx(own.run(last, 0.3)[1][0]))


def test_a_closed_loop_sets_each_catch_a_year_ahead(case):
    """With constant recruits and no error, the forecast is exact, and F stays at FMSY."""
    fit, loop = case
    options = {"recruitment": "geometric_mean", "recruitment_years": (2004, 2013), "error_sd": 0}
    rule = ices(btrigger=2, blim=1)
    study = bh.mse(fit, rule=rule, years=4, replicates=2, intermediate_f=0.1, **options)
    catches = study["trajectories"].query("quantity == 'catch'")["median"]
    assert catches.tolist() == pytest.approx([catch for catch, _ in loop.run(0.1, 0.3, 0.3, 0.3)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "ices_msy"}, "fmsy"),
        ({"rule": ices(btrigger=1, blim=2)}, "at least blim"),
        ({"rule": ices(btrigger=2, blim=1, fbar_ages=(1, 40))}, "within 2-15"),
        ({"intermediate_catch": 1, "intermediate_f": 0.1}, "only one"),
        ({"intermediate_catch": -1}, "intermediate_catch"),
        ({"previous_advice": 1}, "catch or F too"),
    ],
)
def test_bad_settings_are_refused(xsa_fit, options, message):
    with pytest.raises(bh.InputError, match=message):
        bh.advise(xsa_fit, **options)
