"""What the methods that take catches at age as exact have in common.

The equations take NumPy arrays, or PyTensor variables with `xp=pt`. Numbers are in millions.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.state import AnnualRates, Removals, State
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.stock import before_spawning


def year_before(survivors: Tensor, catch: Tensor, mortality: Tensor, xp: Any = np) -> Tensor:
    """Return the numbers at the start of a year, by Pope's approximation: a catch at mid-year."""
    return survivors * xp.exp(mortality) + catch * xp.exp(mortality / 2)


def survivors_at(f: Tensor, catch: Tensor, mortality: Tensor, xp: Any = np) -> Tensor:
    """Return the numbers left at the end of a year in which F took the catch."""
    return catch * xp.exp(-mortality / 2) / xp.expm1(f)


def true_ages(stock: Stock) -> int:
    """Return how many of the ages are single year classes."""
    count = len(stock.ages) - stock.metadata.plus_group
    if count < 3:
        raise InputError(
            f"{stock.name}: a cohort analysis needs three ages besides the plus group. "
            "Use the model 'state-space'."
        )
    return count


def _by_fleet(stock: Stock) -> NDArray:
    catch = age_groups.dead_at_age(stock)
    return np.where(np.isnan(catch) & (stock.catch() == 0)[..., None], 0.0, catch)


def complete_years(stock: Stock) -> tuple[Stock, list[str]]:
    """Return the stock in its latest run of years that a cohort analysis can use, and a note.

    Each such year has every catch at age, and some catch of older fish to set the oldest age's F.
    """
    catch, oldest = _by_fleet(stock).sum(axis=1), true_ages(stock) - 1
    usable = ~np.isnan(catch).any(axis=1) & (catch[:, max(oldest - 3, 0) : oldest] > 0).any(axis=1)
    if usable.all():
        return stock, []
    edges = np.flatnonzero(np.diff(np.concatenate([[0], usable, [0]])))
    if not edges.size or edges[-1] - edges[-2] < 6:
        raise InputError(
            f"{stock.name}: a cohort analysis needs six years in a row, up to the latest catch, "
            "with every fleet's catch at every age and some catch of the older ages. Complete the "
            "table 'catch_at_age', writing 0 where none were caught, or use another model."
        )
    first, last = stock.years[edges[-2]], stock.years[edges[-1] - 1]
    note = (
        f"Only {first}-{last} are used, so the advice is for {last + 1}. A cohort analysis cannot "
        "cross a year whose catch at age is incomplete or has none of the older ages: "
        f"{', '.join(map(str, stock.years[~usable]))}."
    )
    return stock.since(first).until(last), [note]


def exact_catch(stock: Stock) -> tuple[NDArray, NDArray, list[str]]:
    """Return the catch by year and age, the same with no zeros, and a note on those.

    An F tells a year class's size only if some were caught. So where a calculation starts from
    an F, a zero stands for half the least catch of that age.
    """
    catch = _by_fleet(stock).sum(axis=1)
    least = np.where(catch > 0, catch, np.inf).min(axis=0)
    least = np.where(np.isinf(least), least.min(), least)
    starts = (catch[:, true_ages(stock) - 1] == 0).sum() + (catch[-1] == 0).sum()
    note = (
        "Where a year class ends in a catch of 0, half the least catch of that age stands in for "
        "it. An earlier plus group would avoid this."
    )
    return catch, np.where(catch > 0, catch, least / 2), [note] if starts else []


def given_rates(stock: Stock, spawning_time: float | None) -> AnnualRates:
    """Return the rates by year of a stock whose M and maturity are taken as known."""
    mortality, maturity, weight = map(stock.values, ("natural_mortality", "maturity", "weight"))
    catch_weight = stock.values("catch_weight", fill=weight)
    m_before, f_before = before_spawning(stock, spawning_time)
    return AnnualRates(mortality, maturity, weight, catch_weight, m_before, f_before)


def state(
    dynamics: Dynamics,
    stock: Stock,
    numbers: Tensor,
    rates: AnnualRates,
    f: Tensor,
    reference: NDArray,
    xp: Any = np,
) -> State:
    """Return the annual step under an F by year and age, with the stock's exact catches.

    F is divided among the fleets as their catches at age are. Its level is its mean over the ages
    at the positions `reference`.
    """
    catch, mean_f = _by_fleet(stock), f[:, reference].mean(axis=1, keepdims=True)
    proportion = catch.sum(axis=2) / catch.sum(axis=(1, 2))[:, None]
    expected = proportion[..., None] * catch.sum(axis=1, keepdims=True)
    preference = np.divide(catch, expected, out=np.ones(catch.shape), where=expected > 0)
    rates = rates._replace(selectivity=(f / mean_f)[:, None] * preference)
    stepped = dynamics.year(stock, numbers, rates, Removals(f=mean_f * proportion), xp)
    return replace(stepped, caught=catch)
