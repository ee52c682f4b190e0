"""One-year-ahead forecasts of the survey indices, and their scores."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_herring._util.errors import InputError
from bayes_herring.diagnostics.rebuilt import RebuiltModel
from bayes_herring.model import Spec
from bayes_herring.results import Samples, summarise
from bayes_herring.stock import Stock
from bayes_herring.stock.tables import INDEX_TABLES, SAMPLE_TABLES

_MAX_DRAWS = 1000


def withheld(stock: Stock, tables: tuple[str, ...] = SAMPLE_TABLES) -> Stock:
    """Return the stock with its last year's catch, but not that year's surveys or age samples."""
    earlier = stock.data["year"] < stock.years[-1]
    blanked = {name: stock.data[name].where(earlier) for name in tables if name in stock.data}
    return Stock(stock.metadata, stock.data.assign(blanked))


def can_be_forecast(stock: Stock) -> bool:
    """Return whether the last year has an index value from a series that began earlier."""
    seen = [stock.values(table) > 0 for table in INDEX_TABLES]
    return any((each[-1] & each[:-1].any(axis=0)).any() for each in seen)


def forecast_indices(
    stock: Stock, spec: Spec, samples: Samples, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the last year's index values, as forecast by the draws of a fit to `withheld(stock)`.

    `naive` is the latest earlier value. `log_score` is the log density of the log of the value;
    a survey's ages share their joint score equally.
    """
    rebuilt, year = RebuiltModel(withheld(stock, ("ages",)), spec), stock.years[-1]
    tables = {}
    for name, (kind, *_) in rebuilt.assembled.data_sets.items():
        if "index" in kind and name in rebuilt.evaluator.observed:
            cells = rebuilt.cells(name).query("observed > 0")
            cells["naive"] = cells.groupby("age", dropna=False)["observed"].shift()
            last = cells[cells["year"] == year]
            if last["naive"].notna().any():
                tables[name] = last
    if not tables:
        return pd.DataFrame()

    kept = samples.thinned(_MAX_DRAWS)
    draws = rebuilt.carry_over(kept, rng)
    outputs = {name: rebuilt.evaluator.log_density(name)[-1].sum() for name in tables}
    values = rebuilt.evaluator.evaluate(outputs | {"": rebuilt.model["spawning_biomass"]}, draws)
    if not np.allclose(values[""], kept.spawning_biomass, equal_nan=True):
        # In a cohort analysis, a year class's first index gives it a parameter of its own.
        youngest = pd.concat(tables.values())["age"].min()
        if np.isnan(youngest):
            raise InputError(f"the population of '{spec.name}' changes with the data to forecast")
        others = (stock.data["year"] < year) | (stock.data["age"] > youngest)
        fewer = stock.data.assign(index_at_age=stock.data["index_at_age"].where(others))
        return forecast_indices(Stock(stock.metadata, fewer), spec, samples, rng)
    forecasts = []
    for name, rows in rebuilt.evaluator.simulate(tables, draws, rng).items():
        table, rows = tables[name], rows.reshape(len(rows), -1)[:, tables[name].index]
        joint = logsumexp(values[name]) - np.log(len(rows)) + np.log(table["observed"]).sum()
        summary = summarise(rows)
        forecasts.append(table.assign(**summary, log_score=joint / len(table)))
    return pd.concat(forecasts, ignore_index=True).dropna(subset="naive")


def skill(forecasts: pd.DataFrame) -> dict[str, float]:
    """Score forecasts. A MASE under 1 beats the latest value; coverage should be near 0.9."""
    observed = forecasts["observed"]
    error, naive = (np.log(forecasts[name] / observed).to_numpy() for name in ("median", "naive"))
    with np.errstate(divide="ignore", invalid="ignore"):
        mase = np.abs(error).mean() / np.abs(naive).mean()
    return {
        "forecasts": len(forecasts),
        "mase": mase,
        "bias": error.mean(),
        "coverage": observed.between(forecasts["lower"], forecasts["upper"]).mean(),
        "log_score": forecasts["log_score"].to_numpy().mean(),
    }
