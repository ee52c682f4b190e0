"""Figures of the stock's estimated history."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.base import NotApplicableError, because, fitted, report_figure
from bayes_herring.reporting.figures.style import band, finish, panels, plain
from bayes_herring.reporting.text import limit_name


def _mortality(advice: Advice) -> pd.DataFrame:
    if not advice.has_dynamics:
        raise because(advice, "has no natural mortality")
    return advice.timeseries("natural_mortality")


def _biomass(advice: Advice) -> pd.DataFrame:
    catch = np.nansum(advice.stock.catch(), axis=1)
    limit = advice.central(advice.limit.tonnes)
    return advice.timeseries("spawning_biomass").assign(catch=catch, limit=limit)


@report_figure("Spawning biomass", _biomass)
def biomass(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """Spawning biomass against the limit, with the catch. Any bands, here and below, are 90%."""
    [ax] = panels(ax, height=3.7, width=6)
    band(ax, table["year"], table, label="Spawning biomass")
    style.bars(ax, table["year"], table["catch"], label="Catch", zorder=0.9)
    ax.plot(table["year"].iloc[-1], table["median"].iloc[-1], "o", color=style.BLUE, markersize=5)
    if np.isfinite(limit := table["limit"].iloc[0]):
        ax.axhspan(0, limit, color=style.RED, alpha=0.08, linewidth=0, zorder=0)
        ax.axhline(limit, color=style.RED, linewidth=1.3, label=limit_name(advice))
    lines = [("B0", advice.central(lambda q: q.b0), "--")]
    if advice.cutoff and not advice.rule_is_stand_in:
        lines.append(("Cutoff", advice.cutoff, ":"))
    if advice.has_msy:
        lines.append(("BMSY", advice.central(lambda q: q.msy.spawning_biomass), "-."))
    for label, level, dashes in lines:
        if np.isfinite(level):
            ax.axhline(level, color=style.GREY, linestyle=dashes, linewidth=0.8, label=label)
    return finish(ax, "Biomass and catch (t)")


@report_figure("Natural mortality", _mortality)
def natural_mortality(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """Natural mortality, averaged over the fished ages. Few year classes inform the last years."""
    [ax] = panels(ax)
    band(ax, table["year"], table)
    return finish(ax, "M (per year)")


def _fishing(advice: Advice) -> pd.DataFrame:
    if not advice.has_dynamics:
        raise because(advice, "has no fishing mortality")
    stock = advice.stock
    summary = advice.results.summarise(lambda samples: samples.fleet_fishing_mortality.mT)
    index = pd.MultiIndex.from_product([stock.fleets, stock.years], names=["fleet", "year"])
    return pd.DataFrame({name: each.ravel() for name, each in summary.items()}, index).reset_index()


@report_figure("Fishing mortality", _fishing)
def fishing_mortality(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """Each fleet's fishing mortality, on fish whose selectivity is 1."""
    [ax] = panels(ax)
    for i, (fleet, rows) in enumerate(table.groupby("fleet", sort=False)):
        band(ax, rows["year"], rows, style.colour(i), plain(fleet))
    return finish(ax, "F (per year)")


@report_figure("Recruitment", lambda advice: advice.timeseries("recruitment"))
def recruitment(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """The size of each year class as it enters the model."""
    [ax] = panels(ax)
    ax.vlines(table["year"], table["lower"], table["upper"], color=style.BLUE, alpha=0.5)
    ax.plot(table["year"], table["median"], "o", color=style.BLUE, markersize=3.5)
    return finish(ax, _recruits(advice))


def _recruits(advice: Advice) -> str:
    own = advice.results.draws.recruitment_age
    age = advice.stock.ages[0] if own is None else own[0]
    return f"Recruits at age {age:g} (millions)"


def _stock_recruit(advice: Advice) -> pd.DataFrame:
    results, years, lag = advice.results, advice.stock.years, int(advice.stock.ages[0])
    if not advice.has_msy:
        raise because(advice, "has no stock-recruit curve")
    if lag >= len(years):
        raise NotApplicableError("no year class that was spawned in the fitted years has recruited")
    spawners = results.central(lambda samples: samples.spawning_biomass)[: len(years) - lag]
    points = {"series": "estimate", "year_class": years[lag:] - lag, "spawning_biomass": spawners}
    grid = np.linspace(1e-6, 1.05, 60) * max(spawners.max(), advice.central(lambda q: q.b0))
    curve = advice.summarise(lambda q: q.expected_recruits(grid))
    parts = (
        points | results.summarise(lambda samples: samples.recruitment[:, lag:]),
        {"series": "curve", "spawning_biomass": grid} | curve,
    )
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True).astype({"year_class": "Int64"})


@report_figure("Stock and recruitment", _stock_recruit)
def stock_recruit(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """Each year class against the biomass that spawned it, and the curve of mean recruitment."""
    [ax] = panels(ax)
    points, curve = (table[table["series"] == each] for each in ("estimate", "curve"))
    band(ax, curve["spawning_biomass"], curve)
    years = points["year_class"].astype(int)
    dots = ax.scatter(points["spawning_biomass"], points["median"], 18, years, cmap="cividis")
    style.colour_bar(ax, dots, "Year class")
    ax.set_xlim(left=0)
    return finish(ax, _recruits(advice), "Spawning biomass (t)")


def _selectivity(advice: Advice) -> pd.DataFrame:
    if (table := fitted(advice, "selectivity")).empty:
        raise because(advice, "estimates no selectivity curve")
    return table


@report_figure("Selectivity", _selectivity)
def selectivity(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """Selectivity in the last year. Where it changes, thin lines show the earlier years."""
    [ax] = panels(ax)
    for i, (gear, rows) in enumerate(table.groupby("gear", sort=False)):
        by_year = rows.pivot(index="age", columns="year", values="median")
        curves = [np.column_stack([by_year.index, y]) for y in np.unique(by_year.T, axis=0)]
        ax.add_collection(LineCollection(curves, color=style.colour(i), linewidth=0.4, alpha=0.4))
        last = rows[rows["year"] == rows["year"].max()]
        band(ax, last["age"], last, style.colour(i), plain(gear))
    return finish(ax, "Selectivity (relative)", "Age (years)")
