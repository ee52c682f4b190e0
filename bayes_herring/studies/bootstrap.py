"""Uncertainty by refitting to resampled indices and age samples, as Hulson did."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring._util.options import RUNNER_OPTIONS, SourceOptions, shared_options
from bayes_herring.fit import Fit
from bayes_herring.inference.options import Sampling
from bayes_herring.io.sources import Source
from bayes_herring.model import Spec
from bayes_herring.model.core.priors import PriorSource
from bayes_herring.model.spec import SpecSource
from bayes_herring.reporting.figures.style import band, finish, panels
from bayes_herring.stock import Stock
from bayes_herring.stock.age_groups import reference_biomass
from bayes_herring.studies import fits
from bayes_herring.studies.runner import Runner
from bayes_herring.studies.study import Chart, Study, study_folder

_AT_THE_MODE = Sampling(mode=True, draws=10)  # the Laplace draws go unused
_SERIES = ("spawning_biomass", "recruitment", "natural_mortality")
_MAX_SAMPLE_SIZE = 1e6  # for a sample that the model fits exactly


@shared_options(SourceOptions, *RUNNER_OPTIONS)
def bootstrap(
    source: Source | Fit,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    *,
    replicates: int = 200,
    out: str | Path | None = None,
    **options: Any,
) -> Study:
    """Estimate uncertainty by finding the mode again for each of many resampled data sets.

    An index is its fitted values with its own log residuals resampled. An age sample is
    multinomial, of the effective size that its residuals imply. Other data are held as they are.

    Parameters
    ----------
    source : Stock, Fit, str or Path
        A stock, a bundled example, a data file or folder, or a fit, which gives its data and model.
    model : str, Path, mapping or Spec, optional
        A shipped model, a TOML file, or a mapping like one; by default the source's own.
    priors : str, Path or mapping, optional
        Priors that override the model's own: a shipped set, a TOML file, or a mapping like one.
    replicates : int, default 200
        The number of data sets.
    out : str or Path, optional
        A folder for the tables, figures and report. An interrupted study resumes from it.

    Returns
    -------
    Study
        Its tables are ``estimates``, with standard errors and 5-95% intervals,
        ``effective_sample_sizes`` and ``fits``.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> estimates = bh.bootstrap("haida-gwaii", replicates=3, workers=1)["estimates"]
    """
    if replicates < 2:
        raise InputError(f"replicates is {replicates}. Give 2 or more.")
    runner = Runner.of(out, options)
    seed, reading = runner.seed, SourceOptions.of(options)
    stock, spec = fits.stock_and_model(fits.saved_fit(source) or source, model, priors, reading)
    if spec.method:
        raise InputError(f"'{spec.name}' is a classical method. Choose a model with a likelihood.")
    if out is not None:
        study_folder(out, "bootstrap")
    # Priors are scaled by the largest index, which must not move from one replicate to the next.
    size = spec.reference_biomass or reference_biomass(stock)
    spec = spec.model_copy(update={"reference_biomass": size})
    base = fits.refit(stock, spec, _AT_THE_MODE, None, seed)
    expected, kept = _expected(base)
    tasks = {f"replicate {i + 1}": (stock, spec, expected) for i in range(replicates)}
    outcomes = runner.run(_replicate, tasks, "Replicates")
    fit_table, problems = fits.fit_table(outcomes)
    problems += [] if base.converged else ["NOT CONVERGED: the fit to the real data."]
    found = [o.value["values"] for o in outcomes.values() if fits.status(o) == fits.CONVERGED]
    if len(found) < 2:
        raise InputError(f"Too few replicates could be fitted to go on. {problems[0]}")

    lower, upper = np.quantile(found, [0.05, 0.95], axis=0)
    table = _estimates(base).assign(se=np.std(found, axis=0, ddof=1), lower=lower, upper=upper)
    text = f"{len(found)} of {replicates} replicates reached a mode, and only those are used."
    if kept:
        text += f" These data are not resampled, so the intervals are too narrow: {kept}."
    scalars = table[table["year"].isna()].drop(columns="year")
    chart = Chart(
        "Spawning biomass",
        "The estimate from the real data, and the central 90% of the replicates' estimates.",
        partial(_draw, table[table["quantity"] == "spawning_biomass"]),
    )
    study = Study(
        kind="bootstrap",
        title=f"Bootstrap of {spec.name} on {stock.name}",
        tables={
            "estimates": table,
            "effective_sample_sizes": _sizes_table(stock, expected),
            "fits": fit_table,
        },
        summary=[("text", text), ("table", fits.readable(scalars))],
        charts={"biomass": chart},
        problems=problems,
        settings={"model": spec.name, "replicates": replicates, "seed": seed},
    )
    return fits.finish(study, out)


def effective_sizes(samples: NDArray, expected: NDArray) -> NDArray:
    """Return for each row of fish at age the size of a random sample that would fit as well."""
    observed = np.nan_to_num(samples) / np.nansum(samples, axis=-1, keepdims=True)
    misfit = np.maximum(((observed - expected) ** 2).sum(axis=-1), 1e-300)
    return np.floor((expected * (1 - expected)).sum(axis=-1) / misfit).clip(1, _MAX_SAMPLE_SIZE)


def resample(stock: Stock, expected: dict[str, dict[str, NDArray]], seed: int) -> Stock:
    """Return a stock with new data, given each table's fitted values by gear (NaN if unfitted)."""
    rng, data = np.random.default_rng(seed), stock.data.copy(deep=True)
    for survey, fitted in expected["index"].items():
        years = np.flatnonzero(~np.isnan(fitted))
        residuals = np.log(stock.values("index", survey)[years] / fitted[years])
        new = fitted[years] * np.exp(rng.choice(residuals, len(years)))
        data["index"].values[years, stock.surveys.index(survey)] = new
    for gear, fitted in expected["ages"].items():
        years = np.flatnonzero(~np.isnan(fitted).any(axis=1))
        real, proportions = stock.values("ages", gear)[years], fitted[years]
        sizes = effective_sizes(real, proportions)
        new = rng.multinomial(
            sizes.astype(int), proportions / proportions.sum(axis=1, keepdims=True)
        )
        # A row's total may be the only record of how many fish were aged.
        new = new * (np.nansum(real, axis=1) / sizes)[:, None] + 0 * real
        data["ages"].values[years, [*stock.fleets, *stock.surveys].index(gear)] = new
    return Stock(stock.metadata, data)


def _expected(fit: Fit) -> tuple[dict[str, dict[str, NDArray]], str]:
    """Return the fitted values of the data that can be resampled, and the names of the others."""
    fitted = fit.idata["fitted"].to_dataset().sel(statistic="median")
    expected: dict[str, dict[str, NDArray]] = {"index": {}, "ages": {}}
    kept = []
    for name, (kind, gear) in fit.results.data_sets.items():
        if kind not in expected:
            kept.append(name)
        elif kind in fitted:
            expected[kind][gear] = fitted[kind].sel(gear=gear).values
    if not any(expected.values()):
        raise InputError(
            f"Model '{fit.spec.name}' fits no index or age samples of {fit.stock.name}, and those "
            "are what this bootstrap resamples. Choose another model."
        )
    return expected, ", ".join(kept)


def _replicate(
    stock: Stock, spec: Spec, expected: dict[str, dict[str, NDArray]], seed: int
) -> dict[str, Any]:
    fit = fits.refit(resample(stock, expected, seed), spec, _AT_THE_MODE, None, seed)
    return {"convergence": fits.convergence(fit), "values": _estimates(fit)["estimate"].to_numpy()}


def _estimates(fit: Fit) -> pd.DataFrame:
    """Return at the mode the scalar parameters, the annual series and maturity at young ages."""
    mode, stock = fit.results.point_or_draws, fit.stock
    rows = [
        (name, None, mode[name][0])
        for name, info in fit.results.parameters.items()
        if info.free and mode[name].ndim == 1
    ]
    series = {name: mode[name][0] for name in _SERIES}
    if mode.is_estimated("maturity"):
        first = stock.first_fished_age() - stock.ages[0]
        for i in range(first, min(first + 2, len(stock.ages))):
            series[f"maturity_at_age_{stock.ages[i]}"] = mode.maturity[0, :, i]
    for name, values in series.items():
        rows += [(name, year, value) for year, value in zip(stock.years, values, strict=True)]
    return pd.DataFrame(rows, columns=["quantity", "year", "estimate"]).astype({"year": "Int64"})


def _sizes_table(stock: Stock, expected: dict[str, dict[str, NDArray]]) -> pd.DataFrame:
    rows: list[tuple] = []
    for gear, fitted in expected["ages"].items():
        years = ~np.isnan(fitted).any(axis=1)
        sizes = effective_sizes(stock.values("ages", gear)[years], fitted[years])
        rows += [(gear, *pair) for pair in zip(stock.years[years], sizes, strict=True)]
    return pd.DataFrame(rows, columns=["gear", "year", "effective_sample_size"])


def _draw(table: pd.DataFrame, ax: Any) -> Any:
    [ax] = panels(ax)
    band(ax, table["year"].astype(int), table.rename(columns={"estimate": "median"}))
    return finish(ax, "Spawning biomass (t)")
