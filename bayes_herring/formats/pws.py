"""The input files of the Bayesian age-structured assessment of Prince William Sound."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import AssessmentWarning
from bayes_herring.formats.layouts import find_file
from bayes_herring.formats.pws_blocks import Blocks
from bayes_herring.formats.pws_covariates import read_covariates
from bayes_herring.stock import About, Covariate, Fleet, Stock, Survey
from bayes_herring.stock.limits import MOST_AGES, MOST_YEARS

FIRST_YEAR = 1980  # the files have no years: their first row is this one, by convention

# The model's year starts with the spring fisheries and spawning.
_SURVEYS = {
    "eggs": Survey(measures="eggs", unit="trillions", timing=0),
    "milt": Survey(measures="milt", unit="mile-days", timing=0),
    "adfg_acoustic": Survey(measures="mature_biomass", unit="t", timing=0),
    "pwssc_acoustic": Survey(measures="mature_biomass", unit="t", timing=0),
    "spawners": Survey(measures="mature_biomass", timing=0),
    "schools": Survey(measures="numbers", unit="small schools", timing=0),
}
_FLEETS = ["seine", "gillnet", "pound", "food_and_bait"]
_GEARS = [*_FLEETS, *_SURVEYS]


def read_pws(path: Path) -> Stock:
    """Read PWS_ASA.dat, with the covariates and sample sizes that lie beside it."""
    file = Blocks(path)
    n = file.integer("the number of years", 3, MOST_YEARS)
    fitted = file.integer("the number of years to fit", 3, n)
    ages = file.integer("the number of ages", 5, MOST_AGES)

    weight = file.matrix(n, ages, "weight", "the weights at age", factor=1e-3)
    fecundity = file.matrix(n, ages, "eggs_per_female", "the fecundities")
    catches = {"pound": file.matrix(n, ages, "catch_at_age", "the pound catch")}
    killed = file.one("the share of impounded fish that die")
    if not 0 <= killed <= 1:
        raise file.error(f"the share of impounded fish that die is {killed:g}. Give 0 to 1.")
    catches["food_and_bait"] = file.matrix(n, ages, "catch_at_age", "the food and bait catch")
    catches["gillnet"] = file.matrix(n, ages, "catch_at_age", "the gillnet catch")
    seine = file.vector(n, "catch", "the seine yield")
    female = file.vector(n, "female_share", "the female share")
    index = {"milt": file.vector(n, "index", "the milt survey")}
    index["eggs"] = file.vector(n, "index", "the egg survey")
    sd = {"eggs": file.vector(n, "index_sd", "the egg survey's s.e.")}
    index["adfg_acoustic"] = _acoustic(file, n, "the ADF&G acoustic survey")
    index["pwssc_acoustic"] = _acoustic(file, n, "the PWSSC acoustic survey")
    sd["pwssc_acoustic"] = file.vector(n, "index_sd", "the PWSSC acoustic survey's s.e.")
    samples = {"seine": file.matrix(n, ages, "ages", "the seine's ages")}
    samples["spawners"] = file.matrix(n, ages, "ages", "the spawners' ages")
    schools = np.full((n, ages), np.nan)
    schools[:, 1] = file.vector(n, "index_at_age", "the survey of age-1 schools")
    file.finish()

    tables = {
        "catch": _side_by_side({"seine": seine}, _FLEETS),
        "catch_at_age": _side_by_side(catches, _FLEETS),
        "index": _side_by_side(index, list(_SURVEYS)),
        "index_sd": _side_by_side(sd, list(_SURVEYS)),
        "index_at_age": _side_by_side({"schools": schools}, list(_SURVEYS)),
        "ages": _side_by_side(samples, _GEARS),
        "weight": weight,
        "eggs_per_female": fecundity,
        "female_share": female,
    }
    tables |= _sample_sizes(path, sampled=~np.isnan(tables["ages"]).all(axis=-1))
    covariates: dict[str, Covariate] = {}
    if control := _beside(path, f"{path.stem}(covariate).ctl", "PWS_ASA(covariate).ctl"):
        covariates, tables["covariates"] = read_covariates(control, n, ages)
    about = About(
        name=path.stem,
        fleets={
            "seine": Fleet(timing=0),
            "gillnet": Fleet(timing=0),
            "pound": Fleet(timing=0, killed=killed),
            "food_and_bait": Fleet(timing=0.5),
        },
        surveys=_SURVEYS,
        covariates=covariates,
        spawning_time=0,
        first_fished_age=3,
        model="pws",
        harvest_rule={"form": "prince_william_sound"},
        fitted_years=(FIRST_YEAR, FIRST_YEAR + fitted - 1) if fitted < n else None,
    )
    years = FIRST_YEAR + np.arange(n)
    return Stock.from_arrays(about, years, np.arange(ages), tables, list(covariates))


def _acoustic(file: Blocks, n: int, what: str) -> NDArray:
    first = file.integer(f"the first row of {what}", 1, n)
    values = file.vector(n, "index", what)
    if not np.isnan(values[: first - 1]).all():
        raise file.error(
            f"{what} has values before row {first}, which is declared its first. Correct that "
            "number, or write -9 in the earlier rows."
        )
    return values


def _side_by_side(parts: dict[str, NDArray], names: list[str]) -> NDArray:
    missing = np.full(next(iter(parts.values())).shape, np.nan)
    return np.stack([parts.get(name, missing) for name in names], axis=1)


def _beside(data: Path, *names: str) -> Path | None:
    """Return a companion file, or warn that the stock goes without it."""
    for name in names:
        if path := find_file(data.parent, name):
            return path
    warnings.warn(
        f"{data}: {names[-1]} is not beside it, so the stock lacks what that file holds.",
        AssessmentWarning,
        stacklevel=2,
    )
    return None


def _sample_sizes(data: Path, sampled: NDArray) -> dict[str, NDArray]:
    paths = {
        "sample_size": _beside(data, "agecomp_samp_sizes.txt"),
        "effective_sample_size": find_file(data.parent, f"{data.stem}(ESS).ctl"),
    }
    tables = {}
    for table, path in paths.items():
        if path is None:
            continue
        file, n = Blocks(path), len(sampled)
        if table == "effective_sample_size":
            file.one("the switch")
        sizes = {
            gear: file.vector(n, table, f"the sizes for {gear}") for gear in ("seine", "spawners")
        }
        for what in ("the antibody tests", "the Ichthyophonus tests"):
            file.vector(n, table, what)
        file.finish()
        values = _side_by_side(sizes, _GEARS)
        tables[table] = np.where(sampled & (values > 0), values, np.nan)
    return tables
