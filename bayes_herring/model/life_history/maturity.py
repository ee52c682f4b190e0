"""Maturity."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.schedule import Schedule
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.time_varying.base import Constant, TimeVarying, varying_parameters
from bayes_herring.model.time_varying.blocks import block_of_year
from bayes_herring.stock import Stock

_FLOOR = 1e-10  # in place of 0, so that the log of an expected age proportion is finite


class Maturity(Schedule, family=True):
    """A form of maturity. It defines `proportion`, or the same method under the name `share`.

    Examples
    --------
    >>> class KnifeEdge(Maturity):
    ...     form: str = "knife_edge"
    ...     age: int = 3
    ...
    ...     def proportion(self, builder):
    ...         return 1.0 * (builder.stock.ages >= self.age)
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for given, other in (("share", "proportion"), ("proportion", "share")):
            if given in vars(cls) and other not in vars(cls):
                setattr(cls, other, vars(cls)[given])

    @abstractmethod
    def proportion(self, builder: Builder) -> Tensor:
        """Return the proportion mature in the fitted years.

        Parameters
        ----------
        builder : Builder

        Returns
        -------
        tensor
            From 0 to 1: an array by year and age, a vector by age, or a column by year.
        """

    share: ClassVar = proportion

    def with_availability(self, builder: Builder) -> tuple[Tensor, Tensor | None]:
        """Return `proportion`, and the proportion that the fleets can reach if that is not all."""
        return self.proportion(builder), None


class GivenMaturity(Maturity):
    """The stock's own table."""

    form: str = "given"

    def proportion(self, builder: Builder) -> Tensor:
        return self.table(builder.stock, builder.model_name)

    def table(self, stock: Stock, model: str) -> NDArray:
        """Return the proportion mature by year and age, or refuse a stock that lacks it."""
        maturity = stock.values("maturity", fill=0)
        if not maturity.any(axis=1).all():
            raise InputError(
                f"{stock.name}: model '{model}' needs some mature fish in "
                "every year. Give the table 'maturity', or use a model that estimates it."
            )
        return maturity


class LogisticMaturity(Maturity):
    """Estimated: 1 / (1 + exp(-(age - a50) / width)). `varying` applies to a50."""

    form: str = "logistic"
    varying: TimeVarying = Constant()
    parameters: ClassVar = {
        "maturity_a50": Parameter("age at which half the fish are mature, years"),
        "maturity_width": Parameter("years over which the odds of maturity rise e-fold"),
        **varying_parameters("maturity_a50", "a50 of maturity"),
    }

    def proportion(self, builder: Builder) -> Tensor:
        _note_unused_table(builder)
        a50 = self.varying.apply(builder, builder.parameter("maturity_a50"), "maturity_a50")
        return pt.sigmoid((builder.stock.ages - a50) / builder.parameter("maturity_width")) + _FLOOR


class MaturityByAge(Maturity):
    """Estimated for `partly_mature` ages from the first fished age; 0 below them and 1 above.

    Each is a proportion of the next age's maturity. Periods that begin in the years `starts` have
    their own values.
    """

    form: str = "by_age"
    partly_mature: PositiveInt = 2
    starts: tuple[int, ...] = ()
    parameters: ClassVar = {
        "maturity_of_oldest": Parameter(
            "proportion mature at the last partly mature age", highest=1
        ),
        "maturity_ratio": Parameter("a younger age's maturity over the next age's", highest=1),
    }

    def proportion(self, builder: Builder) -> Tensor:
        _note_unused_table(builder)
        stock, first = builder.stock, builder.stock.first_fished_age()
        if (last := first + self.partly_mature - 1) >= stock.ages[-1]:
            raise InputError(
                f"Model '{builder.model_name}', maturity.partly_mature: ages {first}-{last} leave "
                f"no age of {stock.name} fully mature. Give a smaller number."
            )
        starts, period = np.unique(block_of_year(builder, self.starts), return_inverse=True)
        rows = []
        for start in starts:
            suffix, proportion = f"_from_{start}" * (len(starts) > 1), 1.0
            row = np.where(stock.ages > last, 1.0, _FLOOR)
            for age in range(last, first - 1, -1):
                name = "maturity_of_oldest" if age == last else "maturity_ratio"
                var_name = f"maturity{'' if age == last else '_ratio'}_age_{age}{suffix}"
                proportion = proportion * builder.parameter(name, var_name=var_name)
                row = pt.switch(stock.ages == age, proportion, row)
            rows.append(row)
        return pt.stack(rows)[period]


def _note_unused_table(builder: Builder) -> None:
    if "maturity" in builder.stock.data:
        builder.note("Maturity is estimated, so the stock's table of it is not fitted.")
