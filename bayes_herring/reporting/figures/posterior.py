"""Figures of the posterior, with ArviZ's densities, ranks and tests."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring._util.imports import import_arviz
from bayes_herring.advice.summary import Advice
from bayes_herring.model import Prior
from bayes_herring.model.observations.index import CATCHABILITIES
from bayes_herring.reporting.figures import layout, style
from bayes_herring.reporting.figures.base import because, report_figure
from bayes_herring.reporting.text import leading_first

_LABELS = {
    "unfished_spawning_biomass": "B0 (kt)",
    "spawning_biomass": "Last SB (kt)",
    "steepness": "Steepness",
    "natural_mortality": "Last M",
    "recruitment_sd": "Recruit s.d.",
    "fishing_mortality": "Last F",
}
_IN_KILOTONNES = ("unfished_spawning_biomass", "spawning_biomass")
_MAX_LEADING, _MAX_PRIORS, _MAX_ELEMENTS = 6, 36, 20
_RANK_LEVEL, _RANK_DRAWS = 0.01, 250
_PRIOR_NAMES = {
    "base_natural_mortality": "M (per year)",
    "unfished_mortality": "M at B0 (per year)",
    "unfished_spawning_biomass": "B0 (kt)",
    "unfished_recruits": "R0 (millions)",
}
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


def _by_chain(table: pd.DataFrame) -> dict[str, NDArray]:
    """Return each quantity's draws by chain, under its label."""
    draws, chains = table.drop(columns=["chain", "draw"]), table["chain"].nunique()
    return {
        _LABELS.get(name) or _label(name): column.to_numpy(float).reshape(chains, -1)
        / (1000 if name in _IN_KILOTONNES else 1)
        for name, column in draws.items()
    }


def _label(name: str) -> str:
    words = re.sub(r"^catchability_", "q, ", name).replace("_catchability_", " q, ")
    return style.plain(words.replace("_", " "))


def _small(ax: Axes, ticks: int, x: str = "", y: str = "") -> None:
    """Give a small panel few numbers, in small type."""
    ax.tick_params(labelsize=8)
    for axis, label in ((ax.xaxis, x), (ax.yaxis, y)):
        axis.set_label_text(label, fontsize=9)
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(layout.Numbers())


def _ink(count: float) -> float:
    """Return a line's width or a point's opacity, from 0.2 to 1, that suits so many draws."""
    return float(np.clip(200 / count, 0.2, 1))


def _arviz() -> Any:
    import_arviz()
    from arviz_stats.base import array_stats

    return array_stats


def _density(values: NDArray, low: float = -np.inf, high: float = np.inf) -> tuple[Any, Any]:
    """Return ArviZ's kernel density of some draws, between two limits."""
    inside = values[(values >= low) & (values <= high)]
    if not np.ptp(inside) > 0:
        return inside[:1], [np.nan]
    grid, density, _ = _arviz().kde(inside, grid_len=128, bw="silverman")
    return grid, density * len(inside) / len(values)


@report_figure("Traces", _sampled)
def trace(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """The chains, a colour each, should overlap with no trend. Black ticks mark divergences."""
    quantities, idata = _by_chain(table), advice.results.idata
    statistics: Any = idata.children.get("sample_stats", {})
    diverged = np.nonzero(np.asarray(statistics.get("diverging", [[]])))[1]
    axes = style.panels(ax, len(quantities), 1.8, columns=2)
    for panel, (label, chains) in zip(axes, quantities.items(), strict=True):
        for i, chain in enumerate(chains):
            panel.plot(chain, color=style.colour(i), linewidth=_ink(len(chain) / 1.5), alpha=0.7)
        if len(diverged):
            panel.plot(diverged, np.full(len(diverged), chains.min()), "|", color="black")
        panel.set_title(label)
        _small(panel, 4, "Draw" * (panel in axes[-2:]))
    return axes


@report_figure("Ranks", _several_chains)
def rank(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Each chain's cumulative proportion of the ranks among all draws, less what even mixing gives.

    The lines should stay together. Black marks where they part, if ArviZ's p is under 0.01, as by
    chance it is in one panel of 100. Each chain is thinned to at most 250 draws, which are then
    nearly independent.
    """
    quantities = _by_chain(table)
    axes = style.panels(ax, len(quantities), 1.8, columns=2)
    for panel, (label, draws) in zip(axes, quantities.items(), strict=True):
        chains = draws[:, :: -(-draws.shape[1] // _RANK_DRAWS)]
        ranks = _arviz().compute_ranks(chains.ravel(), relative=True).reshape(chains.shape)
        p, by_chain, by_rank = _arviz().mchain_uniformity_test(ranks)
        levels = np.arange(1, chains.shape[1] + 1) / (chains.shape[1] + 1)  # those of the test
        for i, own in enumerate(np.sort(ranks)):
            excess = np.searchsorted(own, levels, side="right") / len(own) - levels
            panel.plot(levels, excess, color=style.colour(i), linewidth=1)
            if p < _RANK_LEVEL:
                apart = (by_chain[:, i] > 0) & (by_rank > 0)
                panel.plot(levels[apart], excess[apart], ".", color="black", ms=2, zorder=3)
        # No closer in than chance alone can reach (the Dvoretzky-Kiefer-Wolfowitz bound).
        reach = max(np.sqrt(np.log(2 / _RANK_LEVEL) / (2 * len(levels))), *np.abs(panel.get_ylim()))
        panel.set(ylim=(-reach, reach), title=f"{label}, p = {float(p):.2g}")
        _small(panel, 4, "Fractional rank" * (panel in axes[-2:]), "ECDF difference")
    return axes


@report_figure("Pairs", _leading)
def pairs(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """How the leading quantities trade off, with the density of each on the diagonal.

    SB is spawning biomass, in thousands of tonnes, and M and F are per year.
    """
    if ax is not None:
        raise InputError("The pairs make a figure of their own. Leave out `ax`.")
    labels, draws = zip(*((name, x.ravel()) for name, x in _by_chain(table).items()), strict=True)
    count, side = len(labels), min(style.WIDTH, 2 * len(labels))
    figure, ink = style.new_figure(side, side), _ink(len(table) / 2)
    grid = figure.add_gridspec(count, count)
    for row, column in np.transpose(np.tril_indices(count)).tolist():
        panel = figure.add_subplot(grid[row, column])
        if row == column:
            panel.plot(*_density(draws[row]), color=style.BLUE)
        else:
            panel.plot(draws[column], draws[row], ".", color=style.BLUE, ms=3, mew=0, alpha=ink)
        panel.update_datalim([(draws[column].min(), 0), (draws[column].max(), 0)], updatey=False)
        # Only the outer panels have numbers, and a density is not in its row's units.
        panel.xaxis.set_visible(row == count - 1)
        panel.yaxis.set_visible(column == 0)
        if column == 0 or row == count - 1:
            _small(panel, 3, labels[column] * (row == count - 1), labels[row] * (column == 0))
    figure.axes[0].set_yticks([])
    return figure.axes


def _prior_posterior(advice: Advice) -> pd.DataFrame:
    """Return evenly spaced quantiles of each informative prior, and of its posterior.

    A parameter with several values, such as q at age, has them for each `element`.
    """
    results, levels = advice.results, (np.arange(400) + 0.5) / 400
    parts = []
    for name in leading_first(results.parameters):
        parameter = results.parameters[name]
        given, draws = parameter.prior, results.draws.get(name)
        if not isinstance(given, Prior) or not given.is_proper or given.family == "Uniform":
            continue
        if draws is not None and 0 < draws[0].size <= _MAX_ELEMENTS:
            prior = parameter.relative_to * given.quantiles(levels)
            row = {"parameter": name, "share": levels, "prior": prior}
            for i, after in enumerate(np.quantile(draws.reshape(len(draws), -1), levels, axis=0).T):
                parts.append(pd.DataFrame(row | {"posterior": after, "element": i}))
    if not parts:
        raise because(advice, "has no parameter with an informative prior")
    return pd.concat(parts, ignore_index=True)


@report_figure("Priors and posteriors", _prior_posterior)
def prior_posterior(advice: Advice, table: pd.DataFrame, ax: Any) -> list[Axes]:
    """Where the two densities are alike, the data have said little and the prior decides.

    The panels show the middle 95% of each prior or more, on a log scale if it is wide. A parameter
    that differs by age or period has a posterior for each. Ages and selectivity widths are in
    years, and mortality is per year.
    """
    parameters = list(table.groupby("parameter", sort=False))[:_MAX_PRIORS]
    axes = style.panels(ax, len(parameters), 1.35 if len(parameters) > 12 else 1.6, columns=4)
    for panel, (name, rows) in zip(axes, parameters, strict=True):
        both = rows[["prior", "posterior"]].to_numpy().T / (1000 if name in _IN_KILOTONNES else 1)
        is_logged = both[1].min() > 0 and 0 < _WIDE * both[0, 10] < both[0, -11]
        both = np.log10(both.clip(1e-300)) if is_logged else both
        (prior, *_), posteriors = both.reshape(2, rows["element"].nunique(), -1)
        low, high = min(prior[10], posteriors.min()), max(prior[-11], posteriors.max())
        margin = (high - low) / 2  # so that the kernel's edge is out of sight
        panel.plot(*_density(prior, low - margin, high + margin), color=style.ORANGE)
        for grid, density in map(_density, posteriors):
            panel.plot(grid, density, color=style.BLUE)
            panel.fill_between(grid, density, color=style.BLUE, alpha=0.2, linewidth=0)
        panel.set(xlim=(low, high), ylim=(0, None))
        panel.set_title(_PRIOR_NAMES.get(name) or _label(name), fontsize=9)
        panel.yaxis.set_visible(False)
        panel.spines["left"].set_visible(False)
        panel.xaxis.set_tick_params(labelsize=8)
        panel.xaxis.set_major_locator(_powers(low, high) if is_logged else MaxNLocator(3))
        panel.xaxis.set_major_formatter(layout.Short(is_logged))
    axes[0].figure.legend(
        axes[0].lines[:2], ["Prior", "Posterior"], loc="outside upper right", ncols=2
    )
    return axes


def _powers(low: float, high: float) -> FixedLocator:
    """Return up to three round numbers on a scale of log10."""
    powers = np.arange(np.ceil(low), high)
    if len(powers) < 2:
        powers = np.sort([*powers, *(np.arange(np.floor(low), high) + np.log10(3))])
        powers = powers[(powers > low) & (powers < high)]
    return FixedLocator(powers[:: 1 + (len(powers) - 1) // 3].tolist())
