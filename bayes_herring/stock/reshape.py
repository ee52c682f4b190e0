"""Cutting a stock's tables to fewer years or ages, before they are made into a Stock."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bayes_herring.stock.tables import TABLES

_COUNTS = ("catch_at_age", "index_at_age", "ages")  # summed when pooled; the rest are averaged


def select(tables: Mapping[str, NDArray], dim: str, keep: NDArray) -> dict[str, NDArray]:
    """Return tables with only the labels along one dimension that the mask `keep` marks."""
    return {
        name: table.compress(keep, TABLES[name].dims.index(dim))
        if dim in TABLES[name].dims
        else table
        for name, table in tables.items()
    }


def pool_ages(tables: Mapping[str, NDArray], position: int) -> dict[str, NDArray]:
    """Return tables whose last age pools the ages from `position` along the age axis on.

    Counts are summed. Weights, maturity and other means are weighted by the catch at age, or else
    by the age samples.
    """
    pooled = dict(tables)
    for name, table in tables.items():
        if TABLES[name].dims[-1] == "age" and position < table.shape[-1] - 1:
            old = table[..., position:]
            last = pooled_count(old) if name in _COUNTS else _mean(name, old, tables)
            pooled[name] = np.concatenate([table[..., :position], last[..., None]], axis=-1)
    return pooled


def pooled_count(counts: NDArray) -> NDArray:
    """Sum over the last axis. Gaps at its end mark an earlier plus group; other gaps give NaN."""
    given = ~np.isnan(counts)
    whole = given[..., 0] & ~(given[..., 1:] & ~given[..., :-1]).any(axis=-1)
    return np.where(whole, np.nansum(counts, axis=-1), np.nan)


def _mean(name: str, values: NDArray, tables: Mapping[str, NDArray]) -> NDArray:
    given, width = ~np.isnan(values), values.shape[-1]
    if TABLES[name].quantity == "weight":  # a weight of 0 is a placeholder, unless all are
        given &= (values > 0) | ~(values > 0).any(axis=-1, keepdims=True)
    # From the least to the most telling: equal numbers, the usual numbers, each year's own.
    choices = []
    for table in ("ages", "catch_at_age"):
        if table in tables:
            by_year = np.nansum(tables[table][..., -width:], axis=1)
            choices += [by_year.sum(axis=0), *[by_year] * (values.ndim == 2)]
    numbers = 1.0 * given
    for choice in choices:
        numbers = np.where((choice * given).any(axis=-1, keepdims=True), choice * given, numbers)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.nansum(values * numbers, axis=-1) / numbers.sum(axis=-1)
    # Rounding must not take a proportion of 1 above 1.
    return np.minimum(mean, np.where(given, values, -np.inf).max(axis=-1))
