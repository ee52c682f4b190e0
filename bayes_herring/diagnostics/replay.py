"""A model built again, to be evaluated at a fit's draws or at draws from its prior."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.tensors import Tensor, pm, pytensor
from bayes_herring.stock import Stock

Draws = dict[str, NDArray]  # by variable, with a row for each draw
# Each year's F follows its total catch, which leaves nothing to check or to predict.
TOTAL_CATCH = ("catch", "catch_numbers")


def flat_draws(group: Any, most: int | None = None) -> xr.Dataset:
    """Return a fit's group with one axis `draw` for all chains, evenly thinned to `most`."""
    data = group.to_dataset()
    count = data.sizes["chain"] * data.sizes["draw"]
    rows = np.arange(count) if most is None or most >= count else np.arange(most) * count // most
    variables = {
        name: (each.dims[1:], each.values.reshape(count, *each.shape[2:])[rows])
        for name, each in data.items()
    }
    return xr.Dataset(variables, data.drop_vars(["chain", "draw"]).coords)


class Replay:
    """Densities and simulated data, from nothing but the model's own variables."""

    def __init__(self, stock: Stock, spec: Spec) -> None:
        with pytensor.config.change_flags(traceback__limit=0):
            self.builder = assemble(stock, spec)
        self.model = self.builder.model
        self.observed = {each.name: each for each in self.model.observed_RVs}

    def values(self, name: str) -> NDArray:
        """Return the data of an observed variable."""
        from bayes_herring.autodiff import Tape, Translator

        return Translator(Tape(0))(self.model.rvs_to_values[self.observed[name]]).scale

    def cells(self, name: str) -> pd.DataFrame:
        """Return the kind, gear, year and any age of each cell of a data set, and its value."""
        kind, gear = self.builder.data_sets[name]
        values = self.values(name)
        years, *rest = (self.model.coords[dim] for dim in self.model.named_vars_to_dims[name])
        ages = np.tile(rest[0], len(years)) if rest else np.full(values.size, np.nan)
        return pd.DataFrame(
            {
                "kind": kind,
                "gear": gear,
                "year": np.repeat(years, values.size // len(years)),
                "age": ages.astype(float),
                "observed": values.ravel(),
            }
        )

    def log_density(self, name: str) -> Tensor:
        """Return the log density of a variable at its value, or a potential."""
        variable = self.model[name]
        return variable if variable in self.model.potentials else pm.logp(variable, variable)

    def carry_over(self, posterior: xr.Dataset, rng: np.random.Generator) -> Draws:
        """Return this model's parameters from the `flat_draws` of a fit with fewer data.

        What that fit lacks, such as one more step of a walk in q, is drawn from its prior.
        """
        free = [each.name for each in self.model.free_RVs]
        # Named parameters go over as they are: the data may set the scale of their priors.
        draws = {
            name: posterior[name].values
            for name in self.builder.uses
            if name in posterior and posterior[name].shape[1:] == self.model[name].type.shape
        }
        for name in free:
            dims = self.model.named_vars_to_dims.get(name) or ()
            labels = {dim: list(self.model.coords[dim]) for dim in dims}
            known: Any = np.nan
            if name in posterior:
                own = dict(zip(posterior[name].dims[1:], dims, strict=False))
                known = posterior[name].rename(own).reindex(labels).values
            if np.isnan(known).any():
                new = self._draw([name], draws, posterior.sizes["draw"], rng)[name]
                known = np.where(np.isnan(known), new, known)
            draws[name] = known
        return draws

    def prior(self, count: int, rng: np.random.Generator) -> Draws:
        """Return draws of the parameters from their priors."""
        data = (*self.builder.data_sets, "catch_shortfall")  # a known catch is data too
        if penalties := [p.name for p in self.model.potentials if not p.name.startswith(data)]:
            raise InputError(f"'{penalties[0]}' is a penalty, from which nothing can be drawn")
        for name, use in self.builder.uses.items():
            if getattr(use.prior, "distribution", None) == "flat":
                raise InputError(f"the prior of {name} is flat")
        return self._draw([each.name for each in self.model.free_RVs], {}, count, rng)

    def evaluate(self, outputs: Mapping[Any, Tensor], draws: Draws) -> dict[Any, NDArray]:
        """Return any quantities of the model, with a row for each draw."""
        from bayes_herring.autodiff import Program, Tape, Translator

        points = np.hstack([each.reshape(len(each), -1) for each in draws.values()])
        tape = Tape(points.shape[1])
        inputs = tape.split_inputs([each.shape[1:] for each in draws.values()])
        given = {self.model[name]: each for name, each in zip(draws, inputs, strict=True)}
        given |= {variable: self.values(name) for name, variable in self.observed.items()}
        trace = Translator(tape, given)
        return Program(tape, {key: trace(each) for key, each in outputs.items()})(points)

    def simulate(self, names: Iterable[str], draws: Draws, rng: np.random.Generator) -> Draws:
        """Return a replicate of each data set for each draw; NaN where a draw can give none."""
        variables = {name: self.observed[name] for name in names}
        inputs = [each for v in variables.values() for each in v.owner.inputs if _is_array(each)]
        values = self.evaluate({each: each for each in inputs}, draws) if inputs else {}
        replicates = {}
        for name, variable in variables.items():
            own = {e: values[e].astype(e.dtype) for e in variable.owner.inputs if _is_array(e)}
            shape = self.values(name).shape
            replicates[name] = np.full((len(next(iter(draws.values()))), *shape), np.nan)
            for i, row in enumerate(replicates[name]):
                try:
                    row[:] = _draw_once([variable], {e: v[i] for e, v in own.items()}, rng)[0]
                except (ValueError, NotImplementedError):  # an impossible draw, or no way to draw
                    continue
        return replicates

    def _draw(self, names: list[str], given: Draws, count: int, rng: np.random.Generator) -> Draws:
        variables = [self.model[name] for name in names]
        data = {variable: self.values(name) for name, variable in self.observed.items()}
        rows = [
            _draw_once(variables, data | {self.model[n]: v[i] for n, v in given.items()}, rng)
            for i in range(count)
        ]
        return {
            name: np.array(column)
            for name, column in zip(names, zip(*rows, strict=True), strict=True)
        }


def _is_array(variable: Any) -> bool:
    return isinstance(variable.type, pytensor.tensor.TensorType)


def _draw_once(variables: list[Tensor], given: dict, rng: np.random.Generator) -> list[NDArray]:
    from pytensor.graph.traversal import graph_inputs
    from pytensor.tensor.random.type import RandomGeneratorType

    from bayes_herring.autodiff import Tape, Translator

    # PyTensor draws from a copy of each generator, so each needs a fresh one every time.
    roots = graph_inputs(variables, blockers=list(given))
    generators = {e: rng.spawn(1)[0] for e in roots if isinstance(e.type, RandomGeneratorType)}
    trace = Translator(Tape(0), given | generators, draw=True)
    return [trace(each).scale for each in variables]
