"""Figures of many fits, each drawn from one of a study's tidy tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.style import band, colour, finish, panels, plain
from bayes_herring.reporting.text import rounded, signed

LABELS = {
    "spawning_biomass": "Spawning biomass (t)",
    "recruitment": "Recruits (millions)",
    "fishing_mortality": "F (per year)",
    "unfished_spawning_biomass": "B0 (t)",
    "depletion": "Depletion",
    "forecast_biomass": "Forecast biomass (t)",
    "harvest": "Harvest (t)",
}
_MAX_NAMED = 14  # lines in a legend


def peels(series: pd.DataFrame, ax: Any) -> list[Axes]:
    """Draw one quantity's peels over the recent years, with a panel for each model."""
    models, most = series.groupby("model", sort=False), max(series["peel"].max(), 1)
    axes = panels(ax, len(models), 3.0)
    for ax, (model, own) in zip(axes, models, strict=True):
        own = own[own["year"] >= own["year"].max() - most - 20]
        for peel, rows in own.groupby("peel"):
            shade = colormaps["viridis"](0.85 * peel / most) if peel else "black"
            ax.plot(rows["year"], rows["median"], _line(rows), color=shade, lw=1.1 if peel else 2)
            if peel:
                ax.plot(rows["year"].iloc[-1], rows["median"].iloc[-1], "o", color=shade, ms=5)
            else:
                ax.fill_between(rows["year"], rows["lower"], rows["upper"], color="0.88", lw=0)
        ax.set_title(plain(model))
        finish(ax, LABELS[series["quantity"].iloc[0]])
    return axes


def forecasts(table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Draw each series' values, and each model's forecasts of them."""
    series, models = table.groupby(["kind", "gear"], sort=False), list(table["model"].unique())
    axes = panels(ax, len(series), 2.8)
    for ax, ((kind, gear), own) in zip(axes, series, strict=True):
        # A mean over ages is of the same ages for every model.
        sharing = own.groupby(["year", "age"], dropna=False)["model"].transform("size")
        own = own[sharing == sharing.groupby(own["year"]).transform("max")]
        logs = np.log(own[["observed", "median", "lower", "upper"]])
        means = np.exp(
            logs.groupby([own["model"], own["year"], own["status"]]).mean()
        ).reset_index()
        seen = means.drop_duplicates("year").sort_values("year")
        ax.plot(seen["year"], seen["observed"], "o-", color="black", ms=4, lw=0.8, label="Observed")
        for model, rows in means.groupby("model"):
            i, poor = models.index(model), rows["status"] != "converged"
            years = rows["year"] + 0.4 * (i + 1) / (len(models) + 1)
            if own["age"].isna().all():
                ax.vlines(years, rows["lower"], rows["upper"], color=colour(i))
            ax.plot(
                years[~poor], rows["median"][~poor], "s", color=colour(i), ms=4, label=plain(model)
            )
            ax.plot(years[poor], rows["median"][poor], "x", color=colour(i))
        ax.set_title(plain(gear))
        finish(ax, _of_kind(kind))
    return axes


def overlay(series: pd.DataFrame, by: str, ax: Any) -> list[Axes]:
    """Draw one quantity from several fits, the first with its interval."""
    [ax] = axes = panels(ax, 1, 4.4)
    groups = series.groupby(by, sort=False)
    for i, (name, rows) in enumerate(groups):
        label = plain(name) if not i or len(groups) <= _MAX_NAMED else None
        shade = colour(i - 1) if i else "black"
        marker = "." if i > len(style.COLOURS) else ""
        ax.plot(
            rows["year"], rows["median"], marker + _line(rows), color=shade, label=label, lw=1.3
        )
        if not i:
            ax.fill_between(rows["year"], rows["lower"], rows["upper"], color="0.88", lw=0)
    finish(ax, LABELS[series["quantity"].iloc[0]])
    return axes


def tornado(effects: pd.DataFrame, ax: Any) -> list[Axes]:
    """Draw the range of each factor's effect on each quantity, widest first."""
    quantities = effects.groupby("quantity", sort=False)
    axes = panels(ax, len(quantities), 1.0 + 0.42 * effects["factor"].nunique())
    for ax, (quantity, own) in zip(axes, quantities, strict=True):
        factors = sorted(own.groupby("factor"), key=lambda each: np.ptp([0, *each[1]["change"]]))
        for y, (_, rows) in enumerate(factors):
            for end, sign, shade in (("idxmin", -1, style.ORANGE), ("idxmax", 1, style.BLUE)):
                row = rows.loc[getattr(rows["change"], end)()]
                if sign * row["change"] > 0:
                    bar = ax.barh(y, row["change"], 0.6, color=shade)
                    ax.bar_label(bar, [_short(row["level"])], padding=3, fontsize=8, clip_on=True)
        ax.set_yticks(range(len(factors)), [plain(name) for name, _ in factors])
        ax.axvline(0, color="black", linewidth=0.8)
        reach = 1.7 * max(effects["change"].abs().max(), 0.01)
        ax.set(xlim=(-reach, reach), ylim=(-0.6, len(factors) - 0.4))
        ax.set_title(LABELS[quantity].removesuffix(" (t)"))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    axes[-1].set_xlabel("Change from the base fit")
    return axes


def shaded(table: pd.DataFrame, cells: pd.DataFrame, most: float, ax: Any) -> list[Axes]:
    """Draw a table of text, each cell shaded by `table` from 0 to `most`."""
    [ax] = axes = panels(ax, 1, 1.2 + 0.24 * len(table))
    ax.imshow(table.to_numpy(float), cmap="Oranges", vmin=0, vmax=1.6 * most, aspect="auto")
    for (y, x), text in np.ndenumerate(cells.to_numpy()):
        dark = table.iloc[y, x] > 1.1 * most
        ax.text(x, y, text, ha="center", va="center", size=8, color="white" if dark else "black")
    names = [LABELS.get(name, str(name)).removesuffix(" (t)") for name in table.columns]
    ax.set_xticks(range(len(names)), [plain(n.replace("_", " ")) for n in names])
    ax.set_yticks(range(len(table)), [plain(name) for name in table.index])
    ax.tick_params(length=0, labelsize=8, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    return axes


def power_scaling(table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Draw how far each prior and data set moves each quantity."""
    rows = table.assign(name=table["kind"] + ": " + table["component"].str.replace("_", " "))
    wide = rows.pivot(index="name", columns="quantity").loc[rows["name"].unique()]
    order = rows["quantity"].unique()
    text = wide["change"][order].map(lambda value: "" if np.isnan(value) else f"{value:+z.0%}")
    return shaded(wide["sensitivity"][order], text, 0.25, ax)


def misfit(table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Draw each data set's sum of squares in each scenario, over its least in any."""
    wide = table.pivot(index="scenario", columns="data", values="sum_of_squares")
    ratio = (wide / wide.min()).loc[table["scenario"].unique(), table["data"].unique()]
    return shaded(np.log(ratio), ratio.map("{:.2f}".format), np.log(3), ax)


def prior_and_posterior(prior: pd.DataFrame, posterior: pd.DataFrame, ax: Any) -> list[Axes]:
    """Draw spawning biomass under the priors alone, and given the data."""
    [ax] = axes = panels(ax)
    ax.set_yscale("log")
    band(ax, prior["year"], prior, style.ORANGE, "Prior")
    band(ax, posterior["year"], posterior, style.BLUE, "Posterior")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], posterior["median"].min() / 1000))
    finish(ax, LABELS["spawning_biomass"], from_zero=False)
    return axes


def replicates(cells: pd.DataFrame, ax: Any) -> list[Axes]:
    """Draw each data set that has one value a year, over the interval of its replicates."""
    series = cells.groupby(["kind", "gear"], sort=False)
    axes = panels(ax, len(series), 2.0)
    for ax, ((kind, gear), rows) in zip(axes, series, strict=True):
        ax.set_yscale("log")
        ax.vlines(rows["year"], rows["lower"], rows["upper"], color=style.SKY, linewidth=3)
        ax.plot(rows["year"], rows["median"], "_", color=style.BLUE)
        ax.plot(rows["year"], rows["observed"], "o", color="black", markersize=3)
        ax.set_ylim(bottom=max(ax.get_ylim()[0], rows["observed"].min() / 1000))
        ax.set_title(plain(gear))
        finish(ax, _of_kind(kind), from_zero=False)
    return axes


def differences(ranking: pd.DataFrame, ax: Any) -> list[Axes]:
    """Draw each model's elpd less the best's, with one standard error either side."""
    [ax] = axes = panels(ax, 1, 1.0 + 0.4 * len(ranking))
    rows = np.arange(len(ranking))
    ax.errorbar(ranking["elpd_difference"], rows, xerr=ranking["difference_se"], fmt="o")
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.set_yticks(rows, [plain(name) for name in ranking["model"]])
    ax.set(xlabel="Difference in elpd from the best model", ylim=(len(rows) - 0.5, -0.5))
    return axes


def pareto_k(points: pd.DataFrame, limit: float, ax: Any) -> list[Axes]:
    """Draw each left-out observation's Pareto k by year."""
    [ax] = axes = panels(ax)
    for i, (model, rows) in enumerate(points.groupby("model", sort=False)):
        ax.plot(rows["year"], rows["pareto_k"], ".", color=colour(i), label=plain(model))
    ax.axhline(limit, color=style.RED, linewidth=0.8)
    finish(ax, "Pareto k", from_zero=False)
    return axes


def _of_kind(kind: str) -> str:
    return "Catch (t)" if kind == "catch" else kind.replace("_", " ").capitalize()


def _line(rows: pd.DataFrame) -> str:
    return "-" if rows["status"].iloc[0] == "converged" else "--"


def _short(level: object, length: int = 14) -> str:
    """Return the end of a level's name, to go beside its bar."""
    text = str(level)
    return plain(text if len(text) <= length else f"\N{HORIZONTAL ELLIPSIS}{text[1 - length :]}")


def waterfall(table: pd.DataFrame, labels: Sequence[str], ax: Any) -> Axes:
    """Draw two advised catches as bars, and between them each part of the change."""
    [ax] = panels(ax, height=4.2)
    change, catch = table["change"].to_numpy(), table["catch"].to_numpy()
    is_total, places = np.isnan(change), np.arange(len(table))
    widths = np.where(is_total, catch, change)
    colours = np.where(is_total, style.GREY, np.where(widths > 0, style.BLUE, style.RED))
    ax.barh(places, widths, left=catch - widths, color=colours, height=0.6)
    ax.vlines(catch[:-1], places[:-1] - 0.3, places[1:] + 0.3, color=style.GREY, linewidth=0.7)
    for place, end, width in zip(places, catch, widths, strict=True):
        label = rounded(float(width)) if is_total[place] else signed(width)
        corner = max(end, end - width), place
        ax.annotate(f"{label} t", corner, (4, 0), textcoords="offset points", va="center")
    finish(ax, "", "Catch (t)", from_zero=False)
    ax.set_yticks(places, labels)
    ax.set(xlim=(0, 1.2 * catch.max() or 1), ylim=(len(table) - 0.5, -0.5))
    return ax
