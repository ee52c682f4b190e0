"""The base of the families that give a schedule by year and age."""

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component
from bayes_herring.model.core.records import TimeSeries
from bayes_herring.model.core.tensors import Tensor, pt, pytensor


class Schedule(Component):
    """Natural mortality, selectivity or maturity."""

    def future(self, builder: Builder, schedule: Tensor) -> Tensor | None:
        """Return the schedule of the years after the data, if it is not the last year's.

        By default it is the last year's, with each time-varying parameter at the mean that its
        process gives the future.

        Parameters
        ----------
        builder : Builder
        schedule : tensor
            What this component gave, by year and age. Either axis may have length 1.

        Returns
        -------
        tensor or None
            A vector by age, in the schedule's unit; or None to hold the last year's.
        """
        series = builder.time_series_in(schedule)
        if all(each.future.mean is None for each in series):
            return None
        return at_future_means(schedule, series)[-1]

    def by_year_and_age(self, builder: Builder, value: Tensor) -> Tensor:
        """Return what this component gave with two axes, of which either may have length 1."""
        stock = builder.stock
        value, full = pt.as_tensor(value), (len(stock.years), len(stock.ages))
        given = value.type.shape
        value = pt.atleast_2d(value)
        if value.ndim > 2 or any(
            size not in (1, whole, None) for size, whole in zip(value.type.shape, full, strict=True)
        ):
            raise InputError(
                f"{type(self).__name__} returns the shape {given}, and {stock.name} has "
                f"{full[0]} years and {full[1]} ages. Return {full}, a row by age ({full[1]},), or "
                f"a column by year ({full[0]}, 1)."
            )
        return value


def at_future_means(schedule: Tensor, series: list[TimeSeries]) -> Tensor:
    """Return a schedule as it would be with these deviations at their future means in all years."""
    means = {each.deviations: pt.zeros_like(each.deviations) + each.mean for each in series}
    return pytensor.graph.graph_replace(schedule, means) if means else schedule
