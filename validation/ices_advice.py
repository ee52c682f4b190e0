"""The catch scenarios against ICES's for Irish Sea herring in 2023."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bayes_herring as bh
from bayes_herring.advice.fishing import Fishing
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from validation.checks import Checks, pair
from validation.common import DATA, measured, table

FOLDER = DATA / "lowestoft" / "irish-sea-herring"
AGES, TAC, TOLERANCE = (4, 6), 7309.0, 0.05
CASES = {"as estimated": False, "the geometric mean": True}  # the recruits of 2022


def official(name: str) -> pd.DataFrame:
    """Return one of the working group's tables."""
    return pd.read_csv(FOLDER / "results" / f"{name}.csv")


def rebuilt(stock: bh.Stock) -> tuple[NDArray, NDArray, NDArray]:
    """Return the official recruits, and the survivors and F pattern that go with them.

    The recruits are carried forward under the official mean F. The pattern is the one whose catches
    have the age composition of the last three years. Nothing is taken from the catch options.
    """
    summary = official("stockSummaryTable")
    recruits = summary["Recruits Age 1 (Thousands) Mean"].to_numpy() / 1e3
    mortality, caught = stock.values("natural_mortality"), stock.values("catch_at_age")[-3:, 0]
    pattern = np.ones(len(stock.ages))
    for _ in range(200):
        numbers, catches = np.zeros(len(stock.ages)), []
        for new, mean_f, m in zip(
            recruits, summary["Mean F ages 4-6 Mean"], mortality, strict=True
        ):
            numbers[0], z = new, mean_f * pattern + m
            catches.append(numbers * (1 - m / z) * (1 - np.exp(-z)))
            alive = numbers * np.exp(-z)
            numbers = np.array([0, *alive[:-2], alive[-2:].sum()])
        pattern *= np.sqrt(caught.sum(axis=0) / np.sum(catches[-3:], axis=0))
        pattern[-2:] = pattern[-2:].mean()  # as in the official model
        pattern /= pattern[AGES[0] - 1 : AGES[1]].mean()
    return recruits, numbers, pattern


@measured
def options(case: str) -> dict[str, NDArray]:
    """Return F and SSB in 2023, and the catch and SSB of 2024 at each official F."""
    settings = {"fitted_years": [1980, 2022]}
    fit = bh.assess(FOLDER, "catch-at-age", settings=settings, mode=True, draws=4)
    recruits, survivors, pattern = rebuilt(fit.stock)
    usual = np.exp(np.log(recruits[-11:-1] if CASES[case] else recruits[-10:]).mean())
    survivors[1] *= usual / recruits[-1] if CASES[case] else 1
    # The fit lends only the dynamics, and the means of the weights, maturity and M.
    assumed = ProjectionSettings(recruitment=float(usual), noise=False)
    future = ProjectionState.of(fit.results.point, fit.advice.settings, assumed, 3)
    conditions = future.conditions.with_rates(selectivity=pattern[None, None])
    first, future = replace(future, conditions=conditions, survivors=survivors[None]).step(
        catch=TAC
    )
    fishing, rates = Fishing(*future.opening(), medians=True, ages=AGES), official("catch_options")
    return {
        "first": np.ravel([fishing.mean_f(first.state.f), first.state.spawning_biomass]),
        "rows": np.array([(fishing(f), fishing.spawning(f)) for f in rates["Fbar (2024)"]]),
    }


def section(checks: Checks) -> str:
    """Return the section."""
    theirs, rows = official("catch_options"), []
    estimated, replaced = map(options, CASES)
    for i, (f, *figures) in (
        theirs[["Fbar (2024)", "Catch (2024)", "SSB (2024)"]]
        .drop_duplicates()
        .sort_values("Fbar (2024)")
        .iterrows()
    ):
        cells = [
            checks.beside(f"{name} at F = {f:.3f}", ours, their, TOLERANCE) if their else "0"
            for name, ours, their in zip(
                ("catch", "SSB"), replaced["rows"][i], figures, strict=True
            )
        ]
        rows.append((f"{f:.3f}", *cells))
    f, ssb = theirs.loc[0, ["Fbar (2023)", "SSB (2023)"]]
    met = checks.beside("SSB in 2023", replaced["first"][1], ssb, TOLERANCE)
    return f"""## ICES's catch options for Irish Sea herring

The official forecast starts from numbers and F at age that the working group's files here do not
hold, so it cannot be repeated exactly. They are rebuilt from its summary table: its recruits of
1980-2022 are carried forward under its mean F, with the one F pattern that gives the age
composition of the last three years' catch. That leaves out its model's errors in survival. Our
projection then takes {TAC:,.0f} t in 2023, and fishes at each official F in 2024. Figures are in
tonnes.

The files do not say what the forecast assumes of the recruits of 2022, whose estimate is 2.5 times
the geometric mean of the ten years before, and very uncertain. Both choices were tried. If they are
taken as estimated, SSB in 2023 is {pair(estimated["first"][1], ssb)}, and the catch at FMSY is
{pair(estimated["rows"][0, 0], theirs["Catch (2024)"][0])}. If that mean replaces them, SSB in 2023
is {met} at an F of {pair(replaced["first"][0], f, 3)}, and the options are as below. So the working
group seems to have replaced them. `advise` keeps a fit's own estimate.

{table(["F in 2024", "Catch", "SSB"], rows)}

This checks the forecast, and not a fit. A fit to these files gives other options, because the
stock's size depends on how the spawning survey is weighted. SSB in 2025 is not compared: the
official rows do not all assume the same F in that year."""
