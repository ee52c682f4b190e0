"""The commands, as Python functions."""

import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.files import write_text
from bayes_herring._util.options import FIT_OPTIONS, SourceOptions, shared_options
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
from bayes_herring.stock.summary import describe, describe_assumptions

if TYPE_CHECKING:
    import pymc as pm


class AdviceOptions(NamedTuple):
    """A user's changes to the harvest rule, and to the years that MSY assumes."""

    harvest_rate: float | None
    cutoff: float | None
    cutoff_share: float | None
    weight_years: tuple[int, int] | None
    mortality_years: tuple[int, int] | None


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
    harvest_rate : float, optional
        The proportion of the forecast biomass to take, 0 to 1, in place of the stock's own rate.
    cutoff : float, optional
        The biomass below which the fishery is closed, in tonnes, in place of the stock's own.
    cutoff_share : float, optional
        That cutoff as a proportion of B0. Give this or `cutoff`, not both.
    weight_years : tuple of int, optional
        The first and last year of the mean weights at age that MSY assumes.
    mortality_years : tuple of int, optional
        The first and last year of the mean M that MSY assumes.
    q_one : bool, default False
        Where a spawn index has an estimated q, fit again with q = 1 for the latest one, and keep
        that fit's biomass, status and harvest with this one. The command does so by default.
    **options
        How the source is read and the model is sampled, as in `draws`, `seed` and `cores`.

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
    advice = AdviceOptions(harvest_rate, cutoff, cutoff_share, weight_years, mortality_years)
    stock, spec, rule = prepare(stock, spec, advice, out)
    fit = fit_model(stock, spec, sampling, rule, options["progress"], data.projection)
    if q_one and fit.diagnostics["complete"] and not fit.diagnostics.get("budget_spent"):
        _add_q_one(fit, sampling, options["progress"])
    given = {"source": source, "model": model, "priors": priors, **advice._asdict(), **options}
    if arguments := provenance.recordable(given | {"q_one": q_one}):
        fit.idata.attrs["arguments"] = json.dumps(arguments)
    return publish(fit, out, cores=sampling.cores)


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
    _warn_of_data(stock, stacklevel=5)
    if out is not None:
        run_folder(out)
    return stock, spec.model_copy(update={"advice": windows}), rule


def publish(fit: Fit, out: str | Path | None, stacklevel: int = 4, cores: int | None = None) -> Fit:
    """Write a fit if it has a folder, and warn if it did not converge or has other modes."""
    if out is not None:
        fit.write(out, cores=cores)
    if not fit.converged:
        problems, remedy = "; ".join(fit.diagnostics["problems"]), fit.diagnostics.get("remedy")
        message = f"The fit has not converged: {problems}. {remedy or ''}".rstrip()
        warnings.warn(message, AssessmentWarning, stacklevel=stacklevel)
    for record in fit.diagnostics.get("other_modes", ()):
        warnings.warn(other_mode_warning(record), AssessmentWarning, stacklevel=stacklevel)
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


@shared_options(SourceOptions)
def check(
    source: Source,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    **options: Any,
) -> Stock:
    """Validate a source with its model and priors, and print what was read and assumed.

    The model is built but not fitted, so whatever it lacks is found in seconds. Data that look
    wrong get an AssessmentWarning.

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
    Stock
        All the years that were read, in tonnes, millions of fish and kilograms.

    Raises
    ------
    InputError
        If the source cannot be read, or the model cannot be fitted to it.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> stock = bh.check("iceland", "xsa")  # doctest: +ELLIPSIS
    Icelandic summer spawners
    ...
    """
    data = read_source(source, **dict(SourceOptions.of(options)))
    print(describe(data.stock))
    _warn_of_data(data.stock)
    assumed = data.stock.assumptions
    try:
        stock, spec = load_stock_and_model(data, model, priors)
        assumed = stock.assumptions
    finally:  # what was assumed may be why the model is refused
        if assumed:
            print(f"\n{describe_assumptions(assumed)}")
    spec.advice.check(stock)
    rule = rule_of(stock)
    if spec.method:  # a classical method takes no longer to run than to check
        fit_model(stock, spec, Sampling(mode=True), rule).decision_table()
    else:
        assembled = assemble(stock, spec)
        assembled.warn()
        if rule.target_f == "FMSY" and "steepness" not in assembled.model.named_vars:
            raise InputError(
                f"{stock.name}, harvest_rule: model '{spec.name}' has no stock-recruit curve, and "
                "so no FMSY. Use F0.1, or another model."
            )
    print(f"\nModel: {spec.name}. {spec.description}\nHarvest rule: {rule.describe()}")
    return Stock(data.stock.metadata, data.stock.data, assumptions=assumed)


@shared_options(SourceOptions, without=["control"])
def convert(source: Source, out: str | Path, **options: Any) -> Stock:
    """Write a source as a stock folder or a workbook, in tonnes, millions and kilograms.

    An earlier conversion in the same place is replaced only if nobody has edited it.

    Parameters
    ----------
    source : str, path or Stock
        A bundled example's name, or a file or folder of any known format.
    out : str or path
        The folder to write, or a workbook if it ends in .xlsx.
    **options
        How the source is read.

    Returns
    -------
    Stock
        The stock that was written, which reads back equal.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> stock = bh.convert("haida-gwaii", "my-stock.xlsx")  # doctest: +SKIP
    """
    data = read_source(source, options["settings"])
    stock = io.stock_of(data)
    io.write(stock, Path(out))
    if data.control:
        message = (
            f"Only the data were written. {out} will not use the model in {data.control.name}."
        )
        warnings.warn(message, AssessmentWarning, stacklevel=3)
    return stock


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


def _warn_of_data(stock: Stock, stacklevel: int = 4) -> None:
    for message in data_warnings(stock):
        warnings.warn(message, AssessmentWarning, stacklevel=stacklevel)
