"""Data that can be used, but look wrong."""

from collections.abc import Iterator

import numpy as np

from bayes_herring.stock.stock import Stock, before_spawning
from bayes_herring.stock.summary import any_given, as_runs, figure
from bayes_herring.stock.tables import SAMPLE_TABLES

SAME_TIME = 0.05  # of the year's mortality


def data_warnings(stock: Stock) -> list[str]:
    """Return what can be used but looks wrong: above all, units that are off by a thousand."""
    checks = (
        mistimed,
        _doubt_weights,
        _doubt_odd_weights,
        _doubt_odd_indices,
        _doubt_catch,
        _doubt_numbers,
        _doubt_holes,
        _doubt_indices,
    )
    with np.errstate(all="ignore"):
        return [f"{stock.name}: {doubt}" for check in checks for doubt in check(stock)]


def mistimed(stock: Stock, spawning_time: float | None = None) -> Iterator[str]:
    """Find surveys that count spawn when there is none. The time is by default the stock's."""
    own = before_spawning(stock)[0].mean()
    spawning = own if spawning_time is None else spawning_time
    for name, survey in stock.metadata.surveys.items():
        timing = stock.timing(name, spawning_time).mean()
        if survey.measures in ("spawn", "eggs", "milt") and abs(timing - spawning) > SAME_TIME:
            yield (
                f"'{name}' counts spawn at timing {timing:.2g}, but the fish spawn at "
                f"{spawning:.2g}, so biomass will be biased. Remove its timing, or correct it."
            )


def _doubt_weights(stock: Stock) -> Iterator[str]:
    for name in ("weight", "catch_weight"):
        heaviest = np.median(stock.values(name).max(axis=1))
        if heaviest < 0.005 or heaviest > 2:
            yield (
                f"the heaviest age in '{name}' weighs about {figure(1000 * heaviest)} g, and a "
                "grown herring 30 to 500 g. Check whether the unit is g or kg."
            )
    if (stock.values("maturity") == 0).all(axis=1).any():
        yield "in some years no age is mature. Check the table 'maturity'."


def _doubt_odd_weights(stock: Stock) -> Iterator[str]:
    """Find a slip in one year, age or cell. Only the youngest fish really vary that much."""
    for name in ("weight", "catch_weight"):
        weight = stock.values(name)
        usual = np.median(weight, axis=0)
        odd = ((weight > 5 * usual) | (weight < usual / 5)) & (usual > usual.max() / 5)
        if (odd := odd & (weight > 0)).any():
            year, age = np.argwhere(odd)[-1]
            yield (
                f"'{name}' is far from the usual in {as_runs(stock.years[odd.any(axis=1)])}: "
                f"{figure(1000 * weight[year, age])} g at age {stock.ages[age]} in "
                f"{stock.years[year]}, against {figure(1000 * usual[age])} g. Check those cells."
            )
        for age in np.flatnonzero((usual[:-1] > 3 * usual[1:]) & (usual[1:] > 0))[:1]:
            yield (
                f"'{name}' falls from {figure(1000 * usual[age])} g at age {stock.ages[age]} to "
                f"{figure(1000 * usual[age + 1])} g at the next. Check both ages."
            )


def _doubt_odd_indices(stock: Stock) -> Iterator[str]:
    """Find one value that lies far beyond all the others."""
    for name in stock.surveys:
        index = stock.values("index", name)
        if len(ranked := np.sort(index[index > 0])) < 5:
            continue
        for value, nearest, most in ((ranked[-1], ranked[-2], 5), (ranked[0], ranked[1], 30)):
            if max(value / nearest, nearest / value) > most:
                yield (
                    f"survey '{name}' is {figure(value)} in {stock.years[index == value][0]}, and "
                    f"the nearest of its other values {figure(nearest)}. Check it and its unit."
                )


def _doubt_catch(stock: Stock) -> Iterator[str]:
    catch = stock.catch()
    most = np.nansum(catch, axis=1).max()
    # The largest herring fishery on record took about two million tonnes in a year.
    if 0 < most < 100 or most > 5e6:
        yield f"the largest year's catch is {figure(most)} t. Check the unit of the catch."
    for name, column in zip(stock.fleets, catch.T, strict=True):
        if np.isnan(column).all():
            yield f"fleet '{name}' has no catch in any year. Add it, with 0 for a closure."


def _doubt_numbers(stock: Stock) -> Iterator[str]:
    """Compare catch in tonnes with what the numbers caught would weigh."""
    weight = stock.values("catch_weight", fill=stock.values("weight"))
    for name in stock.fleets:
        by_age = np.nansum(stock.values("catch_at_age", name) * weight, axis=1)
        in_all = stock.values("catch_numbers", name) * weight.mean(axis=1)
        # Without ages, the mean weight of a fish is known only roughly.
        for table, weighed, slack in (("catch_at_age", by_age, 1.5), ("catch_numbers", in_all, 20)):
            ratio = 1000 * weighed / stock.values("catch", name)
            ratio = ratio[np.isfinite(ratio) & (ratio > 0)]
            if ratio.size and not 1 / slack < np.median(ratio) < slack:
                yield (
                    f"for fleet '{name}', '{table}' times weight is {np.median(ratio):.3g} times "
                    "the catch in tonnes. Check the units of all three."
                )


def _doubt_holes(stock: Stock) -> Iterator[str]:
    """Find empty cells among a year's ages, where a zero was probably meant."""
    for table, gears in (("catch_at_age", stock.fleets), ("ages", stock.fleets + stock.surveys)):
        for name in gears if table in stock.data else []:
            given = ~np.isnan(stock.values(table, name))
            holed = given.any(axis=1) & (given != given.any(axis=0)).any(axis=1)
            if holed.any():
                yield (
                    f"'{table}' of '{name}' lacks some ages in {as_runs(stock.years[holed])}. "
                    "An empty cell is missing; write 0 where there were no fish of that age."
                )


def _doubt_indices(stock: Stock) -> Iterator[str]:
    catch = np.nansum(stock.catch(), axis=1)
    if not any(any_given(stock.values(table)).any() for table in ("index", "index_at_age")):
        yield "there is no survey index, so the data say little about the stock's size."
    absolute = {}
    for name, survey in stock.metadata.surveys.items():
        index = stock.values("index", name)
        if not any(any_given(stock.values(table, name)).any() for table in SAMPLE_TABLES):
            yield f"survey '{name}' has no data. Add them, or remove the survey."
        elif survey.measures == "spawn" and survey.unit != "t":
            yield (
                f"survey '{name}' is a spawn index in '{survey.unit}', and the prior on its "
                "catchability holds only in tonnes. Give it in t, or let it measure mature_biomass."
            )
        elif survey.unit == "t" and any_given(index).any():
            absolute[name] = index
    if not absolute or not catch.any():
        return
    usual = np.median(catch[catch > 0])
    for name, index in absolute.items():
        ratio = np.nanmedian(index) / usual
        if not 0.03 < ratio < 300:
            yield (
                f"survey '{name}' is usually {ratio:.3g} times the usual catch. Check whether "
                "one of them is in t and the other in kt or kg."
            )
    largest = max(np.nanmax(index) for index in absolute.values())
    if (beyond := catch > 10 * largest).any():
        yield (
            f"the catch in {as_runs(stock.years[beyond])} (up to {figure(catch.max())} t) is over "
            f"ten times the largest biomass that any survey found ({figure(largest)} t). "
            "Check those catches and their unit."
        )
