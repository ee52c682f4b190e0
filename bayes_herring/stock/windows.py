"""Windows of a stock's years, each given as its first and its last."""

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.stock.stock import Stock

Years = tuple[int, int]


def window(stock: Stock, years: Years) -> NDArray:
    """Return which of a stock's years lie in a window."""
    return (stock.years >= years[0]) & (stock.years <= years[1])


def recent_years(stock: Stock, count: int) -> Years:
    """Return the window of a stock's last years."""
    return int(stock.years[-count:][0]), int(stock.years[-1])


def check_window(stock: Stock, years: Years, name: str) -> None:
    """Refuse a window that does not lie within the stock's years."""
    if not stock.years[0] <= years[0] <= years[1] <= stock.years[-1]:
        raise InputError(
            f"{name} is {years[0]}-{years[1]}, but {stock.name} runs from {stock.years[0]} to "
            f"{stock.years[-1]}. Give a first and a last year within those."
        )


def nearest_earlier(years: NDArray, count: int) -> NDArray:
    """Return for each of `count` years the position in `years` of the latest so far, or 0."""
    return np.maximum(np.searchsorted(years, np.arange(count), side="right") - 1, 0)
