"""A set of samples of a fitted model's variables."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring.results.records import ModelRecord
from bayes_herring.stock import Stock


class _Variable:
    """A variable that a fit is known to have."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, samples: Any, owner: type | None = None) -> NDArray:
        return self if samples is None else samples[self.name]  # type: ignore[return-value]


class _Optional:
    """A variable that is None in the fit of a model that lacks it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, samples: Any, owner: type | None = None) -> NDArray | None:
        return self if samples is None else samples.get(self.name)  # type: ignore[return-value]


class Samples:
    """A fit's variables, constants included, as arrays with a leading draw axis.

    The attributes below are what a fit offers; the comment by each gives its other axes. Biomass
    is in tonnes, numbers in millions, weights in kilograms and rates per year. A variable whose
    name comes from the model itself, such as a parameter, is ``samples[name]``.

    Parameters
    ----------
    data : xarray.Dataset
        The estimated variables, labelled, with the leading dimension ``draw``.
    constants : xarray.Dataset
        The variables that are the same in every draw.
    stock : Stock
        The data that were fitted.
    model : ModelRecord
        The model that was fitted.
    """

    # Every fit has these.
    spawning_biomass = _Variable()  # year
    recruitment = _Variable()  # year

    # Every fit that `has_dynamics` has these.
    numbers_at_age = _Variable()  # year, age
    survivors = _Variable()  # age: those of the last year, a year older
    total_biomass = _Variable()  # year
    natural_mortality = _Variable()  # year: the mean over the fished ages
    fishing_mortality = _Variable()  # year
    fleet_fishing_mortality = _Variable()  # year, fleet
    selectivity = _Variable()  # fleet, age: in the last year
    maturity = _Variable()  # year, age
    m_before_spawning = _Variable()  # age
    f_before_spawning = _Variable()  # age
    forecast_weight = _Variable()  # age
    reference_mortality = _Variable()  # age
    reference_fecundity = _Variable()  # age: mature weight
    reference_catch_weight = _Variable()  # age

    # These depend on the model.
    unfished_spawning_biomass = _Optional()
    unfished_recruits = _Optional()
    steepness = _Optional()
    depletion = _Optional()  # year
    recruitment_sd = _Optional()
    recruitment_autocorrelation = _Optional()
    recruitment_deviation = _Optional()  # year
    recruitment_age = _Optional()  # if not the stock's youngest
    natural_mortality_at_age = _Optional()  # year, age
    fishing_mortality_at_age = _Optional()  # year, age
    availability = _Optional()  # year, age
    summer_excess_mortality = _Optional()  # year, age: M in the first half-year, less the year's
    unfished_total_biomass = _Optional()  # where M depends on density
    mortality_varies = _Optional()  # age: 1 where M changes from year to year, if not at all ages
    mortality_at_weight = _Optional()  # year, age: where M is a function of weight
    recruitment_effect = _Optional()  # year of birth: ln of a multiple of the curve
    survival_deviations = _Optional()  # year, each age after the first
    harvest_rate = _Optional()  # year
    prefishery_biomass = _Optional()  # year
    catch_shortfall = _Optional()  # year
    # What the processes say of the future, where that is not the last year's value.
    future_natural_mortality = _Optional()  # age
    future_maturity = _Optional()  # age
    future_selectivity = _Optional()  # fleet, age
    forecast_recruitment = _Optional()  # next year's, where the latest year classes are assumed
    future_recruitment_effect = _Optional()
    future_median_recruits = _Optional()  # where they are a time series with no curve
    future_survival_sd = _Optional()  # each age after the first
    future_mortality_process = _Optional()  # the last deviation, the autocorrelation and the s.d.
    future_recruitment_process = _Optional()  # the same
    future_survival_process = _Optional()  # the same, of the deviation that all ages share
    # A method with a forecast of its own has these.
    returning_biomass = _Optional()
    recruit_biomass = _Optional()  # past year class
    apparent_survival = _Optional()  # age class

    __iter__ = None  # so that `name in samples` is an error

    def __init__(
        self, data: xr.Dataset, constants: xr.Dataset, stock: Stock, model: ModelRecord
    ) -> None:
        self.data, self.constants, self.stock, self.model = data, constants, stock, model
        self.count: int = data.sizes["draw"]

    @classmethod
    def names(cls) -> set[str]:
        """Return the names of the variables that advice may read."""
        return {name for name, x in vars(cls).items() if isinstance(x, _Variable | _Optional)}

    def __getitem__(self, name: str) -> NDArray:
        if (values := self.get(name)) is None:
            raise KeyError(f"The fit of '{self.model.name}' has no variable '{name}'.")
        return values

    @property
    def has_dynamics(self) -> bool:
        """Whether the fit has the numbers at age, M and selectivity that a projection needs."""
        return len(self.select("survivors", "natural_mortality", "selectivity")) == 3

    def get(self, name: str) -> NDArray | None:
        """Return a variable by name, or None if the fit does not have it."""
        if (constant := self.constants.variables.get(name)) is not None:
            return np.broadcast_to(constant.values, (self.count, *constant.shape))
        variable = self.data.variables.get(name)
        return None if variable is None else variable.values

    def select(self, *names: str) -> dict[str, NDArray]:
        """Return those of the named variables that the fit has."""
        return {name: values for name in names if (values := self.get(name)) is not None}

    def is_estimated(self, name: str) -> bool:
        """Return whether the fit has a variable that depends on its parameters."""
        return name in self.data.data_vars

    def thinned(self, count: int) -> "Samples":
        """Return at most `count` of the draws, evenly spaced."""
        if count >= self.count:
            return self
        data = self.data.isel(draw=np.arange(count) * self.count // count)
        return Samples(data, self.constants, self.stock, self.model)

    def labels(self, name: str) -> NDArray:
        """Return the labels of a variable's first axis after the draws, such as its years."""
        array = (self.data if self.is_estimated(name) else self.constants)[name]
        return next(array[dim].values for dim in array.dims if dim != "draw")
