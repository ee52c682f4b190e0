"""The commands, as Python functions."""

import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.files import write_text
from bayes_herring._util.options import FIT_OPTIONS, SourceOptions, shared_options
from bayes_herring._util.run_folder import RunFolder
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.rule_sources import adjusted, rule_of
from bayes_herring.fit import Fit, load, run_folder
from bayes_herring.inference.fit_warnings import other_mode_warning
from bayes_herring.inference.options import Sampling
from bayes_herring.io.iscam.files import iscam_files, read_projection
from bayes_herring.io.select_model import Source, load_stock_and_model
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.priors import PriorSource
from bayes_herring.model.life_history.maturity import GivenMaturity
from bayes_herring.model.spec import SpecSource
from bayes_herring.results import netcdf
from bayes_herring.stock import Stock
from bayes_herring.stock.plausibility import data_warnings
from bayes_herring.stock.summary import describe

if TYPE_CHECKING:
    import pymc as pm


@shared_options(*FIT_OPTIONS)
def assess(
    source: Source,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    *,
    out: str | Path | None = None,
    harvest_rate: float | None = None,
    cutoff: float | None = None,
    cutoff_share: float | None = None,
    weight_years: tuple[int, int] | None = None,
    mortality_years: tuple[int, int] | None = None,
    **options: Any,
) -> Fit:
    """Fit a model to a stock, and write the results to the folder `out` if it is given.

    `source` is a Stock, a bundled example, or a file or folder. `model` and `priors` are names,
    files, or mappings laid out like those files; `control` is an iSCAM control file. `mode` stops
    at the posterior mode. `cutoff` is in tonnes and `cutoff_share` a share of B0. The two windows
    are the first and last year of the weights and of the M that MSY assumes.
    """
    sampling = Sampling.of(options | {"check_modes": True})
    stock, spec = load_stock_and_model(source, model, priors, **dict(SourceOptions.of(options)))
    windows = spec.advice.windowed(weight_years, mortality_years)
    spec = spec.model_copy(update={"advice": windows})
    rule = adjusted(rule_of(stock), harvest_rate, cutoff, cutoff_share)
    windows.check(stock)
    _warn_of_data(stock)
    files = iscam_files(source)
    projection = read_projection(files.projection) if files and files.projection else None
    if out is not None:
        run_folder(out)
    fit = fit_model(stock, spec, sampling, rule, options["progress"])
    if projection:  # for `advise`
        fit.idata.attrs["projection"] = json.dumps(asdict(projection))
    if out is not None:
        fit.write(out)
    if not fit.converged:
        problems, remedy = "; ".join(fit.diagnostics["problems"]), fit.diagnostics.get("remedy")
        message = f"The fit has not converged: {problems}. {remedy or ''}".rstrip()
        warnings.warn(message, AssessmentWarning, stacklevel=3)
    for record in fit.diagnostics.get("other_modes", ()):
        warnings.warn(other_mode_warning(record), AssessmentWarning, stacklevel=3)
    return fit


def fit_model(
    stock: Stock,
    spec: Spec,
    sampling: Sampling,
    rule: HarvestRule | None = None,
    progress: bool = False,
) -> Fit:
    """Fit a model that has been read and checked. The rule is by default the stock's own."""
    rule = rule or rule_of(stock)
    if spec.method:
        idata = spec.method.run(stock, spec, sampling.seed)
    else:
        from bayes_herring.inference.estimate import estimate  # imports PyMC

        idata = estimate(stock, spec, sampling, progress)
    idata.attrs["rule"] = rule.model_dump_json()
    idata.attrs["notes"] = json.dumps(
        [*data_warnings(stock), *spec.cautions, *json.loads(idata.attrs["notes"])]
    )
    return Fit(idata)


@shared_options(SourceOptions)
def build(
    source: Source,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    **options: Any,
) -> "pm.Model":
    """Return the PyMC model that `assess` would fit, to sample or extend."""
    return assemble(
        *load_stock_and_model(source, model, priors, **dict(SourceOptions.of(options)))
    ).model


@shared_options(SourceOptions)
def check(
    source: Source,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    **options: Any,
) -> Stock:
    """Validate a source with its model and priors, print what was read, and return the stock."""
    stock = io.read(source)
    print(describe(stock))
    _warn_of_data(stock)
    fitted, spec = load_stock_and_model(source, model, priors, **dict(SourceOptions.of(options)))
    spec.advice.check(fitted)
    if isinstance(spec.maturity, GivenMaturity) and not spec.method:
        spec.maturity.table(fitted, spec.name)
    print(f"\nModel: {spec.name}. {spec.description}\nHarvest rule: {rule_of(stock).describe()}")
    return stock


@shared_options(SourceOptions, without=["control"])
def convert(source: Source, out: str | Path, **options: Any) -> Stock:
    """Write a source as a stock folder, or as a workbook if `out` ends in .xlsx."""
    stock, files = io.read(source), iscam_files(source)
    io.write(stock, Path(out))
    if files and files.control:
        message = f"Only the data were written. {out} will not use {files.control.name}."
        warnings.warn(message, AssessmentWarning, stacklevel=3)
    return stock


def report(run: Fit | str | Path, out: str | Path | None = None, *, notebook: bool = False) -> Path:
    """Write a saved fit's tables, figures and report again; return the report's path.

    They go to the folder `out`, by default the one that the fit is in. With `notebook`, write
    instead a Jupyter notebook that makes the report, and return its path.
    """
    from bayes_herring.reporting import assessment

    if isinstance(run, Fit):
        if out is None:
            raise InputError("This fit has no folder of its own. Give `out`.")
        fit, folder = run, Path(out)
    else:
        fit, folder = load(run), Path(run) if Path(run).is_dir() else Path(run).parent
    if notebook:
        return _write_notebook(fit, run, Path(out or folder))
    target = RunFolder(out or folder, assessment.file_names())
    other = target.path / netcdf.POSTERIOR
    if other.is_file() and not netcdf.read(other).identical(fit.idata):
        raise InputError(f"{target.path} holds the results of another fit. Choose another folder.")
    target.add(assessment.results(fit.advice) | assessment.report(fit.advice))
    return target.path / "report.html"


def _write_notebook(fit: Fit, run: Fit | str | Path, folder: Path) -> Path:
    from bayes_herring.reporting.notebook import NOTEBOOK, notebook

    if isinstance(run, Fit):
        raise InputError("A notebook opens a saved fit. Save this one, and give its path.")
    if (path := folder / NOTEBOOK).exists():  # it is the user's from the moment it is written
        raise InputError(f"{path}: it exists, and may have been edited. Move it, or give `out`.")
    saved = Path(run) / netcdf.POSTERIOR if Path(run).is_dir() else Path(run)
    relative = saved.resolve().relative_to(folder.resolve(), walk_up=True)
    write_text(path, notebook(fit.advice, relative.as_posix()))
    return path


def _warn_of_data(stock: Stock) -> None:
    for message in data_warnings(stock):
        warnings.warn(message, AssessmentWarning, stacklevel=4)
