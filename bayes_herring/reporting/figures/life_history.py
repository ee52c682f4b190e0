"""Figures of maturity, of mortality by age, and of catches that are taken as known."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.base import (
    NotApplicableError,
    because,
    report_figure,
    require_data,
)
from bayes_herring.reporting.figures.style import band, finish, panels, plain
from bayes_herring.results import Samples


def _by_age(advice: Advice, quantity: Callable[[Samples], NDArray], shown: NDArray) -> pd.DataFrame:
    """Summarise draws by year and age, joining neighbouring ages that are always alike."""
    stock, parts = advice.stock, []
    ages, summary = stock.ages[shown], advice.results.summarise(lambda s: quantity(s)[:, :, shown])
    differs = (
        np.abs(np.diff(quantity(advice.results.draws)[:20, :, shown], axis=2)).max(axis=(0, 1))
        > 1e-9
    )
    for group in np.split(np.arange(len(ages)), np.flatnonzero(differs) + 1):
        young, old = ages[group[[0, -1]]]
        label = f"{young}+" if old == stock.ages[-1] else f"{young}" + f"-{old}" * bool(old > young)
        columns = {name: each[:, group[0]] for name, each in summary.items()}
        parts.append(pd.DataFrame({"ages": label, "year": stock.years} | columns))
    return pd.concat(parts, ignore_index=True)


def _lines(table: pd.DataFrame, ax: Any, label: str) -> Axes:
    [ax] = panels(ax)
    for i, (ages, rows) in enumerate(table.groupby("ages", sort=False)):
        band(ax, rows["year"], rows, style.colour(i), f"Age {ages}")
    return finish(ax, label)


def _maturity(advice: Advice) -> pd.DataFrame:
    if not advice.results.draws.is_estimated("maturity"):
        raise because(advice, "does not estimate maturity")
    ages = advice.stock.ages
    first = advice.stock.first_fished_age()
    return _by_age(advice, lambda samples: samples.maturity, (ages >= first) & (ages <= first + 2))


@report_figure("Maturity", _maturity)
def maturity(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """The proportion of the youngest fished ages that joins the spawning run."""
    return _lines(table, ax, "Proportion mature")


def _survival(advice: Advice) -> pd.DataFrame:
    if advice.results.model.mortality_form != "additive":
        raise because(advice, "does not have the 'additive' form of mortality")
    fished = advice.stock.ages >= advice.stock.first_fished_age()
    return _by_age(advice, lambda samples: np.exp(-samples["natural_mortality_at_age"]), fished)


@report_figure("Survival by age", _survival)
def survival(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """The proportion of fish that would live through the year with no fishing, exp(-M)."""
    return _lines(table, ax, "Natural survival")


def _covariates(advice: Advice) -> pd.DataFrame:
    require_data(advice, "covariates")
    series = advice.stock.data["covariates"].transpose("covariate", "year").to_series()
    if series.isna().all():
        raise NotApplicableError("the stock's covariates have no value in the fitted years")
    return series.dropna().rename("value").reset_index()


@report_figure("Covariates", _covariates)
def covariates(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """The stock's covariates, whether or not the model uses them."""
    series, years = table.groupby("covariate", sort=False), advice.stock.years
    axes = panels(ax, len(series), 1.7)
    for ax, (name, rows) in zip(axes, series, strict=True):
        ax.plot(rows["year"], rows["value"], "o", color=style.BLUE, markersize=3.5)
        ax.set_xlim(years[0] - 1, years[-1] + 1)
        ax.set_title(plain(name))
        finish(ax, "Value", from_zero=False)
    return axes


def _run(advice: Advice) -> pd.DataFrame:
    if advice.results.draws.prefishery_biomass is None:
        raise because(advice, "has no fishing seasons, and so no biomass before the fishery")
    stock = advice.stock
    catch = pd.DataFrame(stock.catch(), columns=[f"catch_{fleet}" for fleet in stock.fleets])
    return pd.concat([advice.timeseries("prefishery_biomass"), catch], axis=1)


@report_figure("The run before the fishery", _run)
def prefishery_biomass(advice: Advice, table: pd.DataFrame, ax: Any) -> Axes:
    """Mature biomass before the spring fishery, which the rule acts on, and each fleet's catch."""
    [ax] = panels(ax, height=3.8)
    below = np.zeros(len(table))
    for i, fleet in enumerate(advice.stock.fleets):
        catch = table[f"catch_{fleet}"].fillna(0)
        style.bars(ax, table["year"], catch, below, color=style.colour(i + 1), label=plain(fleet))
        below = below + catch
    band(ax, table["year"], table, label="Mature biomass")
    if advice.cutoff:
        ax.axhline(advice.cutoff, color="black", linestyle=":", label="Cutoff")
    return finish(ax, "Biomass and catch (t)")
