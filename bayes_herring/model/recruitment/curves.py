"""Stock-recruit curves, with spawners and recruits as proportions of their unfished values."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Formula, Parameter
from bayes_herring.model.core.distributions import Prior
from bayes_herring.model.core.tensors import Tensor, pt

_STEEPNESS = "recruitment at a fifth of B0, as a proportion of R0"
_ROUNDING = 0.1
# The depletions between which an equilibrium is looked for.
_GRID = np.r_[np.geomspace(1e-8, 0.01, 8), np.linspace(0.02, 1.2, 60), np.geomspace(1.4, 1e4, 12)]


class StockRecruitCurve(Formula, family=True):
    """A stock-recruit curve, scaled by B0 and R0. A form defines `recruits`.

    A model chooses it as the ``curve`` of its recruitment. The fit, the reference points and the
    projections all call the same method.

    Examples
    --------
    >>> class Power(StockRecruitCurve):
    ...     def recruits(self, depletion, steepness, xp):
    ...         return depletion ** (xp.log(steepness) / xp.log(0.2))
    """

    formula: ClassVar = "recruits"
    parameters: ClassVar = {"steepness": Parameter(_STEEPNESS, 0.2)}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "recruits" in vars(cls) and "equilibrium" not in vars(cls):
            # A parent's closed form is that of another curve.
            cls.equilibrium = StockRecruitCurve.equilibrium  # type: ignore[method-assign]

    @abstractmethod
    def recruits(self, depletion: Tensor, *arguments: Any, **parameters: Any) -> Tensor:
        """Return mean recruitment at a spawning biomass.

        Parameters
        ----------
        depletion : tensor or ndarray
            Spawning biomass over B0.
        *arguments, **parameters : tensor or ndarray
            Name each parameter that the curve needs as an argument: ``steepness``, or any that
            the class lists in ``parameters``. Without ``steepness``, the fit reports the curve's
            value at 0.2 under that name. An argument ``xp`` is given NumPy or
            ``pytensor.tensor``, for functions such as ``xp.exp``.

        Returns
        -------
        tensor or ndarray
            Recruits over R0, cell by cell. It must be 1 where `depletion` is 1.
        """

    def equilibrium(self, per_recruit: NDArray, *arguments: Any, **parameters: Any) -> NDArray:
        """Return the recruitment at which the stock replaces itself.

        By default it is solved from `recruits`, and is the highest if there are several. Define
        it only to give a closed form, which is faster.

        Parameters
        ----------
        per_recruit : ndarray
            Spawning biomass per recruit, as a proportion of its unfished value.
        *arguments, **parameters : ndarray
            Those of `recruits`, without ``xp``.

        Returns
        -------
        ndarray
            Recruits over R0; 0 or less where the stock cannot replace itself.
        """
        from scipy.optimize.elementwise import find_root

        def surplus(depletion: NDArray, ratio: NDArray, *values: NDArray) -> NDArray:
            own = dict(zip(parameters, values, strict=True))
            return ratio * self.at(depletion, own) / depletion - 1

        arrays = np.broadcast_arrays(per_recruit, *parameters.values())
        with np.errstate(all="ignore"):
            grows = surplus(_GRID, *(each[..., None] for each in arrays)) > 0
            above = np.minimum(len(_GRID) - grows[..., ::-1].argmax(axis=-1), len(_GRID) - 1)
            depletion = find_root(surplus, (_GRID[above - 1], _GRID[above]), args=tuple(arrays)).x
            return np.where(grows.any(axis=-1), depletion / arrays[0], 0.0)

    def at(self, depletion: Tensor, parameters: Mapping[str, Tensor], xp: Any = np) -> Tensor:
        """Return `recruits`, giving it the arguments that it names."""
        module = {"xp": xp} if "xp" in self.argument_names() else {}
        return self.recruits(depletion, **parameters, **module)

    def add_parameters(self, builder: Builder) -> dict[str, Tensor]:
        """Return the curve's parameters by name, adding them to the model the first time."""
        values = {
            name: builder.parameter(name, start=0.7 if name == "steepness" else None)
            for name in self.parameter_names()
        }
        self._check_unfished(builder)
        if "steepness" not in values and not builder.has("steepness"):
            builder.deterministic("steepness", self.at(pt.as_tensor(0.2, dtype=float), values, pt))
        return values

    def _check_unfished(self, builder: Builder) -> None:
        """Refuse a curve for which B0 would not be the unfished equilibrium."""
        if type(self) in (BevertonHolt, Ricker):
            return
        levels, values = np.array([0.3, 0.5, 0.7]), {}
        for name in self.parameter_names():
            _, prior = builder.prior(name) or (None, np.nan)
            values[name] = (
                prior.quantiles(levels) if isinstance(prior, Prior) else 0 * levels + prior
            )
        found = self.at(np.ones(len(levels)), values) + 0 * levels
        if (wrong := found[np.abs(found - 1) > 1e-6]).size:
            raise InputError(
                f"{type(self).__name__}.recruits gives {wrong[0]:.6g} at a depletion of 1, so B0 "
                "would not produce R0. Divide the curve by its value at 1."
            )


class BevertonHolt(StockRecruitCurve):
    """Recruitment that levels off."""

    form: str = "beverton_holt"
    parameters: ClassVar = {"steepness": Parameter(_STEEPNESS, 0.2, 1.0)}

    def recruits(self, depletion: Tensor, steepness: Tensor) -> Tensor:  # type: ignore[override]
        """Return R / R0."""
        return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)

    def equilibrium(self, per_recruit: NDArray, steepness: NDArray) -> NDArray:  # type: ignore[override]
        """Return the closed form."""
        return (4 * steepness - (1 - steepness) / per_recruit) / (5 * steepness - 1)


class Ricker(StockRecruitCurve):
    """Recruitment that falls again at high biomass."""

    form: str = "ricker"

    def recruits(self, depletion: Tensor, steepness: Tensor, xp: Any = np) -> Tensor:  # type: ignore[override]
        """Return R / R0."""
        return depletion * xp.exp(1.25 * xp.log(5 * steepness) * (1 - depletion))

    def equilibrium(self, per_recruit: NDArray, steepness: NDArray) -> NDArray:  # type: ignore[override]
        """Return the closed form."""
        return (1 + np.log(per_recruit) / (1.25 * np.log(5 * steepness))) / per_recruit


class HockeyStick(StockRecruitCurve):
    """Recruitment in proportion to the spawners below a breakpoint, and level above it.

    The corner is rounded over a tenth of the breakpoint, so that the density has a gradient.
    """

    form: str = "hockey_stick"
    parameters: ClassVar = {
        "recruitment_breakpoint": Parameter(
            "spawning biomass below which recruitment falls, as a proportion of B0", highest=1
        )
    }

    def recruits(self, depletion: Tensor, recruitment_breakpoint: Tensor, xp: Any = np) -> Tensor:  # type: ignore[override]
        """Return R / R0."""

        def bent(biomass: Tensor) -> Tensor:
            ratio = biomass / recruitment_breakpoint
            return ratio + math.hypot(1, _ROUNDING) - xp.sqrt((ratio - 1) ** 2 + _ROUNDING**2)

        return bent(depletion) / bent(1.0)
