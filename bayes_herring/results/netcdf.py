"""A fit's DataTree, and the NetCDF file that holds it."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.results.migration import migrated
from bayes_herring.results.storage import widened
from bayes_herring.stock import Stock

FORMAT_VERSION = 1
POSTERIOR = "posterior.nc"
_RECORDS = ("about", "spec", "sampling", "diagnostics", "notes", "priors", "versions", "rule")


def assemble_tree(
    groups: Mapping[str, xr.Dataset], stock: Stock, *, method: str, **records: Any
) -> xr.DataTree:
    """Join a fit's groups to its stock. NetCDF takes no nested attributes, so records are JSON."""
    data = stock.data.assign_coords(
        {name: c.values.astype(str) for name, c in stock.data.coords.items() if c.dtype == object}
    )
    tree = xr.DataTree.from_dict({**groups, "stock": data})
    records |= {"about": stock.metadata.model_dump(mode="json"), "versions": versions()}
    records["assumed"] = stock.assumptions
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "method": method,
        "seed": records["sampling"]["seed"],
        **{name: json.dumps(record) for name, record in records.items()},
    }
    return tree


def labelled(
    model: Any, values: Mapping[str, NDArray], leading: tuple[str, ...] = ()
) -> xr.Dataset:
    """Return arrays with the dims of a PyMC model's variables, after any `leading` ones."""
    variables, coords = {}, {}
    for name, array in values.items():
        named = dict(enumerate(model.named_vars_to_dims.get(name) or ()))
        own = [named.get(i) or f"{name}_dim_{i}" for i in range(array.ndim)]
        # A multivariate log density has no last axis.
        dims = (*leading, *own)[: array.ndim]
        variables[name] = (dims, array)
        for dim, size in zip(dims, array.shape, strict=True):
            coords[dim] = model.coords.get(dim) or range(size)
    return xr.Dataset(variables, {dim: np.array(labels) for dim, labels in coords.items()})


@cache
def versions() -> dict[str, str]:
    """Return the versions of this package and of those that its numbers depend on."""
    packages = ("bayes-herring", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
    return {package: version(package) for package in packages}


def is_same_fit(one: xr.DataTree, other: xr.DataTree) -> bool:
    """Return whether two trees hold one fit, whatever predictive groups either has been given."""
    added = ["prior", "prior_predictive", "posterior_predictive"]
    one, other = (each.drop_nodes(added, errors="ignore") for each in (one, other))
    return one.identical(other)


def read(path: Path) -> xr.DataTree:
    """Read a fit, whole, from its file or from the folder that `assess` wrote."""
    path = path / POSTERIOR if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: there is no such fit. Give a folder that `assess` wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            stored = int(opened.attrs["format_version"])
            if stored <= FORMAT_VERSION:
                idata = widened(opened.load())
                for name in _RECORDS:
                    json.loads(idata.attrs[name])
                for group in ("posterior", "constant_data", "fitted", "stock"):
                    idata[group].to_dataset()
    except Exception as error:  # HDF5 raises many kinds
        raise InputError(
            f"{path}: this is not a bayes_herring fit, or it is damaged ({error!r:.120}). "
            "Restore it from a copy, or run `assess` again."
        ) from None
    if stored <= FORMAT_VERSION:
        return migrated(idata)
    raise InputError(
        f"{path}: it is of format {stored}, and this version of bayes_herring reads up to "
        f"{FORMAT_VERSION}. Upgrade bayes_herring."
    )
