"""Data warnings: what can be used, but looks like a data-entry error or a wrong unit."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayes_herring.stock.metadata import AT_SPAWNING
from bayes_herring.stock.stock import Stock, before_spawning, sum_of_products
from bayes_herring.stock.summary import any_given, as_runs, figure
from bayes_herring.stock.tables import SAMPLE_TABLES

SAME_TIME = 0.05  # of the year's mortality
SAME_CATCH = 1.25  # the usual ratio of the sum of products to the landings that still agrees
_DECLARE = "in the settings (--settings)"


def data_warnings(stock: Stock) -> list[str]:
    """Return what can be used but looks wrong: above all, units that are off by a thousand."""
    checks = (
        mistimed,
        _weight_units,
        _odd_weights,
        _placeholders,
        _odd_indices,
        _catch_size,
        _numbers_against_landings,
        _rows_of_zeros,
        _changed_plus_group,
        _missing_ages,
        _survey_units,
    )
    with np.errstate(all="ignore"):
        return [f"{stock.name}: {message}" for check in checks for message in check(stock)]


def mistimed(stock: Stock, spawning_time: float | None = None) -> Iterator[str]:
    """Find surveys of spawn that are not timed at spawning, which is by default the stock's."""
    own = before_spawning(stock)[0].mean()
    spawning = own if spawning_time is None else spawning_time
    for name, survey in stock.metadata.surveys.items():
        timing = stock.timing(name, spawning_time).mean()
        if survey.measures in AT_SPAWNING and abs(timing - spawning) > SAME_TIME:
            yield (
                f"'{name}' counts spawn at timing {timing:.2g}, but the fish spawn at "
                f"{spawning:.2g}, so biomass will be biased. Remove its timing, or correct it."
            )


def landings_ratio(stock: Stock) -> NDArray:
    """Return catch at age times weight over the landings, by year and fleet; NaN if either is 0."""
    with np.errstate(all="ignore"):
        ratio = sum_of_products(stock) / stock.values("catch")
    return np.where(np.isfinite(ratio) & (ratio > 0), ratio, np.nan)


def _cells(stock: Stock, marked: NDArray) -> str:
    """Name the first few ages of a mask by year and age, each with its years."""
    columns = np.flatnonzero(marked.any(axis=0))
    named = [f"age {stock.ages[i]} in {as_runs(stock.years[marked[:, i]])}" for i in columns[:4]]
    return "; ".join(named) + (f"; and {len(columns) - 4} more ages" if len(columns) > 4 else "")


def _weight_units(stock: Stock) -> Iterator[str]:
    for name in ("weight", "catch_weight"):
        heaviest = np.median(stock.values(name).max(axis=1))
        if heaviest < 0.005 or heaviest > 2:
            yield (
                f"the heaviest age in '{name}' weighs about {figure(1000 * heaviest)} g, and a "
                "grown herring 30 to 500 g. Check whether the unit is g or kg."
            )


def _odd_weights(stock: Stock) -> Iterator[str]:
    """Find an error in one year, age or cell. Only the youngest fish really vary that much."""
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


def _placeholders(stock: Stock) -> Iterator[str]:
    """Find zeros that stand for 'no sample', and so take fish out of the biomass or the catch."""
    weight, maturity = stock.values("weight"), stock.values("maturity")
    # Where maturity is estimated, any age that is fished or has ever had a weight may be mature.
    first = stock.metadata.first_fished_age
    adult = (weight > 0).any(axis=0) if first is None else stock.ages >= first
    if (zero := (weight == 0) & np.where(np.isnan(maturity), adult, maturity >= 0.01)).any():
        yield (
            f"mature fish weigh 0 in 'weight' ({_cells(stock, zero)}), so they add nothing to "
            "spawning biomass. If the 0 stands for no sample, fill in a weight."
        )
    caught = (stock.values("catch_at_age") > 0).any(axis=1)
    if (zero := (stock.values("catch_weight") == 0) & caught).any():
        yield (
            f"fish that were caught weigh 0 in 'catch_weight' ({_cells(stock, zero)}), so they "
            "add nothing to the catch in tonnes. If the 0 stands for no sample, fill in a weight."
        )
    if (none := (maturity == 0).all(axis=1)).any():
        yield f"no age is mature in {as_runs(stock.years[none])}. Check the table 'maturity'."
    elif (zero := (maturity == 0) & (np.maximum.accumulate(maturity, axis=1) >= 0.5)).any():
        yield (
            f"'maturity' is 0 ({_cells(stock, zero)}), although younger fish are mature. If the 0 "
            "stands for no sample, fill in a proportion."
        )
    if (zero := stock.values("natural_mortality") == 0).any():
        yield f"'natural_mortality' is 0 ({_cells(stock, zero)}). Check those cells."


def _odd_indices(stock: Stock) -> Iterator[str]:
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


def _catch_size(stock: Stock) -> Iterator[str]:
    catch = stock.catch()
    most = np.nansum(catch, axis=1).max()
    # The largest herring fishery on record took about two million tonnes in a year.
    if 0 < most < 100 or most > 5e6:
        key = "units.biomass" if "catch" in stock.data else "units.numbers"
        yield (
            f"the largest year's catch is {figure(most)} t. Check the unit of the catch, which "
            f"{key} declares {_DECLARE}."
        )
    for name, column in zip(stock.fleets, catch.T, strict=True):
        if np.isnan(column).all():
            yield f"fleet '{name}' has no catch in any year. Add it, with 0 for a closure."


def _numbers_against_landings(stock: Stock) -> Iterator[str]:
    """Compare the catch in tonnes with what the numbers caught would weigh."""
    weight = stock.values("catch_weight", fill=stock.values("weight"))
    for name, by_age in zip(stock.fleets, landings_ratio(stock).T, strict=True):
        landings = stock.values("catch", name)
        in_all = 1000 * stock.values("catch_numbers", name) * weight.mean(axis=1) / landings
        # Without ages, the mean weight of a fish is known only roughly.
        for table, ratio, slack in (
            ("catch_at_age", by_age, SAME_CATCH),
            ("catch_numbers", in_all, 20),
        ):
            if not (known := np.isfinite(ratio) & (ratio > 0)).any():
                continue
            start = f"for fleet '{name}', '{table}' times weight is"
            off = known & (np.maximum(ratio, 1 / ratio) > 1.6 * slack)
            if not 1 / slack < (usual := np.median(ratio[known])) < slack:
                remedy = (
                    "Check that both count the same fish, discards included."
                    if 0.2 < usual < 5
                    else f"Check the units of all three, which [units] declares {_DECLARE}."
                )
                yield f"{start} {figure(usual)} times the catch in tonnes. {remedy}"
            elif off.any():
                worst = np.where(off, np.abs(np.log(ratio)), 0).argmax()
                yield (
                    f"{start} far from the catch in tonnes in {as_runs(stock.years[off])}: "
                    f"{figure(ratio[worst])} times it in {stock.years[worst]}. Check those rows."
                )


def _rows_of_zeros(stock: Stock) -> Iterator[str]:
    """Find years with no catch, where tonnes and numbers at age do not both say so."""
    for name in stock.fleets:
        at_age, landings = stock.values("catch_at_age", name), stock.values("catch", name)
        zeros = any_given(at_age) & ~(at_age > 0).any(axis=1)
        start = f"'catch_at_age' of '{name}' is 0 at all ages ({stock.ages[0]}-{stock.ages[-1]}) in"
        missing = "mark them as missing: an empty cell, or -1 in a Lowestoft file"
        if (fished := zeros & (landings > 0)).any():
            yield (
                f"{start} {as_runs(stock.years[fished])}, although there are landings. If the "
                f"ages are not known, {missing}."
            )
        if (unweighed := (landings == 0) & (at_age > 0).any(axis=1)).any():
            yield (
                f"the catch of '{name}' is 0 t in {as_runs(stock.years[unweighed])}, which marks a "
                f"closure, although 'catch_at_age' has fish. If the tonnes are unknown, {missing}."
            )
        # One fleet of several may well fish only now and then.
        occasional = len(stock.fleets) > 1 and zeros.mean() > 0.25
        if (closed := zeros & np.isnan(landings)).any() and not occasional:
            yield (
                f"{start} {as_runs(stock.years[closed])}, which is taken as a closure. If the "
                f"catches are only not known, {missing}."
            )


def _changed_plus_group(stock: Stock) -> Iterator[str]:
    """Find runs of years with none of the oldest fish, and too many of the last age before them."""
    for name in stock.fleets:
        catch = stock.values("catch_at_age", name, fill=0)
        proportions = catch / catch.sum(axis=1, keepdims=True)
        last = len(stock.ages) - 1 - (catch[:, ::-1] > 0).argmax(axis=1)
        whole = catch[:, -1] > 0
        for age in np.unique(last[last < len(stock.ages) - 1]) if whole.any() else []:
            years = last == age
            if not (years[2:] & years[1:-1] & years[:-2]).any():
                continue
            looks_pooled = np.median(proportions[years, age]) > 1.3 * np.median(
                proportions[whole, age]
            )
            if looks_pooled and np.median(proportions[whole, age + 1 :].sum(axis=1)) > 0.01:
                yield (
                    f"'catch_at_age' of '{name}' ends at age {stock.ages[age]} in "
                    f"{as_runs(stock.years[years])}. If that was then the plus group, pool every "
                    f"year with ages = [{stock.ages[0]}, {stock.ages[age]}] {_DECLARE}."
                )


def _missing_ages(stock: Stock) -> Iterator[str]:
    """Find empty cells among a year's ages, where a zero was probably meant."""
    for table, gears in (("catch_at_age", stock.fleets), ("ages", stock.fleets + stock.surveys)):
        for name in gears if table in stock.data else []:
            given = ~np.isnan(stock.values(table, name))
            holes = given.any(axis=1, keepdims=True) & ~given & given.any(axis=0)
            if not holes.any():
                continue
            oldest = holes[:, np.flatnonzero(given.any(axis=0))[-1]].any()
            pool = f" If the plus group was lower then, pool at it with `ages` {_DECLARE}."
            yield (
                f"'{table}' of '{name}' lacks some ages in {as_runs(stock.years[holes.any(1)])}. "
                "An empty cell is missing; write 0 where there were no fish of that age."
                f"{pool if oldest else ''}"
            )


def _survey_units(stock: Stock) -> Iterator[str]:
    catch = np.nansum(stock.catch(), axis=1)
    if not any(any_given(stock.values(table)).any() for table in ("index", "index_at_age")):
        yield "there is no survey index, so the data say little about the stock's size."
    absolute = {}
    for name, survey in stock.metadata.surveys.items():
        index = stock.values("index", name)
        if not any(any_given(stock.values(table, name)).any() for table in SAMPLE_TABLES):
            yield f"survey '{name}' has no data. Add them, or remove the survey."
        elif survey.measures == "spawn" and survey.unit not in ("t", "relative"):
            yield (
                f"survey '{name}' is a spawn index in '{survey.unit}', and the prior on its "
                "catchability holds only in tonnes. Give it in t, or let its unit be 'relative'."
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
