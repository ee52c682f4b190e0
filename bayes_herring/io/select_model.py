"""Which model runs on a source, and whether a faulty table matters to it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.io.overrides import SettingsSource, dotted
from bayes_herring.io.reading import SourceData
from bayes_herring.io.sources import Source, read_source
from bayes_herring.model import Spec
from bayes_herring.model.core.component import components, is_shipped
from bayes_herring.model.core.priors import Priors, PriorSource
from bayes_herring.model.dynamics import cohorts
from bayes_herring.model.input_checks import check_gears
from bayes_herring.model.selectivity.at_age import SelectivityAtAge
from bayes_herring.model.spec import SpecSource
from bayes_herring.stock import Assumption, Stock

# For each optional table, whether a part of a model reads it, judged by the part's settings.
_READS: dict[str, Callable[[dict[str, Any]], bool]] = {
    "effective_sample_size": lambda part: bool(part.get("use_effective_size")),
    "sample_size": lambda part: (
        "use_effective_size" in part
        or part.get("form") == "escapement"
        or bool(part.get("weight_by_sample_size"))
    ),
    "covariates": lambda part: (
        part.get("form") in ("covariates", "lognormal_varying", "blended")
        or (part.get("form") == "additive" and part["covariates"] != ())
    ),
    "natural_mortality": lambda part: part.get("form") == "xsa",
    "eggs_per_female": lambda part: part.get("form") == "eggs_and_milt",
    "female_share": lambda part: part.get("form") == "eggs_and_milt",
}


def load_stock_and_model(
    source: Source | SourceData,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    control: str | Path | None = None,
    settings: SettingsSource | None = None,
) -> tuple[Stock, Spec]:
    """Return a source's stock, cut to the years to fit, and the model to fit to it.

    The model is the one named, or else the one that the source's control file describes, or else
    the one that suits the data. A source that has been read already has its settings and control.
    """
    data = source if isinstance(source, SourceData) else read_source(source, settings, control)
    stock, cautions = data.stock, []
    if years := stock.metadata.fitted_years:
        if years[1] < stock.years[-1]:
            cautions.append(
                f"The data run to {stock.years[-1]}, but fitted_years leaves out those after "
                f"{years[1]}. Change it in the stock's settings (--settings) to use them."
            )
        stock = stock.since(years[0]).until(years[1])
    stock, spec = _choose(replace(data, stock=stock), model)
    if model is None and spec.name == "state-space" and not stock.metadata.model:
        stock, spec = _suited_to_priors(stock, spec, priors)
    spec = spec if priors is None else spec.with_priors(priors)
    stock = without_faulty_tables(replace(data, stock=stock), spec)
    check_gears(stock, spec)
    if spec.population.form == "cohort_analysis":
        stock, notes = cohorts.complete_years(stock)
        cautions += notes
    for caution in cautions:
        warnings.warn(caution, AssessmentWarning, stacklevel=3)
    return stock, spec.model_copy(update={"cautions": (*spec.cautions, *cautions)})


def _choose(data: SourceData, model: SpecSource | None) -> tuple[Stock, Spec]:
    """Return the model, and the stock with the assumptions that still hold under it."""
    stock, assumed = data.stock, list(data.stock.assumptions)
    wanted = stock.metadata.model if model is None else model
    spec = None
    if data.model and isinstance(wanted, str | None):
        spec = data.model(stock, wanted)
    if spec is None and data.control_was_given:
        raise InputError(
            f"{data.control}: a control file is read only with no model, or with the one that it "
            "configures (`iscam-2011` or `state-space`). Leave out the control file or the model."
        )
    if model is not None and model != stock.metadata.model:
        assumed = [each for each in assumed if each.subject != "model"]
    if spec is None:
        spec = Spec.load(default_model(stock) if wanted is None else wanted)
        if wanted is None and not any(each.subject == "model" for each in assumed):
            assumed.append(Assumption("model", f"{spec.name}, the default for such data."))
        if data.control and spec.name != stock.metadata.model:
            text = f"the model that it describes is not used, since '{spec.name}' was named."
            text = text if wanted else "it has a fault, so the model that it describes is not used."
            assumed.append(Assumption(data.control.name, text))
    settled = set() if spec.spawning_time is None else {"spawning_time"}
    for survey in stock.surveys:
        if getattr(spec.of_gear(stock, "index", survey), "plus_group", False):
            settled.add(dotted("surveys", survey, "plus_group"))
    return replace(stock, assumptions=tuple(x for x in assumed if x.subject not in settled)), spec


def _suited_to_priors(stock: Stock, spec: Spec, priors: PriorSource | None) -> tuple[Stock, Spec]:
    """Return `catch-at-age` in place of the default if the priors were written for it."""
    given = {name for (_, name), _ in Priors.load(priors).entries()} if priors else set()
    if not (own := sorted(given & {*SelectivityAtAge.parameters, "index_year_sd"})):
        return stock, spec
    others = [each for each in stock.assumptions if each.subject != "model"]
    said = Assumption("model", f"catch-at-age, as only that has the prior for {own[0]}.")
    return replace(stock, assumptions=(*others, said)), Spec.load("catch-at-age")


def default_model(stock: Stock) -> str:
    """Return the name of the model that suits a stock's data."""
    if stock.metadata.model:
        return stock.metadata.model
    at_age, sampled = ((stock.values(table) > 0).any() for table in ("catch_at_age", "ages"))
    return "state-space" if at_age and not sampled else "herring"


def without_faulty_tables(data: SourceData, spec: Spec) -> Stock:
    """Raise the error of a faulty table that the model reads, and warn of any other."""
    assumed = []
    for table, fault in data.faults.items():
        if _reads(spec, table):
            raise fault
        text = f"Model '{spec.name}' does not use the table '{table}', so it was left out."
        warnings.warn(f"{fault} {text}", AssessmentWarning, stacklevel=4)
        assumed.append(Assumption(table, f"{text} {fault}"))
    return replace(data.stock, assumptions=(*data.stock.assumptions, *assumed))


def _reads(spec: Spec, table: str) -> bool:
    if table == "natural_mortality" and not spec.method and spec.mortality.form == "given":
        return True
    return any(
        # A user's own component may read any table.
        not is_shipped(type(part)) or _READS[table](dict(part))
        for part in components(spec.method or spec)
    )
