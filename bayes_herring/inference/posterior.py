"""A fit's DataTree: putting it together, and reading numbers from it."""

import json
from collections.abc import Mapping
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError, parse
from bayes_herring.model import Spec
from bayes_herring.stock import Metadata, Stock

FORMAT_VERSION = 1
STATISTICS = ("median", "lower", "upper")


def assemble_tree(
    groups: Mapping[str, xr.Dataset], stock: Stock, *, method: str, **records: Any
) -> xr.DataTree:
    """Join a fit's groups to its stock. NetCDF takes no nested attributes, so records are JSON."""
    data = stock.data.assign_coords(
        {name: c.values.astype(str) for name, c in stock.data.coords.items() if c.dtype == object}
    )
    tree = xr.DataTree.from_dict({**groups, "stock": data})
    records |= {"about": stock.about.model_dump(mode="json"), "versions": _versions()}
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "method": method,
        "seed": records["sampling"]["seed"],
        **{name: json.dumps(record) for name, record in records.items()},
    }
    return tree


@cache
def _versions() -> dict[str, str]:
    packages = ("bayes-herring", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
    return {package: version(package) for package in packages}


def quantiles(rows: NDArray, first_is_centre: bool) -> NDArray:
    """Return the median, 5% and 95% quantiles over the first axis, stacked."""
    # Sorting whole rows is several times faster than np.quantile.
    ordered = np.sort(np.moveaxis(rows[int(first_is_centre) :], 0, -1), axis=-1)
    places = np.array([0.5, 0.05, 0.95]) * (ordered.shape[-1] - 1)
    below, above = (
        ordered[..., np.floor(places).astype(int)],
        ordered[..., np.ceil(places).astype(int)],
    )
    with np.errstate(invalid="ignore"):
        result = np.where(below == above, below, below + (above - below) * (places % 1))
    result = np.moveaxis(np.where(np.isnan(ordered[..., -1:]), np.nan, result), -1, 0)
    if first_is_centre:
        result[0] = rows[0]
    return result


class Posterior:
    """A fit's quantities as arrays with a row for each draw, constants included.

    In a fit at the mode, the mode is an extra first row, which `summarise` gives in place of the
    median. So whatever is worked out row by row is right for both kinds of fit.
    """

    def __init__(self, idata: xr.DataTree) -> None:
        self.idata = idata
        self.method: str = idata.attrs["method"]
        self.has_centre = self.method != "nuts"
        self._draws = idata["posterior"].to_dataset()
        self._constants = idata["constant_data"].to_dataset()
        self.rows: int = self._draws.sizes["chain"] * self._draws.sizes["draw"] + self.has_centre
        self.has_intervals = self.rows > 2  # a classical method's one draw is its estimate

    def record(self, name: str) -> Any:
        """Return one of the fit's records, such as `diagnostics`, `notes` or `spec`."""
        return json.loads(self.idata.attrs[name])

    @cached_property
    def spec(self) -> Spec:
        """The model that was fitted."""
        try:
            return parse(Spec, self.record("spec"), "The fit's model")
        except InputError as error:
            raise InputError(f"{error} If it is your own, define its class first.") from None

    @cached_property
    def stock(self) -> Stock:
        """The data that were fitted."""
        data = self.idata["stock"].to_dataset()
        return Stock.from_arrays(
            Metadata.model_validate(self.record("about")),
            data["year"].values,
            data["age"].values,
            tables={str(name): table.values for name, table in data.items()},
            covariates=data["covariate"].values.tolist(),
        )

    def __contains__(self, name: str) -> bool:
        return name in self._draws or name in self._constants

    def __getitem__(self, name: str) -> NDArray:
        if name in self._constants:
            values = self._constants[name].values
            return np.broadcast_to(values, (self.rows, *values.shape))
        values = self._draws[name].values
        values = values.reshape(-1, *values.shape[2:])
        if self.has_centre:
            values = np.concatenate([self.idata["mode"].dataset[name].values[None], values])
        return values

    def labels(self, name: str) -> NDArray:
        """Return the labels of a quantity's first axis of its own, such as its years."""
        array = (self._constants if name in self._constants else self._draws)[name]
        return next(array[dim].values for dim in array.dims if dim not in ("chain", "draw"))

    def summarise(self, rows: NDArray) -> dict[str, NDArray]:
        """Return the median (or the mode's value), and the 5% and 95% quantiles."""
        values = quantiles(rows, self.has_centre)
        if not self.has_intervals:
            values[1:] = np.nan
        return dict(zip(STATISTICS, values, strict=True))

    def centre(self, rows: NDArray) -> float:
        """Return the median of one number, or its value at the mode."""
        return float(self.summarise(rows)["median"])

    def probability(self, rows: NDArray) -> NDArray:
        """Return the share of draws in which something is true; NaN if there are no draws."""
        return rows[int(self.has_centre) :].mean(axis=0) * (1 if self.has_intervals else np.nan)
