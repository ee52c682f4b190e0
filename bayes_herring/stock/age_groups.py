"""Ranges and groups of ages, and a stock's rough size at each."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator

from bayes_herring._util.errors import InputError
from bayes_herring.stock import gears
from bayes_herring.stock.stock import Stock


def _in_order(ages: tuple[int, int]) -> tuple[int, int]:
    if ages[0] > ages[1]:
        raise ValueError(f"{list(ages)} runs backwards. Give the youngest age, then the oldest.")
    return ages


AgeRange = Annotated[tuple[int, int], AfterValidator(_in_order)]
# Which ages share a parameter: see `blocks`.
AgeBlocks = Literal["by_age", "by_stage", "common"] | tuple[int, ...]


def within(stock: Stock, ages: tuple[int, int] | None) -> NDArray:
    """Return whether each of the stock's ages is in a range; None is all ages."""
    return stock.ages == stock.ages.clip(*ages or (None, stock.ages[-1]))


def adult_age(stock: Stock) -> int:
    """Return the youngest age that is 95% mature, and at most the last before the plus group."""
    mature = stock.values("maturity", fill=1).mean(axis=0)
    return int(min(stock.ages[np.argmax(mature >= 0.95 * mature.max())], stock.ages[-2]))


def reference_ages(stock: Stock, ages: tuple[int, int] | None) -> NDArray:
    """Return the positions of the ages that F is averaged over.

    By default they are the adults, without the oldest age.
    """
    ages = ages or (adult_age(stock), int(stock.ages[-2]))
    if not (positions := np.flatnonzero(within(stock, ages))).size:
        raise InputError(
            f"{stock.name}: reference_ages is {ages[0]}-{ages[1]}, but the stock's ages are "
            f"{stock.ages[0]}-{stock.ages[-1]}. Give ages among those in the model file."
        )
    return positions


def meaning_of_f(stock: Stock, positions: NDArray) -> str:
    """Return the note that tells a reader which ages the reported F is for."""
    return f"F is the mean over ages {stock.ages[positions[0]]}-{stock.ages[positions[-1]]}."


def groups(ages: NDArray, plateau: int) -> tuple[NDArray, NDArray]:
    """Join the ages from `plateau` on; return each group's youngest age, and each age's group."""
    _, first, group = np.unique(np.minimum(ages, plateau), return_index=True, return_inverse=True)
    return ages[first], group


def blocks(stock: Stock, ages: NDArray, sharing: AgeBlocks) -> tuple[NDArray, NDArray]:
    """Divide ages into blocks; return each block's youngest age, and each age's block.

    A list gives the ages at which a new block begins. The stages are the youngest of these ages,
    the others below the adult age, and the adults.
    """
    named: dict[str, ArrayLike] = {
        "by_age": ages,
        "by_stage": (ages[0] + 1, adult_age(stock)),
        "common": (),
    }
    begins = np.unique(np.array(named[sharing] if isinstance(sharing, str) else sharing))
    if outside := [age for age in sharing if not isinstance(age, str) and age not in stock.ages]:
        raise InputError(
            f"{stock.name}: the model has a block that begins at age {outside[0]}, but the "
            f"stock's ages are {stock.ages[0]}-{stock.ages[-1]}. Give ages among those."
        )
    passed = np.searchsorted(begins, ages, side="right")
    _, first, block = np.unique(passed, return_index=True, return_inverse=True)
    return ages[first], block


def handling_mortality(stock: Stock) -> NDArray:
    """Return by fleet the proportion of the fish caught that die."""
    return np.array([fleet.handling_mortality for fleet in stock.metadata.fleets.values()])


def dead_at_age(stock: Stock) -> NDArray:
    """Return the millions that fishing kills, by year, fleet and age."""
    return stock.values("catch_at_age") * handling_mortality(stock)[:, None]


def rough_numbers(stock: Stock, reference_biomass: float) -> NDArray:
    """Return a first guess at the millions at each age in a usual year.

    They are what would yield the mean catches at age; with none, twice the reference biomass (t).
    """
    mortality = stock.values("natural_mortality", fill=0.3).mean(axis=0)
    alive = np.exp(mortality - mortality.cumsum())
    catch = np.nansum(dead_at_age(stock), axis=1).mean(axis=0)
    if not catch.any():
        alive *= np.exp(-0.2 * np.arange(len(alive)))
        return alive * 2e-3 * reference_biomass / (alive @ stock.values("weight").mean(axis=0))
    catch[-1] = 3 * max(catch[-1], 1e-3 * catch.max())  # the oldest fish are not all caught
    return 1.5 * alive * (catch / alive)[::-1].cumsum()[::-1]


def rough_recruits(stock: Stock, reference_biomass: float) -> float:
    """Return a first guess at recruits (millions): enough for twice the reference biomass (t)."""
    alive = np.exp(-0.4 * np.arange(len(stock.ages)))
    alive[-1] /= 1 - np.exp(-0.4)
    return float(2e-3 * reference_biomass / (alive @ stock.values("weight").mean(axis=0)))


def reference_biomass(stock: Stock) -> float:
    """Return a rough size of the stock in tonnes: its largest annual catch or spawn index.

    Priors on abundance are multiples of it, so that they do not depend on the stock's size.
    """
    spawn = gears.spawn_surveys(stock)
    series = [np.nansum(stock.catch(), axis=1), *(stock.values("index", s, fill=0) for s in spawn)]
    if not (largest := float(np.max(series))):
        raise InputError(
            f"{stock.name}: with no catch and no spawn index, nothing gives the stock's size. "
            "Add one, or set reference_biomass (t) in the model file."
        )
    return largest
