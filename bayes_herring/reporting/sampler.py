"""ArviZ's figures and summary of the posterior."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayes_herring.advice.advice import Advice
from bayes_herring.inference.posterior import Posterior
from bayes_herring.model import Prior
from bayes_herring.reporting import style
from bayes_herring.reporting.exhibit import exhibit

_LABELS = {
    "unfished_spawning_biomass": "B0 (kt)",
    "spawning_biomass": "Last SB (kt)",
    "steepness": "Steepness",
    "natural_mortality": "Last M (per yr)",
    "recruitment_sd": "Recruit s.d.",
}


def summary(posterior: Posterior) -> pd.DataFrame:
    """Return ArviZ's summary of the named parameters, beside their priors."""
    import arviz_stats

    draws, priors = posterior.idata["posterior"].to_dataset(), posterior.record("priors")
    names = [name for name in priors if name in draws and draws[name].ndim == 2]
    if not names:
        return pd.DataFrame()
    rows = np.column_stack([posterior[name] for name in names])
    table = pd.DataFrame({"parameter": names} | posterior.summarise(rows))
    if posterior.method == "nuts":
        checks = arviz_stats.summary(draws, var_names=names, kind="diagnostics", round_to="none")
        table = table.join(checks[["ess_bulk", "ess_tail", "r_hat"]], on="parameter")
    return table.assign(prior=[describe_prior(priors[name]) for name in names])


def describe_prior(use: dict[str, Any]) -> str:
    """Return one entry of a fit's record of priors in words."""
    if not isinstance(use["prior"], dict):
        return f"fixed at {use['prior'] * use['relative_to']:.5g}"
    scale = f"{use['relative_to']:,.5g} \N{MULTIPLICATION SIGN} " * (use["relative_to"] != 1)
    return f"{scale}{Prior(**use['prior'])}"


def _leading(advice: Advice) -> pd.DataFrame:
    """Return every draw of the few quantities that the advice turns on."""
    if not advice.posterior.has_intervals:
        return pd.DataFrame()
    draws = advice.posterior.idata["posterior"].to_dataset().isel(year=-1, drop=True)
    names = [name for name in _LABELS if name in draws]
    names += [
        str(n)
        for n in draws
        if str(n).startswith("catchability_") and n in advice.posterior.record("priors")
    ][-1:]
    names = [name for name in names if draws[name].ndim == 2 and draws[name].std() > 0]
    return draws[names].to_dataframe().reset_index() if len(names) > 1 else pd.DataFrame()


def _sampled(advice: Advice) -> pd.DataFrame:
    return _leading(advice) if advice.posterior.method == "nuts" else pd.DataFrame()


def _tree(advice: Advice, table: pd.DataFrame, ax: Any) -> xr.DataTree:
    style.refuse_axes(ax)
    table = table.assign(**{name: table[name] / 1000 for name in table if name.endswith("biomass")})
    labels = {name: _LABELS.get(name, name.replace("catchability_", "q, ")) for name in table}
    groups = {"posterior": table.rename(columns=labels).set_index(["chain", "draw"]).to_xarray()}
    if "sample_stats" in advice.posterior.idata:
        groups["sample_stats"] = advice.posterior.idata["sample_stats"].to_dataset()
    return xr.DataTree.from_dict(groups)


def _layout(height: float) -> dict[str, Any]:
    size = {"figsize": (style.WIDTH, height), "layout": "constrained"}
    return {"backend": "matplotlib", "figure_kwargs": size}


def _figure(plot: Any) -> Figure:
    figure = plot.viz["figure"].item()
    for ax in figure.axes:
        ax.tick_params(labelsize=8)
        ax.locator_params(nbins=4)
    return figure


@exhibit("Traces", _sampled)
def trace(advice: Advice, table: pd.DataFrame, ax: Any) -> Figure:
    """The chains, a colour each, should overlap with no trend. Black ticks mark divergences."""
    from arviz_plots import plot_trace

    visuals: Any = {"trace": {"linewidth": 0.3, "alpha": 0.7}}
    return _figure(plot_trace(_tree(advice, table, ax), visuals=visuals, col_wrap=2, **_layout(6)))


@exhibit("Ranks", _sampled)
def rank(advice: Advice, table: pd.DataFrame, ax: Any) -> Figure:
    """Each chain's ranks among all draws, less what even mixing would give. Lines stay near 0."""
    from arviz_plots import plot_rank

    return _figure(plot_rank(_tree(advice, table, ax), col_wrap=2, **_layout(6.5)))


@exhibit("Pairs", _leading)
def pairs(advice: Advice, table: pd.DataFrame, ax: Any) -> Figure:
    """How the leading quantities trade off. SB is spawning biomass, in thousands of tonnes."""
    from arviz_plots import plot_pair

    visuals: Any = {"scatter": {"size": 3, "alpha": 0.2, "color": style.BLUE}}
    return _figure(plot_pair(_tree(advice, table, ax), visuals=visuals, **_layout(style.WIDTH)))


def _prior_posterior(advice: Advice) -> pd.DataFrame:
    """Return evenly spaced quantiles of each informative prior, and of its posterior."""
    posterior, shares = advice.posterior, (np.arange(400) + 0.5) / 400
    parts = []
    for name, use in posterior.record("priors").items():
        given = use["prior"]
        if not isinstance(given, dict) or given["distribution"] in ("flat", "uniform"):
            continue
        if name in posterior and posterior[name].ndim == 1:
            prior = use["relative_to"] * Prior(**given).quantiles(shares)
            after = np.quantile(posterior[name], shares)
            row = {"parameter": name, "share": shares, "prior": prior, "posterior": after}
            parts.append(pd.DataFrame(row))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


@exhibit("Priors and posteriors", _prior_posterior)
def prior_posterior(advice: Advice, table: pd.DataFrame, ax: Any) -> Figure:
    """Where the two curves are alike, the data have said little and the prior decides.

    The panels show the middle 95% of each prior. Biomass is in tonnes, ages and selectivity widths
    in years, and mortality per year.
    """
    from arviz_plots import plot_prior_posterior

    style.refuse_axes(ax)
    names = table["parameter"].unique()[:36]
    wide = table.pivot(index="share", columns="parameter")
    labels = {name: textwrap.fill(name.replace("_", " "), 22) for name in names}
    groups = {
        group: xr.Dataset({labels[n]: (("chain", "draw"), [wide[group, n]]) for n in names})
        for group in ("prior", "posterior")
    }
    plot = plot_prior_posterior(
        xr.DataTree.from_dict(groups),
        kind="ecdf",
        color=[style.ORANGE, style.BLUE],
        **_layout(0.4 + 1.55 * -(-len(names) // 4)),
    )
    figure = _figure(plot)
    for name, label in labels.items():
        panel, (low, high) = plot.viz["plot"][label].item(), wide["prior", name].iloc[[10, -11]]
        after = wide["posterior", name]
        panel.set_xlim(min(low, after.min()), max(high, after.max()))
        panel.set_title(label, fontsize=9, loc="left")
    figure.legends.clear()
    figure.supylabel("Cumulative probability", fontsize=10)
    figure.legend(
        figure.axes[0].lines[:2], ["Prior", "Posterior"], loc="outside upper right", ncols=2
    )
    return figure


EXHIBITS = (trace, rank, pairs, prior_posterior)
