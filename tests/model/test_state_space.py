"""The state-space model against a plain loop, and what its projections and simulations carry."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_herring as bh
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.autodiff import evaluate
from bayes_herring.inference.density import Density
from bayes_herring.inference.random_effects.sparsity import SparseHessian
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core import age_correlation
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.series import zero_sum_ar1
from bayes_herring.model.core.tensors import pt
from bayes_herring.model.recruitment.curves import HockeyStick
from bayes_herring.stock import age_groups
from bayes_herring.studies.simulation.sbc import _check_unmoved, prior_simulator, prior_stock

normal = stats.multivariate_normal.logpdf


def correlation(count, rho, structure="ar1"):
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return rho ** (apart if structure == "ar1" else 1 * (apart > 0))


@given(st.integers(0, 10**6), st.floats(0, 0.95), st.sampled_from(["ar1", "equal"]))
def test_correlated_ages_are_multivariate_normal_in_the_cells_that_they_have(seed, rho, structure):
    rng = np.random.default_rng(seed)
    errors, held = rng.normal(size=6), np.append(rng.random(5) < 0.6, True)
    inputs = map(pt.as_tensor, (errors, 1.0 * held, np.float64(rho)))
    expected = normal(errors[held], cov=correlation(6, rho, structure)[np.ix_(held, held)])
    assert evaluate([age_correlation.log_density(*inputs, structure)])[0] == pytest.approx(expected)
    root = age_correlation.correlated(np.eye(6), rho, structure)
    np.testing.assert_allclose(root.T @ root, correlation(6, rho, structure), atol=1e-12)


def test_blocks_of_ages(made_up):
    stock = made_up()[0]  # adults from age 3

    def labels(sharing, ages=stock.ages):
        first, block = age_groups.blocks(stock, ages, sharing)
        return first[block].tolist()

    assert labels("by_stage") == [1, 2, 3, 3, 3, 3, 3, 3]
    assert labels("by_stage", stock.ages[3:6]) == [4, 5, 5]
    assert labels((7, 3)) == [1, 1, 3, 3, 3, 3, 7, 7]
    assert labels("common") == [1] * 8
    with pytest.raises(bh.InputError, match="begins at age 9"):
        labels((3, 9))


@pytest.fixture(scope="module")
def awkward(made_up, edit):
    """With a closure, a missing catch, gaps in the survey, and known weights."""
    stock, rng = made_up(noise=0.2)[0].until(2001), np.random.default_rng(0)
    catch, index = stock.values("catch_at_age"), stock.values("index_at_age")
    catch[4], catch[7], catch[9, 0, 2], index[2], index[5, 0, 3:5] = 0, *[np.nan] * 4
    weights = {
        f"{x}_at_age_precision": rng.uniform(0.5, 2, catch.shape) for x in ("catch", "index")
    }
    return edit(stock, catch_at_age=catch, index_at_age=index, **weights)


def test_the_density_is_that_of_a_plain_loop(awkward):
    stock = awkward
    changes = {"catch": {"sd": [2]}, "index": {"sd": [3], "catchability_blocks": [2, 4]}}
    changes["population"] = {"fishing": {"sd": [3]}}
    changes["survival"] = {"form": "lognormal", "sd": [4]}
    assembled = assemble(stock, Spec.load({"extends": "state-space", **changes}))
    density, model = (
        Density(assembled.model, assembled.starts, assembled.transforms),
        assembled.model,
    )
    point = density.start + np.random.default_rng(1).normal(0, 0.3, len(density.start))
    at = density.program({name: model[name] for name in model.named_vars})(point)
    terms = {name: x.sum() for name, x in density.program(density.terms)(point).items()}

    # The sampler's coordinates are the log numbers themselves.
    states = point[density.names == "survival_deviations"].reshape(-1, 7)
    numbers = np.exp(np.c_[at["log_recruits"], np.r_[[at["log_initial_numbers"]], states[:-1]]])
    np.testing.assert_allclose(at["numbers_at_age"], numbers)
    states[-1] = np.log(at["survivors"][1:])
    log_f = at["log_f_trawl"]
    f = np.insert(np.exp(log_f[:, [0, 1, 2, 3, 4, 5, 6, 6]]), 4, 0, axis=0)
    np.testing.assert_allclose(at["fishing_mortality"], f[:, 2:7].mean(axis=1))

    def lognormal(observed, median, sd, rho):
        seen = observed > 0
        covariance = (np.outer(sd, sd) * correlation(8, rho))[np.ix_(seen, seen)]
        logs = np.log(observed[seen])
        return normal(logs, np.log(median[seen]), covariance) - logs.sum() if seen.any() else 0

    plain = dict.fromkeys(("survival_deviations", "catch_at_age_trawl", "index_at_age_acoustic"), 0)
    ages, expected = np.arange(8), []
    for y, (n, z) in enumerate(zip(numbers, f + stock.values("natural_mortality"), strict=True)):
        left = n * np.exp(-z)
        median = np.log(np.r_[left[:-2], left[-2:].sum()])
        median += at["survival_year_effect"][y]
        sd = at["survival_sd"][1 * (ages[1:] >= 3)]
        plain["survival_deviations"] += stats.norm.logpdf(states[y], median, sd).sum()
        sd = np.hypot(at["catch_at_age_sd_trawl"][1 * (ages >= 1)], at["catch_sd_trawl"])
        sd /= np.sqrt(stock.values("catch_at_age_precision")[y, 0])
        catch = stock.values("catch_at_age")[y, 0]
        plain["catch_at_age_trawl"] += lognormal(catch, f[y] / z * (n - left), sd, 0.0)
        sd = at["index_at_age_sd_acoustic"][1 * (ages >= 2)]
        sd /= np.sqrt(stock.values("index_at_age_precision")[y, 0])
        near = np.clip(1 - np.abs(ages[:, None] - [0, 3.5, 7]) / 3.5, 0, 1)
        drift = np.exp(near @ at["q_drift_acoustic"][y] / np.sqrt((near**2).sum(axis=1)))
        expected.append(drift * at["q_acoustic"][[0, 1, 1, 2, 2, 2, 2, 2]] * n * np.exp(-z / 2))
        index, rho = stock.values("index_at_age")[y, 0], at["index_age_correlation_acoustic"]
        plain["index_at_age_acoustic"] += lognormal(index, expected[-1], sd, rho)
    sd = at["f_step_sd_trawl"][1 * (ages[:7] >= 2)]
    steps = np.outer(sd, sd) * correlation(7, at["f_age_correlation_trawl"])
    first = stats.norm.logpdf(log_f[0], np.log(at["typical_f_trawl"]), at["f_sd_trawl"])
    plain["log_f_trawl"] = first.sum() + normal(np.diff(log_f, axis=0), cov=steps).sum()
    recruits = at["recruitment_sd"] ** 2 * correlation(12, at["recruitment_autocorrelation"])
    plain["log_recruits"] = normal(at["log_recruits"] - np.log(at["median_recruits"]), cov=recruits)
    shared = at["survival_year_sd"] ** 2 * correlation(12, at["survival_autocorrelation"])
    shared -= np.outer(shared.sum(axis=0), shared.sum(axis=0)) / shared.sum()  # given a sum of 0
    assert at["survival_year_effect"].sum() == pytest.approx(0)
    plain["survival_year_sums"] = normal(at["survival_year_effect"][:-1], cov=shared[:-1, :-1])
    drifting = at["catchability_drift_sd_acoustic"] ** 2 * correlation(12, 0.9)
    plain["q_drift_acoustic"] = normal(at["q_drift_acoustic"].T, cov=drifting).sum()
    assert {name: terms[name] for name in plain} == pytest.approx(plain)

    [kept] = [x.value for x in assembled.fitted if x.name == "expected_index_at_age"]
    np.testing.assert_allclose(density.program({"": kept})(point)[""], expected)
    density.check_against_pymc()


def test_a_lasting_change_in_catchability_is_found_at_the_ages_that_have_it(made_up, edit):
    stock = made_up(noise=0.1)[0]
    index, later = stock.values("index_at_age"), stock.years > 2000
    index[later] *= np.exp(np.interp(stock.ages, [1, 4.5], [1, 0]))
    fit = bh.assess(edit(stock, index_at_age=index), "state-space", mode=True, draws=4)
    drift = fit.idata["mode"]["q_drift_acoustic"].values
    young, *older = drift[later].mean(axis=0) - drift[~later].mean(axis=0)
    assert 0.5 < young < 1  # the prior shrinks it
    assert np.abs(older).max() < 0.15


def test_without_a_plus_group_the_adults_share_one_catchability(made_up):
    def first_ages(stock, **index):
        model = bh.build(stock, {"extends": "state-space", "index": index})
        return list(model.coords["catchability_age_acoustic"])

    stock = made_up(noise=0.2)[0]
    assert first_ages(stock) == stock.ages.tolist()
    assert first_ages("iceland") == [2, 3, 4, 5]
    assert first_ages("iceland", catchability_blocks="by_age") == list(range(2, 16))


def test_the_hessian_is_no_wider_for_more_years(made_up):
    def size(stock):
        assembled = assemble(stock, Spec.load("state-space"))
        density = Density(assembled.model, assembled.starts, assembled.transforms)
        parameters = assembled.with_role(Role.PARAMETER)
        effects = np.flatnonzero(~np.isin(density.names, parameters))
        found = SparseHessian.find(density.log_posterior.value_and_gradient, density.start, effects)
        return found.ends[-1] / len(effects), len(found.probes)

    stock = made_up(noise=0.2)[0]
    assert (np.divide(size(stock), size(stock.until(2001))) < 1.25).all()


@pytest.fixture(scope="module")
def truth_and_fit(made_up):
    stock, numbers = made_up(noise=0.2)
    return numbers, bh.assess(stock, "state-space", mode=True, draws=400)


def test_the_mode_keeps_its_variances_and_finds_the_numbers(truth_and_fit):
    numbers, fit = truth_and_fit
    mode = fit.idata["mode"]
    assert fit.converged
    assert np.abs(np.log(mode["numbers_at_age"] / numbers)).mean() < 0.1
    assert mode["index_at_age_sd_acoustic"][-1] == pytest.approx(0.2, rel=0.25)
    assert 0.02 < mode["survival_sd"] < 0.1  # it is truly 0, and its prior's median is 0.13


def f_by_fleet_and_age(stock):
    """Return F at the sampler's start, and the model's notes."""
    assembled = assemble(stock, Spec.load("state-space"))
    density = Density(assembled.model, assembled.starts, assembled.transforms)
    f = assembled.state.f[..., None] * assembled.state.rates.selectivity
    point = density.start + np.random.default_rng(0).normal(0, 0.1, len(density.start))
    return density.program({"": f})(point)[""], " ".join(assembled.notes)


def test_no_fish_die_where_no_catch_could_say_so(made_up, edit):
    stock = made_up(noise=0.2)[0].until(1997)
    catch = np.repeat(stock.values("catch_at_age"), 3, axis=1)
    catch[:, 0], catch[:, 1, :2], catch[:, 1, 6:], catch[:, 2, 2:] = np.nan, 0, 0, np.nan
    catch[:, 2, 0], catch[-2, 1], catch[-1] = 0, 0, np.nan
    tonnes = np.tile([50, np.nan, np.nan], (8, 1))
    fleets = {"fleets": {"unaged": {}, "adults": {}, "young": {}}}
    f, notes = f_by_fleet_and_age(edit(stock, fleets, catch_at_age=catch, catch=tonnes))
    fished = f[0] > 1e-4
    assert [stock.ages[each].tolist() for each in fished[1:]] == [[3, 4, 5, 6, 7, 8], [2]]
    np.testing.assert_allclose(f[:, 1, 6:], f[:, 1, [5, 5]])
    np.testing.assert_allclose(f[:-2, 0] / f[:-2, 0, 2:3], f[:-2, 1] / f[:-2, 1, 2:3])
    assert (f[-1].max(axis=1) > 0).tolist() == [True, False, True]
    said = ("selectivity of 'adults'", "ages 7-8, which", "ages 1, 3-8 in any", "stayed closed")
    assert all(each in notes for each in said)


def test_the_headline_says_that_the_catches_set_the_size_unless_q_is_fixed(truth_and_fit):
    fit = truth_and_fit[1]
    absolute = bh.assess(fit.stock, "state-space", {"catchability": 0.7}, mode=True, draws=4)
    assert "size rests on the catches and M" in str(fit)
    assert "size rests on the catches and M" not in str(absolute)


def test_catch_that_goes_unrecorded_is_noticed(made_up, edit, truth_and_fit):
    stock = made_up(noise=0.1)[0]
    recorded = np.where(stock.years > 2005, 0.3, 1)[:, None, None] * stock.values("catch_at_age")
    fit = bh.assess(edit(stock, catch_at_age=recorded), "state-space", mode=True, draws=4)
    assert any("fewer fish survived" in note for note in fit.notes)
    assert not any("M and the catch explain" in note for note in truth_and_fit[1].notes)


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_a_zero_sum_series_is_drawn_from_the_conditional_normal(rho):
    with pm.Model(coords={"year": range(4)}):
        series = zero_sum_ar1("sums", 0.3, rho, "year")
    free = 0.3**2 * correlation(5, rho)
    expected = free - np.outer(free.sum(axis=0), free.sum(axis=0)) / free.sum()
    rng = np.random.default_rng(0)
    drawn = np.array([evaluate([series], {}, rng)[0] for _ in range(600)])
    np.testing.assert_allclose(drawn.sum(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(np.cov(drawn.T), expected, atol=0.2 * expected.max())


def test_projections_carry_the_errors_in_survival_and_recruitment(truth_and_fit):
    fit = truth_and_fit[1]
    mode, rows = fit.results.point, np.zeros(20_000, int)

    def numbers(**settings):
        settings, by_year = ProjectionSettings(**settings), []
        future = ProjectionState.of(mode, fit.advice.settings, settings, 3, rows=rows)
        for _ in range(3):
            year, future = future.step(f=np.full((len(rows), 1), 0.2))
            by_year.append(year.state.numbers)
        return np.array(by_year)

    noisy, plain = numbers(), numbers(noise=False)
    errors = np.log(noisy / plain)[2, :, 3:7]  # two years of errors
    rho, sd = mode["survival_autocorrelation"][0], mode["survival_year_sd"][0]
    shared = sd**2 * (1 - rho**2) * ((1 + rho) ** 2 + 1)
    expected = shared + 2 * mode["survival_sd"][0] ** 2 * np.eye(4)
    np.testing.assert_allclose(np.cov(errors.T), expected, atol=0.04 * expected.max())
    rho, sd = mode["recruitment_autocorrelation"][0], mode["recruitment_sd"][0]
    decay, logs = rho ** np.arange(1, 4), np.log(noisy[..., 0] / mode["median_recruits"])
    np.testing.assert_allclose(logs.mean(1), decay * mode.recruitment_deviation[0, -1], atol=0.02)
    np.testing.assert_allclose(logs.std(axis=1), sd * np.sqrt(1 - decay**2), rtol=0.03)
    np.testing.assert_allclose(noisy[..., 0].mean(axis=1), plain[:, 0, 0], rtol=0.02)


def test_a_new_history_takes_the_real_catch_with_new_errors(truth_and_fit):
    fit = truth_and_fit[1]
    truth = (
        bh.OperatingModel(fit, {"history": "new", "fishing": "catch", "highest_f": 5}).draw(1).truth
    )
    np.testing.assert_allclose(truth["catch"], fit.stock.catch(), rtol=1e-5)
    errors = truth["survival_deviations"] - truth["survival_year_effect"].values[:, None]
    assert errors.std() == pytest.approx(float(truth["survival_sd"]), rel=0.2)


def test_its_prior_can_be_held_still_for_calibration(made_up):
    priors = {"f_sd": 0.5, "initial_numbers_sd": 0.5, "relative_catchability": 1.0}
    spec = Spec.load("state-space").with_priors(priors)
    simulator, spec = prior_simulator(made_up(noise=0.2)[0].until(1999), spec)
    _check_unmoved(simulator, spec, stock := prior_stock(simulator, 0))
    with pytest.raises(bh.InputError, match="takes part of its priors"):
        _check_unmoved(simulator, spec.model_copy(update={"data_scales": None}), stock)


def test_fixing_a_variance_in_pymc_is_fixing_its_prior(made_up):
    stock = made_up(noise=0.2)[0].until(2001)
    edited = pm.do(bh.build(stock, "state-space"), {"survival_sd": 0.3})
    ours = bh.sample(edited, mode=True, draws=4)
    fixed = bh.assess(stock, "state-space", {"survival_sd": 0.3}, mode=True, draws=4)
    np.testing.assert_allclose(*(x.results.point.spawning_biomass for x in (ours, fixed)), 1e-3)
    assert ours.results.point.future_survival_sd == pytest.approx(0.3)


def test_a_year_effect_set_to_zero_in_pymc_is_a_model_without_one(made_up):
    stock = made_up(noise=0.2)[0].until(1997)
    edited = pm.do(bh.build(stock, "state-space"), {"survival_year_effect": np.zeros(8)})
    ours = bh.sample(edited, mode=True, draws=4)
    without = {"extends": "state-space", "survival": {"year_effect": False}}
    plain = bh.assess(stock, without, mode=True, draws=4)
    np.testing.assert_allclose(*(x.results.point.spawning_biomass for x in (ours, plain)), 1e-3)
    assert ours.results.point.future_survival_process is None


def test_errors_in_survival_that_are_set_in_pymc_are_not_projected(made_up):
    model = bh.build(made_up(noise=0.2)[0].until(1997), "state-space")
    edited = pm.do(model, {"survival_deviations": np.full((8, 7), -0.05)})
    point = bh.sample(edited, mode=True, draws=4).results.point
    assert not point.select("future_survival_sd", "future_survival_process", "survival_year_sd")


def test_with_no_survey_the_year_effect_is_zero(made_up, edit):
    stock = edit(made_up()[0], {"surveys": {}}, index_at_age=None)
    assert evaluate([bh.build(stock, "state-space")["survival_year_effect"]])[0] == 0


def test_a_fixed_catchability_that_drifts_has_a_note(made_up):
    def is_noted(priors):
        spec = Spec.load("state-space").with_priors(priors)
        return any("q drifts about" in note for note in assemble(made_up()[0], spec).notes)

    assert is_noted({"catchability": 1.0})
    assert not is_noted({"survival_sd": 0.1})


def test_the_hockey_stick_is_two_lines_away_from_its_corner():
    depletion = np.array([0, 0.03, 0.1, 0.6, 1, 3])
    curve = HockeyStick().at(depletion, {"recruitment_breakpoint": 0.25})
    np.testing.assert_allclose(curve, np.minimum(depletion / 0.25, 1), atol=0.005)
    recruits = HockeyStick().equilibrium(np.array([0.2, 0.6]), recruitment_breakpoint=0.25)
    np.testing.assert_allclose(recruits, [0, 1], atol=0.005)


def test_f_at_age_is_refused_where_the_dynamics_cannot_take_it(iceland):
    model = {"extends": "amci", "population": {"fishing": "random_walk_at_age"}}
    with pytest.raises(bh.InputError, match="needs the dynamics 'continuous'"):
        bh.build(iceland, model)
