"""How far estimates lie from the truth, as log2 ratios (Fu et al. 2004)."""

import numpy as np
import pandas as pd

_CELL = ["scenario", "model"]
_SCORES = ["md", "mad", "coverage"]
_NOTCH = 1.57  # times the interquartile range over root n: the half-width of a box plot's notch


def ratios(estimates: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return log2(estimate / truth), and whether the interval covers, by quantity and year.

    A year in which either is zero or missing, as F is in a closure, is left out.
    """
    both = estimates.merge(truth, on=["quantity", "year"])
    both = both[(both["truth"] > 0) & (both["median"] > 0)]
    covers = both["truth"].between(both["lower"], both["upper"]).astype(float)
    return both[["quantity", "year"]].assign(
        ratio=np.log2(both["median"] / both["truth"]),
        coverage=covers.where(both["lower"] < both["upper"]),  # a fixed value has no interval
    )


def deviations(ratios: pd.DataFrame) -> pd.DataFrame:
    """Return for each fit and quantity the ratios' mean, mean size and greatest size over years."""
    groups = ratios.assign(size=ratios["ratio"].abs()).groupby(
        [*_CELL, "replicate", "quantity"], sort=False
    )
    return groups.agg(
        md=("ratio", "mean"),
        mad=("size", "mean"),
        worst=("size", "max"),
        coverage=("coverage", "mean"),
    ).reset_index()


def by_year(ratios: pd.DataFrame) -> pd.DataFrame:
    """Return each year's median ratio over replicates, its 5% and 95% points, and the coverage."""
    groups = ratios[ratios["year"] > 0].groupby([*_CELL, "quantity", "year"], sort=False)
    levels = {"median": 0.5, "lower": 0.05, "upper": 0.95}
    columns = {name: groups["ratio"].quantile(level) for name, level in levels.items()}
    return pd.DataFrame(columns | {"coverage": groups["coverage"].mean()}).reset_index()


def summary(deviations: pd.DataFrame) -> pd.DataFrame:
    """Return the scores' means over replicates, by scenario, model and quantity."""
    return deviations.groupby([*_CELL, "quantity"], sort=False)[_SCORES].mean().reset_index()


def ranking(deviations: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """Rank each scenario's models by their mean absolute deviation in spawning biomass.

    A model `beats_next` if its notch lies wholly below that of the next. One whose fits all
    failed comes last, with no rank.
    """
    groups = deviations[deviations["quantity"] == "spawning_biomass"].groupby(_CELL, sort=False)
    mad = groups["mad"]
    notch = _NOTCH * (mad.quantile(0.75) - mad.quantile(0.25)) / np.sqrt(mad.size())
    notch = notch.where(mad.size() >= 5)  # fewer replicates have no quartiles to speak of
    counts = fits.assign(
        not_converged=fits["status"] == "not converged", failed=fits["status"] == "failed"
    )
    table = counts.groupby(_CELL, sort=False)[["not_converged", "failed"]].sum()
    table = table.join(
        groups[_SCORES].mean().assign(top=mad.median() + notch, bottom=mad.median() - notch)
    )
    parts = []
    for _, own in table.reset_index().groupby("scenario", sort=False):
        own = own.sort_values("mad", kind="stable")
        own["rank"] = own["mad"].rank(method="first").astype("Int64")
        parts.append(own.assign(beats_next=own["top"] < own["bottom"].shift(-1)))
    columns = ["scenario", "rank", "model", "mad", "beats_next", "md", "coverage"]
    return pd.concat(parts, ignore_index=True)[[*columns, "not_converged", "failed"]]
