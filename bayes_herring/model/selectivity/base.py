"""The family of selectivity, and the forms with no parameters."""

from abc import abstractmethod

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.schedule import Schedule
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.time_varying.blocks import block_of_year


class Selectivity(Schedule, family=True):
    """A form of selectivity. It defines `curve`.

    Parameters
    ----------
    mean_one : bool
        Whether each year's curve is divided by its mean over ages.
    max_one : bool
        Whether it is divided by its greatest value.
    youngest_age : int, optional
        Younger fish are not selected at all.
    blocks : tuple of int
        The years in which a new curve, with parameters of its own, begins.
    year_curvature_weight : float
        The weight of a penalty on the squared second differences of ln selectivity among years,
        over the number of ages.

    Examples
    --------
    >>> class Steep(Selectivity):
    ...     form: str = "steep"
    ...     parameters: ClassVar = {"half_age": Parameter("age at half selection, years")}
    ...
    ...     def curve(self, builder, gear):
    ...         return pt.sigmoid(2 * (builder.stock.ages - builder.parameter("half_age", gear)))
    """

    mean_one: bool = False
    max_one: bool = False
    youngest_age: NonNegativeInt | None = None
    blocks: tuple[int, ...] = ()
    year_curvature_weight: NonNegativeFloat = 0.0

    @abstractmethod
    def curve(self, builder: Builder, gear: str) -> Tensor:
        """Return a gear's selectivity in the fitted years.

        Parameters
        ----------
        builder : Builder
        gear : str
            A fleet or survey. Pass it to ``builder.parameter``, so that each gear has its own.

        Returns
        -------
        tensor
            Above 0: an array by year and age, a vector by age, or a column by year.
        """

    def penalty(self, builder: Builder, log_curve: Tensor) -> Tensor | None:
        """Return any penalty on the curve's shape, as minus a log density."""
        return None

    def at_age(self, builder: Builder, gear: str) -> Tensor:
        """Return the curve, in blocks and rescaled if so asked."""
        curve = self._in_blocks(builder, gear) if self.blocks else self.curve(builder, gear)
        curve = self.by_year_and_age(builder, curve)
        curve = curve * np.ones(len(builder.stock.ages)) if curve.type.shape[1] == 1 else curve
        curve = curve / curve.mean(axis=1, keepdims=True) if self.mean_one else curve
        curve = curve / curve.max(axis=1, keepdims=True) if self.max_one else curve
        log_curve = pt.log(curve)
        if (penalty := self.penalty(builder, log_curve)) is not None:
            pm.Potential(builder.name("selectivity_shape", gear), -penalty)
        if log_curve.type.shape[0] != 1 and self.year_curvature_weight:
            bends = log_curve[2:] - 2 * log_curve[1:-1] + log_curve[:-2]
            penalty = self.year_curvature_weight * (bends**2).sum() / len(builder.stock.ages)
            pm.Potential(builder.name("selectivity_change", gear), -penalty)
        if self.youngest_age is None:
            return curve
        if not (taken := builder.stock.ages >= self.youngest_age).any():
            raise InputError(
                f"Model '{builder.model_name}': youngest_age is {self.youngest_age} for '{gear}', "
                f"and {builder.stock.name} has no fish so old. Lower it."
            )
        # The floor keeps the log of a predicted proportion finite.
        return curve * (1.0 * taken) + 1e-10 * ~taken

    def _in_blocks(self, builder: Builder, gear: str) -> Tensor:
        block = block_of_year(builder, self.blocks)
        ones = np.ones((len(block), len(builder.stock.ages)))
        parts = []
        for start in np.unique(block):
            curve = self.curve(builder.within(suffix=f"_from_{start}"), gear)
            parts.append((curve * ones)[np.flatnonzero(block == start)])
        return pt.specify_shape(pt.concatenate(parts), ones.shape)


class Flat(Selectivity):
    """Every age alike."""

    form: str = "flat"

    def curve(self, builder: Builder, gear: str) -> Tensor:
        return pt.as_tensor(np.ones((1, len(builder.stock.ages))))


class SameAs(Selectivity):
    """The curve of another gear.

    `gear` names that fleet or survey.
    """

    form: str = "same_as"
    gear: str

    def curve(self, builder: Builder, gear: str) -> Tensor:
        gears = {*builder.stock.fleets, *builder.stock.surveys} - {gear}
        if self.gear not in gears:
            raise InputError(
                f"Model '{builder.model_name}': '{gear}' is to share the selectivity of "
                f"'{self.gear}'. Name another gear, which has a curve of its own."
            )
        return builder.others.selectivity(self.gear)
