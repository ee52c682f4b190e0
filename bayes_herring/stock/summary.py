"""What was read, in enough detail to catch a misreading, and what looks wrong with it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayes_herring.stock.stock import Stock
from bayes_herring.stock.tables import TABLES

_UNITS = {"weight": " kg", "biomass": " t", "numbers": " million"}
_IN_GEAR_LINES = ("catch", "catch_numbers", "catch_at_age", "index", "index_at_age", "ages")


def describe(stock: Stock) -> str:
    """Return years, ages, fleets, surveys, units, gaps and totals, as plain text."""
    about = stock.about
    lines = [stock.name, *([f"Source: {about.source}"] if about.source else [])]
    lines += [
        f"Years: {_runs(stock.years)} ({len(stock.years)})",
        f"Ages: {stock.ages[0]}-{stock.ages[-1]}+",
        "Units: tonnes (t), millions of fish and kilograms, whatever the files use",
        f"Share of the year's mortality before spawning: {about.spawning_time:g}",
        f"First fished age, that of the decision table's recruits: {stock.first_fished_age()}",
    ]
    if about.fitted_years:
        lines.append("Years that are fitted: {}-{}".format(*about.fitted_years))
    if about.harvest_rule:
        rule = ", ".join(f"{key} {value}" for key, value in about.harvest_rule.items())
        lines.append(f"Harvest rule: {rule}")
    lines += ["", f"Fleets: total catch {_figure(np.nansum(stock.catch()))} t"]
    for name in stock.fleets:
        lines += _fleet(stock, name)
    lines += ["", "Surveys:" if stock.surveys else "Surveys: none"]
    for name in stock.surveys:
        lines += _survey(stock, name)
    lines += ["", "Other tables:", *_other_tables(stock)]
    return "\n".join(lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def _runs(labels: NDArray) -> str:
    """Return rising whole numbers as '1951-1953, 1960'."""
    runs = np.split(labels, np.flatnonzero(np.diff(labels) != 1) + 1)
    return ", ".join(
        f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run)
    )


def _given(values: NDArray) -> NDArray:
    """Return which entries along the first axis have any value."""
    return ~np.isnan(values).reshape(len(values), -1).all(axis=1)


def _coverage(stock: Stock, values: NDArray) -> str:
    years = stock.years[_given(values)]
    gaps = np.setdiff1d(np.arange(years[0], years[-1]), years)
    text = f"{len(years)} of the years {years[0]}-{years[-1]}"
    text += f" (gaps: {_runs(gaps)})" if len(gaps) else ""
    return text + (f", ages {_runs(stock.ages[_given(values.T)])}" if values.ndim > 1 else "")


def _range(values: NDArray) -> str:
    lowest, highest = _figure(np.nanmin(values)), _figure(np.nanmax(values))
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _series(stock: Stock, gear: str, labels: dict[str, str]) -> Iterator[str]:
    for table, label in labels.items():
        values = stock.values(table, gear)
        if _given(values).any():
            unit = _UNITS.get(TABLES[table].quantity, "")
            total = f"total {_figure(np.nansum(values))}{unit}"
            spread = f"; {_range(values)}" if table == "index" else ""
            if table == "ages":
                total = f"rows sum to {_range(np.nansum(values, axis=1)[_given(values)])}, {total}"
            yield f"    {label}: {_coverage(stock, values)}; {total}{spread}"


def _fleet(stock: Stock, name: str) -> Iterator[str]:
    i, fleet = stock.fleets.index(name), stock.about.fleets[name]
    catch = stock.catch()[:, i]
    killed = f"; {fleet.killed:.0%} of the fish taken die" if fleet.killed < 1 else ""
    yield f"  {name}: {stock.allocation()[i]:.1%} of future catch{killed}"
    if (catch > 0).any():
        yield (
            f"    catch: total {_figure(np.nansum(catch))} t in {(catch > 0).sum()} years; "
            f"most {_figure(np.nanmax(catch))} t, in {stock.years[np.nanargmax(catch)]}"
        )
    for label, years in (("no fishery", catch == 0), ("catch not known", np.isnan(catch))):
        if years.any():
            yield f"    {label}: {_runs(stock.years[years])}"
    labels = {"catch_numbers": "fish caught", "catch_at_age": "catch at age", "ages": "age samples"}
    yield from _series(stock, name, labels)


def _survey(stock: Stock, name: str) -> Iterator[str]:
    survey = stock.about.surveys[name]
    shared = f"; selectivity of {survey.selectivity_of}" if survey.selectivity_of else ""
    measures = survey.measures.replace("_", " ")
    yield f"  {name}: {measures} ({survey.unit}); timing {stock.timing(name)[-1]:g}{shared}"
    labels = {"index": "index", "index_at_age": "index at age", "ages": "age samples"}
    yield from _series(stock, name, labels)


def _other_tables(stock: Stock) -> Iterator[str]:
    for name, table in TABLES.items():
        if name not in stock.data or name in (*_IN_GEAR_LINES, "covariates"):
            continue
        values = stock.values(name)
        if not _given(values).any():
            yield f"  {name}: empty"
            continue
        text = f"  {name}: {_range(values)}{_UNITS.get(table.quantity, '')}"
        if table.gaps_allowed and not _given(values).all():
            text += f", in {_runs(stock.years[_given(values)])}"
        if name in ("weight", "maturity"):
            text += f"; mean by age {', '.join(f'{mean:.3g}' for mean in values.mean(axis=0))}"
        yield text
    for name in stock.data["covariate"].values if "covariates" in stock.data else []:
        values, role = stock.values("covariates", name), stock.about.covariates.get(name)
        text = f"{_range(values)}; {_coverage(stock, values)}" if _given(values).any() else "empty"
        if role:
            ages = f" at ages {_runs(np.unique(role.ages))}" if role.ages else ""
            text += f"; acts on {role.acts_on}{ages}{'' if role.used else ' (switched off)'}"
        yield f"  covariate {name}: {text}"


def doubts(stock: Stock) -> list[str]:
    """Return what can be used but looks wrong: above all, units that are off by a thousand."""
    checks = (
        _doubt_timing,
        _doubt_weights,
        _doubt_catch,
        _doubt_numbers,
        _doubt_holes,
        _doubt_indices,
    )
    with np.errstate(all="ignore"):
        return [f"{stock.name}: {doubt}" for check in checks for doubt in check(stock)]


def _doubt_timing(stock: Stock) -> Iterator[str]:
    spawning = stock.values("m_before_spawning", fill=stock.about.spawning_time).mean()
    for name, survey in stock.about.surveys.items():
        timing = stock.timing(name).mean()
        if survey.measures in ("spawn", "eggs", "milt") and abs(timing - spawning) > 0.05:
            yield (
                f"'{name}' counts spawn at timing {timing:.2g}, but the fish spawn at "
                f"{spawning:.2g}, so biomass will be biased. Remove its timing, or correct it."
            )


def _doubt_weights(stock: Stock) -> Iterator[str]:
    for name in ("weight", "catch_weight"):
        heaviest = np.median(stock.values(name).max(axis=1))
        if heaviest < 0.005 or heaviest > 2:
            yield (
                f"the heaviest age in '{name}' weighs about {_figure(1000 * heaviest)} g, and a "
                "grown herring 30 to 500 g. Check whether the unit is g or kg."
            )
    if (stock.values("maturity") == 0).all(axis=1).any():
        yield "in some years no age is mature. Check the table 'maturity'."


def _doubt_catch(stock: Stock) -> Iterator[str]:
    catch = stock.catch()
    most = np.nansum(catch, axis=1).max()
    # The largest herring fishery on record took about two million tonnes in a year.
    if 0 < most < 100 or most > 5e6:
        yield f"the largest year's catch is {_figure(most)} t. Check the unit of the catch."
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
                    f"'{table}' of '{name}' lacks some ages in {_runs(stock.years[holed])}. "
                    "An empty cell is missing; write 0 where there were no fish of that age."
                )


def _doubt_indices(stock: Stock) -> Iterator[str]:
    catch = np.nansum(stock.catch(), axis=1)
    if not any(_given(stock.values(table)).any() for table in ("index", "index_at_age")):
        yield "there is no survey index, so the data say little about the stock's size."
    absolute = {}
    for name, survey in stock.about.surveys.items():
        index = stock.values("index", name)
        tables = ("index", "index_at_age", "prerecruit_index", "ages")
        if not any(_given(stock.values(table, name)).any() for table in tables):
            yield f"survey '{name}' has no data. Add them, or remove the survey."
        elif survey.measures == "spawn" and survey.unit != "t":
            yield (
                f"survey '{name}' is a spawn index in '{survey.unit}', and the prior on its "
                "catchability holds only in tonnes. Give it in t, or let it measure mature_biomass."
            )
        elif survey.unit == "t" and _given(index).any():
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
            f"the catch in {_runs(stock.years[beyond])} (up to {_figure(catch.max())} t) is over "
            f"ten times the largest biomass that any survey found ({_figure(largest)} t). "
            "Check those catches and their unit."
        )
