"""Refuse data that no model can use, naming table, year and age."""

import unicodedata

import numpy as np
import xarray as xr

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.stock.metadata import Metadata, fold
from bayes_herring.stock.tables import TABLES

MAX_YEARS = 1000
MAX_AGES = 200
MAX_GEARS = 100  # of fleets, of surveys and of covariates, each
MAX_CELLS = 2_000_000  # years x ages x gears
LAST_YEAR = 9999


def check_size(source: object, years: int, ages: int, fleets: int, surveys: int) -> None:
    """Raise an InputError if a stock with so many years, ages, fleets and surveys is too large."""
    for count, most, what in (
        (years, MAX_YEARS, "years"),
        (ages, MAX_AGES, "ages"),
        (fleets, MAX_GEARS, "fleets"),
        (surveys, MAX_GEARS, "surveys"),
        (years * ages * (fleets + surveys), MAX_CELLS, "cells of year by gear by age"),
    ):
        if count > most:
            raise InputError(
                f"{source}: there are {count:,} {what}, and the limit is {most:,}. "
                "Correct the dimensions, or pool the data."
            )


def validate(metadata: Metadata, data: xr.Dataset) -> None:
    """Raise an InputError for the first fault in a stock."""
    _check_labels(metadata, data)
    check_size(
        metadata.name,
        data.sizes["year"],
        data.sizes["age"],
        len(metadata.fleets),
        len(metadata.surveys),
    )
    covariates = data["covariate"].values.tolist() if "covariate" in data.coords else []
    _check_names(metadata.name, [*metadata.fleets, *metadata.surveys])
    _check_names(metadata.name, covariates)
    _check_covariates(metadata, covariates, data["age"].values.tolist())
    if "weight" not in data:
        raise InputError(f"{metadata.name}: there are no weights at age. Add the table 'weight'.")
    for name in map(str, data.data_vars):
        if name not in TABLES:
            raise InputError(f"{metadata.name}: '{name}' is not a table. {suggest(name, TABLES)}")
        _check_cells(metadata.name, name, data[name])
    _check_plus_groups(metadata, data)


def _check_plus_groups(metadata: Metadata, data: xr.Dataset) -> None:
    ages = data["age"].values
    for i, (name, survey) in enumerate(metadata.surveys.items()):
        if survey.plus_group is None:
            continue
        place = f"{metadata.name}, survey '{name}': plus_group is {survey.plus_group}"
        if survey.plus_group not in ages:
            raise InputError(f"{place}. Give an age from {ages[0]} to {ages[-1]}.")
        if "index_at_age" in data:
            given = ages[~np.isnan(data["index_at_age"].values[:, i]).all(axis=0)]
            if given.size and given[-1] > survey.plus_group:
                raise InputError(
                    f"{place}, but its index goes on to age {given[-1]}. Give that age, or pool "
                    "the older ages."
                )


def _check_labels(metadata: Metadata, data: xr.Dataset) -> None:
    for dim, fewest in (("year", 3), ("age", 2)):
        labels = data[dim].values
        if len(labels) < fewest or labels[0] < 0 or (np.diff(labels) != 1).any():
            raise InputError(
                f"{metadata.name}: give at least {fewest} consecutive {dim}s in rising order; "
                f"there are {len(labels)}, starting {labels[:5].tolist()}."
            )
    if not metadata.fleets:
        raise InputError(
            f"{metadata.name}: there is no fleet. Declare one, even if it never fished."
        )
    for name in metadata.fleets.keys() & metadata.surveys.keys():
        raise InputError(f"{metadata.name}: '{name}' is both a fleet and a survey. Rename one.")
    unstated = [name for name, fleet in metadata.fleets.items() if fleet.allocation is None]
    if 0 < len(unstated) < len(metadata.fleets):
        raise InputError(
            f"{metadata.name}, fleet '{unstated[0]}': it has no allocation, but another fleet has. "
            "Give one for every fleet, or for none."
        )
    gears = [*metadata.fleets, *metadata.surveys]
    for dim, names in (("fleet", metadata.fleets), ("survey", metadata.surveys), ("gear", gears)):
        if list(data[dim].values) != list(names):
            raise InputError(f"{metadata.name}: label the tables' {dim}s {list(names)}, in order.")
    for name, survey in metadata.surveys.items():
        if survey.selectivity_of not in (None, *gears):
            raise InputError(
                f"{metadata.name}, survey '{name}': selectivity_of names no gear. "
                f"{suggest(survey.selectivity_of, gears)}"
            )
    if metadata.fitted_years and metadata.fitted_years[0] > metadata.fitted_years[1]:
        raise InputError(f"{metadata.name}: fitted_years ends before it starts. Swap the two.")
    if metadata.first_fished_age not in (None, *data["age"].values[:-1]):
        raise InputError(
            f"{metadata.name}: first_fished_age is {metadata.first_fished_age}. "
            "Give one of the stock's ages, below the plus group."
        )


def _check_names(stock: str, names: list[str]) -> None:
    """Refuse names that could not be told apart, or found again, in a table's header."""
    seen: dict[str, str] = {}
    for name in names:
        unseen = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
        if unseen or not fold(name) or name != name.strip() or len(name) > 200:
            raise InputError(
                f"{stock}: {name[:60]!r} cannot be a name. Use up to 200 visible characters, "
                "with no space at either end."
            )
        if fold(name) in seen:
            raise InputError(
                f"{stock}: the names '{seen[fold(name)]}' and '{name}' differ at most in case or "
                "spacing. Rename one."
            )
        seen[fold(name)] = name


def _check_covariates(metadata: Metadata, columns: list[str], ages: list[int]) -> None:
    for name, covariate in metadata.covariates.items():
        if name not in columns:
            raise InputError(
                f"{metadata.name}, covariate '{name}': the table 'covariates' has no such column. "
                f"{suggest(name, columns)}"
            )
        if not set(covariate.ages or ()) <= set(ages):
            raise InputError(
                f"{metadata.name}, covariate '{name}': it acts on ages that the stock lacks. "
                f"Give ages from {ages[0]} to {ages[-1]}."
            )
    if columns[: len(metadata.covariates)] != list(metadata.covariates):
        raise InputError(
            f"{metadata.name}: put the covariates {list(metadata.covariates)} first, in order."
        )


def _check_cells(stock: str, name: str, array: xr.DataArray) -> None:
    table, values = TABLES[name], array.values
    if array.dims != table.dims:
        raise InputError(f"{stock}, table '{name}': give it as {' by '.join(table.dims)}.")
    invalid = ~np.isfinite(values) if not table.gaps_allowed else np.isinf(values)
    invalid |= (values < table.lowest) | (values > table.highest)
    invalid |= (values == 0) & (not table.zero_allowed)
    for cell in np.argwhere(invalid)[:1]:
        place = ", ".join(
            f"{dim} {array[dim].values[i]}" for dim, i in zip(table.dims, cell, strict=True)
        )
        problem = table.problem(values[tuple(cell)])
        raise InputError(f"{stock}, table '{name}', {place}: the value {problem}.")
