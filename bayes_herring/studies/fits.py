"""What the studies that refit a model share: each task's result, and the table of the fits."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.options import SourceOptions
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.api import fit_model
from bayes_herring.fit import Fit, load
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.io.sources import Source
from bayes_herring.model import Spec
from bayes_herring.reporting.html import Block
from bayes_herring.results import netcdf
from bayes_herring.stock import Stock
from bayes_herring.studies.runner import Outcome
from bayes_herring.studies.study import Study

CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"
PARTS = ("decision", "estimates", "timeseries")  # the tables of a `summarise_fit`
STAND_IN = "No harvest rule is stated, so the harvests are a stand-in's, and not advice."
_SERIES = ("spawning_biomass", "recruitment", "fishing_mortality", "natural_mortality")
_DIAGNOSTICS = ("converged", "problems", "max_rhat", "min_ess_bulk", "min_ess_tail", "divergences")
_SPELLINGS = {"mase": "MASE", "aicc": "AICc", "ess": "ESS", "rhat": "R-hat", "se": "s.e."}
_SPELLINGS |= {"md": "MD", "mad": "MAD"}
_AT_THE_MODE = "at the posterior mode, with Laplace intervals, and were not sampled."


def listed(given: Any) -> list[Any]:
    """Return an option that may be nothing, one value or several as a list."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def saved_fit(source: Source | Fit) -> Fit | None:
    """Return the fit that a source is, or holds; None if it is data."""
    if isinstance(source, Fit | Stock):
        return source if isinstance(source, Fit) else None
    path = Path(source)
    return (
        load(path) if path.suffix.lower() == ".nc" or (path / netcdf.POSTERIOR).is_file() else None
    )


def stock_and_model(
    source: Source | Fit, model: Any, priors: Any, reading: SourceOptions | None
) -> tuple[Stock, Spec]:
    """Return the stock and model to fit. A fit gives its data, and its model if none is named."""
    if isinstance(source, Fit):
        source.results.model.check_rebuildable()
        model = source.spec if model is None else model
        source, reading = source.stock, without_settings(reading)
    return load_stock_and_model(source, model, priors, **dict(reading or {}))


def without_settings(reading: SourceOptions | None) -> SourceOptions | None:
    """Return the options for a saved fit, whose draws and rule hold only for its own settings."""
    if reading is None or not reading.settings:
        return reading
    message = "A saved fit keeps its own settings, so those given were not applied to it."
    warnings.warn(f"{message} To change them, give its source.", AssessmentWarning, stacklevel=4)
    return reading.model_copy(update={"settings": None})


def distinct(names: Iterable[str]) -> list[str]:
    """Return names with a number after any that is repeated."""
    found: list[str] = []
    for name in names:
        new, count = name, 1
        while new in found:
            new = f"{name} ({(count := count + 1)})"
        found.append(new)
    return found


def refit(stock: Stock, spec: Spec, sampling: Sampling, rule: HarvestRule | None, seed: int) -> Fit:
    """Fit a model under a task's seed. A fit that was cut short stops the study."""
    fit = fit_model(stock, spec, sampling.model_copy(update={"seed": seed}), rule)
    if not fit.diagnostics.get("complete", True):
        raise KeyboardInterrupt
    return fit


def convergence(fit: Fit) -> dict[str, Any]:
    """Return how a fit was made and whether it converged."""
    own = {"method": fit.results.method, "seed": fit.results.seed}
    return own | {name: fit.diagnostics.get(name) for name in _DIAGNOSTICS}


def summarise_fit(fit: Fit) -> dict[str, Any]:
    """Return the small part of a fit that studies keep."""
    notes = fit.results.notes
    year = int(fit.results.draws.labels("spawning_biomass")[-1])  # a method may end before the data
    try:
        decision = fit.decision_table().assign(
            year=year + 1 + fit.advice.rule.has_intermediate_year
        )
    except InputError as error:
        decision, notes = pd.DataFrame(), [*notes, f"There is no decision table: {error}"]
    if fit.advice.rule_is_stand_in:
        notes.append(STAND_IN)
    return {
        "convergence": convergence(fit),
        "notes": notes,
        "timeseries": fit.advice.timeseries(*_SERIES),
        "estimates": fit.advice.table(lambda q: q.status()).assign(year=year),
        "decision": decision,
    }


def status(outcome: Outcome) -> str:
    """Return whether a task's fit converged, did not, or failed."""
    if outcome.error is not None:
        return FAILED
    found = outcome.value["convergence"]
    if found["converged"]:
        return CONVERGED
    return "unreliable" if found["method"] == "reweighted" else NOT_CONVERGED


def fit_table(outcomes: Mapping[str, Outcome]) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for every fit, and a sentence for each that failed or did not converge."""
    rows, problems = [], []
    for key, outcome in outcomes.items():
        found: Any = outcome.value["convergence"] if outcome.value else {"seed": outcome.seed}
        reason = outcome.error or "; ".join(found["problems"] or ())
        figures = {name: found.get(name) for name in _DIAGNOSTICS[2:]}
        figures |= {name: found[name] for name in ("pareto_k", "effective_draws") if name in found}
        rows.append(
            {"fit": key, "status": status(outcome), "method": found.get("method")}
            | {"seed": found["seed"], **figures, "problem": reason}
        )
        if status(outcome) != CONVERGED:
            problems.append(f"{status(outcome).upper()}: {key}: {reason.rstrip('.')}.")
    table = pd.DataFrame(rows).astype(dict.fromkeys(_DIAGNOSTICS[2:5], float))
    table["problem"] = table.pop("problem")
    return table.astype({"divergences": "Int64"}), problems


def stack_tables(
    outcomes: Mapping[str, Outcome], part: str, labels: Mapping[str, Mapping[str, Any]]
) -> pd.DataFrame:
    """Return one table of all the fits that have it, each row with its fit's labels and status."""
    tables = []
    for key, own in labels.items():
        if (value := outcomes[key].value) and len(table := value.get(part, ())):
            tables.append(
                table.assign(**own, status=status(outcomes[key]))[[*own, *table, "status"]]
            )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def side_by_side(outcomes: Mapping[str, Outcome], heading: str) -> pd.DataFrame:
    """Return for reading a row for each fit: its status, and its harvest by recruitment."""
    rows = []
    for key, outcome in outcomes.items():
        row: dict[str, Any] = {
            heading: key if status(outcome) == CONVERGED else f"{key} [{status(outcome)}]"
        }
        if outcome.value:
            estimates = outcome.value["estimates"].set_index("quantity")["median"]
            row["Last year"] = str(outcome.value["estimates"]["year"][0])
            row["B0 (t)"] = estimates.get("unfished_spawning_biomass", np.nan)
            row["Spawning biomass (t)"] = estimates["spawning_biomass"]
            if len(decision := outcome.value["decision"]):
                decision = decision.set_index("recruitment")
                row["Forecast (t)"] = decision["forecast_biomass"]["average"]
                row["Cutoff (t)"] = decision["cutoff"]["average"] or np.nan
                row |= {f"Harvest, {name} (t)": t for name, t in decision["harvest"].items()}
        rows.append(row)
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    return table if table["Last year"].nunique() > 1 else table.drop(columns="Last year")


def notes_of(outcomes: Mapping[str, Outcome]) -> list[Block]:
    """Return each fit's notes once, with the fits that it concerns unless that is all."""
    concerns: dict[str, list[str]] = {}
    for key, outcome in outcomes.items():
        for note in (outcome.value or {}).get("notes", ()):
            concerns.setdefault(note, []).append(key)
    return [
        ("note", note if len(keys) == len(outcomes) else f"{', '.join(keys)}: {note}")
        for note, keys in concerns.items()
    ]


def method_note(fits: pd.DataFrame) -> list[Block]:
    """Return the warning that a study of modes must carry."""
    methods = fits["method"].dropna()
    if not (count := (methods == "mode").sum()):
        return []
    which = "The fits" if count == len(methods) else f"{count} of the fits (see their table)"
    return [("small", f"{which} are {_AT_THE_MODE}")]


def section(title: str, table: pd.DataFrame, text: str = "") -> list[Block]:
    """Return a table for reading under a heading, if it has any rows."""
    blocks: list[Block] = [("heading", title), ("table", readable(table)), ("small", text)]
    return blocks[: 2 + bool(text)] if len(table) else []


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its column names, and the names of quantities, as words."""
    shown = table.rename(columns=_in_words)
    if "Quantity" in shown:
        shown["Quantity"] = shown["Quantity"].str.replace("_", " ")
    return shown


def _in_words(name: str) -> str:
    text = " ".join(_SPELLINGS.get(word, word) for word in name.split("_"))
    return text[0].upper() + text[1:]


def require_one(outcomes: Mapping[str, Outcome], keys: Sequence[str]) -> None:
    """Refuse to go on if all the fits on which a study rests have failed."""
    if all(outcomes[key].error is not None for key in keys):
        raise InputError(f"{keys[0]} could not be fitted: {outcomes[keys[0]].error}")


def finish(study: Study, out: str | Path | None) -> Study:
    """Write a study if it has a folder, and warn of any problems."""
    if out is not None:
        study.write(out)
    if study.problems:
        more = f" And {len(study.problems) - 1} more: see the study." * (len(study.problems) > 1)
        warnings.warn(study.problems[0] + more, AssessmentWarning, stacklevel=4)
    return study
