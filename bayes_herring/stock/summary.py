"""What was read, in enough detail to catch a misreading."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring._util import views
from bayes_herring.stock.metadata import Metadata
from bayes_herring.stock.tables import TABLES

_UNITS = {"weight": " kg", "biomass": " t", "numbers": " million"}
_IN_GEAR_LINES = ("catch", "catch_numbers", "catch_at_age", "index", "index_at_age", "ages")


class _Stock(Protocol):
    """What is needed of a Stock, which imports this module to show itself in a notebook."""

    @property
    def metadata(self) -> Metadata: ...
    @property
    def data(self) -> xr.Dataset: ...
    @property
    def years(self) -> NDArray: ...
    @property
    def ages(self) -> NDArray: ...
    def values(self, table: str, of: str | None = None) -> NDArray: ...
    def catch(self) -> NDArray: ...
    def timing(self, survey: str) -> NDArray: ...
    def allocation(self) -> NDArray: ...
    def first_fished_age(self) -> int: ...


def describe(stock: _Stock) -> str:
    """Return years, ages, fleets, surveys, units, gaps and totals, as plain text."""
    metadata = stock.metadata
    lines = [metadata.name, *([f"Source: {metadata.source}"] if metadata.source else [])]
    lines += [
        f"Years: {as_runs(stock.years)} ({len(stock.years)})",
        f"Ages: {stock.ages[0]}-{stock.ages[-1]}+",
        "Units, after conversion: tonnes (t), millions of fish and kilograms",
        f"Proportion of the year's mortality before spawning: {metadata.spawning_time:g}",
        f"First fished age, that of the decision table's recruits: {stock.first_fished_age()}",
    ]
    if metadata.fitted_years:
        lines.append("Years that are fitted: {}-{}".format(*metadata.fitted_years))
    if metadata.harvest_rule:
        rule = ", ".join(f"{key} {value}" for key, value in metadata.harvest_rule.items())
        lines.append(f"Harvest rule: {rule}")
    lines += ["", f"Fleets: total catch {figure(np.nansum(stock.catch()))} t"]
    for name in metadata.fleets:
        lines += _fleet(stock, name)
    lines += ["", "Surveys:" if metadata.surveys else "Surveys: none"]
    for name in metadata.surveys:
        lines += _survey(stock, name)
    lines += ["", "Other tables:", *_other_tables(stock)]
    return "\n".join(lines)


def describe_assumptions(assumptions: Sequence[object]) -> str:
    """Return the section "Assumed" as plain text; nothing if nothing was assumed."""
    heading = "Assumed (to say otherwise, put the key in a TOML file and give it as --settings):"
    return "\n".join([heading, *(f"  {each}" for each in assumptions)]) if assumptions else ""


def as_html(stock: _Stock, assumptions: Sequence[object]) -> str:
    """Return a notebook's view: the years in which each gear has data, and then the details."""
    rows: list[tuple] = []
    metadata = stock.metadata
    for gear in (*metadata.fleets, *metadata.surveys):
        kind = "fleet" if gear in metadata.fleets else "survey"
        tables = [name for name in _IN_GEAR_LINES if {kind, "gear"} & set(TABLES[name].dims)]
        years = {name: stock.values(name, gear) > 0 for name in tables}
        years = {name: x.reshape(len(x), -1).any(axis=1) for name, x in years.items() if x.any()}
        labels = [f"{gear} ({kind})", *[""] * len(years)]
        for label, (name, present) in zip(labels, years.items(), strict=False):
            data = "age composition" if name == "ages" else name.replace("_", " ")
            rows.append((label, data, present.sum(), views.strip(present)))
        if not years:
            rows.append((labels[0], "no data", 0, ""))
    span = f"{stock.years[0]}-{stock.years[-1]}"
    size = (
        f"ages {stock.ages[0]}-{stock.ages[-1]}+, total catch {figure(np.nansum(stock.catch()))} t"
    )
    return views.view(
        views.title(metadata.name, f"{span}, {size}"),
        views.words(("Gear", "Data", "Years", span), rows),
        views.paragraph(describe_assumptions(assumptions)) if assumptions else None,
        views.folded("All that was read", views.preformatted(describe(stock))),
    )


def figure(value: float) -> str:
    """Return a number for reading."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def as_runs(labels: NDArray) -> str:
    """Return rising whole numbers as '1951-1953, 1960'."""
    runs = np.split(labels, np.flatnonzero(np.diff(labels) != 1) + 1)
    return ", ".join(
        f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run)
    )


def any_given(values: NDArray) -> NDArray:
    """Return which entries along the first axis have any value."""
    return ~np.isnan(values).reshape(len(values), -1).all(axis=1)


def _coverage(stock: _Stock, values: NDArray) -> str:
    years = stock.years[any_given(values)]
    gaps = np.setdiff1d(np.arange(years[0], years[-1]), years)
    text = f"{len(years)} of the years {years[0]}-{years[-1]}"
    text += f" (gaps: {as_runs(gaps)})" if len(gaps) else ""
    return text + (f", ages {as_runs(stock.ages[any_given(values.T)])}" if values.ndim > 1 else "")


def _range(values: NDArray) -> str:
    lowest, highest = figure(np.nanmin(values)), figure(np.nanmax(values))
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _series(stock: _Stock, gear: str, labels: dict[str, str]) -> Iterator[str]:
    for table, label in labels.items():
        values = stock.values(table, gear)
        if any_given(values).any():
            unit = _UNITS.get(TABLES[table].quantity, "")
            total = f"total {figure(np.nansum(values))}{unit}"
            spread = f"; {_range(values)}" if table == "index" else ""
            if table == "ages":
                total = (
                    f"rows sum to {_range(np.nansum(values, axis=1)[any_given(values)])}, {total}"
                )
            yield f"    {label}: {_coverage(stock, values)}; {total}{spread}"


def _fleet(stock: _Stock, name: str) -> Iterator[str]:
    i, fleet = list(stock.metadata.fleets).index(name), stock.metadata.fleets[name]
    catch = stock.catch()[:, i]
    dying = fleet.handling_mortality
    killed = f"; {dying:.0%} of the fish taken die" if dying < 1 else ""
    yield f"  {name}: {stock.allocation()[i]:.1%} of future catch{killed}"
    if (catch > 0).any():
        yield (
            f"    catch: total {figure(np.nansum(catch))} t in {(catch > 0).sum()} years; "
            f"most {figure(np.nanmax(catch))} t, in {stock.years[np.nanargmax(catch)]}"
        )
    for label, years in (("no fishery", catch == 0), ("catch not known", np.isnan(catch))):
        if years.any():
            yield f"    {label}: {as_runs(stock.years[years])}"
    labels = {"catch_numbers": "fish caught", "catch_at_age": "catch at age", "ages": "age samples"}
    yield from _series(stock, name, labels)


def _survey(stock: _Stock, name: str) -> Iterator[str]:
    survey = stock.metadata.surveys[name]
    shared = f"; selectivity of {survey.selectivity_of}" if survey.selectivity_of else ""
    pooled = "" if survey.plus_group is None else f"; plus group {survey.plus_group}+"
    measures, timing = survey.measures.replace("_", " "), stock.timing(name)[-1]
    if (survey.measures, survey.unit) == ("spawn", "relative"):
        measures = "spawning biomass"
    yield f"  {name}: {measures} ({survey.unit}); timing {timing:g}{shared}{pooled}"
    labels = {"index": "index", "index_at_age": "index at age", "ages": "age samples"}
    yield from _series(stock, name, labels)


def _other_tables(stock: _Stock) -> Iterator[str]:
    for name, table in TABLES.items():
        if name not in stock.data or name in (*_IN_GEAR_LINES, "covariates"):
            continue
        values = stock.values(name)
        if not any_given(values).any():
            yield f"  {name}: empty"
            continue
        text = f"  {name}: {_range(values)}{_UNITS.get(table.quantity, '')}"
        if table.gaps_allowed and not any_given(values).all():
            text += f", in {as_runs(stock.years[any_given(values)])}"
        if name in ("weight", "maturity"):
            text += f"; mean by age {', '.join(f'{mean:.3g}' for mean in values.mean(axis=0))}"
        yield text
    for name in stock.data["covariate"].values if "covariates" in stock.data else []:
        values, role = stock.values("covariates", name), stock.metadata.covariates.get(name)
        text = (
            f"{_range(values)}; {_coverage(stock, values)}" if any_given(values).any() else "empty"
        )
        if role:
            ages = f" at ages {as_runs(np.unique(role.ages))}" if role.ages else ""
            text += f"; acts on {role.acts_on}{ages}{'' if role.used else ' (switched off)'}"
        yield f"  covariate {name}: {text}"
