"""Figures of simulation tests."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayes_herring.reporting.figures.layout import legend_options
from bayes_herring.reporting.figures.style import (
    BLUE,
    GREY,
    WIDTH,
    colour,
    finish,
    for_arviz,
    panels,
    plain,
)


def boxes(deviations: pd.DataFrame, column: str, label: str, ax: Any = None) -> list[Axes]:
    """Draw a notched box of `column` for each model, in a panel for each quantity."""
    quantities = deviations.groupby("quantity", sort=False)
    models = list(deviations["model"].unique())
    axes = panels(ax, len(quantities), 1.1 + 0.27 * len(models), columns=2)
    for panel, (quantity, rows) in zip(axes, quantities, strict=True):
        for i, model in enumerate(models):
            if (values := rows[column][rows["model"] == model].dropna()).size:
                panel.boxplot(
                    values,
                    positions=[i],
                    widths=0.65,
                    notch=True,
                    orientation="horizontal",
                    patch_artist=True,
                    manage_ticks=False,
                    boxprops={"facecolor": colour(i), "alpha": 0.6},
                    medianprops={"color": "black"},
                    flierprops={"markersize": 3},
                )
        panel.axvline(0, color=GREY, linewidth=0.8)
        panel.set_yticks(range(len(models)), map(plain, models))
        panel.set(ylim=(len(models) - 0.5, -0.5), xlabel=f"{label}, log2")
        panel.locator_params(axis="x", nbins=4)
        panel.set_title(_heading(quantity))
    return axes


def bias_by_year(years: pd.DataFrame, ax: Any = None) -> list[Axes]:
    """Draw each model's median log2 ratio by year, in a panel for each scenario."""
    scenarios, models = years.groupby("scenario", sort=False), list(years["model"].unique())
    axes = panels(ax, len(scenarios), 2.8, columns=2)
    for panel, (scenario, rows) in zip(axes, scenarios, strict=True):
        for model, own in rows.groupby("model", sort=False):
            shade = colour(models.index(model))
            panel.plot(own["year"], own["median"], color=shade)
            if len(models) <= 3:
                panel.fill_between(own["year"], own["lower"], own["upper"], color=shade, alpha=0.15)
        panel.axhline(0, color=GREY, linewidth=0.8)
        finish(panel, "log2(estimate / truth)", from_zero=False)
        panel.set_title(plain(scenario))
    lines = [Line2D([], [], color=colour(i)) for i in range(len(models))]
    options = legend_options(list(map(plain, models)), 0.95 * 72 * WIDTH)
    axes[0].figure.legend(handles=lines, loc="outside upper center", **options)
    return axes


def rank_ecdf(ranks: pd.DataFrame, ax: Any = None) -> list[Axes]:
    """Draw ArviZ's difference between the ranks' cumulative distribution and the uniform one."""
    import arviz_plots

    fractions = {
        _heading(name): ("replicate", rows["share_below"].to_numpy())
        for name, rows in ranks.groupby("quantity", sort=False)
    }
    axes, data = panels(ax, len(fractions), 2.1, columns=3), xr.Dataset(fractions)
    arviz_plots.plot_ecdf_pit(
        xr.DataTree.from_dict({"prior_sbc": data}),
        sample_dims="replicate",
        plot_collection=for_arviz(axes, data),
        visuals={"ecdf_lines": {"color": BLUE}},
    )
    for panel in axes:
        panel.set(xlabel="Fractional rank", ylabel="ECDF difference")
    return axes


def _heading(name: object) -> str:
    text = plain(name).replace("_", " ")
    return text[0].upper() + text[1:]
