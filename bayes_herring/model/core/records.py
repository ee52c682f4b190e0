"""What a model declares about its variables, and the assembled model that holds it all."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.errors import AssessmentWarning
from bayes_herring.model.core.distributions import Prior
from bayes_herring.model.core.priors import Key
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.stock import Stock


class Role(StrEnum):
    """What a variable stands for. Nothing is inferred from its name."""

    PARAMETER = "parameter"  # a named parameter under a prior from the prior file
    RECRUITS = "recruits"  # ln recruits by year, or their deviations from a level
    FISHING = "fishing"  # a fleet's ln F in the years in which it fishes, perhaps by age
    DEVIATIONS = "deviations"  # any other free variable, such as the steps of a random walk
    DERIVED_SD = "derived_sd"  # a standard deviation that is worked out from parameters
    PRIOR_PENALTY = "prior_penalty"  # a potential that involves no data
    CATCH_PENALTY = "catch_penalty"  # a potential that holds the model to a known catch
    DATA_PENALTY = "data_penalty"  # a potential that is part of a data set's likelihood


class Variable(NamedTuple):
    """A variable's role, with the gear and the positions of the years that it has, if any."""

    role: Role
    gear: str | None = None
    years: NDArray | None = None
    part_of: str | None = None  # for a penalty: the data set or the parameter that it belongs to


class ParameterInfo(NamedTuple):
    """A named parameter: the entry of the priors that it took, and its free variable, if any."""

    key: Key
    prior: Prior | float
    relative_to: float
    free: str | None
    is_sd: bool = False

    def to_free(self, value: NDArray) -> NDArray:
        """Return the free variable at a value of the parameter, on the scale that is sampled."""
        assert isinstance(self.prior, Prior)
        return self.prior.to_free(value / self.relative_to)


class DataSet(NamedTuple):
    """One gear's data of one kind, and where they stand in the stock's tables."""

    kind: str
    gear: str
    table: str
    years: NDArray | None = None  # their positions; None for a penalty, which cannot be drawn
    weight: float = 1.0  # from the model's `data_weights`
    at_age: Tensor = None  # for a sum over ages: by year, what each age is expected to add


class FittedValues(NamedTuple):
    """A quantity of one gear, by some years and perhaps by age, kept only as quantiles."""

    name: str
    gear: str
    years: NDArray[np.intp]  # positions among the stock's years
    value: Tensor


class Continuation(NamedTuple):
    """How a series of log deviations goes on after its last year: as an AR(1) process.

    Next year's deviation is ``mean + autocorrelation * (this year's - mean) + sd * z``, where z
    is standard normal. Selectivity and maturity are projected at `mean`.

    Parameters
    ----------
    mean : float, tensor or None
        The log deviation that the future varies around; None for that of the last year.
    autocorrelation : float or tensor
        From 0 for independent years to 1 for a random walk.
    sd : float or tensor
        The s.d. of each year's new error, on the log scale.
    text : str
        What a reader is told, as the end of "In the future, natural_mortality ...".

    Examples
    --------
    >>> Continuation(0.0, autocorrelation=0.6, sd=0.1, text="reverts to its median").sd
    0.1
    """

    mean: Tensor
    autocorrelation: Tensor = 0.0
    sd: Tensor = 0.0
    text: str = "goes on as its process says"


class TimeSeries(NamedTuple):
    """A parameter's log deviations in the fitted years, and how they go on."""

    label: str
    deviations: Tensor
    future: Continuation
    follows_weight: bool

    @property
    def mean(self) -> Tensor:
        """The deviation that the future varies around."""
        mean = self.deviations[-1] if self.future.mean is None else self.future.mean
        return pt.as_tensor(mean, dtype="float64")

    def process(self) -> Tensor:
        """Return the last deviation from that mean, the autocorrelation and the s.d."""
        terms = self.deviations[-1] - self.mean, self.future.autocorrelation, self.future.sd
        return pt.stack([pt.as_tensor(each, dtype="float64") for each in terms])


class Edit(NamedTuple):
    """One change that a user made to a model in PyMC."""

    name: str  # of the variable
    change: str  # added, fixed, replaced, observed or removed
    text: str  # for the reader of the report
    prior: str = ""  # of an added free variable, in words


@dataclass(frozen=True)
class AssembledModel:
    """A PyMC model of one stock, with all that fitting and simulating it need."""

    name: str
    stock: Stock
    model: Any
    state: State
    reference_biomass: float  # tonnes
    variables: Mapping[str, Variable]  # including every free variable and potential
    parameters: Mapping[str, ParameterInfo]
    data_sets: Mapping[str, DataSet]
    fitted: tuple[FittedValues, ...]
    time_series: tuple[TimeSeries, ...]
    future: Mapping[str, Any]  # what projections must know of the processes, as JSON
    starts: Mapping[str, ArrayLike]  # where the search for the mode begins
    second_phase: tuple[str, ...]  # held near their starts in the first phase of that search
    transforms: Mapping[str, Any]  # for our sampler, in place of PyMC's
    notes: tuple[str, ...]  # for the reader of the report
    warnings: tuple[str, ...]  # those of the notes that are raised as warnings too
    spawning_per_recruit: Tensor = None  # unfished, in tonnes per million recruits
    data_scales: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    marginal_likelihood: bool = False  # whether the mode integrates out all but the parameters
    edits: tuple[Edit, ...] = ()  # with any, there is no `state`

    def warn(self) -> None:
        """Raise the `warnings`."""
        for text in self.warnings:
            warn(text, AssessmentWarning, stacklevel=3)

    def with_role(self, *roles: Role) -> list[str]:
        """Return the names of the variables that have any of these roles."""
        return [name for name, each in self.variables.items() if each.role in roles]
