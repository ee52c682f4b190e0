"""The fit that users hold."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayes_herring._util.files import replacing
from bayes_herring._util.options import RunOptions, SamplingOptions
from bayes_herring._util.run_folder import RunFolder
from bayes_herring.advice.notes import notes_on
from bayes_herring.advice.rule_sources import adjusted, read_rule
from bayes_herring.advice.summary import Advice
from bayes_herring.diagnostics.loo import arviz_loo
from bayes_herring.model.spec import Spec
from bayes_herring.reporting import summary, tables
from bayes_herring.results import Results, netcdf, storage
from bayes_herring.stock import Stock

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

    from bayes_herring.reporting.figures.catalogue import FigureMethods


class Fit:
    """One model fitted to one stock, as `assess` and `load` return it.

    Biomass and catch are in tonnes, and numbers in millions. In every table, ``lower`` and
    ``upper`` are the 5% and 95% quantiles, and ``median`` is the central estimate: the posterior
    median of a sampled fit, and otherwise the mode (MAP) or a classical method's estimate.

    Parameters
    ----------
    idata : xarray.DataTree
        The draws and records of a fit made by this package.

    Attributes
    ----------
    idata : xarray.DataTree
        The draws, data and model, for use with ArviZ.
    results : Results
        Internal: the point estimate and the draws as typed arrays.
    advice : Advice
        Internal: the reference points and the forecast under the fit's harvest rule.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> fit = bh.assess("haida-gwaii", mode=True)
    >>> decisions = fit.decision_table()
    >>> ax = fit.plot.biomass()
    """

    idata: xr.DataTree
    results: Results
    advice: Advice

    def __init__(self, idata: xr.DataTree) -> None:
        self.idata = idata
        self.results = Results(idata)
        rule = read_rule(self.results.record("rule"), "The fit's harvest rule")
        self.advice = Advice.of(self.results, rule)

    @property
    def stock(self) -> Stock:
        """The data that were fitted."""
        return self.results.stock

    @property
    def spec(self) -> Spec:
        """The model and its priors, before any `edits`.

        If the model has a component of your own, define its class before asking for this.
        """
        return self.results.model.spec_before_edits

    @property
    def edits(self) -> list[str]:
        """What was added, fixed or observed in PyMC after the model was built, in words."""
        return [each.text for each in self.results.model.edits]

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The convergence diagnostics, as a dict.

        It has ``converged``, ``problems``, ``max_rhat``, ``min_ess_bulk``, ``min_ess_tail``,
        ``divergences``, and timings in seconds. A figure that does not apply is None.
        """
        return self.results.diagnostics

    @property
    def converged(self) -> bool:
        """Whether the fit converged.

        A sampled fit needs R-hat <= 1.01, ESS >= 400 and no divergences. A fit at the mode needs a
        maximum to have been found.
        """
        return self.diagnostics["converged"]

    @property
    def notes(self) -> list[str]:
        """The warnings and assumptions that a reader of the results should know, as sentences."""
        return notes_on(self.advice)

    @cached_property
    def plot(self) -> "FigureMethods":
        """The report's figures, as methods: ``fit.plot.biomass(ax=None)``.

        Each draws on `ax`, which has one Matplotlib axes for each panel, or on a new figure, and
        returns the axes. One that does not apply to this fit raises an InputError that says why.
        """
        from bayes_herring.reporting.figures.catalogue import FigureMethods

        return FigureMethods(self.advice, tables=False)

    @cached_property
    def table(self) -> "FigureMethods":
        """The numbers behind each figure, as methods: ``fit.table.biomass()``.

        Each returns a DataFrame. One that does not apply to this fit is empty, with an
        AssessmentWarning that says why.
        """
        from bayes_herring.reporting.figures.catalogue import FigureMethods

        return FigureMethods(self.advice, tables=True)

    def decision_table(
        self,
        *,
        harvest_rate: float | None = None,
        cutoff: float | None = None,
        cutoff_share: float | None = None,
    ) -> pd.DataFrame:
        """Return next year's forecast and harvest under poor, average and good recruitment.

        The harvest rule is applied to the central forecast. The arguments change the fit's rule
        for this table only.

        Parameters
        ----------
        harvest_rate : float, optional
            The proportion of the forecast that may be taken, from 0 to 1.
        cutoff : float, optional
            The biomass below which the fishery is closed, in tonnes.
        cutoff_share : float, optional
            That biomass as a proportion of B0, in place of `cutoff`.

        Returns
        -------
        pandas.DataFrame
            A row for each ``recruitment``, with ``forecast_biomass``, ``cutoff``, ``harvest``,
            ``forecast_lower`` and ``forecast_upper`` in tonnes, and ``probability_below_cutoff``.
            ``probability_below_limit`` is for spawning biomass after the harvest.
            ``rule_is_stand_in`` is true if nobody stated the rule, and None if that is not known.
            Under ``ices_msy`` the table is for the ``year`` after an intermediate one.

        Examples
        --------
        >>> import bayes_herring as bh
        >>> fit = bh.assess("haida-gwaii", mode=True)
        >>> table = fit.decision_table(harvest_rate=0.1, cutoff=10_700)
        """
        if harvest_rate is None and cutoff is None and cutoff_share is None:
            return self.advice.decision_table()
        rule = adjusted(self.advice.rule, harvest_rate, cutoff, cutoff_share)
        return self.advice.under(rule).decision_table()

    def reference_points(
        self,
        *,
        weight_years: tuple[int, int] | None = None,
        mortality_years: tuple[int, int] | None = None,
    ) -> pd.DataFrame:
        """Return the reference points that the model has, and the last year's status.

        Parameters
        ----------
        weight_years, mortality_years : tuple of int, optional
            The first and last year of the mean weights at age, and of the mean M, that the
            equilibrium reference points assume. By default they are the model's.

        Returns
        -------
        pandas.DataFrame
            ``quantity``, ``median``, ``lower`` and ``upper``. B0, BMSY and MSY are in tonnes, R0
            in millions, and FMSY and F0.1 per year.
        """
        settings = self.advice.settings.windowed(weight_years, mortality_years)
        if settings == self.advice.settings:
            return self.advice.reference_points()
        return Advice.of(self.results, self.advice.rule, settings).reference_points()

    def zones(self) -> pd.DataFrame:
        """Return the probability that the last spawning biomass is in each of Canada's zones.

        Returns
        -------
        pandas.DataFrame
            ``zone`` and ``probability``: critical is under 0.4 BMSY, cautious under 0.8 BMSY, and
            healthy the rest. It is empty without a BMSY, or under a rule that is not Canadian.
        """
        return self.advice.zones()

    def timeseries(self) -> pd.DataFrame:
        """Return the estimates by year.

        Returns
        -------
        pandas.DataFrame
            ``quantity``, ``year``, ``median``, ``lower`` and ``upper``, for those that the model
            has of biomass (t), depletion, recruitment (millions), M and F (per year) and others.
        """
        return self.advice.timeseries()

    def summary(self) -> pd.DataFrame:
        """Return the scalar parameters beside their priors.

        Returns
        -------
        pandas.DataFrame
            ``parameter``, ``median``, ``lower``, ``upper`` and ``prior``; for a sampled fit, also
            ArviZ's ``ess_bulk``, ``ess_tail`` and ``r_hat``. It is empty if there are none.
        """
        return tables.parameter_table(self.results)

    def sample_prior_predictive(self, draws: int = 500, *, seed: int | None = None) -> xr.DataTree:
        """Add ArviZ's groups ``prior`` and ``prior_predictive`` to `idata`.

        As in PyMC, potentials are ignored. What depends on a flat prior is left out. Both get an
        AssessmentWarning.

        Parameters
        ----------
        draws : int, default 500
            The number of draws from the prior.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        xarray.DataTree
            `idata`, in which these groups replace any earlier ones.

        Raises
        ------
        InputError
            For a classical method, or an edited model whose fit has been saved and loaded.

        Examples
        --------
        >>> import bayes_herring as bh
        >>> fit = bh.assess("haida-gwaii", mode=True)
        >>> fit.sample_prior_predictive(20)["prior"]["steepness"].shape
        (1, 20)
        """
        from bayes_herring.diagnostics.arviz_groups import add_groups, prior_groups  # imports PyMC

        count = SamplingOptions.of({"draws": draws}).draws
        return add_groups(self.idata, prior_groups(self.results, count, self._seed(seed)))

    def sample_posterior_predictive(self, *, seed: int | None = None) -> xr.DataTree:
        """Add ArviZ's group ``posterior_predictive`` to `idata`: new data for every draw.

        Parameters
        ----------
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        xarray.DataTree
            `idata`, in which this group replaces any earlier one.

        Raises
        ------
        InputError
            For a classical method, or an edited model whose fit has been saved and loaded.
        """
        from bayes_herring.diagnostics.arviz_groups import add_groups, posterior_predictive_group

        group = posterior_predictive_group(self.results, self._seed(seed))
        return add_groups(self.idata, {"posterior_predictive": group})

    def loo(self, var_names: str | Sequence[str] | None = None) -> "ELPDData":
        """Return ArviZ's leave-one-out cross-validation (PSIS-LOO), over all data sets together.

        One observation is one year of a data set, such as a whole age sample, or one value of a
        variable that you added. Where each year has its own F, a catch cannot be predicted from the
        other data, and has a high Pareto k: to rank models, leave the catches out.

        Parameters
        ----------
        var_names : str or sequence of str, optional
            The data sets to score, among those of ``idata.log_likelihood``. By default all.

        Returns
        -------
        arviz_stats.utils.ELPDData
            With ``elpd``, ``se`` and ``p``, and by observation ``elpd_i`` and ``pareto_k``.
            ``arviz.compare`` takes it.

        Raises
        ------
        InputError
            If the fit has no pointwise log likelihood.
        """
        return arviz_loo(self.results, [var_names] if isinstance(var_names, str) else var_names)

    def _seed(self, seed: int | None) -> int:
        return self.results.seed if seed is None else RunOptions.of({"seed": seed}).seed

    def save(self, path: str | Path) -> None:
        """Write the draws, data and model as one NetCDF file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file. An earlier one is replaced only once the new one is complete.
        """
        with replacing(Path(path)) as temporary:
            temporary.write_bytes(storage.to_bytes(self.idata))

    def write(self, folder: str | Path, *, cores: int | None = None) -> None:
        """Write the fit, its tables, figures and report to a folder, as `assess` does.

        Parameters
        ----------
        folder : str or Path
            The folder. Earlier results in it are replaced, and other files are left alone.
        cores : int, optional
            With 1, the figures are drawn in this process alone. By default it shares them with one
            other, if there is a core for it.
        """
        from bayes_herring.reporting import assessment

        def stages() -> Iterator[dict[str, bytes]]:
            # The draws are safe before anything is worked out from them.
            yield {netcdf.POSTERIOR: storage.to_bytes(self.idata)}
            yield assessment.results(self.advice)
            if self.diagnostics["complete"]:  # after Ctrl-C, end promptly
                yield assessment.report(self.advice, cores)

        run_folder(folder).write(stages(), finished=self.diagnostics["complete"])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.idata,)  # what has been cached since may not be picklable

    def __str__(self) -> str:
        return summary.as_text(self.advice)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        model = self.results.model.name
        return f"<Fit of {model!r} to {self.stock.name!r} by {self.results.method}: {state}>"

    def _repr_html_(self) -> str:
        return summary.as_html(self.advice)


def run_folder(folder: str | Path) -> RunFolder:
    """Return a folder that has been checked to take an assessment's files."""
    from bayes_herring.reporting.assessment import file_names

    return RunFolder(folder, [netcdf.POSTERIOR, *file_names()])


def load(path: str | Path) -> Fit:
    """Open a saved fit.

    Parameters
    ----------
    path : str or Path
        The fit's NetCDF file, or the folder that `assess` wrote.

    Returns
    -------
    Fit
        The fit, read whole into memory.

    Raises
    ------
    InputError
        If there is no fit there, or it is damaged or from a newer version.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> bh.assess("iceland", "xsa").save("iceland.nc")
    >>> fit = bh.load("iceland.nc")
    """
    return Fit(netcdf.read(Path(path)))
