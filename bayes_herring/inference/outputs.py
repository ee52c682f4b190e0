"""A model's labelled quantities, from unconstrained draws."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring.inference.density import Density
from bayes_herring.model import Prior
from bayes_herring.model.core.records import AssembledModel, Role
from bayes_herring.results import STATISTICS, quantiles
from bayes_herring.results.netcdf import labelled
from bayes_herring.results.storage import rounded

_SAMPLE = ("chain", "draw")
_FITTED_DRAWS = 500  # enough for a plotted interval


class Outputs:
    """Makes the groups of a fit's DataTree."""

    def __init__(self, assembled: AssembledModel, density: Density) -> None:
        self.assembled, self.density, self.model = assembled, density, assembled.model
        model = self.model
        # A parameter that was given a value by `pm.observe` is not data.
        known = [each for each in model.observed_RVs if each.name in assembled.variables]
        named = {x.name: x for x in (*model.free_RVs, *model.deterministics, *known)}
        named |= {each.name: each for each in model.data_vars}
        likelihoods = dict(density.log_likelihoods)
        priors = density.log_priors | {each.name: likelihoods.pop(each.name) for each in known}
        self._constant = density.constants(named)
        data_terms = assembled.with_role(Role.DATA_PENALTY)
        potentials = density.potentials.items()
        self._groups: dict[str, dict[str, Any]] = {
            "posterior": {name: each for name, each in named.items() if name not in self._constant},
            "log_likelihood": likelihoods,
            "log_data_penalty": {name: each for name, each in potentials if name in data_terms},
            "log_prior": priors
            | {name: each for name, each in potentials if name not in data_terms},
        }
        self._program = density.program(
            {f"{group}/{n}": t for group, own in self._groups.items() for n, t in own.items()}
        )

    def monitored(self, points: NDArray) -> dict[str, NDArray]:
        """Return what convergence is checked on: the parameters, and the biomass."""
        names = [each.name for each in self.model.free_RVs]
        names += ["spawning_biomass", "unfished_spawning_biomass"]
        varying = self._groups["posterior"]
        return self.density.program({n: varying[n] for n in names if n in varying})(points)

    def last_biomass(self, point: NDArray) -> float:
        """Return the last year's spawning biomass at one point, in tonnes."""
        return float(self.density.program({"": self.model["spawning_biomass"]})(point)[""][-1])

    def constants(self) -> dict[str, xr.Dataset]:
        """Return the groups that do not depend on the draws."""
        observed = self.density.constants({each.name: each for each in self.model.observed_RVs})
        return {
            "constant_data": self._label(self._constant),
            "observed_data": self._label(observed),
        }

    def at(self, point: NDArray) -> xr.Dataset:
        """Return every quantity at one point, and each data set's log likelihood there."""
        values = self._evaluate(point)
        terms = values["log_likelihood"] | values["log_data_penalty"]
        totals = {f"log_likelihood_{name}": each.sum() for name, each in terms.items()}
        return self._label(values["posterior"] | totals)

    def draws(self, points: NDArray, centre: NDArray | None = None) -> dict[str, xr.Dataset]:
        """Return the groups for points by chain and draw. `centre` stands in for the median.

        Of a sampled fit, what is derived from the parameters is kept in single precision.
        """
        groups = self._evaluate(points).items()
        exact = {*self.assembled.parameters, *(each.name for each in self.model.free_RVs)}
        for group, values in groups if centre is None else ():
            for name in values.keys() - (exact if group == "posterior" else set()):
                values[name] = rounded(values[name])
        by_draw = {group: self._label(values, _SAMPLE) for group, values in groups if values}
        return by_draw | {"fitted": self._fitted(points, centre)}

    def sampler(self, statistics: dict[str, NDArray]) -> dict[str, xr.Dataset]:
        """Return the group of the sampler's statistics."""
        return {"sample_stats": self._label(statistics, _SAMPLE)}

    def records(self) -> dict[str, Any]:
        """Return what the fit keeps of the model's declarations, as JSON values."""
        assembled = self.assembled
        priors = {
            variable: {
                "gear": info.key[0],
                "name": info.key[1],
                "prior": info.prior.model_dump(exclude_none=True)
                if isinstance(info.prior, Prior)
                else info.prior,
                "relative_to": info.relative_to,
                "free": info.free,
            }
            for variable, info in assembled.parameters.items()
        }
        return {
            "priors": priors,
            "data_sets": {
                name: (each.kind, each.gear) for name, each in assembled.data_sets.items()
            },
            "variables": {
                name: {"role": each.role, "gear": each.gear, "part_of": each.part_of}
                for name, each in assembled.variables.items()
            },
            "future": assembled.future,
        } | ({"edits": assembled.edits} if assembled.edits else {})

    def _evaluate(self, points: NDArray) -> dict[str, dict[str, NDArray]]:
        values = self._program(points)
        return {
            group: {name: values[f"{group}/{name}"] for name in own}
            for group, own in self._groups.items()
        }

    def _label(self, values: dict[str, NDArray], leading: tuple[str, ...] = ()) -> xr.Dataset:
        return labelled(self.model, values, leading)

    def _fitted(self, points: NDArray, centre: NDArray | None) -> xr.Dataset:
        """Return quantiles of the fitted values by year, gear and age; NaN where there is none."""
        stock, pieces = self.assembled.stock, self.assembled.fitted
        rows = points.reshape(-1, points.shape[-1])
        rows = rows[:: -(-len(rows) // _FITTED_DRAWS)]
        program = self.density.program({str(i): each.value for i, each in enumerate(pieces)})
        values, at_point = program(rows), None if centre is None else program(centre)
        gears = [*stock.fleets, *stock.surveys]
        coords: dict[str, Any] = {
            "statistic": list(STATISTICS),
            "year": stock.years,
            "gear": gears,
            "age": stock.ages,
        }
        sizes = [len(labels) for labels in coords.values()]
        arrays: dict[str, NDArray] = {}
        for piece, (key, draws) in zip(pieces, values.items(), strict=True):
            array = arrays.setdefault(piece.name, np.full(sizes[: draws.ndim + 1], np.nan))
            array[:, piece.years, gears.index(piece.gear)] = quantiles(draws)
            if at_point is not None:
                array[0, piece.years, gears.index(piece.gear)] = at_point[key]
        return xr.Dataset(
            {name: (list(coords)[: array.ndim], array) for name, array in arrays.items()}, coords
        )
