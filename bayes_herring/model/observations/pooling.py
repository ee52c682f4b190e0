"""Age samples, with their rare ages pooled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core.tensors import Tensor


@dataclass(frozen=True)
class Bins:
    """A gear's age samples by year and age. Each bin is held at one of its ages."""

    years: NDArray[np.intp]  # positions among the stock's years
    holder: NDArray[np.intp]  # for each age, the position of the age that holds its bin
    read: NDArray[np.bool_]  # whether the sample counts that age at all
    observed: NDArray  # proportions; zero at ages that hold no bin

    @classmethod
    def pool(cls, samples: NDArray, threshold: float) -> "Bins":
        """Join each age with a proportion of `threshold` or less to the next older age above it.

        Trailing ages join the last bin. A sample left with one bin says nothing, and is dropped.
        """
        counts = np.nan_to_num(samples)
        proportions = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
        years = np.flatnonzero((proportions > threshold).sum(axis=1) > 1)
        ages = np.arange(samples.shape[1])
        holder, observed = (
            np.zeros((len(years), len(ages)), np.intp),
            np.zeros_like(proportions[years]),
        )
        for row, year in enumerate(years):
            common = ages[proportions[year] > threshold]
            holder[row] = common[np.minimum(np.searchsorted(common, ages), len(common) - 1)]
            np.add.at(observed[row], holder[row], proportions[year])
        return cls(years, holder, ~np.isnan(samples[years]), observed)

    @classmethod
    def separate(cls, samples: NDArray) -> "Bins":
        """Give every age that was read its own bin, even if it has no fish."""
        counts, read = np.nan_to_num(samples), ~np.isnan(samples)
        years = np.flatnonzero(counts.any(axis=1) & (read.sum(axis=1) > 1))
        holder = np.tile(np.arange(samples.shape[1]), (len(years), 1))
        return cls(years, holder, read[years], counts[years] / counts[years].sum(axis=1)[:, None])

    def joined_from(self, position: int) -> "Bins":
        """Return these bins with all that are held at or after an age's position made one."""
        old = self.held & (np.arange(self.holder.shape[1]) >= position)
        first = np.where(old.any(axis=1), old.argmax(axis=1), self.holder.shape[1])
        holder, observed = np.minimum(self.holder, first[:, None]), np.zeros_like(self.observed)
        np.add.at(observed, (np.arange(len(holder))[:, None], holder), self.observed)
        keep = (self.held & ~old).sum(axis=1) + old.any(axis=1) > 1
        return Bins(self.years[keep], holder[keep], self.read[keep], observed[keep])

    @property
    def held(self) -> NDArray[np.bool_]:
        """Whether each age holds a bin."""
        return self.read & (self.holder == np.arange(self.holder.shape[1]))

    def gather(self, numbers: Tensor) -> Tensor:
        """Sum numbers for the sampled years into the bins, giving 1 where there is no bin."""
        ages = np.arange(self.holder.shape[1])
        member = 1.0 * (self.holder[:, None, :] == ages[:, None])
        return (numbers[:, None, :] * member).sum(axis=-1) + 1.0 * ~self.held
