"""Simulation testing: fit models to stocks whose truth is known."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayes_herring._util.errors import InputError
from bayes_herring._util.options import STUDY_OPTIONS, SourceOptions, shared_options
from bayes_herring.fit import Fit
from bayes_herring.io.sources import Source
from bayes_herring.model import Spec
from bayes_herring.model.core.priors import PriorSource
from bayes_herring.model.spec import SpecSource
from bayes_herring.stock import Stock
from bayes_herring.studies import fits
from bayes_herring.studies.runner import Runner
from bayes_herring.studies.simulation.scenario import ScenarioSource, SimulationScenario
from bayes_herring.studies.study import Study, study_folder

MAX_REPLICATES = 10_000


@shared_options(*STUDY_OPTIONS)
def simulate(
    source: Source | Fit,
    model: SpecSource | Sequence[SpecSource] | None = None,
    scenario: ScenarioSource | Sequence[ScenarioSource] | None = None,
    *,
    calibrate: bool = False,
    replicates: int | None = None,
    priors: PriorSource | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> Study:
    """Fit each model to replicates of each scenario, and compare the estimates with the truth.

    Parameters
    ----------
    source : str, path, Stock or Fit
        A stock, a fit, or a folder that `assess` wrote.
    model : str, path or mapping, or a sequence of them, optional
        The models to test. Stocks are simulated from the scenario's own model if it names one, or
        else from the fit, or else from the first of these.
    scenario : str, path or mapping, or a sequence of them, optional
        Shipped scenarios' names, files, or mappings laid out like them; by default "self-test".
    calibrate : bool, default False
        Whether to draw the stocks from the model's prior instead, and test the ranks of their
        true values: simulation-based calibration.
    replicates : int, optional
        The stocks for each scenario: by default 20, or 200 to calibrate.
    priors : str, path or mapping, optional
        Priors that override those of every model.
    out : str or path, optional
        A folder for the tables, figures and report. A stopped study resumes from it.
    **options
        How the source is read, how each model is fitted, and where.

    Returns
    -------
    Study
        Each estimate over its true value, and the bias, error and coverage that follow; or the
        tests of calibration.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> study = bh.simulate("haida-gwaii", replicates=2, mode=True, draws=20, workers=1)
    >>> study.kind
    'simulate'
    """
    runner = Runner.of(out, options)
    sampling, reading = runner.sampling(options), SourceOptions.of(options)
    replicates = (200 if calibrate else 20) if replicates is None else replicates
    if not 1 <= replicates <= MAX_REPLICATES:
        raise InputError(f"replicates is {replicates}. Give 1 to {MAX_REPLICATES:,}.")
    if calibrate and (fits.listed(scenario) or len(fits.listed(model)) > 1):
        raise InputError(
            "Calibration draws its stocks from the prior of one model. Give no scenario, and at "
            "most one model."
        )
    fit = fits.saved_fit(source)
    stock, specs = _read(fit or source, fits.listed(model), priors, reading)
    cases = [SimulationScenario.load(each) for each in fits.listed(scenario) or ["self-test"]]
    for kind, names in (("model", [s.name for s in specs]), ("scenario", [c.name for c in cases])):
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"Two {kind}s are called '{name}'. Leave one out, or set its `name`.")
    plain = _without_control(reading)
    own = {c.model: _read(fit or source, [c.model], None, plain)[1][0] for c in cases if c.model}
    if out is not None:
        study_folder(out, "simulate")

    from bayes_herring.studies.simulation import sbc
    from bayes_herring.studies.simulation.experiment import experiment

    if calibrate:
        study = sbc.calibrate(stock, specs[0], sampling, replicates, runner)
    else:
        truths = [(case, own[case.model] if case.model else fit or specs[0]) for case in cases]
        study = experiment(stock, truths, specs, sampling, replicates, runner)
    return fits.finish(study, out)


def _without_control(reading: SourceOptions) -> SourceOptions:
    return reading.model_copy(update={"control": None})


def _read(
    source: Source | Fit,
    models: Sequence[SpecSource | None],
    priors: PriorSource | None,
    reading: SourceOptions,
) -> tuple[Stock, list[Spec]]:
    """Return the stock and the models, by default the one that the source has or suits."""
    if isinstance(source, Fit):
        source.results.model.check_rebuildable()
        models = models or [source.spec]
        source = source.stock
    models = models or [None]
    # A control file describes the source's own model and iscam-2011, and no other.
    reads = [each is None or each == "iscam-2011" for each in models]
    plain = _without_control(reading)
    problems = [
        fits.stock_and_model(source, each, priors, reading if own or not any(reads) else plain)
        for each, own in zip(models, reads, strict=True)
    ]
    return problems[0][0], [spec for _, spec in problems]
