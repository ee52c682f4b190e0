"""A classical method's estimates, laid out as any other fit's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring.inference.convergence import without_chains
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec
from bayes_herring.results import STATISTICS
from bayes_herring.results.netcdf import assemble_tree
from bayes_herring.stock import Stock


def diagnostics(description: str, problems: list[str]) -> dict[str, Any]:
    """Return the diagnostics of a method that runs no chains."""
    return without_chains(problems) | {"method": description}


def point_estimates(
    stock: Stock,
    spec: Spec,
    seed: int,
    estimates: xr.Dataset,
    *,
    diagnostics: dict[str, Any],
    notes: list[str],
    fitted: Mapping[str, NDArray] | None = None,
) -> xr.DataTree:
    """Return the tree of a method with no intervals: its one draw is the estimate.

    `fitted` holds arrays by year, gear and age.
    """
    assert spec.method
    gears = [*stock.fleets, *stock.surveys]
    coords = {"statistic": list(STATISTICS), "year": stock.years, "gear": gears, "age": stock.ages}
    spread = np.array([1, np.nan, np.nan])[:, None, None, None]
    arrays = {name: (list(coords), spread * each) for name, each in (fitted or {}).items()}
    groups = {
        "mode": estimates,
        "posterior": estimates.expand_dims(chain=[0], draw=[0]),
        "constant_data": xr.Dataset(),
        "fitted": xr.Dataset(arrays, coords),
    }
    if spec.changed_priors or spec.data_weights:
        notes = [*notes, f"Priors and data weights have no effect on the method '{spec.name}'."]
    return assemble_tree(
        groups,
        stock,
        method=spec.method.form,
        spec=spec.model_dump(mode="json", exclude_none=True),
        sampling=Sampling(mode=True, seed=seed).model_dump(),
        diagnostics=diagnostics,
        notes=list(dict.fromkeys(notes)),
        priors={},
        data_sets={},
    )
