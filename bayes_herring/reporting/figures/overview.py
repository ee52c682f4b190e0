"""The overview of a fit, for managers."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_herring.advice.fishing import Fishing
from bayes_herring.advice.harvest_rules import CatchAtF, HarvestRule
from bayes_herring.advice.references import Reference
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.base import NotApplicableError, because, fitted, report_figure
from bayes_herring.reporting.figures.style import band, finish, panels, plain
from bayes_herring.reporting.text import percent


def summary_table(advice: Advice, limit: Reference | None = None) -> pd.DataFrame:
    """Return the series of the six panels. The limit is by default that of the stock's agency."""
    results, stock = advice.results, advice.stock
    names = ("natural_mortality", "recruitment", "spawning_biomass", "recruitment_deviation")
    catch = np.nansum(stock.catch(), axis=1)
    # The catch that is added back is the one taken between two spawnings.
    own = results.model.spawning_time
    spawning_time = stock.metadata.spawning_time if own is None else own
    between = catch[:-1] if spawning_time == 0 else catch[1:]
    parts = [
        advice.timeseries(*names, "fishing_mortality"),
        {"quantity": "catch", "year": stock.years, "median": catch},
        {"quantity": "production", "year": stock.years[:-1]}
        | results.summarise(lambda samples: np.diff(samples.spawning_biomass) + between),
    ]
    if limit is None and (advice.rule.canadian or advice.rule.limit):
        limit = advice.limit
    if limit is not None:
        parts.append({"quantity": ["limit"], **advice.summarise(limit.tonnes)})
    elif advice.cutoff:
        parts.append({"quantity": ["cutoff"], "median": advice.cutoff})
    parts += _relative_indices(advice)
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True).astype({"year": "Int64"})


def _relative_indices(advice: Advice) -> list[Any]:
    """Return each index and its fit over the index's mean; one at age is summed over its ages."""
    stock, parts = advice.stock, []
    for name in ("index", "index_at_age"):
        if (table := fitted(advice, name)).empty:
            continue
        for gear, rows in table.groupby("gear", sort=False):
            cells = (
                rows["year"] - stock.years[0],
                *([rows["age"] - stock.ages[0]] if "age" in rows else []),
            )
            rows = rows.assign(observed=stock.values(name, gear)[cells]).dropna(subset="observed")
            rows = rows.groupby("year")[["median", "lower", "upper", "observed"]].sum(min_count=1)
            if name == "index_at_age":
                rows[["lower", "upper"]] = np.nan  # quantiles do not add
            rows /= rows["observed"].mean()
            parts.append(rows.reset_index().assign(quantity="index", gear=gear))
    return parts


@report_figure("The assessment in six panels", lambda advice: advice.once(summary_table).copy())
def summary(advice: Advice, table: pd.DataFrame, ax: Any) -> Any:
    """The fit to the surveys, mortality, recruits, spawning biomass, deviations and production.

    Production is the change in spawning biomass from one year to the next, with the catch added
    back. A limit is 0.3 B0 unless another is named.
    """
    axes = panels(ax, 6, 2.6, columns=2)
    index, mortality, recruits, biomass, *others = axes
    rows = _by_quantity(table)
    for i, (gear, part) in enumerate(
        rows["index"].groupby("gear", sort=False) if "index" in rows else ()
    ):
        band(index, part["year"], part, style.colour(i), plain(gear))
        index.plot(part["year"], part["observed"], "o", color=style.colour(i), markersize=2.5)
    _finish(index, "Index / its mean")
    for i, (name, label) in enumerate({"natural_mortality": "M", "fishing_mortality": "F"}.items()):
        if name in rows:
            band(mortality, rows[name]["year"], rows[name], style.colour(i), label)
    _finish(mortality, "Mortality (per year)")
    _points(recruits, rows["recruitment"])
    _finish(recruits, "Recruits (millions)")
    style.bars(biomass, rows["catch"]["year"], rows["catch"]["median"], label="Catch")
    band(biomass, rows["spawning_biomass"]["year"], rows["spawning_biomass"])
    for name in rows.keys() & {"limit", "cutoff"}:
        if np.isfinite(level := rows[name]["median"].item()):
            biomass.axhline(level, color=style.RED, linestyle=":", label=name.capitalize())
    _finish(biomass, "Spawning biomass (t)")
    _productivity(rows, *others)
    return np.array(axes, dtype=object)


def _productivity_table(advice: Advice) -> pd.DataFrame:
    table = advice.once(summary_table)
    own = table["quantity"].isin(["recruitment_deviation", "production", "spawning_biomass"])
    return table.loc[own, ["quantity", "year", "median", "lower", "upper"]].reset_index(drop=True)


@report_figure("Recruitment deviations and production", _productivity_table)
def productivity(advice: Advice, table: pd.DataFrame, ax: Any) -> Any:
    """Log recruitment less what was expected, and production against the biomass that made it.

    Production is the change in spawning biomass from one year to the next, with the catch added
    back.
    """
    axes = panels(ax, 2, 2.8, columns=2)
    _productivity(_by_quantity(table), *axes)
    return np.array(axes, dtype=object)


def _by_quantity(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {name: part.astype({"year": float}) for name, part in table.groupby("quantity")}


def _productivity(rows: dict[str, pd.DataFrame], deviations: Axes, production: Axes) -> None:
    if "recruitment_deviation" in rows:
        _points(deviations, rows["recruitment_deviation"])
    _finish(deviations, "Recruitment deviation (log)", signed=True)
    start, made = rows["spawning_biomass"]["median"].to_numpy()[:-1], rows["production"]
    production.plot(start, made["median"], color=style.GREY, linewidth=0.4)
    dots = production.scatter(start, made["median"], 12, made["year"], cmap="cividis", zorder=3)
    style.colour_bar(production, dots, "Year")
    production.set_xlim(left=0)
    _finish(production, "Production (t)", "Spawning biomass (t)", signed=True)


def _points(ax: Axes, rows: pd.DataFrame) -> None:
    ax.vlines(rows["year"], rows["lower"], rows["upper"], color=style.BLUE, alpha=0.4)
    ax.plot(rows["year"], rows["median"], "o", color=style.BLUE, markersize=2.5)


def _finish(ax: Axes, y: str, x: str = "Year", signed: bool = False) -> None:
    if not ax.has_data():
        ax.text(0.5, 0.5, "Not in this model", ha="center", color=style.GREY)
        ax.set(xticks=[], yticks=[], ylabel=y)
        return
    if signed:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
    finish(ax, y, x, not signed)


def rule_curve(
    rule: HarvestRule, b0: float, top: float, catch_at_f: CatchAtF | None, forecast: float
) -> pd.DataFrame:
    """Return a rule's catch at forecasts up to `top` (t).

    A rule in terms of F takes the proportion of each that it takes of `forecast`.
    """
    threshold = float(rule.threshold(b0))
    grid = np.linspace(1e-6, 1, 200) * max(top, 2.2 * threshold)
    grid = np.sort([*grid, *([threshold * (1 - 1e-9), threshold] if threshold else [])])
    scaled: CatchAtF | None = (
        None if catch_at_f is None else lambda m: np.multiply(catch_at_f(m), grid / forecast)
    )
    if rule.limit and isinstance(catch_at_f, Fishing):  # its F depends on the stock's size
        scaled = catch_at_f.scaled(grid)
    catch = rule.catch(grid, b0, scaled)
    return pd.DataFrame({"series": "rule", "forecast_biomass": grid, "harvest": catch})


def _rule(advice: Advice) -> pd.DataFrame:
    rule, points = advice.rule, advice.decision_table()
    top = 1.15 * np.nanmax(points[["forecast_biomass", "forecast_upper"]])
    at_f = advice.central_catch_at_f("average")
    curve = rule_curve(rule, advice.rule_b0, top, at_f, points["forecast_biomass"][1])
    points = points.rename(columns={"recruitment": "series"})
    return pd.concat(
        [curve, points[[*curve, "forecast_lower", "forecast_upper"]]], ignore_index=True
    )


@report_figure("The harvest rule", _rule)
def harvest_rule(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """The catch that the rule allows, with next year's forecasts on it.

    A rule in terms of F is drawn for the age composition of the average forecast.
    """
    [ax] = panels(ax)
    curve = table[table["series"] == "rule"]
    ax.plot(curve["forecast_biomass"], curve["harvest"], color=style.GREY)
    for i, row in enumerate(table[table["series"] != "rule"].itertuples()):
        ax.hlines(row.harvest, row.forecast_lower, row.forecast_upper, style.colour(i), alpha=0.6)
        label = str(row.series).capitalize()
        ax.plot(
            row.forecast_biomass,
            row.harvest,
            "o",
            color=style.colour(i),
            label=label,
            clip_on=False,
        )
    ax.set_xlim(left=0)
    return finish(ax, "Catch (t)", "Forecast pre-fishery biomass (t)")


@report_figure("The forecast in full", Advice.forecast_distribution)
def forecast(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """The probability that next year's pre-fishery biomass is under each level.

    Each draw of the surviving adult biomass is paired with each historical recruitment.
    """
    [ax] = panels(ax)
    ax.plot(table["forecast_biomass"], table["probability"], color=style.BLUE)
    if advice.cutoff:
        label = f"Cutoff: probability {percent(advice.probability_below_cutoff)} of being under it"
        ax.axvline(advice.cutoff, color=style.RED, linestyle=":", label=label)
    ax.set(xlim=(0, None), ylim=(0, 1))
    return finish(ax, "Cumulative probability", "Forecast pre-fishery biomass (t)")


def _multiples(advice: Advice) -> pd.DataFrame:
    if not advice.has_dynamics:
        raise because(advice, "has no fishing mortality")
    if advice.rule.target_f is None:
        raise NotApplicableError(
            f"its harvest rule, '{advice.rule.form}', is not in terms of F. "
            "For these options, call advise(fit, rule='constant_f')"
        )
    return advice.f_multiples()


@report_figure("Options by multiple of F", _multiples)
def f_multiples(advice: Advice, table: pd.DataFrame, ax: Any) -> Any:
    """Next year's catch, and the spawning biomass a year later, at multiples of the last F.

    Unless stated, recruits are the last ten years' geometric mean.
    """
    axes, first = panels(ax, 2, height=2.6), table["year"].min()
    for i, (panel, name) in enumerate(zip(axes, ("catch", "spawning_biomass"), strict=True)):
        columns = {name: "median", f"{name}_lower": "lower", f"{name}_upper": "upper"}
        rows = table[table["year"] == first + i].rename(columns=columns).sort_values("f")
        line = rows[rows["target"] == "current"]
        band(panel, line["f"], line)
        for target, label, colour in (
            ("current", "Last F", style.GREY),
            ("F0.1", "F0.1", style.RED),
        ):
            point = rows[(rows["target"] == target) & (rows["multiple"] == 1)]
            panel.plot(point["f"], point["median"], "o", color=colour, label=None if i else label)
        finish(panel, f"{name.replace('_', ' ').capitalize()}, {first + i} (t)", "F (per year)")
    return np.array(axes, dtype=object)
