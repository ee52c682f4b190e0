"""Parameters that are constant within groups of years."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt, model_validator

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.time_varying.base import TimeVarying, normal_deviations


class Grouped(TimeVarying):
    """Constant within groups of years. The first has the value, and the others deviate from it."""

    @abstractmethod
    def groups(self, builder: Builder) -> NDArray:
        """Return for each year the label of its group; the lowest label is the first group."""

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        labels, member = np.unique(self.groups(builder), return_inverse=True)
        if len(labels) == 1:
            return np.zeros(1)
        later = normal_deviations(builder, name, gear, "block", labels[1:])
        return pt.concatenate([np.zeros(1), later])[member]


class Blocks(Grouped):
    """Runs of years. Give the years in which new ones begin as `starts`, or a length as `every`.

    Starts outside the stock's years are dropped, as a retrospective analysis needs.
    """

    form: str = "blocks"
    starts: tuple[int, ...] = ()
    every: PositiveInt | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.starts) == bool(self.every):
            raise ValueError("blocks need `starts` (years) or `every` (a length). Give just one.")
        return self

    def groups(self, builder: Builder) -> NDArray:
        years = builder.stock.years
        if self.every:
            return years - (years - years[0]) % self.every
        return block_of_year(builder, self.starts)


class Decades(Grouped):
    """Blocks of 1951-1960, 1961-1970 and so on. Under five years at an end join their neighbour."""

    form: str = "decades"

    def groups(self, builder: Builder) -> NDArray:
        years = builder.stock.years
        return block_of_year(builder, [year for year in years[5:-4] if year % 10 == 1])


def block_of_year(builder: Builder, starts: Sequence[int]) -> NDArray:
    """Return for each of the stock's years the first year of its block."""
    years = builder.stock.years
    if outside := sorted(set(starts) - set(years.tolist())):
        builder.note(
            f"No block begins in {', '.join(map(str, outside))}, as the stock runs from "
            f"{years[0]} to {years[-1]}."
        )
    return np.maximum.accumulate(np.where(np.isin(years, starts), years, years[0]))
