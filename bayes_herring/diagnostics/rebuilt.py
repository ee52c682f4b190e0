"""A model built again, to be evaluated at a fit's draws or at draws from its prior."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring import autodiff
from bayes_herring._util.errors import InputError
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.records import AssembledModel, Role
from bayes_herring.model.core.tensors import pytensor
from bayes_herring.results import Results, Samples
from bayes_herring.stock import Stock

Draws = dict[str, NDArray]  # by variable, with a row for each draw
# Each year's F follows its total catch, which leaves nothing to check or to predict.
TOTAL_CATCH = ("catch", "catch_numbers")


class RebuiltModel:
    """The model of a specification on a stock, with its `evaluator`."""

    def __init__(self, stock: Stock, spec: Spec, edited: AssembledModel | None = None) -> None:
        with pytensor.config.change_flags(traceback__limit=0):
            self.assembled = edited or assemble(stock, spec)
        self.spec, self.model = spec, self.assembled.model
        self.evaluator = autodiff.ModelEvaluator(self.model)

    @classmethod
    def of(cls, results: Results) -> Self:
        """Return the model of a fit. An edited one lasts only as long as the fit is in memory."""
        model = results.model
        if model.is_classical:
            raise InputError(
                f"The classical method '{model.name}' has no likelihood to simulate from."
            )
        if model.edits and results.edited is None:
            raise InputError(
                "The model was edited in PyMC, and a saved fit does not hold it, so it cannot be "
                "rebuilt to simulate from. Use from_draws(model, fit.idata), or make the change "
                "with a component (bayes_herring.components)."
            )
        return cls(results.stock, model.spec_before_edits, results.edited)

    def cells(self, name: str) -> pd.DataFrame:
        """Return the kind, gear, year and any age of each cell of a data set, and its value."""
        kind, gear, *_ = self.assembled.data_sets[name]
        values = self.evaluator.observed[name]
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

    def carry_over(self, samples: Samples, rng: np.random.Generator) -> Draws:
        """Return this model's parameters from the samples of a fit with fewer data.

        What that fit lacks, such as one more step of a random walk in q, is drawn from its prior.
        """
        free = [each.name for each in self.model.free_RVs]
        # Named parameters go over as they are: the data may set the scale of their priors.
        draws = {
            name: samples[name]
            for name in self.assembled.parameters
            if samples.is_estimated(name) and samples[name].shape[1:] == self.model[name].type.shape
        }
        for name in free:
            dims = self.model.named_vars_to_dims.get(name) or ()
            labels = {dim: list(self.model.coords[dim]) for dim in dims}
            known: Any = np.nan
            if samples.is_estimated(name):
                own = dict(zip(samples.data[name].dims[1:], dims, strict=False))
                known = samples.data[name].rename(own).reindex(labels).values
            if np.isnan(known).any():
                new = self.evaluator.draw([name], draws, samples.count, rng)[name]
                known = np.where(np.isnan(known), new, known)
            draws[name] = known
        return draws

    def prior(self, count: int, rng: np.random.Generator) -> Draws:
        """Return draws of the parameters from their priors."""
        if penalties := self.assembled.with_role(Role.PRIOR_PENALTY):
            raise InputError(f"'{penalties[0]}' is a penalty, from which nothing can be drawn")
        for name, info in self.assembled.parameters.items():
            if not getattr(info.prior, "is_proper", True):
                raise InputError(f"the prior of {name} is flat")
        return self.evaluator.draw([each.name for each in self.model.free_RVs], {}, count, rng)
