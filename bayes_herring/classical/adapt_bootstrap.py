"""The year-block bootstrap of a model's survey residuals."""

import time
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from bayes_herring._util.errors import InputError
from bayes_herring.classical import results
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.records import AssembledModel
from bayes_herring.model.core.tensors import pm, pt
from bayes_herring.model.dynamics.vpa import UNSURVEYED
from bayes_herring.model.spec import Method
from bayes_herring.results.netcdf import assemble_tree
from bayes_herring.stock import Stock

_MAX_FAILED = 0.05  # of the refits


class YearBlockBootstrap(Method):
    """Refit a cohort analysis to surveys in which each year has the residuals of a random year.

    A year's residuals stay together, since its ages share weather, ship and coverage.

    Parameters
    ----------
    replicates : int
        The number of refits.
    """

    form: str = "year_block_bootstrap"
    replicates: int = Field(1000, ge=20, le=100_000)

    def run(self, stock: Stock, spec: Spec, seed: int) -> xr.DataTree:
        """Return the method's estimates, laid out as any other fit's."""
        from threadpoolctl import threadpool_limits

        from bayes_herring.inference.density import Density  # imports PyMC
        from bayes_herring.inference.map import find_mode
        from bayes_herring.inference.outputs import Outputs

        if spec.population.form != "cohort_analysis":
            raise InputError(
                f"Model '{spec.name}': the year-block bootstrap leaves out error in the catches, "
                "so it suits only a cohort analysis. Extend 'adapt', or sample this model."
            )
        began = time.perf_counter()
        with threadpool_limits(1), np.errstate(all="ignore"):
            assembled = assemble(stock, spec.model_copy(update={"method": None}))
            density = Density(assembled.model, assembled.starts, assembled.transforms)
            outputs = Outputs(assembled, density)
            objective = density.penalised_likelihood.value_and_gradient
            mode = find_mode(
                objective, density.start, np.isin(density.names, assembled.second_phase)
            )
            groups = outputs.constants() | {"mode": outputs.at(mode.point)}
            residuals = _residuals(assembled, density, mode.point)
            points, failed = self._refit(assembled, mode.point, residuals, seed)
            draws = outputs.draws(points[None], centre=mode.point)

        problems = mode.problems
        if failed > _MAX_FAILED * self.replicates:
            problems.append(f"{failed} of {self.replicates} refits found no clear maximum")
        description = (
            f"These are values at the mode, with intervals from {self.replicates:,} year-block "
            "bootstraps of the survey residuals. Catches and M are taken as exact."
        )
        diagnostics = results.diagnostics(description, problems) | {"failed_refits": failed}
        return assemble_tree(
            groups | {name: draws[name] for name in ("posterior", "fitted")},
            stock,
            method="bootstrap",
            spec=spec.model_dump(mode="json", exclude_none=True),
            sampling=Sampling(mode=True, draws=self.replicates, seed=seed).model_dump(),
            diagnostics=diagnostics | {"sampling_seconds": time.perf_counter() - began},
            notes=list(assembled.notes),
            **outputs.records(),
        )

    def _refit(
        self, assembled: AssembledModel, mode: NDArray, residuals: dict[str, NDArray], seed: int
    ) -> tuple[NDArray, int]:
        """Return each replicate's mode, and how many were not clear maxima."""
        from bayes_herring.inference.map import refine

        shifted, rng = _shifted(assembled), np.random.default_rng(seed)
        unsurveyed = len(assembled.model.coords.get("unsurveyed_age", ()))
        points, failed = [], 0
        for _ in range(self.replicates):
            drawn = resample_years(residuals, rng)
            shifts = [(drawn[name] - old)[~np.isnan(old)] for name, old in residuals.items()]
            held = np.concatenate([*shifts, rng.standard_normal(unsurveyed)])

            def objective(point: NDArray, held: NDArray = held) -> tuple[float, NDArray]:
                value, gradient = shifted(np.concatenate([point, held]))
                return value, gradient[: len(point)]

            refit = refine(objective, mode)
            points.append(refit.point)
            failed += not refit.converged
        return np.array(points), failed


def resample_years(residuals: dict[str, NDArray], rng: np.random.Generator) -> dict[str, NDArray]:
    """Return tables by year and age in which each year has one random year's residuals.

    All the tables share that year. A cell that it lacks comes from the next in a random order.
    """
    joined = np.hstack(list(residuals.values()))
    held = ~np.isnan(joined)
    order = rng.random((len(joined), len(joined))).argsort(axis=1)
    donors = np.take_along_axis(order, held[order].argmax(axis=1), axis=1)
    drawn = np.where(held, np.take_along_axis(joined, donors, axis=0), np.nan)
    edges = np.cumsum([table.shape[1] for table in residuals.values()])[:-1]
    return dict(zip(residuals, np.hsplit(drawn, edges), strict=True))


def _residuals(assembled: AssembledModel, density: Any, point: NDArray) -> dict[str, NDArray]:
    """Return each data set's log residuals, with a row for every year and NaN where it has none."""
    pieces = {(each.name, each.gear): each for each in assembled.fitted}
    tables = {}
    for variable in assembled.model.observed_RVs:
        piece = pieces[assembled.data_sets[variable.name][:2]]
        values = density.program({"expected": piece.value, "observed": variable})(point)
        logs = np.log(values["observed"] / values["expected"]).reshape(len(piece.years), -1)
        tables[variable.name] = np.full((len(assembled.stock.years), logs.shape[1]), np.nan)
        tables[variable.name][piece.years] = logs
    if not tables:
        raise InputError(f"{assembled.stock.name}: there is no survey to resample. Add one.")
    return tables


def _shifted(assembled: AssembledModel) -> Any:
    """Return the objective as a function of the parameters and then of a shift in each log datum.

    One compiled model then serves every replicate. Year classes that no survey has seen have no
    residuals, so their uncertainty is carried by shifting the mean of their prior.
    """
    from bayes_herring.inference.density import Density

    model = assembled.model
    with model:
        for variable in list(model.observed_RVs):
            data = model.rvs_to_values[variable].data
            shift = pm.Flat(f"{variable.name}_shift", shape=int((data > 0).sum()))
            new = data * pt.exp(pt.zeros(data.shape)[np.nonzero(data > 0)].set(shift))
            change = (pm.logp(variable, new) - pm.logp(variable, data)).sum()
            weight = assembled.data_sets[variable.name].weight
            pm.Potential(f"{variable.name}_change", weight * change)
        if UNSURVEYED in model.named_vars:
            shift = pm.Flat("unsurveyed_shift", dims="unsurveyed_age")
            pm.Potential("unsurveyed_change", (shift * model[UNSURVEYED]).sum())
    density = Density(model, assembled.starts, assembled.transforms)
    return density.penalised_likelihood.value_and_gradient
