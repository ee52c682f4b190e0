"""Model comparison: fits side by side, ranked where their likelihoods can be compared."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_herring._util import library
from bayes_herring._util.errors import InputError
from bayes_herring._util.options import STUDY_OPTIONS, SourceOptions, shared_options
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.rule_sources import rule_of
from bayes_herring.advice.short_term.changes import change_in_advice, is_update
from bayes_herring.diagnostics import loo
from bayes_herring.diagnostics.importance import MAX_PARETO_K
from bayes_herring.fit import Fit
from bayes_herring.inference.options import Sampling
from bayes_herring.io.sources import Source
from bayes_herring.model import Spec
from bayes_herring.model.core.priors import Priors, PriorSource
from bayes_herring.model.spec import SpecSource
from bayes_herring.reporting.figures import studies as figures
from bayes_herring.reporting.html import Block
from bayes_herring.reporting.text import rounded, signed
from bayes_herring.stock import Stock
from bayes_herring.studies import fits, ranking
from bayes_herring.studies.runner import Outcome, Runner
from bayes_herring.studies.study import Chart, Study, study_folder

Entry = tuple[str, Stock | Fit, Spec, HarvestRule]  # a fit already made, or the data for one
_CRITERIA = {"loo": "LOO", "aicc": "AICc"}
_TIME_VARYING_FORMS = ("constant", "random_walk", "decades")
_METHODS_AT_AGE = ("amci", "adapt", "xsa")
_CLEAR = 2  # standard errors
_PARTS = {
    "expected": "What the earlier fit expected",
    "stock": "Revised estimate of the stock",
    "recruits": "Incoming recruits",
    "mortality_and_weights": "M and weights",
    "reference_points": "Reference points",
    "rule": "The rule",
}


@shared_options(*STUDY_OPTIONS)
def compare(
    source: Source | Fit | Sequence[Source | Fit] | Mapping[str, Source | Fit],
    model: SpecSource | Sequence[SpecSource] | None = None,
    priors: PriorSource | None = None,
    *,
    out: str | Path | None = None,
    **options: Any,
) -> Study:
    """Set fits side by side, and rank by PSIS-LOO and AICc those with comparable likelihoods.

    Given two fits of one stock that end in different years, also say why the advice changed.

    Parameters
    ----------
    source : Stock, Fit, str or Path, or a list or mapping of them
        Stocks, data files or fits; a mapping gives them names. Fits are used as they are. One
        alone is compared with the models named, or else with the usual alternatives.
    model : str, Path, mapping or Spec, or a list of them, optional
        The models to fit to each stock.
    priors : str, Path or mapping, optional
        Priors that override the model's own: a shipped set, a TOML file, or a mapping like one.
    out : str or Path, optional
        A folder for the tables, figures and report. An interrupted study resumes from it.

    Returns
    -------
    Study
        Its tables are ``decision``, ``estimates``, ``timeseries``, ``pointwise``, ``fits`` and
        ``not_ranked``, which gives the reasons; and where they apply, ``loo``, ``aicc`` and
        ``averaged_decision``, the advice under the stacking weights, and ``advice_change``.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> study = bh.compare("iceland", ["catch-at-age", "xsa"], mode=True, workers=1)
    >>> decisions = study["decision"]
    """
    runner = Runner.of(out, options)
    sampling, reading = runner.sampling(options), SourceOptions.of(options)
    entries = _entries(source, fits.listed(model), priors, reading)
    if out is not None:
        study_folder(out, "compare")
    names = fits.distinct(entry[0] for entry in entries)
    tasks = {name: (*entry[1:], sampling) for name, entry in zip(names, entries, strict=True)}
    outcomes = runner.run(_task, tasks, "Models")
    fits.require_one(outcomes, names)
    stocks = dict.fromkeys(_stock(entry[1]).name for entry in entries)
    rules = {name: task[2] for name, task in tasks.items()}
    settings = {"models": names, "sampling": sampling.model_dump()}
    study = _study(", ".join(stocks), outcomes, rules, settings)
    return fits.finish(_with_change_in_advice(study, [entry[1] for entry in entries]), out)


def _with_change_in_advice(study: Study, given: Sequence[Stock | Fit]) -> Study:
    """Lead with why the advice changed, if the fits are an assessment and its update."""
    pair = [each.advice for each in given if isinstance(each, Fit)]
    if not len(pair) == len(given) == 2:
        return study
    earlier, later = sorted(pair, key=lambda advice: advice.stock.years[-1])
    if not is_update(earlier.stock, later.stock):
        return study
    try:
        table = change_in_advice(earlier, later)
    except InputError as error:
        note: Block = ("note", f"The change in advice cannot be split into parts: {error}")
        return replace(study, summary=[*study.summary, note])
    is_stand_in = earlier.rule_is_stand_in or later.rule_is_stand_in
    subject = "Stand-in harvest" if is_stand_in else "Advice"
    (before, *_, after), (old, *_, new) = table["year"], table["catch"]
    labels = [f"{subject} for {before}", *_PARTS.values(), f"{subject} for {after}"]
    lead = f"The {subject.lower()} is {rounded(new)} t for {after}, and was {rounded(old)} t "
    lead += f"for {before}."
    if (largest := table.loc[table["change"].abs().idxmax()])["change"]:
        lead += (
            f" The largest part of the change is {signed(largest['change'])} t: "
            f"{_PARTS[largest['part']]}."
        )
    shown = {"Part": labels, "Change (t)": table["change"].map(signed), "Catch (t)": table["catch"]}
    blocks: list[Block] = [("lead", lead), ("table", pd.DataFrame(shown)), ("small", _CHANGE)]
    chart = Chart("Why the advice changed", _WATERFALL, partial(figures.waterfall, table, labels))
    return replace(
        study,
        tables={"advice_change": table, **study.tables},
        summary=[*blocks, *(each for each in study.summary if each != ("lead", _UNRANKED))],
        charts={"advice_change": chart, **study.charts},
    )


def _stock(given: Stock | Fit) -> Stock:
    return given.stock if isinstance(given, Fit) else given


def _entries(sources: Any, models: list[Any], priors: Any, reading: SourceOptions) -> list[Entry]:
    named = (
        sources.items() if isinstance(sources, Mapping) else [("", s) for s in fits.listed(sources)]
    )
    entries: list[Entry] = []
    for label, source in named:
        if saved := fits.saved_fit(source):
            folder = Path(source).resolve().stem if isinstance(source, str | Path) else ""
            name = str(label) or (folder if len(named) > 1 else "") or saved.results.model.name
            entries.append((name, saved, saved.spec, saved.advice.rule))
        own = fits.without_settings(reading) if saved else reading
        for model in models or ([] if saved and priors is None else [None]):
            stock, spec = fits.stock_and_model(saved or source, model, priors, own)
            name = f"{label} {spec.name}" if label and models else str(label) or spec.name
            rule = saved.advice.rule if saved else rule_of(stock)
            if not any(spec == e[2] and stock == _stock(e[1]) for e in entries):
                entries.append((name, stock, spec, rule))
    if not entries:
        raise InputError("There is nothing to compare. Give a stock, or some fits.")
    if len(entries) == 1:
        _, given, spec, rule = entries[0]
        if isinstance(given, Fit):  # its alternatives would lack any edits
            given.results.model.check_rebuildable()
        stock = _stock(given)
        others = [fits.stock_and_model(stock, None, None, None)[1]] if models else []
        others = [each for each in others if each != spec] or _alternatives(stock, spec)
        entries += [(each.name, stock, each, rule) for each in others]
    if len({_stock(entry[1]).name for entry in entries}) > 1:
        return [(f"{_stock(given).name}: {name}", given, *rest) for name, given, *rest in entries]  # type: ignore[misc]
    return entries


def _alternatives(stock: Stock, spec: Spec) -> list[Spec]:
    """Return the models that a reviewer would ask about first."""
    shipped = library.shipped("models")
    if spec.method or spec.mortality.form == "given":
        names = (
            ["state-space", "catch-at-age", *_METHODS_AT_AGE]
            if "catch_at_age" in stock.data
            else ["herring"]
        )
        return [Spec.load(name) for name in names if name != spec.name and name in shipped]
    if (own := getattr(spec.mortality, "varying", None)) is None:
        changes: dict[str, Any] = {"one M": "same_at_all_ages"}
    else:
        changes = {f"{f} M": {"varying": f} for f in _TIME_VARYING_FORMS if f != own.form}
    # A model with priors of its own may have none for another time-varying process.
    spare = {n: p for n, p in Priors.load("default").general.items() if "natural_mortality" in n}
    base = spec.model_copy(update={"priors": Priors(general=spare).updated(spec.priors)})
    return [
        base.updated({"name": f"{spec.name}, {label.replace('_', ' ')}", "mortality": change})
        for label, change in changes.items()
    ]


def _task(
    given: Stock | Fit, spec: Spec, rule: HarvestRule, sampling: Sampling, seed: int
) -> dict[str, Any]:
    fit = given if isinstance(given, Fit) else fits.refit(given, spec, sampling, rule, seed)
    results, data = fit.results, fit.stock.data
    tables = {name: loo.checksum(data[name]) for name in ("year", "age", *data)}
    result = fits.summarise_fit(fit) | {"data": tables, "scales": {}}
    result["stand_in"] = fit.advice.rule_is_stand_in
    if not spec.method:
        result["scales"] = loo.likelihood_scales(results, spec)
        result["information"] = loo.aicc(results)
    if results.is_sampled and not spec.method:
        result["loo"] = loo.leave_one_out(results)
        result["draws"] = ranking.draws_to_average(fit.advice)
    return result


def _study(
    stock: str,
    outcomes: Mapping[str, Outcome],
    rules: Mapping[str, HarvestRule],
    settings: dict[str, Any],
) -> Study:
    labels = {name: {"model": name} for name in outcomes}
    tables = {part: fits.stack_tables(outcomes, part, labels) for part in fits.PARTS}
    tables["pointwise"] = fits.stack_tables(outcomes, "loo", labels)
    tables["fits"], problems = fits.fit_table(outcomes)
    ranked, refused = {}, []
    for criterion, label in _CRITERIA.items():
        ranked[criterion], reasons = ranking.rankable(outcomes, criterion)
        refused += [(name, label, reason) for name, reason in reasons.items()]
    tables["not_ranked"] = pd.DataFrame(refused, columns=["model", "criterion", "reason"])

    summary: list[Block] = []
    charts = {}
    if results := ranked["loo"]:
        tables["loo"] = by_loo = ranking.by_loo(results)
        summary += [("lead", _finding(by_loo)), *fits.section("PSIS-LOO", by_loo, _LOO)]
        if (high := by_loo[by_loo["high_k"] > 0]).size:
            counts = ", ".join(f"{row.high_k} of {row.model}" for row in high.itertuples())
            summary.append(
                ("note", f"Pareto k is over {MAX_PARETO_K} for points: {counts}. {_HIGH_K}")
            )
        if all(rules[name] == rules[by_loo["model"][0]] for name in results):
            weights = dict(zip(by_loo["model"], by_loo["weight"], strict=True))
            table = ranking.averaged(results, weights, rules[by_loo["model"][0]])
            tables["averaged_decision"] = table
            subject = "stand-in rule" if table["rule_is_stand_in"].any() else "advice"
            shown = table.drop(columns="rule_is_stand_in")
            summary += fits.section(f"The {subject} averaged by stacking weights (t)", shown)
        else:
            summary.append(("note", "The advice is not averaged: the fits' harvest rules differ."))
        points = tables["pointwise"][tables["pointwise"]["model"].isin(results)]
        charts["loo"] = Chart("Predictive skill", _GAPS, partial(figures.differences, by_loo))
        charts["pareto_k"] = Chart("Pareto k", _K, partial(figures.pareto_k, points, MAX_PARETO_K))
    if results := ranked["aicc"]:
        tables["aicc"] = ranking.by_aicc(results)
        shown = tables["aicc"].assign(
            **{c: tables["aicc"][c].map("{:.1f}".format) for c in ("log_likelihood", "aicc")}
        )
        summary += fits.section("AICc at the mode", shown, _AICC)
    if not any(ranked.values()):
        summary.append(("lead", _UNRANKED))
    summary += fits.section("The fits side by side", fits.side_by_side(outcomes, "Model"))
    if any(each.value and each.value["stand_in"] for each in outcomes.values()):
        summary.append(("note", fits.STAND_IN))
    summary += fits.method_note(tables["fits"])
    for name, own in tables["not_ranked"].groupby("model", sort=False):
        reasons_by_criteria = "; nor by ".join(
            f"{' or '.join(rows['criterion'])}: {reason}"
            for reason, rows in own.groupby("reason", sort=False)
        )
        summary.append(("note", f"{name} is not ranked by {reasons_by_criteria}."))

    for quantity in ("spawning_biomass", "recruitment", "fishing_mortality"):
        if len(rows := tables["timeseries"][tables["timeseries"]["quantity"] == quantity]):
            title = quantity.replace("_", " ").capitalize()
            charts[quantity] = Chart(title, _SERIES, partial(figures.overlay, rows, "model"))
    details = fits.section("The fits", tables["fits"]) + fits.notes_of(outcomes)
    return Study(
        "compare", f"{stock}: models compared", tables, summary, charts, details, problems, settings
    )


def _finding(loo: pd.DataFrame) -> str:
    best, others = loo["model"][0], loo[1:]
    close = others["model"][-others["elpd_difference"] <= _CLEAR * others["difference_se"]]
    caveat = f", but within {_CLEAR} standard errors of: {'; '.join(close)}" if len(close) else ""
    return f"{best} predicts the left-out data best{caveat}."


_UNRANKED = "These fits cannot be ranked. `retro` scores their forecasts."
_CHANGE = (
    "The catches are those of `assess`. The earlier fit is carried forward under the catches since "
    "taken, and the later fit's quantities then replace its own in this order. Incoming recruits "
    "are the year classes that the earlier forecast could only assume. Maturity goes with the "
    "weights, and selectivity with the reference points."
)
_WATERFALL = "Each bar starts where the one above it ends. Blue is a rise, and orange a fall."
_LOO = (
    "Each index value and each year's ages are left out in turn. A higher elpd is better, and "
    "weight is the stacking weight. This measures filling gaps; `retro` measures forecasting."
)
_HIGH_K = "There LOO is unreliable, and tends to favour the more flexible model."
_AICC = (
    "A lower AICc is better, and differences under 4 mean little. Every annual deviation counts "
    "as a whole parameter, which over-penalises those that a prior constrains."
)
_GAPS = "The difference in expected log predictive density, with one standard error each side."
_K = "Above the line, an observation is too influential to be left out by importance sampling."
_SERIES = "Each fit's median, and the first's 90% interval. A dashed line did not converge."
