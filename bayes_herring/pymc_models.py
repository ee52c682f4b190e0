"""From a PyMC model that `build` made, and a user may have changed, to a Fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayes_herring._util.options import (
    AdviceOptions,
    DisplayOptions,
    RunOptions,
    SamplingOptions,
    shared_options,
)
from bayes_herring.api import prepare, publish, with_context
from bayes_herring.fit import Fit
from bayes_herring.inference.options import Sampling
from bayes_herring.model import assemble
from bayes_herring.model.origin import origin_of

if TYPE_CHECKING:
    import pymc as pm


@shared_options(AdviceOptions, SamplingOptions, RunOptions, DisplayOptions)
def sample(
    model: "pm.Model",
    *,
    out: str | Path | None = None,
    **options: Any,
) -> Fit:
    """Fit a PyMC model from `build`, as it is or after you have changed it.

    The model may have added variables and potentials, and may have been through ``pm.do``,
    ``pm.observe`` or ``model.copy()``. The fit lists such edits. It gives advice like any other,
    but a study that would rebuild the model refuses it. With no edits, this equals `assess`.

    Parameters
    ----------
    model : pymc.Model
        The model, which is not changed.
    out : str or path, optional
        A folder for the fit, its tables, figures and report. An earlier run there is replaced
        only once this one has finished. By default nothing is written.
    **options
        Changes to the harvest rule, and how the model is sampled.

    Returns
    -------
    Fit
        The draws, with the decision table, reference points, figures and diagnostics.

    Raises
    ------
    InputError
        If `build` did not make the model, or an intervention would not reach all that depends on
        it. The message names what to set instead.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> import pymc as pm
    >>> fit = bh.sample(pm.do(bh.build("haida-gwaii"), {"steepness": 0.5}), mode=True)
    >>> float(fit.reference_points().set_index("quantity").loc["steepness", "median"])
    0.5
    """
    sampling = Sampling.of(options | {"check_modes": True})
    advice = AdviceOptions.of(options)
    fit = _fit(model, sampling, advice, out, options["progress"])
    return publish(fit, out, cores=sampling.cores)


@shared_options(AdviceOptions)
def from_draws(
    model: "pm.Model",
    draws: xr.DataTree | xr.Dataset,
    *,
    out: str | Path | None = None,
    seed: int = 0,
    **options: Any,
) -> Fit:
    """Make a Fit from any sampler's draws of a PyMC model from `build`.

    Every quantity is worked out again from the free variables. Convergence is checked as in
    `assess`: a fit that fails is still returned, with an AssessmentWarning.

    Parameters
    ----------
    model : pymc.Model
        The model that was sampled, as for `sample`.
    draws : xarray.DataTree or xarray.Dataset
        What ``pm.sample`` or another sampler returned, or its posterior alone. That must have each
        free variable by ``chain`` and ``draw``. Divergences are read from ``sample_stats``.
    out : str or path, optional
        A folder for the fit, its tables, figures and report. An earlier run there is replaced
        only once this one has finished. By default nothing is written.
    seed : int, default 0
        The seed of the predictive checks.
    **options
        Changes to the harvest rule, and to the years that MSY assumes.

    Returns
    -------
    Fit
        The draws, with the decision table, reference points, figures and diagnostics.

    Raises
    ------
    InputError
        If `sample` would refuse the model, or the draws lack a variable or are of another model.

    Examples
    --------
    >>> model = bh.build("haida-gwaii")  # doctest: +SKIP
    >>> fit = bh.from_draws(model, pm.sample(model=model))  # doctest: +SKIP
    """
    origin_of(model)
    from bayes_herring.inference.external import posterior_of

    sizes = posterior_of(draws).sizes
    # The limits on these two options are for our own sampler.
    counts = {"chains": sizes["chain"], "draws": sizes["draw"]}
    sampling = Sampling.of({"seed": seed}).model_copy(update=counts)
    advice = AdviceOptions.of(options)
    return publish(_fit(model, sampling, advice, out, draws=draws), out)


def _fit(
    model: "pm.Model",
    sampling: Sampling,
    advice: AdviceOptions,
    out: str | Path | None,
    progress: bool = False,
    draws: Any = None,
) -> Fit:
    stock, spec, projection = origin_of(model)
    from bayes_herring.inference.edited.adopt import adopt  # these import PyMC
    from bayes_herring.inference.estimate import estimate

    assembled = adopt(model, assemble(stock, spec), spec, as_sampled=draws is not None)
    stock, spec, rule = prepare(stock, spec, advice, out)
    idata = estimate(stock, spec, sampling, progress, assembled, draws)
    fit = Fit(with_context(idata, stock, spec, rule, projection))
    fit.results.edited = assembled if assembled.edits else None
    return fit
