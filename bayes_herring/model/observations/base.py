"""The base of the observation models."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, checked_distribution
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pm
from bayes_herring.stock import Stock


class ObservationModel(Component):
    """How one kind of a gear's data arises from the population.

    The distribution that it gives to `builder.observe` is both its likelihood and how it is drawn.
    It takes the population only from `state`, so that it can observe a projected year too.
    """

    @abstractmethod
    def observe(self, builder: Builder, state: State, gear: str, /) -> None:
        """Add a gear's data to the model."""

    def generative(self) -> "Self | ObservationModel":
        """Return the form that data are drawn from, which differs where this one is a penalty."""
        return self

    def observe_as(
        self, builder: Builder, kind: str, gear: str, years: NDArray, data: NDArray, given: Tensor
    ) -> None:
        """Add data by year, and perhaps by age, under an unnamed distribution that was `given`."""
        from pymc.distributions.shape_utils import change_dist_size

        axes = checked_distribution(self, given).owner.op.ndim_supp
        if axes >= data.ndim or given.ndim > data.ndim:
            raise InputError(
                f"{type(self).__name__}.distribution must treat each year of the {kind} of "
                f"'{gear}' separately, and have the shape of `expected`."
            )
        if "int" in given.dtype and (data != data.round()).any():
            raise InputError(
                f"{type(self).__name__}.distribution is discrete, and the {kind} of '{gear}' is "
                "not in whole numbers. Return a continuous distribution."
            )
        variable = change_dist_size(given, data.shape[: data.ndim - axes])

        def register(name: str, **options: Any) -> Tensor:
            return pm.modelcontext(None).register_rv(variable, name, **options)

        builder.observe(kind, gear, years, register, observed=data, dims=("age",)[: data.ndim - 1])


def in_survey_ages(stock: Stock, gear: str, at_age: Tensor, oldest: int | None = None) -> Tensor:
    """Return values by age with the older ones summed at `oldest` or a survey's own plus group."""
    survey = stock.metadata.surveys.get(gear)
    if (oldest := survey.plus_group if survey and oldest is None else oldest) is None:
        return at_age
    return at_age @ (1.0 * (np.minimum(stock.ages, oldest)[:, None] == stock.ages))
