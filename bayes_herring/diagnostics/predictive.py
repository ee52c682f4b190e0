"""Prior and posterior predictive checks, and quantile residuals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayes_herring._util.errors import InputError
from bayes_herring.diagnostics.rebuilt import TOTAL_CATCH, Draws, RebuiltModel
from bayes_herring.model import Spec
from bayes_herring.results import Results, summarise
from bayes_herring.stock import Stock

REPLICATES = 400  # resolves residuals to about 3 s.d.


class Checks(NamedTuple):
    """A row for each fitted value, a row for each data set, and why any were left out."""

    cells: pd.DataFrame
    summary: pd.DataFrame
    skipped: list[str]


def posterior_predictive(results: Results, replicates: int = REPLICATES) -> Checks:
    """Set the data beside replicates that the model's own likelihood draws from the posterior."""
    try:
        rebuilt, rng = RebuiltModel.of(results), np.random.default_rng(results.seed)
    except InputError as error:
        return _unchecked(str(error))
    kept = results.draws.thinned(replicates)
    rows = np.arange(replicates) % kept.count  # with few draws, each serves several times
    draws = {each.name: kept[each.name][rows] for each in rebuilt.model.free_RVs}
    data_sets = rebuilt.assembled.data_sets.items()
    names = [name for name, (kind, *_) in data_sets if kind not in TOTAL_CATCH]
    checks = _check(rebuilt, names, draws, rng)
    for name, change, *_ in results.model.edits:
        if change == "added" and name in rebuilt.evaluator.observed:
            checks.skipped.append(f"{name} was added: check it by sample_posterior_predictive.")
    return checks


def prior_predictive(
    stock: Stock, spec: Spec, draws: int = REPLICATES, seed: int = 0
) -> tuple[pd.DataFrame, Checks]:
    """Return spawning biomass (t) by year under the priors alone, and the data that they imply."""
    rebuilt, rng = RebuiltModel(stock, spec), np.random.default_rng(seed)
    try:
        with np.errstate(all="ignore"):
            prior = rebuilt.prior(draws, rng)
    except (InputError, NotImplementedError) as error:
        return pd.DataFrame(), _unchecked(f"There is no prior predictive check: {error}.")
    biomass = rebuilt.evaluator.evaluate({"": rebuilt.model["spawning_biomass"]}, prior)[""]
    possible = (np.isfinite(biomass) & (biomass >= 0)).all(axis=1)
    if possible.sum() < 20:
        return pd.DataFrame(), _unchecked("Nearly all draws from the priors give no population.")
    prior = {name: each[possible] for name, each in prior.items()}
    checks = _check(rebuilt, list(rebuilt.assembled.data_sets), prior, rng)
    if not possible.all():
        checks.skipped.append(f"{1 - possible.mean():.0%} of the prior's draws give no population.")
    summary = summarise(biomass[possible])
    return pd.DataFrame({"year": stock.years} | summary), checks


def quantile_residuals(observed: NDArray, replicates: NDArray, rng: np.random.Generator) -> NDArray:
    """Return the normal scores of the data (row 0) and of each replicate, among all of them.

    Ties, as among counts, are broken at random.
    """
    rows = np.concatenate([observed[None], replicates])
    order = np.lexsort((rng.random(rows.shape), rows), axis=0)
    return ndtri((order.argsort(axis=0) + 0.5) / len(rows))


def _check(
    rebuilt: RebuiltModel, names: list[str], draws: Draws, rng: np.random.Generator
) -> Checks:
    cells, summary, skipped = [], [], []
    for name in set(names).difference(rebuilt.evaluator.observed):
        skipped.append(f"{name} is not checked: it enters as a penalty, not as a distribution.")
    drawable = [name for name in names if name in rebuilt.evaluator.observed]
    for name, rows in rebuilt.evaluator.simulate(drawable, draws, rng).items():
        table, rows = rebuilt.cells(name), rows.reshape(len(rows), -1)
        sound = np.isfinite(rows).all(axis=1)
        if sound.mean() < 0.5:
            skipped.append(f"{name} is not checked: its likelihood cannot simulate it.")
            continue
        # A cell that is not fitted, such as a pooled age, is 0 in the data and every replicate.
        fitted = (table["observed"].to_numpy() != 0) | rows[sound].any(axis=0)
        table, rows = table[fitted], rows[sound][:, fitted]
        scores = quantile_residuals(table["observed"].to_numpy(), rows, rng)
        interval = summarise(rows)
        cells.append(table.assign(**interval, residual=scores[0]))
        summary.append(_summarise(cells[-1], scores))
    table = pd.concat(cells, ignore_index=True) if cells else pd.DataFrame()
    return Checks(table, pd.DataFrame(summary), sorted(skipped))


def _summarise(cells: pd.DataFrame, scores: NDArray) -> dict[str, object]:
    """Each p is the proportion of replicates whose statistic is at least that of the data."""
    place = {
        cell: i for i, cell in enumerate(zip(cells["year"], cells["age"].fillna(-1), strict=True))
    }
    pairs = [
        (i, place[year + 1, age]) for (year, age), i in place.items() if (year + 1, age) in place
    ]
    statistics = {"spread": np.sqrt((scores**2).mean(axis=1))}
    if len(pairs) > 2:
        first, second = (scores[:, list(side)] for side in zip(*pairs, strict=True))
        statistics["autocorrelation"] = (first * second).mean(axis=1) / statistics["spread"] ** 2
    row = {
        "kind": cells["kind"].iloc[0],
        "gear": cells["gear"].iloc[0],
        "values": len(cells),
        "coverage": cells["observed"].between(cells["lower"], cells["upper"]).mean(),
        "mean_residual": scores[0].mean(),
    }
    for name in ("spread", "autocorrelation"):
        values = statistics.get(name)
        row[name] = np.nan if values is None else values[0]
        row[f"{name}_p"] = np.nan if values is None else (values >= values[0]).mean()
    return row


def _unchecked(reason: str) -> Checks:
    return Checks(pd.DataFrame(), pd.DataFrame(), [reason])
