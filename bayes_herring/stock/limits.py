"""Sizes far above real use. Larger input is refused before memory is set aside for it."""

from bayes_herring._util.errors import InputError

MOST_YEARS = 1000
MOST_AGES = 200
MOST_GEARS = 100  # of fleets, of surveys and of covariates, each
MOST_CELLS = 2_000_000  # years x ages x gears
LAST_YEAR = 9999


def check_size(source: object, years: int, ages: int, fleets: int, surveys: int) -> None:
    """Raise an InputError if a stock with so many years, ages, fleets and surveys is too large."""
    for count, most, what in (
        (years, MOST_YEARS, "years"),
        (ages, MOST_AGES, "ages"),
        (fleets, MOST_GEARS, "fleets"),
        (surveys, MOST_GEARS, "surveys"),
        (years * ages * (fleets + surveys), MOST_CELLS, "cells of year by gear by age"),
    ):
        if count > most:
            raise InputError(
                f"{source}: there are {count:,} {what}, and the limit is {most:,}. "
                "Correct the dimensions, or pool the data."
            )
