"""A made-up sound with every kind of Alaskan data, and the plain loop that made them."""

from types import SimpleNamespace

import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.stock import About, Covariate, Fleet, Stock, Survey

YEARS, AGES = np.arange(1985, 2005), np.arange(2, 9)
WEIGHT = np.outer(1 + 0.1 * np.sin(YEARS), [0, 0.07, 0.09, 0.11, 0.13, 0.15, 0.17])
SELECTIVITY = (AGES > 2) / (1 + np.exp(-(AGES - 3.7) / 0.4))
MATURITY = np.array([0, 0.45, 0.9, 1, 1, 1, 1])


def plain_loop(recruits, initial, summer, winter, seine, pound, bait):
    """Hulson's equations 1 and 6, with M per year in each half-year."""
    numbers, spawners, seined = [np.array([recruits[0], *initial])], [], []
    for y in range(len(YEARS)):
        n = numbers[-1]
        shares = SELECTIVITY * n / (SELECTIVITY * n).sum()
        caught = shares * seine[y] / (1000 * (shares * WEIGHT[y]).sum())
        seined.append(caught)
        spawners.append(MATURITY * (n - caught - pound[y]))
        left = (n - caught - 0.75 * pound[y]) * np.exp(-summer[y] / 2) - bait[y]
        left = left * np.exp(-winter[y] / 2)
        entering = recruits[y + 1] if y + 1 < len(YEARS) else 0
        numbers.append(np.array([entering, *left[:-2], left[-2] + left[-1]]))
    return np.array(numbers), np.array(spawners), np.array(seined)


@pytest.fixture(scope="session")
def truth():
    rng = np.random.default_rng(7)
    disease = np.where(YEARS >= 1994, rng.uniform(0, 0.3, len(YEARS)), np.nan)
    summer = 0.25 + 1.5 * np.outer(np.nan_to_num(disease), AGES >= 5) + 0.4 * (AGES == 8)
    winter = summer.copy()
    winter[np.isin(YEARS, [1992, 1993])] += 0.6 * (AGES >= 3)
    summer[YEARS == 1993] += 0.6 * (AGES >= 3)
    inputs = {
        "recruits": 300 * rng.lognormal(0, 0.6, len(YEARS)),
        "initial": np.array([250, 150, 120, 70, 40, 50.0]),
        "summer": summer,
        "winter": winter,
        "seine": np.where(YEARS == 1995, 0, rng.uniform(2000, 6000, len(YEARS))),
        "pound": rng.uniform(0, 1, WEIGHT.shape) * (AGES > 2),
        "bait": rng.uniform(0, 1, WEIGHT.shape) * (AGES > 2),
    }
    numbers, spawners, seined = plain_loop(**inputs)
    return SimpleNamespace(
        inputs=inputs,
        loop=plain_loop,
        disease=disease,
        numbers=numbers,
        spawners=spawners,
        seined=seined,
        biomass=1000 * (spawners * WEIGHT).sum(axis=1),
        run=1000 * (MATURITY * numbers[:-1] * WEIGHT).sum(axis=1),
        eggs=0.55e-6 * (spawners * 150_000 * WEIGHT).sum(axis=1),
    )


@pytest.fixture(scope="session")
def sound(truth):
    rng, none = np.random.default_rng(8), np.full(WEIGHT.shape, np.nan)
    surveys = {
        "eggs": Survey(measures="eggs", unit="trillions", timing=0),
        "milt": Survey(measures="milt", unit="mile-days", timing=0),
        "adfg_acoustic": Survey(measures="mature_biomass", unit="t", timing=0),
        "pwssc_acoustic": Survey(measures="mature_biomass", unit="t", timing=0),
        "spawners": Survey(measures="mature_biomass", timing=0),
        "schools": Survey(measures="numbers", unit="schools", timing=0),
    }
    about = About(
        name="Made-up Sound",
        fleets={
            "seine": Fleet(timing=0),
            "pound": Fleet(timing=0, killed=0.75),
            "bait": Fleet(timing=0.5),
        },
        surveys=surveys,
        covariates={"disease": Covariate(acts_on="mortality", ages=(5, 6, 7, 8))},
        spawning_time=0,
        first_fished_age=3,
        model="pws",
    )
    gap = none[:, 0]
    brief = np.where(YEARS > 2002, 0.6 * truth.run, np.nan)
    index = np.column_stack(
        [truth.eggs, 0.45 * truth.biomass / 400, brief, 0.8 * truth.run, gap, gap]
    )
    ages = np.stack([none] * 9, axis=1)
    for column, fish in ((0, truth.seined), (7, truth.spawners)):
        for y in np.flatnonzero(fish.any(axis=1)):
            ages[y, column] = rng.multinomial(500, fish[y] / fish[y].sum())
    schools = np.stack([none] * 6, axis=1)
    schools[10:, 5, 0] = rng.negative_binomial(5, 5 / (5 + 3 * truth.inputs["recruits"][10:]))
    tables = {
        "weight": WEIGHT,
        "catch": np.column_stack([truth.inputs["seine"], gap, gap]),
        "catch_at_age": np.stack([none, truth.inputs["pound"], truth.inputs["bait"]], axis=1),
        "index": index * rng.lognormal(0, 0.1, index.shape),
        "index_at_age": schools,
        "ages": ages,
        "eggs_per_female": 150_000 * WEIGHT,
        "female_share": np.full(len(YEARS), 0.55),
        "covariates": truth.disease[:, None],
    }
    return Stock.from_arrays(about, YEARS, AGES, tables, ["disease"])


@pytest.fixture(scope="session")
def true_model(truth):
    """The model that made the data, with all but the numbers of fish fixed at the truth."""
    return {
        "extends": "pws",
        "mortality": {"episodes": [{"start": 1992.5, "end": 1994, "ages": [3, 8]}]},
        "priors": {
            "mortality_effect": 1.5 * float(np.nanmax(truth.disease)),
            "episode_mortality": 0.6,
            "plus_group_mortality": 0.4,
            "maturity_of_oldest": 0.9,
            "maturity_ratio": 0.5,
            "selectivity_a50": 3.7,
            "selectivity_width": 0.4,
        },
    }


@pytest.fixture(scope="session")
def sound_fit(sound, true_model):
    return bh.assess(sound, true_model, mode=True, draws=50)
