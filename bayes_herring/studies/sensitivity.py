"""Sensitivity of the advice to priors and settings: from one fit, or by refitting."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_herring._util.errors import InputError
from bayes_herring._util.options import STUDY_OPTIONS, SourceOptions, shared_options
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.diagnostics.power_scaling import SENSITIVE, conflicts, power_scaling
from bayes_herring.diagnostics.predictive import prior_predictive
from bayes_herring.diagnostics.residuals import misfit
from bayes_herring.diagnostics.reweighting import Reweighter
from bayes_herring.fit import Fit
from bayes_herring.inference.options import Sampling
from bayes_herring.io.sources import Source
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.priors import Priors, PriorSource
from bayes_herring.model.spec import SpecSource
from bayes_herring.reporting.figures import studies as figures
from bayes_herring.reporting.html import Block
from bayes_herring.stock import Stock
from bayes_herring.studies import fits
from bayes_herring.studies.runner import Outcome, Runner
from bayes_herring.studies.study import Chart, Study, study_folder
from bayes_herring.studies.variants import BASE, Variant, variants

_FOR_A_MODE = ("dive-q-1", "weakly-informative")  # where there are no draws to power-scale
_PRIOR_DRAWS = 200
_HEADLINE = {
    "unfished_spawning_biomass": "B0",
    "spawning_biomass": "The last spawning biomass",
    "harvest": "The harvest",
}


@shared_options(*STUDY_OPTIONS)
def sensitivity(
    source: Source | Fit,
    model: SpecSource | None = None,
    priors: PriorSource | Sequence[PriorSource] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    one_at_a_time: bool = False,
    reweight: bool = False,
    out: str | Path | None = None,
    **options: Any,
) -> Study:
    """Find how the advice depends on the priors, the data's weights and the model's settings.

    A sampled base fit is power-scaled, which needs no refit. Scenarios from `priors` and `grid`
    are then set beside it.

    Parameters
    ----------
    source : Stock, Fit, str or Path
        A stock, a bundled example, a data file or folder, or a fit or its folder. A fit gives its
        data, its model and its harvest rule. It is then the base, unless `model` is given.
    model : str, Path, mapping or Spec, optional
        A shipped model, a TOML file, or a mapping like one; by default the source's own.
    priors : str, Path or mapping, or a list of them, optional
        Sets of priors, each of which is one scenario.
    grid : mapping, optional
        Values to try, by name: a parameter to fix (``"catch_sd"``), a prior's hyperparameter
        (``"spawn_catchability.sd"``) or a setting (``"data_weights.ages"``).
    one_at_a_time : bool, default False
        Vary each name of the grid alone, instead of crossing them.
    reweight : bool, default False
        Get the scenarios from the base fit's draws by importance sampling, instead of refitting.
    out : str or Path, optional
        A folder for the tables, figures and report. An interrupted study resumes from it.

    Returns
    -------
    Study
        Its tables are ``decision``, ``estimates``, ``timeseries``, ``misfit`` and ``fits``; and
        where they apply, ``effects``, ``power_scaling``, ``conflicts``, ``prior_biomass`` and
        ``prior_data``.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> grid = {"spawn_catchability.sd": [0.1, 0.5]}
    >>> effects = bh.sensitivity("haida-gwaii", grid=grid, mode=True, workers=1)["effects"]
    """
    runner = Runner.of(out, options)
    sampling, reading = runner.sampling(options), SourceOptions.of(options)
    saved = fits.saved_fit(source)
    stock, spec = fits.stock_and_model(saved or source, model, None, reading)
    rule = saved and saved.advice.rule
    saved = saved if model is None else None
    if saved and saved.results.method == "mode":  # compare a mode only with modes
        sampling = sampling.model_copy(update={"mode": True})
    elif saved and sampling.mode:
        saved = None
    sets = fits.listed(priors)
    if spec.method and (sets or not grid):
        raise InputError(
            f"'{spec.name}' is a classical method and has no priors. Give a grid over one of its "
            f"settings, as method.NAME: {', '.join(list(dict(spec.method))[1:]) or 'it has none'}."
        )
    if reweight and (sampling.mode or spec.method):
        raise InputError("Reweighting needs draws from the posterior. Sample the model, or refit.")
    if sampling.mode and not sets and not grid:
        sets = _sets_that_apply(stock, spec)
    scenarios = variants(stock, spec, sets, grid or {}, one_at_a_time)
    if scenarios and not spec.method:
        # A misspelt data set shows only when the model is built, and would fail every fit.
        assemble(stock, spec.model_copy(update={"data_weights": _weights_named(scenarios)}))
    if out is not None:
        study_folder(out, "sensitivity")

    specs = {name: each.spec for name, each in scenarios.items()}
    tasks: dict[str, tuple] = {
        BASE: (saved or stock, spec, sampling, rule, specs if reweight else {})
    }
    if not reweight:
        tasks |= {name: (stock, each, sampling, rule, None) for name, each in specs.items()}
    outcomes = runner.run(_task, tasks, "Scenarios")
    fits.require_one(outcomes, [BASE])
    for name, (value, error) in outcomes[BASE].value["reweighted"].items():
        outcomes[name] = Outcome(value, error, outcomes[BASE].seed)

    study = _of_scenarios(stock, outcomes, scenarios)
    settings = {"model": spec.name, "reweight": reweight, "sampling": sampling.model_dump()}
    return fits.finish(replace(_with_one_fit(study, outcomes[BASE].value), settings=settings), out)


def _sets_that_apply(stock: Stock, spec: Spec) -> list[str]:
    """Return those of the default scenarios that have a prior for some parameter of the model."""
    used = {info.key[1] for info in assemble(stock, spec).parameters.values()}
    return [
        name for name in _FOR_A_MODE if used & {key[1] for key, _ in Priors.load(name).entries()}
    ]


def _weights_named(scenarios: Mapping[str, Variant]) -> dict[str, float]:
    return {name: 1.0 for each in scenarios.values() for name in each.spec.data_weights}


def _task(
    given: Stock | Fit,
    spec: Spec,
    sampling: Sampling,
    rule: HarvestRule | None,
    to_reweight: Mapping[str, Spec] | None,
    seed: int,
) -> dict[str, Any]:
    """Fit a scenario; or, if `to_reweight` is not None, the base with all that follows from it."""
    fit = given if isinstance(given, Fit) else fits.refit(given, spec, sampling, rule, seed)
    result = fits.summarise_fit(fit) | {"misfit": misfit(fit.results)}
    if to_reweight is None:
        return result
    result |= {"reweighted": _reweighted(fit, to_reweight) if to_reweight else {}, "skipped": []}
    if not spec.method:
        biomass, checks = prior_predictive(fit.stock, spec, _PRIOR_DRAWS, seed)
        result |= {"prior_biomass": biomass, "prior_data": checks.cells, "skipped": checks.skipped}
    if fit.results.is_sampled:
        result["power_scaling"] = power_scaling(fit.advice)
        result["conflicts"] = conflicts(fit.results)
    else:
        result["skipped"].append("There is no power-scaling: it needs draws from the posterior.")
    return result


def _reweighted(fit: Fit, specs: Mapping[str, Spec]) -> dict[str, tuple[Any, str | None]]:
    reweighter, results = Reweighter(fit.results), dict[str, tuple[Any, str | None]]()
    for name, spec in specs.items():
        try:
            idata, weights, notes = reweighter(spec)
        except InputError as error:
            results[name] = (None, str(error))
            continue
        result = fits.summarise_fit(Fit(idata))
        result["notes"] = list(dict.fromkeys(result["notes"] + notes))
        convergence = result["convergence"]
        convergence |= {"method": "reweighted", "pareto_k": weights.pareto_k}
        convergence["effective_draws"] = weights.effective_draws
        if not weights.reliable:
            convergence["converged"] = False
            convergence["problems"] += [
                f"its importance weights are unreliable (Pareto k {weights.pareto_k:.2f}, ESS "
                f"{weights.effective_draws:.0f}). Refit it instead"
            ]
        results[name] = (result, None)
    return results


def effects(
    status: pd.DataFrame, decision: pd.DataFrame, levels: Mapping[str, Mapping[str, str]]
) -> pd.DataFrame:
    """Return the relative change from the base at each level of each factor.

    In a crossed grid it is the mean over the other factors, and is left out unless all of those
    scenarios converged. So is a change from a base of 0.
    """
    values = status[status["status"] == fits.CONVERGED].pivot(
        index="scenario", columns="quantity", values="median"
    )
    if len(decision):
        average = decision[decision["recruitment"] == "average"].set_index("scenario")
        values["harvest"] = average["harvest"]
    cells: dict[tuple[str, str], list[str]] = {}
    for name, own in levels.items():
        for factor_and_level in own.items():
            cells.setdefault(factor_and_level, []).append(name)
    rows = [
        (factor, level, quantity, values.loc[names, quantity].mean() / base - 1)
        for quantity in _HEADLINE
        if BASE in values.index and (base := values.loc[BASE].get(quantity, 0)) > 0
        for (factor, level), names in cells.items()
        if set(names) <= set(values.index)
    ]
    return pd.DataFrame(rows, columns=["factor", "level", "quantity", "change"]).dropna()


def _of_scenarios(
    stock: Stock, outcomes: Mapping[str, Outcome], scenarios: Mapping[str, Variant]
) -> Study:
    # A grid's table has a column for each of its factors.
    factors = list(dict.fromkeys(f for v in scenarios.values() for f, at in v.levels.items() if at))
    levels = {name: each.levels for name, each in scenarios.items()}
    labels = {
        name: {"scenario": name} | {f: levels.get(name, {}).get(f, "") for f in factors}
        for name in outcomes
    }
    tables = {part: fits.stack_tables(outcomes, part, labels) for part in (*fits.PARTS, "misfit")}
    tables["fits"], problems = fits.fit_table(outcomes)
    summary: list[Block] = [("table", fits.side_by_side(outcomes, "Scenario"))]
    summary += fits.method_note(tables["fits"])
    notes, charts = fits.notes_of(outcomes), {}
    # A scenario that changes nothing would pass for evidence that the advice is robust.
    summary += [note for note in notes if "has no effect: model" in note[1]]
    summary += [note for note in notes if note[1].endswith(fits.STAND_IN)]
    if scenarios:
        tables["effects"] = changes = effects(tables["estimates"], tables["decision"], levels)
        if len(changes):
            charts["tornado"] = Chart(
                "What moves the advice", _TORNADO, partial(figures.tornado, changes)
            )
        biomass = tables["timeseries"].query("quantity == 'spawning_biomass'")
        charts["biomass"] = Chart(
            "Biomass", _BIOMASS, partial(figures.overlay, biomass, "scenario")
        )
        refitted = len(tables["misfit"]) and tables["misfit"]["scenario"].nunique() > 1
        if refitted and any(factor.startswith("data_weights") for factor in factors):
            draw = partial(figures.misfit, tables["misfit"])
            charts["misfit"] = Chart("The fit to each data set", _MISFIT, draw)
    details = fits.section("The fits", tables["fits"]) + [n for n in notes if n not in summary]
    title = f"{stock.name}: sensitivity of the advice"
    return Study("sensitivity", title, tables, summary, charts, details, problems)


def _with_one_fit(study: Study, base: Mapping[str, Any]) -> Study:
    """Add what the base fit alone shows."""
    names = ("power_scaling", "conflicts", "prior_biomass", "prior_data")
    tables = {name: base[name] for name in names if len(base.get(name, ()))}
    summary: list[Block] = []
    charts, details = {}, list(study.details)
    if (scaled := tables.get("power_scaling")) is not None:
        summary += [("lead", line) for line in _findings(scaled, base["conflicts"])]
        summary.append(("note", _LOCAL))
        if unreliable := scaled.loc[~scaled["reliable"], "component"].unique().tolist():
            text = "The importance weights for powers of 0.8 and 1.25 are unreliable for"
            summary.append(("note", f"{text}: {', '.join(unreliable)}. Refit to see such changes."))
        charts["power_scaling"] = Chart(
            "Power-scaling", _POWER, partial(figures.power_scaling, scaled)
        )
        details = fits.section("Priors and data", base["conflicts"], _CONFLICT) + details
    elif len(study["fits"]) == 1:
        summary.append(("lead", _NOTHING_VARIED))
    charts |= study.charts
    if "prior_biomass" in tables:
        fitted = base["timeseries"].query("quantity == 'spawning_biomass'")
        draw = partial(figures.prior_and_posterior, tables["prior_biomass"], fitted)
        charts["prior_biomass"] = Chart("Biomass under the priors alone", _PRIOR, draw)
    if "prior_data" in tables and len(annual := tables["prior_data"].query("age.isna()")):
        draw = partial(figures.replicates, annual)
        charts["prior_data"] = Chart("Data under the priors alone", _PRIOR_DATA, draw)
    summary += [*study.summary, *(("small", reason) for reason in base["skipped"])]
    return replace(
        study, tables={**tables, **study.tables}, summary=summary, charts=charts, details=details
    )


def _findings(scaled: pd.DataFrame, diagnoses: pd.DataFrame) -> list[str]:
    lines = []
    priors = scaled[(scaled["kind"] == "prior") & (scaled["component"] != "all priors")]
    for quantity, name in _HEADLINE.items():
        if (own := priors[priors["quantity"] == quantity].dropna(subset="change")).empty:
            continue
        clear = (own["sensitivity"] >= SENSITIVE) & (own["change"].abs() > 2 * own["change_se"])
        found = own[clear].sort_values("change", key=np.abs, ascending=False)
        moves = ", ".join(f"{row.component} {row.change:+.0%}" for row in found.itertuples())
        lines.append(
            f"{name} is sensitive to these priors (its change if one counted double): {moves}."
            if moves
            else f"{name} is not sensitive to any one prior."
        )
    conflicting = diagnoses.loc[diagnoses["diagnosis"] == "conflict", "parameter"]
    return [*lines, f"Priors in conflict with the data: {', '.join(conflicting) or 'none'}."]


_NOTHING_VARIED = (
    "Nothing was varied, so this says nothing of sensitivity. Give other priors or a grid, or "
    "sample the model for power-scaling."
)
_LOCAL = (
    "That test is local: it asks what happens if a prior counts a little more or less. A prior "
    "centred elsewhere, above all for q, can still move the advice. Try one with priors or a grid."
)
_POWER = (
    "The change in each quantity's mean if a prior, a process or a data set counted double, to "
    "first order. Darker cells are more sensitive, in spread as well as in position. Large data "
    "sets and processes carry the most Monte Carlo error; see change_se in the table."
)
_CONFLICT = (
    "A sensitivity of 0.05 or more matters. Surprise is the distance from the prior to what the "
    "data say, in standard deviations: 2 or more is a conflict, which one parameter in twenty "
    "shows by chance."
)
_TORNADO = (
    "The largest fall and rise that each factor gives, labelled with its value. The harvest is "
    "for average recruitment. Fits that did not converge are left out."
)
_BIOMASS = (
    "Each scenario's median, and the base fit's 90% interval. A dashed line did not converge."
)
_MISFIT = (
    "Each data set's unweighted sum of squares, over its least in any scenario. Two data sets "
    "conflict where one's fit improves only as the other's worsens."
)
_PRIOR = "Medians and 90% intervals. The prior should be much the wider, and hold the posterior."
_PRIOR_DATA = "The data (dots), over the median and 90% interval of data drawn from the priors."
