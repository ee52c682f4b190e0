"""The fit that users hold."""

import html
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayes_herring import classical  # noqa: F401  (classical defines the forms of Method)
from bayes_herring._util.files import replacing
from bayes_herring._util.run_folder import RunFolder
from bayes_herring.advice.notes import notes_on
from bayes_herring.advice.rule_sources import adjusted, read_rule
from bayes_herring.advice.summary import Advice
from bayes_herring.model.spec import Spec
from bayes_herring.reporting import tables, text
from bayes_herring.results import Results, netcdf
from bayes_herring.stock import Stock

if TYPE_CHECKING:
    from bayes_herring.reporting.figures.catalogue import FigureMethods


class Fit:
    """One model fitted to one stock. Biomass and catch are in tonnes, numbers in millions.

    `idata` goes straight into ArviZ. Intervals are 5-95%; in a fit at the mode, `median` holds
    the mode.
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
        """The model and its priors."""
        return self.results.model.spec

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Convergence figures, any `problems`, and timings in seconds."""
        return self.results.diagnostics

    @property
    def converged(self) -> bool:
        """Whether R-hat <= 1.01 and ESS >= 400 with no divergence; or, the mode was found."""
        return self.diagnostics["converged"]

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        return notes_on(self.advice)

    @cached_property
    def plot(self) -> "FigureMethods":
        """The report's figures, as methods: `fit.plot.biomass(ax=None)`."""
        from bayes_herring.reporting.figures.catalogue import FigureMethods

        return FigureMethods(self.advice, tables=False)

    @cached_property
    def table(self) -> "FigureMethods":
        """The numbers behind each figure, as methods: `fit.table.biomass()`."""
        from bayes_herring.reporting.figures.catalogue import FigureMethods

        return FigureMethods(self.advice, tables=True)

    def decision_table(
        self,
        *,
        harvest_rate: float | None = None,
        cutoff: float | None = None,
        cutoff_share: float | None = None,
    ) -> pd.DataFrame:
        """Return next year's forecast and harvest (t) under poor, average and good recruitment.

        The arguments change the fit's rule: `cutoff` is in tonnes, `cutoff_share` a share of B0.
        """
        rule = adjusted(self.advice.rule, harvest_rate, cutoff, cutoff_share)
        return self.advice.under(rule).decision_table()

    def reference_points(
        self,
        *,
        weight_years: tuple[int, int] | None = None,
        mortality_years: tuple[int, int] | None = None,
    ) -> pd.DataFrame:
        """Return B0, depletion, FMSY (per year), MSY, BMSY and more.

        The arguments are the first and last year of the weights and of the M that MSY assumes.
        """
        settings = self.advice.settings.windowed(weight_years, mortality_years)
        if settings == self.advice.settings:
            return self.advice.reference_points()
        return Advice.of(self.results, self.advice.rule, settings).reference_points()

    def zones(self) -> pd.DataFrame:
        """Return the probability that the stock is in the critical, cautious and healthy zone."""
        return self.advice.zones()

    def timeseries(self) -> pd.DataFrame:
        """Return biomass, recruitment, M, F and more by year."""
        return self.advice.timeseries()

    def summary(self) -> pd.DataFrame:
        """Return the named parameters with ArviZ's diagnostics and their priors."""
        return tables.parameter_table(self.results)

    def save(self, path: str | Path) -> None:
        """Write the draws, data and model as one NetCDF file, which `load` opens."""
        with replacing(Path(path)) as temporary:
            temporary.write_bytes(netcdf.to_bytes(self.idata))

    def write(self, folder: str | Path) -> None:
        """Write the fit, its tables, figures and report to a folder, as `assess` does."""
        from bayes_herring.reporting import assessment

        run = run_folder(folder)
        # The draws are safe before anything is worked out from them.
        run.replace({netcdf.POSTERIOR: netcdf.to_bytes(self.idata)})
        run.add(assessment.results(self.advice))
        if self.diagnostics["complete"]:  # after Ctrl-C, end promptly
            run.add(assessment.report(self.advice))

    def __str__(self) -> str:
        table = text.decision(self.advice).to_string(index=False)
        before, after = self._text()
        return "\n\n".join([*before, table, *after])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        model = self.results.model.name
        return f"<Fit of {model!r} to {self.stock.name!r} by {self.results.method}: {state}>"

    def _repr_html_(self) -> str:
        before, after = ([f"<p>{html.escape(line)}</p>" for line in part] for part in self._text())
        return "".join([*before, text.decision(self.advice).to_html(index=False), *after])

    def _text(self) -> tuple[list[str], list[str]]:
        advice = self.advice
        before = [text.warning(advice), f"{self.stock.name}. {text.status(advice)}"]
        model = self.results.model.name
        method = f"The rule: {advice.rule.describe()}.\nModel: {model}. {text.method(advice)}"
        return list(filter(None, before)), [method, *(f"Note: {note}" for note in self.notes)]


def run_folder(folder: str | Path) -> RunFolder:
    """Return a folder that has been checked to take an assessment's files."""
    from bayes_herring.reporting.assessment import file_names

    return RunFolder(folder, [netcdf.POSTERIOR, *file_names()])


def load(path: str | Path) -> Fit:
    """Open a saved fit: its NetCDF file, or the folder that `assess` wrote."""
    return Fit(netcdf.read(Path(path)))
