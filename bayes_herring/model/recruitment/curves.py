"""Stock-recruit curves, with spawners and recruits as proportions of their unfished values."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.tensors import Tensor

_STEEPNESS = "recruitment at a fifth of B0, as a proportion of R0"


class StockRecruitCurve(Component, family=True):
    """A stock-recruit curve."""

    @abstractmethod
    def recruits(self, depletion: Tensor, steepness: Tensor, xp: Any = np) -> Tensor:
        """Return R / R0 at a spawning biomass of `depletion` times B0."""

    @abstractmethod
    def equilibrium(self, per_recruit: Tensor, steepness: Tensor) -> Tensor:
        """Return R / R0 where spawning per recruit is that proportion of its unfished value.

        It is negative where the stock cannot replace itself.
        """


class BevertonHolt(StockRecruitCurve):
    """Recruitment that levels off."""

    form: str = "beverton_holt"
    parameters: ClassVar = {"steepness": Parameter(_STEEPNESS, 0.2, 1.0)}

    def recruits(self, depletion: Tensor, steepness: Tensor, xp: Any = np) -> Tensor:
        return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)

    def equilibrium(self, per_recruit: Tensor, steepness: Tensor) -> Tensor:
        return (4 * steepness - (1 - steepness) / per_recruit) / (5 * steepness - 1)


class Ricker(StockRecruitCurve):
    """Recruitment that falls again at high biomass."""

    form: str = "ricker"
    parameters: ClassVar = {"steepness": Parameter(_STEEPNESS, 0.2)}

    def recruits(self, depletion: Tensor, steepness: Tensor, xp: Any = np) -> Tensor:
        return depletion * xp.exp(1.25 * xp.log(5 * steepness) * (1 - depletion))

    def equilibrium(self, per_recruit: Tensor, steepness: Tensor) -> Tensor:
        return (1 + np.log(per_recruit) / (1.25 * np.log(5 * steepness))) / per_recruit
