"""The typed view of a fit's DataTree that the rest of the package reads."""

import json
from functools import cached_property
from typing import Any

import xarray as xr

from bayes_herring.model.core.records import AssembledModel
from bayes_herring.results.records import ModelRecord, ParameterRecord
from bayes_herring.results.samples import Samples
from bayes_herring.results.summaries import PointAndDraws
from bayes_herring.stock import Metadata, Stock


class Results(PointAndDraws[Samples]):
    """A fit's `point` estimate and `draws`, with the records of how it was made.

    Parameters
    ----------
    idata : xarray.DataTree
        The fit, as it is stored.

    Attributes
    ----------
    method : str
        ``"nuts"``, ``"mode"``, ``"bootstrap"``, or the name of a classical method.
    has_intervals : bool
        Whether the method gives a measure of its own uncertainty.
    edited : AssembledModel or None
        The model, if it was edited in PyMC. It is neither saved nor pickled.
    """

    def __init__(self, idata: xr.DataTree) -> None:
        self.idata = idata
        self.edited: AssembledModel | None = None
        self.method: str = idata.attrs["method"]
        self.seed = int(idata.attrs["seed"])
        self.model = ModelRecord(
            self.record("spec"), self.record("future", {}), self.record("edits", [])
        )
        assumed = self.record("assumed") if "assumed" in idata.attrs else []  # none in release 1.0
        self.stock = _stock(idata["stock"].to_dataset(), self.record("about"), assumed)
        context = idata["constant_data"].to_dataset(), self.stock, self.model
        draws, point = Samples(join_chains(idata["posterior"].to_dataset()), *context), None
        if not self.is_sampled:
            point = Samples(idata["mode"].to_dataset().expand_dims("draw").copy(), *context)
        super().__init__(point, draws)
        self.has_intervals = draws.count > 1

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"edited": None}

    @property
    def is_sampled(self) -> bool:
        """Whether the draws are from the posterior itself, so that there is no point estimate."""
        return self.method == "nuts"

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Convergence figures, any `problems`, and timings in seconds."""
        return self.record("diagnostics")

    @property
    def notes(self) -> list[str]:
        """The notes made while fitting."""
        return self.record("notes")

    @cached_property
    def parameters(self) -> dict[str, ParameterRecord]:
        """The prior of each named parameter, by its variable's name."""
        return {name: ParameterRecord.read(each) for name, each in self.record("priors").items()}

    @property
    def data_sets(self) -> dict[str, tuple[str, str]]:
        """The kind and the gear of each data set that was fitted, by its variable's name."""
        return {name: (kind, gear) for name, (kind, gear) in self.record("data_sets", {}).items()}

    @cached_property
    def penalties(self) -> dict[str, str]:
        """The data set or the parameter that each such potential belongs to, by its name."""
        if (variables := self.record("variables")) is not None:
            return {name: each["part_of"] for name, each in variables.items() if each["part_of"]}
        # Release 1.0 did not record this, and always named them so.
        return (
            {f"{name}_prior": name for name in self.parameters}
            | {f"{name}_weighting": name for name in self.data_sets}
            | {name: name for name in self.data_sets}
        )

    def record(self, name: str, default: Any = None) -> Any:
        """Return one of the fit's JSON records, or `default` if it was stored without it."""
        return json.loads(self.idata.attrs[name]) if name in self.idata.attrs else default


def _stock(data: xr.Dataset, metadata: dict[str, Any], assumed: list[list[str]]) -> Stock:
    return Stock.from_arrays(
        Metadata.model_validate(metadata),
        data["year"].values,
        data["age"].values,
        tables={str(name): table.values for name, table in data.items()},
        covariates=data["covariate"].values.tolist(),
        assumptions=assumed,
    )


def join_chains(group: xr.Dataset) -> xr.Dataset:
    """Return a group's draws of all chains along one dimension, without copying them."""
    count = group.sizes["chain"] * group.sizes["draw"]
    variables = {
        name: (each.dims[1:], each.values.reshape(count, *each.shape[2:]))
        for name, each in group.items()
    }
    return xr.Dataset(variables, group.drop_vars(["chain", "draw"], errors="ignore").coords)
