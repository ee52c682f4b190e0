"""A stock from ICES (Lowestoft) files: catch at age, biology by year and age, and surveys."""

from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.io.lowestoft.files import find_files
from bayes_herring.io.lowestoft.matrix import Matrix, read_matrix
from bayes_herring.io.lowestoft.sam_config import DataFiles, find_config, sam_model
from bayes_herring.io.lowestoft.surveys import Series, read_ica_indices, read_tuning_file
from bayes_herring.io.overrides import dotted
from bayes_herring.io.reading import Context, SourceData
from bayes_herring.io.units import FACTORS
from bayes_herring.stock import TABLES, Fleet, Metadata, Stock, Survey
from bayes_herring.stock.metadata import fold
from bayes_herring.stock.plausibility import SAME_CATCH, landings_ratio
from bayes_herring.stock.reshape import pool_ages
from bayes_herring.stock.summary import as_runs, figure
from bayes_herring.stock.validate import check_size

FLEET = "fishery"
_OF_THE_CATCH = ("catch", "catch_at_age", "catch_weight")


def read_lowestoft(source: Path, context: Context) -> SourceData:
    """Read the stock in a folder, given the folder, its index file or any of its files."""
    files = find_files(source, context)
    matrices = {name: read_matrix(path, name, context) for name, path in files.tables.items()}
    series = read_tuning_file(files.surveys, context) if files.surveys else []
    surveys = _by_name(series, files.biomass_indices, context)
    years = _years(matrices, [each.matrix for each in surveys.values()], context)
    check_size(source, len(years), len(matrices["catch_at_age"].ages or ()), 1, len(surveys))
    tables, ages = _tables(matrices, years, context)

    for name in ("f_before_spawning", "m_before_spawning"):
        if name not in tables and "spawning_time" not in context.overrides.metadata:
            context.warn(
                source,
                f"there is no file of the proportion of {name[0].upper()} before spawning, so it "
                "is taken as 0. Add one, or give spawning_time with --settings.",
            )
            tables[name] = np.zeros((len(years), len(ages)))
    spawning_time = round(float(np.mean(tables.get("m_before_spawning", 0))), 10)
    metadata = Metadata(
        name=files.tables["weight"].resolve().parent.name or "stock",
        fleets={FLEET: Fleet()},
        surveys={name: _survey(name, surveys, spawning_time, context) for name in surveys},
        spawning_time=spawning_time,
        harvest_rule=context.f01_stand_in(),
    )
    tables |= _index_tables(surveys, years, ages, context)
    stock = context.stock(source, metadata, years, ages, tables)
    _assume_units(stock, matrices, context)
    if not (control := context.control or find_config(files.tables["weight"].parent)):
        return SourceData(stock)
    context.accounted_for.add(control)
    numbers, weight = (str(matrices[name].unit) for name in ("catch_at_age", "weight"))
    seen = DataFiles(list(surveys), FACTORS["numbers"][numbers], FACTORS["weight"][weight])
    model = partial(sam_model, control, seen, context.control is not None)
    return SourceData(stock, model, control, context.control is not None)


def _by_name(series: list[Series], paths: list[Path], context: Context) -> dict[str, Series]:
    """Name every survey, and add each of ICA's indices that is not another copy of one."""
    surveys: dict[str, Series] = {}
    indices = []
    for path in paths:
        try:
            indices += read_ica_indices(path, context)
        except InputError as fault:  # it may be only a leftover
            context.skip(path, fault)
    for each in [*series, *sorted(indices, key=lambda each: -(each.matrix.years or [0])[-1])]:
        name, is_ica = each.name, each.matrix.path in paths
        same = [n for n, other in surveys.items() if is_ica and _is_copy(each, other)]
        if same:
            text = f"its index {name} was not read, as it repeats the survey '{same[0]}'."
            context.warn(each.matrix.path, text)
            continue
        if fold(name) in map(fold, [FLEET, *surveys]):
            name = f"{name} ({len(surveys) + 1})"
        surveys[name] = each
    return surveys


def _is_copy(series: Series, other: Series) -> bool:
    """Return whether a biomass index is mostly a multiple of another, as an earlier version is."""
    if other.matrix.ages is not None or series.matrix.years is None:
        return False
    with np.errstate(all="ignore"):
        ratio = (series.matrix.values / other.matrix.over(series.matrix.years))[:, 0]
    ratio = ratio[np.isfinite(ratio) & (ratio > 0)]
    return len(ratio) >= 3 and np.isclose(ratio, np.median(ratio), rtol=1e-3).mean() > 0.6


def _years(matrices: dict[str, Matrix], surveys: list[Matrix], context: Context) -> range:
    """Return the catch's years, with later ones that have a survey and all the biology."""
    caught = matrices["catch_at_age"].years
    assert caught  # its shape is by year and age
    wanted = context.overrides.years
    first, needed = caught[0], caught[-1]
    if wanted and wanted[0] <= needed and wanted[-1] >= first:
        first, needed = max(first, wanted[0]), min(needed, wanted[-1])
    last = max([needed, *(series.years[-1] for series in surveys if series.years)])
    last = min(last, max(needed, wanted[-1])) if wanted else last
    for name, matrix in matrices.items():
        if matrix.years is None or name in _OF_THE_CATCH:
            continue
        if matrix.years[0] > first or matrix.years[-1] < needed:
            shared = [max(matrix.years[0], first), min(matrix.years[-1], needed)]
            raise InputError(
                f"{matrix.path}: it covers {matrix.years[0]}-{matrix.years[-1]}, and the catch "
                f"{caught[0]}-{caught[-1]}. Add the rows that it lacks"
                + (f", or give years = {shared} with --settings." if shared[0] < shared[1] else ".")
            )
        # A later year counts only if its row has been filled in.
        rows = matrix.over(range(needed + 1, last + 1))
        filled = ~np.isnan(rows).any(axis=1) & (rows.any(axis=1) | (name != "weight"))
        last = needed + int(np.cumprod(filled).sum())
    return range(first, last + 1)


def _tables(
    matrices: dict[str, Matrix], years: range, context: Context
) -> tuple[dict[str, NDArray], range]:
    """Return the tables of catch and biology, with one plus group for all years, and their ages."""
    catch = matrices["catch_at_age"]
    assert catch.ages
    kept = np.array(catch.ages)[context.within("ages", np.array(catch.ages))]
    ages, oldest = range(kept[0], catch.ages[-1] + 1), int(kept[-1])
    for matrix in matrices.values():
        if matrix.ages is None or matrix.ages == catch.ages:
            continue
        spans = f"its ages are {_span(matrix.ages)}, and the catch's {_span(catch.ages)}."
        if matrix.ages[0] > ages[0] or matrix.ages[-1] <= ages[0]:
            raise InputError(
                f"{matrix.path}: {spans} Add the ages that it lacks, or give ages = "
                f"[{matrix.ages[0]}, {min(oldest, matrix.ages[-1])}] with --settings."
            )
        if matrix.ages[-1] < oldest and not context.overrides.ages:
            oldest = matrix.ages[-1]
            context.warn(matrix.path, f"{spans} All tables were pooled at age {oldest}+.")
        elif matrix.ages[-1] < oldest:
            context.warn(matrix.path, f"{spans} Its last age serves for the older ones.")
        elif matrix.ages[0] < catch.ages[0] or matrix.ages[-1] > catch.ages[-1]:
            context.warn(matrix.path, f"{spans} The other ages were not read.")
    tables = {name: matrix.at(years, ages) for name, matrix in matrices.items()}
    if not context.overrides.ages:
        oldest = min(oldest, _lowest_plus_group(catch.path, tables, years, ages, context))
    _fill_catch_weight(matrices["catch_weight"].path, tables, years, ages)
    tables["catch_at_age"] = tables["catch_at_age"][:, None]
    if "catch" in tables:
        tables["catch"] = tables["catch"][:, :1]
    tables, ages = pool_ages(tables, oldest - ages[0]), range(ages[0], oldest + 1)
    _fill_immature_weight(matrices["weight"].path, tables, years, ages, context)
    filled = np.where(np.isnan(tables["catch_weight"]), tables["weight"], tables["catch_weight"])
    tables["catch_weight"] = filled
    for name, table in tables.items():
        for row, column in (
            np.argwhere(np.isnan(table))[:1] if not TABLES[name].gaps_allowed else []
        ):
            pool = f", or pool with ages = [{ages[0]}, {ages[column] - 1}] in --settings"
            raise InputError(
                f"{matrices[name].path}: the value for {years[row]}, age {ages[column]} is "
                f"missing. Add it{pool if column > 1 and np.isnan(table[row, -1]) else ''}."
            )
    return tables, ages


def _span(labels: range) -> str:
    return f"{labels[0]}-{labels[-1]}"


def _lowest_plus_group(
    path: Path, tables: dict[str, NDArray], years: range, ages: range, context: Context
) -> int:
    """Return the age to pool at, where the catch's rows end early in some years."""
    catch, unweighed = tables["catch_at_age"], np.isnan(tables["weight"])
    given = ~np.isnan(catch) & ~((catch == 0) & unweighed)
    last = len(ages) - 1 - given[:, ::-1].argmax(axis=1)
    short = given.any(axis=1) & (last < len(ages) - 1) & (last >= 2)
    # One year that lacks its oldest catch, and has a weight for that age, has only a gap.
    repeated = np.diff(np.where(short, last, -1 - np.arange(len(last)))) == 0
    short &= unweighed[:, -1] | np.append(repeated, False) | np.append(False, repeated)
    if not short.any():
        return ages[-1]
    age = ages[last[short].min()]
    context.warn(
        path,
        f"in {as_runs(np.array(years)[short])} the rows end before age {ages[-1]}, so the plus "
        f"group has changed. Every year was pooled at age {age}+, with weights and maturity "
        f"averaged by catch. If those catches are only missing, give ages = [{ages[0]}, "
        f"{ages[-1]}] with --settings.",
    )
    return age


def _fill_catch_weight(path: Path, tables: dict[str, NDArray], years: range, ages: range) -> None:
    """Fill weights where nothing is known to be caught: from the year before, else the stock."""
    weight = tables["catch_weight"]
    for row, column in np.argwhere(np.isnan(weight)):
        if tables["catch_at_age"][row, column] > 0:
            raise InputError(
                f"{path}: there is no weight for {years[row]}, age {ages[column]}, which has a "
                "catch. Add it."
            )
        weight[row, column] = weight[row - 1, column] if row else tables["weight"][0, column]


def _fill_immature_weight(
    path: Path, tables: dict[str, NDArray], years: range, ages: range, context: Context
) -> None:
    """Fill missing weights of immature fish, which spawning biomass does not use."""
    weight = tables["weight"]
    gaps = np.isnan(weight) & (tables["maturity"] == 0)
    for column in np.flatnonzero(gaps.any(axis=0)):
        known = weight[~np.isnan(weight[:, column]), column]
        weight[gaps[:, column], column] = mean = known.mean() if known.size else 0
        context.warn(
            path,
            f"age {ages[column]}, which is immature, has no weight in "
            f"{as_runs(np.array(years)[gaps[:, column]])}. It was taken as {mean:.3g} kg.",
        )


def _survey(
    name: str, surveys: dict[str, Series], spawning_time: float, context: Context
) -> Survey:
    _, index, period = surveys[name]
    timing = None if period is None else round(sum(period) / 2, 10)
    if index.ages is not None:
        return Survey(measures="numbers", timing=timing)
    if period is None:
        context.assume(
            dotted("surveys", name),
            f"{index.path.name} is fitted as a relative index of spawning biomass. To leave it "
            f'out, give omit = ["{name}"].',
        )
    declared = context.overrides.of_survey(name, surveys)
    if timing and abs(timing - spawning_time) > 0.25 and "timing" not in declared:
        context.warn(
            index.path,
            f"'{name}' is an index of spawning biomass, so it is fitted at spawning "
            f"({spawning_time:g}) and not at its own timing ({timing:g}). To keep that, give "
            f"{dotted('surveys', name, 'timing')} = {timing:g} with --settings.",
        )
    # With a unit of mass, `spawn` would take the prior on q of British Columbia's dive survey.
    if declared.keys() & {"timing", "unit"} and "measures" not in declared:
        given = context.overrides.metadata.get("spawning_time", spawning_time)
        return Survey(measures="mature_biomass").model_copy(update={"timing": given})
    return Survey(measures="spawn")


def _index_tables(
    surveys: dict[str, Series], years: range, ages: range, context: Context
) -> dict[str, NDArray]:
    shape = (len(years), len(surveys))
    index, young = np.full(shape, np.nan), np.full(shape, np.nan)
    at_age = np.full((*shape, len(ages)), np.nan)
    for i, (name, (_, series, _)) in enumerate(surveys.items()):
        values = series.over(years)
        lost = int(np.isfinite(series.values).sum() - np.isfinite(values).sum())
        if lost and not context.overrides.years:
            later = series.years and series.years[-1] > years[-1]
            remedy = (
                " To use a later year, extend the files of stock weight, maturity, M, pf and pm."
            )
            text = f"{lost} values of {name} lie outside {_span(years)}, and were not read."
            context.warn(series.path, text + remedy * bool(later))
        if series.ages is None:
            if (zero := values[:, 0] == 0).any():
                text = (
                    f"{name} is 0 in {as_runs(np.array(years)[zero])}, which is taken as missing."
                )
                context.warn(series.path, text)
            index[:, i] = np.where(zero, np.nan, values[:, 0])
            continue
        for age, column in zip(series.ages, values.T, strict=True):
            if age in ages:
                at_age[:, i, age - ages[0]] = column
            elif age == ages[0] - 1:
                young[:, i] = column
            elif age > ages[-1]:
                at_age[:, i, -1] += np.nan_to_num(column)
        if series.ages[0] < ages[0] - 1 or series.ages[0] > ages[-1]:
            context.warn(
                series.path, f"ages of {name} that the catch does not reach were not read."
            )
    tables = {"index": index, "index_at_age": at_age, "prerecruit_index": young}
    return {name: table for name, table in tables.items() if not np.isnan(table).all()}


def _assume_units(stock: Stock, matrices: dict[str, Matrix], context: Context) -> None:
    """Record each unit that is not stated, and whether the landings bear out that of the catch."""
    ratio = landings_ratio(stock)
    if (ratio := ratio[~np.isnan(ratio)]).size:
        usual = float(np.median(ratio))
        verb = "confirm" if 1 / SAME_CATCH < usual < SAME_CATCH else "contradict"
        evidence = (
            f"The landings in {matrices['catch'].path.name} {verb} it: numbers times weight are "
            f"usually {usual:.3g} times as much."
        )
    else:
        most = figure(np.nansum(stock.catch(), axis=1).max())
        evidence = f"No landings file confirms it. It makes the largest year's catch {most} t."
    for quantity in ("numbers", "weight", "biomass"):
        own = [m for name, m in matrices.items() if TABLES[name].quantity == quantity]
        if unstated := [matrix for matrix in own if not matrix.unit_is_stated]:
            names = " and ".join(dict.fromkeys(matrix.path.name for matrix in unstated))
            text = f"{unstated[0].unit}, as usual in this format, for {names}."
            other = (
                ' If it is in millions, set this to "millions".' if "No land" in evidence else ""
            )
            context.assume(
                f"units.{quantity}", f"{text} {evidence}{other}" if quantity == "numbers" else text
            )
        for matrix in own if quantity not in context.overrides.units else []:
            if matrix.unit not in ("t", "thousands", "kg") or (matrix.unit, quantity) == (
                "kg",
                "biomass",
            ):
                context.assume(
                    f"units.{quantity}", f"{matrix.unit} for {matrix.path.name}, as its title says."
                )
