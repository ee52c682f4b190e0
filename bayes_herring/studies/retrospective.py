"""Retrospective analysis, and one-year-ahead forecasts of the survey indices."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayes_herring._util.errors import InputError
from bayes_herring._util.options import STUDY_OPTIONS, SourceOptions, shared_options
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.diagnostics.forecast_skill import (
    can_be_forecast,
    forecast_indices,
    skill,
    withheld,
)
from bayes_herring.fit import Fit
from bayes_herring.inference.convergence import rhat_and_ess
from bayes_herring.inference.options import Sampling
from bayes_herring.io.sources import Source
from bayes_herring.model import Spec
from bayes_herring.model.core.priors import PriorSource
from bayes_herring.model.spec import SpecSource
from bayes_herring.reporting.figures import studies as figures
from bayes_herring.reporting.html import Block
from bayes_herring.stock import Stock
from bayes_herring.stock.tables import CATCH_TABLES, SAMPLE_TABLES
from bayes_herring.studies import fits
from bayes_herring.studies.runner import Outcome, Runner
from bayes_herring.studies.study import Chart, Study, study_folder

QUANTITIES = ("spawning_biomass", "recruitment", "fishing_mortality")
_MIN_YEARS = 3  # that a stock may have
# The survey's own error dwarfs the Monte Carlo error of a short run: at this ESS it is a tenth
# of the forecast's s.d. at most.
_MAX_RHAT, _MIN_ESS = 1.05, 100
_SHORT_RUNS = (
    Sampling(chains=2, draws=400, tune=100, attempts=1),
    Sampling(chains=2, draws=1000, tune=150, attempts=1, target_accept=0.97),
)


@shared_options(*STUDY_OPTIONS)
def retro(
    source: Source | Fit,
    model: SpecSource | Sequence[SpecSource] | None = None,
    priors: PriorSource | None = None,
    *,
    peels: int = 5,
    forecasts: bool = True,
    out: str | Path | None = None,
    **options: Any,
) -> Study:
    """Run a retrospective analysis, and forecast each removed year's survey indices.

    Parameters
    ----------
    source : Stock, Fit, str or Path
        A stock, a bundled example, a data file or folder, or a fit or its folder. A fit gives its
        data, its model and its harvest rule.
    model : str, Path, mapping or Spec, optional
        A shipped model, a TOML file, or a mapping like one; by default the source's own.
        A list of models is set side by side.
    priors : str, Path or mapping, optional
        Priors that override the model's own: a shipped set, a TOML file, or a mapping like one.
    peels : int, default 5
        The model is refitted without the last 1 to this many years. Where surveys run past the
        catch, each peel keeps that lead.
    forecasts : bool, default True
        Also forecast each of those years' indices from its catch and the earlier data. This takes
        one more fit for each year.
    out : str or Path, optional
        A folder for the tables, figures and report. An interrupted study resumes from it.

    Returns
    -------
    Study
        Its tables are ``mohns_rho``, ``errors``, ``timeseries``, ``decision``, ``forecasts``,
        ``forecast_skill`` and ``fits``.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> rho = bh.retro("iceland", "xsa", peels=3, workers=1)["mohns_rho"]
    """
    runner = Runner.of(out, options)
    sampling, reading = runner.sampling(options), SourceOptions.of(options)
    saved = fits.saved_fit(source)
    problems = [
        fits.stock_and_model(saved or source, each, priors, reading)
        for each in fits.listed(model) or [None]
    ]
    stock, rule = problems[0][0], saved and saved.advice.rule
    most = len(stock.years) - _MIN_YEARS - survey_lead(stock)
    if not 1 <= peels <= most:
        raise InputError(
            f"peels is {peels}, and {stock.name} has {len(stock.years)} years. Give 1 to {most}."
        )
    if out is not None:
        study_folder(out, "retro")

    tasks, peeled, ahead = {}, {}, {}
    names = fits.distinct(spec.name for _, spec in problems)
    for name, (whole, spec) in zip(names, problems, strict=True):
        for peel in range(peels + 1):
            cut = whole.until(year := int(whole.years[-1]) - peel)
            own = as_known_in(whole, year), _windows_until(spec, year)
            tasks[key := f"{name} to {year}"] = (*own, sampling, rule, False)
            peeled[key] = {"model": name, "peel": peel, "last_year": year}
            if forecasts and peel < peels and not spec.method and can_be_forecast(cut):
                tasks[key := f"{name} forecast of {year}"] = (cut, spec, sampling, rule, True)
                ahead[key] = {"model": name}
    # The long tasks go first, so that the workers end together.
    outcomes = runner.run(_task, {key: tasks[key] for key in (*peeled, *ahead)}, "Peels")
    fits.require_one(outcomes, [key for key, own in peeled.items() if not own["peel"]])

    settings = {"models": names, "peels": peels, "sampling": sampling.model_dump()}
    unscored = names if forecasts else []
    return fits.finish(_study(stock, outcomes, peeled, ahead, unscored, settings), out)


def survey_lead(stock: Stock) -> int:
    """Return how many years the data run past the last that has any record of catch."""
    known = (np.isfinite(stock.values(name)).reshape(len(stock.years), -1) for name in CATCH_TABLES)
    return int(np.hstack([*known]).any(axis=1)[::-1].argmax())


def as_known_in(stock: Stock, year: int) -> Stock:
    """Return the stock as an assessment that ended in an earlier year would have had it.

    Where surveys run past the catch, the peel's last years lack each series that the real ones do.
    """
    cut, lead = stock.until(year), survey_lead(stock)
    if not lead:
        return cut
    data = cut.data.copy(deep=True)
    for name in {*CATCH_TABLES, *SAMPLE_TABLES}.intersection(data):
        real = stock.values(name)[-lead:]
        data[name].values[-lead:][np.isnan(real.reshape(*real.shape[:2], -1)).all(axis=2)] = np.nan
    return Stock(cut.metadata, data, assumptions=cut.assumptions)


def _windows_until(spec: Spec, year: int) -> Spec:
    """Move any window of the advice that ends after a peel back, so that it ends with the peel."""
    windows = [
        years and tuple(each - max(years[1] - year, 0) for each in years)
        for years in (spec.advice.weight_years, spec.advice.mortality_years)
    ]
    return spec.model_copy(update={"advice": spec.advice.windowed(*windows)})


def _task(
    stock: Stock, spec: Spec, sampling: Sampling, rule: HarvestRule | None, ahead: bool, seed: int
) -> dict[str, Any]:
    if ahead:
        return hindcast(stock, spec, sampling, seed)
    return fits.summarise_fit(fits.refit(stock, spec, sampling, rule, seed))


def hindcast(stock: Stock, spec: Spec, sampling: Sampling, seed: int) -> dict[str, Any]:
    """Forecast the last year's indices from its catch and all earlier data.

    Short runs of NUTS are tried first, and the study's own sampling if they fall short.
    """
    known = withheld(stock)
    limits = {"cores": sampling.cores, "max_gradients": sampling.max_gradients}
    for short in () if sampling.mode else (run.model_copy(update=limits) for run in _SHORT_RUNS):
        if _long_enough(fit := fits.refit(known, spec, short, None, seed)):
            convergence = fits.convergence(fit) | {"converged": True, "problems": []}
            break
    else:
        convergence = fits.convergence(fit := fits.refit(known, spec, sampling, None, seed))
    forecasts = forecast_indices(stock, spec, fit.results.draws, np.random.default_rng(seed))
    return {"convergence": convergence, "forecasts": forecasts}


def _long_enough(fit: Fit) -> bool:
    biomass, checks = (
        fit.idata["posterior"].dataset["spawning_biomass"].values[..., -1],
        fit.diagnostics,
    )
    mixed = (checks["max_rhat"] or np.inf) <= _MAX_RHAT and not checks["divergences"]
    return bool(mixed and rhat_and_ess(biomass[None])[1, 0] >= _MIN_ESS)


def terminal_errors(timeseries: pd.DataFrame, lead: int = 0) -> pd.DataFrame:
    """Set each peel's last estimates beside those of the same year from all the data.

    The relative error is NaN where the full fit's value is 0, as F is in a closure. F is compared
    in the last year with a catch, which is `lead` years before the end.
    """
    series = timeseries[timeseries["quantity"].isin(QUANTITIES)]
    if lead:
        late = series["year"] > series["last_year"] - lead
        series = series[~(late & (series["quantity"] == "fishing_mortality"))]
    full, peels = series[series["peel"] == 0], series[series["peel"] > 0]
    last = peels["year"] == peels.groupby(["model", "peel", "quantity"])["year"].transform("max")
    keys = ["model", "quantity", "year"]
    full = full[[*keys, "median", "status"]].rename(columns={"median": "full", "status": "other"})
    table = peels[last].drop(columns="last_year", errors="ignore").merge(full, on=keys)
    # For a method that ends before the data do, the first peel may remove nothing.
    table = table[table["year"] < table["model"].map(full.groupby("model")["year"].max())]
    table = table.drop_duplicates(keys, keep="last")
    table["relative_error"] = table["median"] / table["full"].where(table["full"] > 0) - 1
    table["status"] = table.pop("status").where(
        table.pop("other") == fits.CONVERGED, fits.NOT_CONVERGED
    )
    return table.reset_index(drop=True)


def mohns_rho(errors: pd.DataFrame) -> pd.DataFrame:
    """Return the mean relative error of the converged peels, with a 90% t interval.

    `within` is the proportion of those peels whose own 90% interval holds the full fit's estimate.
    """
    rows = []
    for (model, quantity), every in errors.groupby(["model", "quantity"], sort=False):
        used = every[every["status"] == fits.CONVERGED].dropna(subset="relative_error")
        values, bounded = used["relative_error"], used.dropna(subset="lower")
        margin = values.sem() * stdtrit(len(values) - 1, 0.95)
        within = bounded["full"].between(bounded["lower"], bounded["upper"]).mean()
        rho, unchecked = values.mean(), every["relative_error"].mean()
        rows.append(
            (model, quantity, rho, rho - margin, rho + margin, len(used), within, unchecked)
        )
    columns = ["model", "quantity", "rho", "lower", "upper", "peels", "within"]
    return pd.DataFrame(rows, columns=[*columns, "rho_with_unconverged"])


def forecast_skill(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Score each model's converged forecasts, series by series and, if it has several, together."""
    rows = []
    used = forecasts[forecasts["status"] == fits.CONVERGED] if len(forecasts) else forecasts
    for model, own in used.groupby("model", sort=False) if len(used) else ():
        parts = list(own.groupby(["kind", "gear"], sort=False))
        for (kind, gear), part in parts + [(("all", "all"), own)] * (len(parts) > 1):
            rows.append({"model": model, "kind": kind, "gear": gear} | skill(part))
    return pd.DataFrame(rows)


def _study(
    stock: Stock,
    outcomes: Mapping[str, Outcome],
    peeled: Mapping[str, dict[str, Any]],
    ahead: Mapping[str, dict[str, Any]],
    to_score: list[str],
    settings: dict[str, Any],
) -> Study:
    series = fits.stack_tables(outcomes, "timeseries", peeled)
    errors = terminal_errors(series, lead := survey_lead(stock))
    forecasts = fits.stack_tables(outcomes, "forecasts", ahead)
    rho, scores = mohns_rho(errors), forecast_skill(forecasts)
    fit_table, problems = fits.fit_table(outcomes)
    tables = {
        "mohns_rho": rho,
        "errors": errors,
        "timeseries": series,
        "decision": fits.stack_tables(outcomes, "decision", peeled),
        "forecasts": forecasts,
        "forecast_skill": scores,
        "fits": fit_table,
    }

    biomass = rho[rho["quantity"] == "spawning_biomass"]
    summary: list[Block] = [("lead", _finding(row)) for row in biomass.itertuples()]
    shown = rho if problems else rho.drop(columns="rho_with_unconverged")
    summary += fits.section("Mohn's rho", shown, _RHO + _LEAD * bool(lead))
    summary += fits.section("Forecasts of the indices, one year ahead", scores, _SKILL)
    for name in to_score:
        if not len(forecasts) or name not in forecasts["model"].values:
            summary.append(("note", f"{name}: {_NO_FORECASTS}"))
    summary += fits.method_note(fit_table)

    charts = {}
    for quantity in (each for each in QUANTITIES if each in series["quantity"].values):
        rows, title = series[series["quantity"] == quantity], quantity.replace("_", " ")
        charts[quantity] = Chart(f"Peels of {title}", _PEELS, partial(figures.peels, rows))
    if len(forecasts):
        charts["forecasts"] = Chart("Forecasts", _FORECASTS, partial(figures.forecasts, forecasts))
    own = {key: outcomes[key] for key in peeled}
    details = fits.section("The advice from each peel", fits.side_by_side(own, "Fit"))
    details += fits.section("The fits", fit_table) + fits.notes_of(own)
    title = f"{stock.name}: retrospective analysis"
    return Study("retro", title, tables, summary, charts, details, problems, settings)


def _finding(row: Any) -> str:
    if np.isnan(row.rho):
        return f"{row.model}: there is no Mohn's rho, as too few fits converged."
    side = "above" if row.rho > 0 else "below"
    interval = f", 90% interval {row.lower:+.2f} to {row.upper:+.2f}" if row.peels > 1 else ""
    return (
        f"{row.model}: the last year's spawning biomass was on average {abs(row.rho):.0%} {side} "
        f"its later estimate (Mohn's rho {row.rho:+.2f}{interval})."
    )


_RHO = (
    "Rho is the mean of (peel - full) / full over converged peels. Its 90% interval takes the "
    "peels as independent, so it is too narrow where errors run in one direction for years. "
    "Within is the proportion of peels whose own 90% interval holds the full fit's estimate."
)
_LEAD = (
    " The surveys run past the catch, and so they do in each peel. F is compared in the last year "
    "with a catch."
)
_SKILL = (
    "Each year is forecast from its catch and the earlier data. A MASE under 1 beats the latest "
    "observed value. Bias is the mean log ratio of forecast to index. Coverage of the 90% "
    "interval should be near 0.9. A higher log score is better. Compare models "
    "only where they have the same number of forecasts."
)
_NO_FORECASTS = (
    "no index was forecast. That needs a model with a distribution for its indices, and index "
    "values in the peeled years."
)
_PEELS = (
    "The fit to all the data in black, with its 90% interval, and each peel ending in a dot. "
    "A dashed line did not converge."
)
_FORECASTS = (
    "Each index value, and its forecast from the year before with a 90% interval. An index by age "
    "is shown as its geometric mean over the ages that all models fit, without an interval. "
    "A cross did not converge."
)
