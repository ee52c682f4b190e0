"""What components have declared so far, and the naming and keeping of their variables."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.model.core.priors import Priors
from bayes_herring.model.core.records import (
    DataSet,
    FittedValues,
    ParameterInfo,
    Role,
    TimeSeries,
    Variable,
)
from bayes_herring.model.core.state import AnnualRates, Biology, Unfished
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.stock import Stock, gears


class OtherComponents(Protocol):
    """What a component may ask of the others in its model. Each is built when first asked for."""

    def selectivity(self, gear: str) -> Tensor:
        """Return a gear's selectivity by year and age, or in one row if it never changes."""

    def has_own_selectivity(self, gear: str) -> bool:
        """Return whether the model file gives a gear a selectivity of its own."""

    def index_sd(self, survey: str) -> Tensor:
        """Return the s.d. of a survey's log index, where its weight is 1."""

    def recruitment_sd(self) -> Tensor:
        """Return the s.d. of log recruitment."""

    def forecast_weight(self) -> NDArray:
        """Return next year's weight at age (kg)."""

    def rough_catch(self, fleet: str) -> NDArray:
        """Return roughly the tonnes killed each year: 0 in a closure, and NaN where unknown."""

    def rough_rates(self, biology: Biology, unfished: Unfished) -> AnnualRates:
        """Return the fitted years' rates, with any effect of density on M guessed from the data."""

    def youngest_sampled_age(self, gear: str) -> int | None:
        """Return the youngest age that holds fish in a gear's fitted age samples, if any."""

    def surveyed_year_classes(self) -> list[int] | None:
        """Return the year classes that have a fitted index of their own; None if no index is."""


class Scope(NamedTuple):
    """The gear and years that a component is being built for. Years are positions."""

    informed_years: NDArray  # those in which data bear directly on its parameters
    active_years: tuple[int, int]  # the first and last, between which a random walk runs
    gear: str | None = None
    suffix: str = ""  # of the names of new variables


class RecordingStock(Stock):
    """A stock that lists what is asked of it, so that a model can say what it leaves out."""

    reads: list[tuple[str, str | None]]  # each table, with its gear or covariate

    @classmethod
    def of(cls, stock: Stock, reads: list[tuple[str, str | None]]) -> Self:
        """Return a view of a stock that adds to `reads`."""
        view = object.__new__(cls)
        vars(view).update(vars(stock), reads=reads)
        return view

    def values(self, table: str, of: str | None = None, *, fill: ArrayLike = np.nan) -> NDArray:
        self.reads.append((table, of))
        return super().values(table, of, fill=fill)


@dataclass
class Declarations:
    """What the components have declared so far. Only `Builder` and `assemble` see it."""

    name: str
    priors: Priors
    data_weights: dict[str, float]
    spawning_time: float | None
    data_scales: dict[str, tuple[float, ...]] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    parameters: dict[str, ParameterInfo] = field(default_factory=dict)
    data_sets: dict[str, DataSet] = field(default_factory=dict)
    fitted: list[FittedValues] = field(default_factory=list)
    time_series: list[TimeSeries] = field(default_factory=list)
    starts: dict[str, ArrayLike] = field(default_factory=dict)
    second_phase: list[str] = field(default_factory=list)
    transforms: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    known_data: set[tuple[str, str]] = field(default_factory=set)  # table and gear
    f_ages: dict[str | None, NDArray] = field(default_factory=dict)  # by fleet, or for all
    gears_sharing: dict[str, list[str]] = field(default_factory=dict)  # by parameter


class BaseBuilder:
    """The part of `Builder` that names and keeps variables."""

    def __init__(
        self,
        stock: RecordingStock,
        declarations: Declarations,
        others: OtherComponents,
        reference_biomass: float,
    ) -> None:
        self.stock, self.others, self.reference_biomass = stock, others, reference_biomass
        self.scope = Scope(np.arange(len(stock.years)), (0, len(stock.years) - 1))
        self._declared = declarations
        self._labels = gears.labels(stock)
        self._aliases = {gear: gears.aliases(stock, gear) for gear in self._labels}

    @property
    def model_name(self) -> str:
        """The model's name, for messages."""
        return self._declared.name

    @property
    def notes(self) -> list[str]:
        """The notes so far. Appending one is the same as calling `note`."""
        return self._declared.notes

    @notes.setter
    def notes(self, notes: Iterable[str]) -> None:
        self._declared.notes[:] = notes

    def note(self, text: str) -> None:
        """Add a sentence that the reader of the results should see.

        Parameters
        ----------
        text : str
            The sentence. It is shown once, however often it is added.
        """
        self._declared.notes.append(text)

    def within(self, **scope: Any) -> Self:
        """Return the builder for a narrower `scope`."""
        narrower = copy(self)
        narrower.scope = self.scope._replace(**scope)
        return narrower

    def name(self, name: str, gear: str | None) -> str:
        """Return the name for a variable of a gear, distinct for each gear and block of years.

        Parameters
        ----------
        name : str
            What the variable is.
        gear : str or None
            A fleet or survey, or None for a variable of the whole stock.

        Returns
        -------
        str
        """
        return (name if gear is None else f"{name}_{self._labels[gear]}") + self.scope.suffix

    def dim(self, name: str, labels: ArrayLike) -> str:
        """Add a labelled dimension. Every model has ``year``, ``age`` and ``fleet``.

        Parameters
        ----------
        name : str
        labels : array_like

        Returns
        -------
        str
            The name, to pass as ``dims``.
        """
        # A constant length gives variables a known shape.
        length = pt.constant(np.size(labels), dtype="int64")
        pm.modelcontext(None).add_coord(name, labels, length=length)
        return name

    def has(self, name: str) -> bool:
        """Return whether the model has a variable of this name yet."""
        return name in pm.modelcontext(None).named_vars

    def deterministic(self, name: str, value: Tensor, dims: Any = None) -> Tensor:
        """Keep a quantity in the posterior.

        Parameters
        ----------
        name : str
        value : tensor or array_like
        dims : str or tuple of str, optional

        Returns
        -------
        tensor
            The named quantity. Build on this one, so that ``pm.do`` reaches what follows.
        """
        value = pt.as_tensor(value, dtype="float64")
        # PyMC's copies move the name to the value, which must not be a constant or have a name.
        value = value if value.owner and not value.name else value * 1.0
        return pm.Deterministic(name, value, dims=dims)

    report = deterministic

    def declare(
        self,
        variable: Tensor,
        role: Role,
        gear: str | None = None,
        years: NDArray | None = None,
        part_of: str | None = None,
    ) -> Tensor:
        """Give a variable its role; without one, it is deviations or a penalty on the prior."""
        self._declared.variables[variable.name] = Variable(role, gear, years, part_of)
        return variable

    def start_at(self, variable: Tensor, value: ArrayLike) -> None:
        """Set where the search for the mode begins for a free variable."""
        self._declared.starts[variable.name] = value
