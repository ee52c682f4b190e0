"""The data file of the Alaska Department of Fish and Game's model for Sitka Sound."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring.io.admb import Numbers
from bayes_herring.io.alaska.sitka_control import (
    Periods,
    Rule,
    read_periods,
    read_rule,
    rule_settings,
)
from bayes_herring.io.directory import files_in, find_file, is_current
from bayes_herring.io.reading import Context, SourceData
from bayes_herring.io.units import scaled
from bayes_herring.stock import Fleet, Metadata, Stock, Survey
from bayes_herring.stock.validate import LAST_YEAR, MAX_YEARS

_MISSING = -9


def read_sitka(path: Path, context: Context) -> SourceData:
    """Read a data file, and the harvest rule and periods in the control file beside it."""
    control = _control_file(path)
    rule = read_rule(control) if control else None
    periods = read_periods(control) if control else None
    if rule and rule.unit and "biomass" not in context.overrides.units:
        tonnes = rule.unit
    else:
        tonnes = context.factor("biomass", "short_ton", "the catch")
    kilograms = context.factor("weight", "g", "weights")
    file = Numbers(path)
    context.accounted_for.add(path)
    years = file.years()
    first = file.integer("the model's first year", years[0], years[-1])
    last = file.integer("the model's last year", first, years[-1])
    ages = file.ages()
    slope, intercept = _fecundity(file, years)

    def table(what: str, *columns: str) -> NDArray:
        return _table(file, years, what, columns, kilograms)

    catch = table("the catch", "catch", "catch_sd")
    weight = table("the spawners' weights", *["weight"] * len(ages))
    catch_weight = table("the weights in the catch", *["catch_weight"] * len(ages))
    caught = table("the ages in the catch", *["ages"] * len(ages))
    spawning = table("the spawners' ages", *["ages"] * len(ages))
    eggs = table("the egg survey", "index", "index_sd")
    milt = table("the milt survey", "index", "index_sd")
    file.end()
    for remark, line in file.remarks:
        context.warn(path, remark, line)

    nothing = np.full(eggs.shape, np.nan)
    surveys = {
        "eggs": (Survey(measures="eggs", unit="trillions", timing=0), eggs),
        "milt": (Survey(measures="milt", unit="mile-days", timing=0), milt),
        "spawners": (Survey(measures="mature_biomass", timing=0), nothing),
    }
    if np.isnan(milt[:, 0]).all():
        del surveys["milt"]
    index, sd = np.stack([series.T for _, series in surveys.values()], axis=-1)
    samples = np.full((len(years), 1 + len(surveys), len(ages)), np.nan)
    samples[:, 0], samples[:, -1] = caught, spawning
    metadata = Metadata(
        name=path.stem,
        fleets={"seine": Fleet(timing=0)},
        surveys={name: survey for name, (survey, _) in surveys.items()},
        spawning_time=0,
        first_fished_age=int(ages[0]),
        model="sitka",
        harvest_rule={"form": "sitka", **(rule_settings(rule) if rule else {})},
        fitted_years=(first, last),
    )
    tables = {
        "catch": scaled(catch[:, :1], tonnes),
        "catch_sd": catch[:, 1:],
        "weight": weight,
        "catch_weight": catch_weight,
        "ages": samples,
        "index": index,
        "index_sd": np.where(np.isnan(index), np.nan, sd),
        "eggs_per_female": slope[:, None] * scaled(weight, 1000) - intercept[:, None],
        "female_share": np.full(len(years), 0.5),
    }
    context.assume("spawning_time", "0: the year starts with the spring fishery and spawning.")
    context.assume("first_fished_age", f"{ages[0]}, the youngest age.")
    context.assume("female_share", "0.5, as in the agency's model.")
    _record_assumptions(path, control, rule, periods, context)
    stock = context.stock(path, metadata, years, ages, tables)

    def model(stock: Stock, name: str | None) -> Any:
        from bayes_herring.model import Spec  # reading alone must not import the models

        if name != "sitka" or not (periods and control):
            return None
        own = Spec.load("sitka")
        spec = own.updated(periods.changes, control)
        described = f"Sitka Sound's model, with M and maturity in the periods of {control.name}"
        return own if spec == own else spec.model_copy(update={"description": described})

    return SourceData(stock, model, control if periods else None)


def _control_file(data: Path) -> Path | None:
    """Return the control file of the data file's name, or else a folder's only pair."""
    files = [path for path in files_in(data.parent) if is_current(path)]
    controls, others = ([p for p in files if p.suffix.lower() == end] for end in (".ctl", ".dat"))
    alone = controls[0] if len(controls) == 1 and others == [data] else None
    return find_file(data.parent, f"{data.stem}.ctl") or alone


def _record_assumptions(
    data: Path, control: Path | None, rule: Rule | None, periods: Periods | None, context: Context
) -> None:
    """Record what comes from the control file, and what from Sitka Sound's own assessment."""
    if control and (rule or periods):
        context.accounted_for.add(control)
    if rule and control:
        context.assume(
            "harvest_rule.form",
            f"sitka, with the threshold, highest rate and denominator of {control.name}"
            f"{'' if rule.unit else ', in short tons'}.",
        )
    elif "harvest_rule" not in context.overrides.metadata:
        cause = (
            f"none was found in {control.name}" if control else f"{data.stem}.ctl is not beside it"
        )
        context.assume("harvest_rule", "the files state none, so Sitka Sound's stands in.")
        context.warn(
            data,
            f"the harvest rule is Sitka Sound's own, made for a cutoff of 25,000 short tons, "
            f"as {cause}. For another stock, give [harvest_rule] with --settings.",
        )
    text = "sitka, whose periods of M and maturity are Sitka Sound's: no control file gives any."
    if periods and control:
        text = (
            f"sitka, with the periods of M and maturity of {control.name}, and without its "
            f"{' and '.join(periods.ignored)}."
        )
    context.assume("model", text)


def _fecundity(file: Numbers, years: NDArray) -> tuple[NDArray, NDArray]:
    """Return each year's slope and intercept of eggs on weight in grams."""
    count = file.integer("the number of fecundity blocks", 1, MAX_YEARS)
    ends = [0]
    for i in range(count):
        earliest = years[-1] if i == count - 1 else 0
        what = f"the last year of fecundity block {i + 1}"
        ends.append(file.integer(what, max(ends[-1] + 1, earliest), LAST_YEAR))
    block = np.searchsorted(ends[1:], years)
    slopes = file.take(count, "the slopes of fecundity")
    return slopes[block], file.take(count, "the intercepts of fecundity")[block]


def _table(
    file: Numbers, years: NDArray, what: str, columns: tuple[str, ...], kilograms: float
) -> NDArray:
    """Read a row for each year, checking each column against the table named for it."""
    rows = []
    for year, row in zip(years, file.rows(len(years), 1 + len(columns), what), strict=True):
        file.whole(row[0], f"the year of this row of {what}", year, year)
        values = row[1:]
        if columns[0].endswith("weight"):
            values = np.where(values == _MISSING, values, scaled(values, kilograms))
        rows.append(
            [
                file.check(name, value, f"a value of {what} for {year}", _MISSING)
                for name, value in zip(columns, values, strict=True)
            ]
        )
    return np.array(rows)
