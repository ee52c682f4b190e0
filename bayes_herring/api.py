"""The commands, as Python functions."""

import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.files import write_text
from bayes_herring._util.options import FIT_OPTIONS, AdviceOptions, SourceOptions, shared_options
from bayes_herring._util.run_folder import RunFolder
from bayes_herring.advice import scale
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.rule_sources import adjusted, rule_of, with_rule_stated
from bayes_herring.fit import Fit, load, run_folder
from bayes_herring.inference.fit_warnings import other_mode_warning
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.io.sources import Source, read_source
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.component import recording_access
from bayes_herring.model.core.priors import PriorSource
from bayes_herring.model.input_checks import unread_settings
from bayes_herring.model.origin import Origin
from bayes_herring.model.spec import SpecSource
from bayes_herring.reporting import provenance
from bayes_herring.results import netcdf
from bayes_herring.stock import Stock
from bayes_herring.stock.plausibility import data_warnings

if TYPE_CHECKING:
    import pymc as pm


# Whoever sets this is shown the fit of `assess` at once, and again after any fit with q = 1: both
# before anything is written or drawn.
SHOW_EARLY: ContextVar[Callable[[Fit], None]] = ContextVar("show_early", default=lambda fit: None)


@shared_options(AdviceOptions, *FIT_OPTIONS)
def assess(
    source: Source,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    *,
    out: str | Path | None = None,
    q_one: bool = False,
    **options: Any,
) -> Fit:
    """Fit a model to a stock, and work out its status and next year's harvest.

    A fit that has not converged is still returned and saved, with an AssessmentWarning. So are
    the draws so far, if Ctrl-C stops the sampler after tuning.

    Parameters
    ----------
    source : str, path or Stock
        A bundled example's name, or a file or folder of any known format.
    model : str, path or mapping, optional
        A shipped model's name, a model file, or a mapping laid out like one. By default the one
        that the source describes or that suits its data.
    priors : str, path or mapping, optional
        Priors that override the model's own, given in the same ways.
    out : str or path, optional
        A folder for the fit, its tables, figures and report. An earlier run there is replaced
        only once this one has finished. By default nothing is written.
    q_one : bool, default False
        Where a spawn index has an estimated q, fit again with q = 1 for the latest one, and keep
        that fit's biomass, status and harvest with this one. The command does so by default.
    **options
        Changes to the harvest rule, how the source is read, and how the model is sampled.

    Returns
    -------
    Fit
        The draws, with the decision table, reference points, figures and diagnostics.

    Raises
    ------
    InputError
        If the source, the model, an option or the folder cannot be used.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> fit = bh.assess("haida-gwaii", priors={"steepness": 0.8}, mode=True)
    >>> fit.decision_table()["recruitment"].tolist()
    ['poor', 'average', 'good']
    """
    sampling = Sampling.of(options | {"check_modes": True})
    data = read_source(source, **dict(SourceOptions.of(options)))
    stock, spec = load_stock_and_model(data, model, priors)
    advice = AdviceOptions.of(options)
    stock, spec, rule = prepare(stock, spec, advice, out)
    fit = fit_model(stock, spec, sampling, rule, options["progress"], data.projection)
    given = {"source": source, "model": model, "priors": priors, **options}
    if arguments := provenance.recordable(given | {"q_one": q_one}):
        fit.idata.attrs["arguments"] = json.dumps(arguments)
    try:
        if fit.diagnostics["complete"]:
            SHOW_EARLY.get()(fit)
            if q_one and not fit.diagnostics.get("budget_spent"):
                _add_q_one(fit, sampling, options["progress"])
                SHOW_EARLY.get()(fit)
    finally:  # the draws are saved even if no advice can be given from them
        publish(fit, out, cores=sampling.cores)
    return fit


def prepare(
    stock: Stock, spec: Spec, advice: AdviceOptions, out: str | Path | None
) -> tuple[Stock, Spec, HarvestRule]:
    """Return the stock, model and rule under a user's options, all checked before fitting."""
    windows = spec.advice.windowed(advice.weight_years, advice.mortality_years)
    changes = advice.harvest_rate, advice.cutoff, advice.cutoff_share
    rule = adjusted(rule_of(stock), *changes)
    if changes != (None, None, None):
        stock = with_rule_stated(stock)
    windows.check(stock)
    warn_of_data(stock, stacklevel=5)
    if out is not None:
        run_folder(out)
    return stock, spec.model_copy(update={"advice": windows}), rule


def publish(fit: Fit, out: str | Path | None, cores: int | None = None) -> Fit:
    """Write a fit if it has a folder, and warn if it did not converge or has other modes."""
    if out is not None:
        fit.write(out, cores=cores)
    if not fit.converged:
        problems, remedy = "; ".join(fit.diagnostics["problems"]), fit.diagnostics.get("remedy")
        message = f"The fit has not converged: {problems}. {remedy or ''}".rstrip()
        warnings.warn(message, AssessmentWarning, stacklevel=4)
    for record in fit.diagnostics.get("other_modes", ()):
        warnings.warn(other_mode_warning(record), AssessmentWarning, stacklevel=4)
    return fit


def _add_q_one(fit: Fit, sampling: Sampling, progress: bool) -> None:
    """Record the figures with q = 1. Whatever goes wrong with that fit, the first one is kept."""
    if (variant := scale.with_q_of_one(fit.results)) is None:
        return
    survey, spec = variant
    record: dict[str, Any] = {"problem": "it was interrupted"}
    try:
        with warnings.catch_warnings(), suppress(KeyboardInterrupt):
            warnings.simplefilter("ignore", AssessmentWarning)  # they repeat the first fit's
            other = fit_model(fit.stock, spec, sampling, fit.advice.rule, progress)
            if other.diagnostics["complete"]:
                record = scale.headline_figures(other.advice)
    except Exception as error:
        record = {"problem": str(error).rstrip(".")}
    fit.idata.attrs[scale.Q_ONE] = json.dumps({"survey": survey} | record)


def fit_model(
    stock: Stock,
    spec: Spec,
    sampling: Sampling,
    rule: HarvestRule | None = None,
    progress: bool = False,
    projection: Any = None,
) -> Fit:
    """Fit a model that has been read and checked. The rule is by default the stock's own."""
    rule = rule or rule_of(stock)
    if spec.method:
        with recording_access() as accessed:
            idata = spec.method.run(stock, spec, sampling.seed)
        unread = list(unread_settings(stock, spec, accessed))
        for text in unread:
            warnings.warn(text, AssessmentWarning, stacklevel=3)
        idata.attrs["notes"] = json.dumps(
            list(dict.fromkeys(unread + json.loads(idata.attrs["notes"])))
        )
    else:
        from bayes_herring.inference.estimate import estimate  # imports PyMC

        idata = estimate(stock, spec, sampling, progress)
    return Fit(with_context(idata, stock, spec, rule, projection))


def with_context(
    idata: xr.DataTree, stock: Stock, spec: Spec, rule: HarvestRule, projection: Any
) -> xr.DataTree:
    """Add to a fit its rule, the warnings on its data, and the source's settings for `advise`."""
    if projection:
        idata.attrs["projection"] = json.dumps(projection)
    idata.attrs["rule"] = rule.model_dump_json()
    idata.attrs["notes"] = json.dumps(
        [*data_warnings(stock), *spec.cautions, *json.loads(idata.attrs["notes"])]
    )
    return idata


@shared_options(SourceOptions)
def build(
    source: Source,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    **options: Any,
) -> "pm.Model":
    """Build the PyMC model that `assess` would fit, to inspect or to change.

    `sample` fits it, and `from_draws` makes a Fit of any other sampler's draws.

    Parameters
    ----------
    source : str, path or Stock
        A bundled example's name, or a file or folder of any known format.
    model : str, path or mapping, optional
        A shipped model's name, a model file, or a mapping laid out like one. By default the one
        that the source describes or that suits its data.
    priors : str, path or mapping, optional
        Priors that override the model's own, given in the same ways.
    **options
        How the source is read.

    Returns
    -------
    pymc.Model
        Its biomass and catch are in tonnes, numbers in millions, and rates per year.

    Raises
    ------
    InputError
        If the source cannot be read, or the model cannot be fitted to it.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> model = bh.build("haida-gwaii")
    >>> model.named_vars_to_dims["spawning_biomass"]
    ('year',)
    """
    data = read_source(source, **dict(SourceOptions.of(options)))
    stock, spec = load_stock_and_model(data, model, priors)
    assembled = assemble(stock, spec)
    assembled.warn()
    Origin(stock, spec, data.projection).attach(assembled.model)
    return assembled.model


def report(run: Fit | str | Path, out: str | Path | None = None, *, notebook: bool = False) -> Path:
    """Write a saved fit's tables, figures and report again, without refitting.

    Parameters
    ----------
    run : Fit, str or path
        A fit, its NetCDF file, or the folder that `assess` wrote.
    out : str or path, optional
        The folder to write to, which must not hold another fit. By default the one that the fit
        is in; a Fit has none.
    notebook : bool, default False
        Write instead a Jupyter notebook that makes the report from the saved fit.

    Returns
    -------
    pathlib.Path
        The report, or the notebook.

    Raises
    ------
    InputError
        If the fit cannot be opened, or other results would be overwritten.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> bh.report("runs/haida-gwaii").name  # doctest: +SKIP
    'report.html'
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
    if other.is_file() and not netcdf.is_same_fit(netcdf.read(other), fit.idata):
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


def warn_of_data(stock: Stock, stacklevel: int = 4) -> None:
    """Give an AssessmentWarning for each thing in the data that looks wrong."""
    for message in data_warnings(stock):
        warnings.warn(message, AssessmentWarning, stacklevel=stacklevel)
