"""ArviZ's figures of the posterior."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_herring._util.errors import InputError
from bayes_herring.advice.summary import Advice
from bayes_herring.model import Prior
from bayes_herring.model.observations.index import CATCHABILITIES
from bayes_herring.reporting.figures import style
from bayes_herring.reporting.figures.base import because, report_figure

_LABELS = {
    "unfished_spawning_biomass": "B0 (kt)",
    "spawning_biomass": "Last SB (kt)",
    "steepness": "Steepness",
    "natural_mortality": "Last M (per yr)",
    "recruitment_sd": "Recruit s.d.",
    "fishing_mortality": "Last F (per yr)",
}
_IN_KILOTONNES = ("unfished_spawning_biomass", "spawning_biomass")
_MAX_LEADING, _MAX_PRIORS = 6, 36
_WIDE = 30  # a prior whose 95% interval spans this factor is drawn on a log scale


def _leading(advice: Advice) -> pd.DataFrame:
    """Return every draw of the few quantities that the advice depends on most."""
    if not advice.results.has_intervals:
        raise because(advice, "gives one estimate and no draws")
    draws = advice.results.idata["posterior"].to_dataset().isel(year=-1, drop=True)
    q = [name for name, each in advice.results.parameters.items() if each.name in CATCHABILITIES]
    names = [
        *list(_LABELS)[:-1],
        *[name for name in q if name in draws and draws[name].ndim == 2][-1:],
        "fishing_mortality",
    ]
    names = [n for n in names if n in draws and draws[n].ndim == 2 and draws[n].std() > 0]
    if len(names) < 2:
        raise because(advice, "estimates fewer than two of B0, biomass, steepness, M, q and F")
    return draws[names[:_MAX_LEADING]].to_dataframe().reset_index()


def _sampled(advice: Advice) -> pd.DataFrame:
    if advice.results.method == "mode":
        raise because(advice, "was fitted at the mode, so there are no chains. Leave out `mode`")
    if not advice.results.is_sampled:
        raise because(advice, "runs no chains")
    return _leading(advice)


def _several_chains(advice: Advice) -> pd.DataFrame:
    table = _sampled(advice)
    if table["chain"].nunique() < 2:
        raise because(advice, "was sampled with one chain, and ranks compare several")
    return table


def _tree(advice: Advice, table: pd.DataFrame) -> xr.DataTree:
    table = table.assign(**{name: table[name] / 1000 for name in _IN_KILOTONNES if name in table})
    labels = {
        name: _LABELS.get(name, style.plain(name.replace("catchability_", "q, ").replace("_", " ")))
        for name in table
    }
    groups = {"posterior": table.rename(columns=labels).set_index(["chain", "draw"]).to_xarray()}
    if "sample_stats" in advice.results.idata:
        groups["sample_stats"] = advice.results.idata["sample_stats"].to_dataset()
    return xr.DataTree.from_dict(groups)


def _by_chain(plot: Any, tree: xr.DataTree, ax: Any, **options: Any) -> list[Axes]:
    draws = tree["posterior"].to_dataset()
    axes = style.panels(ax, len(draws), 2.1, columns=2)
    places = style.for_arviz(axes, draws, aes={"color": ["chain"], "overlay": ["chain"]})
    plot(tree, plot_collection=places, **options)
    return _small_ticks(axes, 4)


def _small_ticks(axes: list[Axes], count: int) -> list[Axes]:
    for ax in axes:
        ax.tick_params(labelsize=8)
        ax.xaxis.label.set_fontsize(9)
        ax.yaxis.label.set_fontsize(9)
        ax.locator_params(nbins=count)
    return axes


@report_figure("Traces", _sampled)
def trace(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """The chains, a colour each, should overlap with no trend. Black ticks mark divergences."""
    from arviz_plots import plot_trace

    visuals = {"trace": {"linewidth": 0.3, "alpha": 0.7}}
    return _by_chain(plot_trace, _tree(advice, table), ax, visuals=visuals)


@report_figure("Ranks", _several_chains)
def rank(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Each chain's cumulative proportion of the ranks among all draws, less what even mixing gives.

    The lines should stay together. Black marks where they part, if ArviZ's p is under 0.01.
    """
    from arviz_plots import plot_rank

    axes = _by_chain(plot_rank, _tree(advice, table), ax, visuals={"remove_axis": False})
    for panel in axes:
        panel.set_ylabel("ECDF difference")
    return axes


@report_figure("Pairs", _leading)
def pairs(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """How the leading quantities trade off, with the density of each on the diagonal.

    SB is spawning biomass, in thousands of tonnes.
    """
    from arviz_plots import plot_pair

    visuals: Any = {"scatter": {"size": 3, "alpha": 0.2, "color": style.BLUE}}
    if ax is not None:
        raise InputError("ArviZ lays out the pairs itself. Leave out `ax`.")
    side = min(style.WIDTH, 2 * (table.shape[1] - 2))
    layout = {"figsize": (side, side), "layout": "constrained"}
    plot = plot_pair(
        _tree(advice, table), visuals=visuals, backend="matplotlib", figure_kwargs=layout
    )
    for panel in np.diagonal(plot.viz["plot"].values):  # a density is not in the row's units
        panel.tick_params(left=False, labelleft=False)
    return _small_ticks(plot.viz["figure"].item().axes, 3)


def _prior_posterior(advice: Advice) -> pd.DataFrame:
    """Return evenly spaced quantiles of each informative prior, and of its posterior."""
    results, levels = advice.results, (np.arange(400) + 0.5) / 400
    parts = []
    for name, parameter in results.parameters.items():
        given, draws = parameter.prior, results.draws.get(name)
        if not isinstance(given, Prior) or not given.is_proper or given.family == "Uniform":
            continue
        if draws is not None and draws.ndim == 1:
            prior = parameter.relative_to * given.quantiles(levels)
            after = np.quantile(draws, levels)
            row = {"parameter": name, "share": levels, "prior": prior, "posterior": after}
            parts.append(pd.DataFrame(row))
    if not parts:
        raise because(advice, "has no scalar parameter with an informative prior")
    return pd.concat(parts, ignore_index=True)


@report_figure("Priors and posteriors", _prior_posterior)
def prior_posterior(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Where the two curves are alike, the data have said little and the prior decides.

    The panels show the middle 95% of each prior, on a log scale if it is wide. Biomass is in
    tonnes, ages and selectivity widths in years, and mortality per year.
    """
    from arviz_plots import plot_prior_posterior

    names = table["parameter"].unique()[:_MAX_PRIORS]
    wide = table.pivot(index="share", columns="parameter")
    logged = [
        n for n in names if 0 < _WIDE * wide["prior", n].iloc[10] < wide["prior", n].iloc[-11]
    ]
    logged = [n for n in logged if wide["posterior", n].min() > 0]
    for column in product(("prior", "posterior"), logged):
        wide[column] = np.log10(wide[column])
    groups = {
        group: xr.Dataset({n: (("chain", "draw"), [wide[group, n]]) for n in names})
        for group in ("prior", "posterior")
    }
    axes = style.panels(ax, len(names), 1.65, columns=4)
    colours = {"aes": {"color": ["group"]}, "color": [style.ORANGE, style.BLUE]}
    both = xr.concat(groups.values(), pd.Index(list(groups), name="group"))
    places = style.for_arviz(axes, both, **colours)
    plot_prior_posterior(xr.DataTree.from_dict(groups), kind="ecdf", plot_collection=places)
    axes[0].figure.legends.pop()  # ArviZ's own covers a panel
    for panel, name in zip(_small_ticks(axes, 3), names, strict=True):
        (low, high), after = wide["prior", name].iloc[[10, -11]], wide["posterior", name]
        panel.set_xlim(min(low, after.min()), max(high, after.max()))
        if name in logged:
            panel.locator_params(axis="x", integer=True)
        panel.xaxis.set_major_formatter(_power_of_ten if name in logged else _number)
        panel.set_title(style.plain(name.replace("_", " ")), fontsize=9, loc="left")
    for panel in axes[::4]:
        panel.set_ylabel("Cumulative prob.", fontsize=9)
    key = axes[0].lines[:2], ["Prior", "Posterior"]
    axes[0].figure.legend(*key, loc="outside upper right", ncols=2)
    return axes


def _number(value: float, _: object = None) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"


def _power_of_ten(power: float, _: object) -> str:
    return _number(10**power)


FIGURES = (trace, rank, pairs, prior_posterior)
