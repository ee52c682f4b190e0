"""The base of the observation models."""

from abc import abstractmethod
from typing import Self

import numpy as np

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor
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


def in_survey_ages(stock: Stock, gear: str, at_age: Tensor) -> Tensor:
    """Return values by age with the older ones summed into a survey's own plus group, if any."""
    survey = stock.metadata.surveys.get(gear)
    if survey is None or survey.plus_group is None:
        return at_age
    return at_age @ (1.0 * (np.minimum(stock.ages, survey.plus_group)[:, None] == stock.ages))
