"""The context that a component is given, to add parameters, data and results to a model."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring import autodiff
from bayes_herring._util.errors import InputError
from bayes_herring.model.core.component import known_parameters
from bayes_herring.model.core.distributions import Prior
from bayes_herring.model.core.priors import Key, Priors
from bayes_herring.model.core.records import (
    DataSet,
    FittedValues,
    ParameterInfo,
    Role,
    TimeSeries,
    Variable,
)
from bayes_herring.model.core.state import AnnualRates, Biology, Unfished
from bayes_herring.model.core.tensors import Tensor, pm, pt, pytensor
from bayes_herring.stock import Stock, age_groups, gears
from bayes_herring.stock.age_groups import AgeBlocks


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


class Builder:
    """The model under construction, as one component sees it.

    A component's methods run inside the PyMC model, so they may also create PyMC variables.

    Attributes
    ----------
    stock : Stock
        The data: ``years``, ``ages``, and ``values(table)`` for any table.
    reference_biomass : float
        A rough size of the stock (t), for priors that must not depend on its size.
    others : OtherComponents
        What the model's other components offer, such as a gear's selectivity.
    scope : Scope
        The gear and years that the component is being built for.
    """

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

    def prior(self, name: str, gear: str | None = None) -> tuple[Key, Prior | float] | None:
        """Return the entry of the priors that applies to a parameter, and its prior, if any."""
        return self._declared.priors.find(name, self._aliases[gear] if gear else ())

    def data_scale(self, name: str, values: ArrayLike) -> NDArray:
        """Return rough figures from the data that scale a prior, unless the model has them set."""
        own = self._declared.data_scales.setdefault(name, tuple(np.ravel(values).tolist()))
        return np.reshape(own, np.shape(values))

    def rough_numbers(self) -> NDArray:
        """Return a first guess at the millions at each age in a usual year."""
        rough = age_groups.rough_numbers(self.stock, self.reference_biomass)
        return self.data_scale("numbers_at_age", rough)

    def parameter(
        self,
        name: str,
        gear: str | None = None,
        *,
        called: str | None = None,
        relative_to: float = 1.0,
        start: ArrayLike | None = None,
        late: bool = False,
        dims: str | None = None,
        var_name: str | None = None,
        phase: int = 1,
        shared: bool = False,
    ) -> Tensor:
        """Return a parameter under its prior, adding it to the model the first time.

        Parameters
        ----------
        name : str
            Its name in the component's ``parameters`` and in prior files.
        gear : str, optional
            The fleet or survey that it belongs to.
        relative_to : float
            The prior is for the parameter divided by this, which has the parameter's unit.
        start : float or array_like, optional
            A first guess for the search for the mode, needed only where the prior may be flat.
        dims : str, optional
            A dimension, for a vector of parameters under the same prior.
        var_name : str, optional
            The name of the variable, if it is not `name`.
        phase : int
            With 2, it is held near its start in the first stage of the search for the mode, like
            a later ADMB phase. Use it for standard deviations.
        shared : bool
            Whether all gears are meant to share it. If they do without this, the fit warns.
        called, late
            The same as `var_name`, and as ``phase=2``.

        Returns
        -------
        tensor
            The parameter in its own unit, or its value if the priors fix it.
        """
        declared, model = self._declared, pm.modelcontext(None)
        variable = self.name(var_name or called or name, gear)
        if self.scope.gear and not (gear or shared):
            declared.gears_sharing.setdefault(variable, []).append(self.scope.gear)
        if variable in declared.parameters:
            return model[variable]
        if (found := self.prior(name, gear)) is None:
            raise InputError(f"Model '{self.model_name}' has no prior for '{name}'. Add one.")
        key, prior = found
        if not isinstance(prior, Prior):
            declared.parameters[variable] = ParameterInfo(key, prior, relative_to, None)
            shape = len(model.coords[dims]) if dims else ()
            return self.deterministic(variable, np.full(shape, prior * relative_to), dims)
        is_sd = name in (known := known_parameters()) and known[name].is_sd
        info = ParameterInfo(key, prior, relative_to, None, is_sd)
        free, value = self._estimated(variable, info, gear, dims, late or phase > 1)
        near = None if start is None else prior.start_near(np.divide(start, relative_to))
        if near is not None:
            self.start_at(free, near)
        return value

    def _estimated(
        self,
        variable: str,
        info: ParameterInfo,
        gear: str | None = None,
        dims: str | None = None,
        late: bool = False,
        stem: str | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Add a parameter under its prior; return its free variable and its value."""
        declared, prior = self._declared, info.prior
        assert isinstance(prior, Prior)
        given = self._hyperparameters(info.key, prior, stem)
        free, value = prior.variable(variable, info.relative_to, given, dims=dims)
        declared.parameters[variable] = info._replace(free=free.name)
        self.declare(free, Role.PARAMETER, gear)
        if late:
            declared.second_phase.append(free.name)
        return free, value if value is free else self.deterministic(variable, value, dims)

    def _hyperparameters(
        self, key: Key, prior: Prior, stem: str | None = None
    ) -> dict[str, Tensor]:
        """Return the arguments that have priors: one variable each, for all users of an entry."""
        gear, name = key
        stem = stem or (name if gear is None else f"{name}_{self._labels.get(gear, gear)}")
        values = {}
        for argument, hyperprior in prior.hyperpriors.items():
            variable, is_sd = f"{stem}_prior_{argument}", argument in ("sd", "sigma")
            if variable not in self._declared.parameters:
                info = ParameterInfo(key, hyperprior, 1.0, None, is_sd)
                self._estimated(variable, info, late=is_sd, stem=variable)
            values[argument] = pm.modelcontext(None)[variable]
        return values

    def derived_parameter(
        self, var_name: str, value: Tensor, entry: tuple[Key, Prior], relative_to: float = 1.0
    ) -> Tensor:
        """Keep a quantity that is not sampled, and apply a prior to it as a penalty."""
        self._declared.parameters[var_name] = ParameterInfo(*entry, relative_to, None)
        value = self.deterministic(var_name, value)
        density = entry[1].log_density(value / relative_to, self._hyperparameters(*entry))
        penalty = pm.Potential(f"{var_name}_prior", density)
        self.declare(penalty, Role.PRIOR_PENALTY, part_of=var_name)
        return value

    def implied_prior(
        self, parameter: str, gear: str | None, name: str, value: Tensor, log_elasticity: Tensor
    ) -> None:
        """Give a parameter whose log has a flat prior the prior of a function of it, if any.

        The Jacobian is part of the density, so the mode is found on the parameter's log scale.

        Parameters
        ----------
        parameter : str
            The parameter, which has been added already.
        gear : str or None
            The fleet or survey that it belongs to.
        name : str
            The name of the function in prior files.
        value, log_elasticity : tensor
            The function, and ln abs(d ln function / d ln parameter).
        """
        own, entry = (self.prior(parameter, gear) or (None, None))[1], self.prior(name, gear)
        if not (entry and isinstance(own, Prior) and own.distribution == "flat" and own.log):
            return
        (key, prior), var_name = entry, self.name(name, gear)
        if not isinstance(prior, Prior):
            raise InputError(
                f"Model '{self.model_name}': {name} cannot be fixed. Fix {parameter} instead."
            )
        value = self.derived_parameter(var_name, value, (key, prior))
        jacobian = log_elasticity + (0 if prior.scale_name == "log" else pt.log(value))
        self.declare(pm.Potential(f"{var_name}_jacobian", jacobian), Role.PRIOR_PENALTY, gear)

    def parameter_by_age(
        self, name: str, gear: str | None, ages: NDArray, sharing: AgeBlocks
    ) -> Tensor:
        """Return a s.d. at each of some ages, with one parameter for each block of them."""
        if sharing == "common":
            return self.parameter(name, gear, phase=2) * np.ones(len(ages))
        labels, block = age_groups.blocks(self.stock, ages, sharing)
        dim = self.dim(self.name(f"{name}_age", gear), labels)
        return self.parameter(name, gear, dims=dim, phase=2)[block]

    def on_log_scale(self, var_name: str) -> Tensor | None:
        """Return the free variable of a parameter, if its logarithm is what is sampled."""
        info = self._declared.parameters.get(var_name)
        if info and info.free and isinstance(info.prior, Prior) and info.prior.scale_name == "log":
            return pm.modelcontext(None)[info.free]
        return None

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

    def reparameterize(
        self,
        variable: Tensor,
        shift: Tensor,
        scale: Tensor = 1.0,
        *,
        inner: bool = False,
        last: bool = False,
    ) -> None:
        """Sample (variable - shift) / scale in a variable's place, which leaves the model as it is.

        Both may depend on earlier variables or, for the one variable that is `last`, on any other.
        With `inner`, PyMC's own transform still applies.
        """
        from bayes_herring.model.core.transforms import Affine  # it imports PyMC

        own = pm.modelcontext(None).rvs_to_transforms[variable] if inner else None
        self._declared.transforms[variable.name] = Affine(shift, scale, own, last)

    straighten = reparameterize

    def sample_states(
        self, deviations: Tensor, states: Tensor, predict: Callable[[Tensor], Tensor]
    ) -> None:
        """Sample a process's states in place of its deviations, which leaves the model as it is.

        `predict(states)` must give each state less its deviation, from the earlier states alone.
        """
        from bayes_herring.model.core.transforms import States  # it imports PyMC

        blank = pt.tensor(shape=deviations.type.shape)
        self._declared.transforms[deviations.name] = States(
            deviations, states, predict(blank), blank
        )

    def add_time_series(self, series: TimeSeries) -> None:
        """Declare a parameter's deviations by year, with how they go on."""
        self._declared.time_series.append(series)

    def keep_process(self, name: str, series: TimeSeries) -> None:
        """Keep in the posterior what a projection needs to continue a time series."""
        dim = self.dim("process_term", ["last_deviation", "autocorrelation", "sd"])
        self.deterministic(name, series.process(), dim)

    def time_series_in(self, value: Tensor) -> list[TimeSeries]:
        """Return the declared time series that a quantity depends on."""
        from pytensor.graph.traversal import ancestors

        used = set(ancestors([pt.as_tensor(value)])) if self._declared.time_series else ()
        return [each for each in self._declared.time_series if each.deviations in used]

    def define_f(self, ages: NDArray) -> None:
        """Declare that the reported F is the mean over the ages at these positions."""
        self._declared.f_ages[self.scope.gear] = ages

    def timing(self, survey: str) -> NDArray:
        """Return when in the year a survey is made; spawn is seen at spawning.

        Parameters
        ----------
        survey : str

        Returns
        -------
        ndarray
            By year, the proportion of the year's mortality that comes before it.
        """
        return self.stock.timing(survey, self._declared.spawning_time)

    def observe(
        self,
        kind: str,
        gear: str,
        years: NDArray,
        distribution: Any,
        *inputs: Any,
        power: float | None = None,
        table: str | None = None,
        at_age: Tensor = None,
        **options: Any,
    ) -> None:
        """Add one gear's data as a PyMC distribution, which simulations also draw from.

        Parameters
        ----------
        kind : str
            What the data are, such as ``"index"``.
        gear : str
        years : ndarray of int
            The positions of their years.
        distribution, *inputs, **options
            The variable is ``distribution(name, *inputs, **options)``. Give ``observed``, and as
            ``dims`` any axes after the years.
        power : float, optional
            The likelihood is raised to this; by default to the model's weight for those data.
        table : str, optional
            The stock's table that holds the data, if it is not `kind`.
        at_age : tensor, optional
            For a sum over that table's ages, what each age is expected to add, by year.
        """
        name, weight = self.name(kind, gear), self.data_weight(kind, gear)
        dims = (self.dim(f"{name}_year", self.stock.years[years]), *options.pop("dims", ()))
        variable = distribution(name, *inputs, dims=dims, **options)
        self._declared.data_sets[name] = DataSet(kind, gear, table or kind, years, weight, at_age)
        if (power := weight if power is None else power) != 1:
            extra = (power - 1) * _log_likelihood(variable, options["observed"]).sum()
            self.declare(
                pm.Potential(f"{name}_weighting", extra), Role.DATA_PENALTY, gear, part_of=name
            )

    def penalise_data(self, kind: str, gear: str, log_density: Tensor) -> None:
        """Add a published data term that is not the density of any observed variable."""
        name, weight = self.name(kind, gear), self.data_weight(kind, gear)
        self._declared.data_sets[name] = DataSet(kind, gear, kind, weight=weight)
        self.declare(
            pm.Potential(name, weight * log_density), Role.DATA_PENALTY, gear, part_of=name
        )

    def take_as_known(self, table: str, gear: str) -> None:
        """Declare that a gear's data are used as they are, outside any likelihood."""
        self._declared.known_data.add((table, gear))

    def data_weight(self, kind: str, gear: str) -> float:
        """Return the power to which a data set's likelihood is raised."""
        weights = self._declared.data_weights
        return weights.get(self.name(kind, gear), weights.get(kind, 1.0))

    def fitted(self, gear: str, years: NDArray, **values: Tensor) -> None:
        """Keep quantiles of a gear's expected values or residuals, for the report's figures.

        Parameters
        ----------
        gear : str
        years : ndarray of int
            The positions of the values' years.
        **values : tensor
            By those years and perhaps by age, such as ``index`` and ``index_residual``.
        """
        self._declared.fitted += [FittedValues(n, gear, years, v) for n, v in values.items()]

    def expect(self, kind: str, survey: str, median: Tensor, sd: Tensor) -> None:
        """Keep an index's expected value and log s.d. from the first year on, observed or not."""
        years = np.arange(pt.as_tensor(median).type.shape[0] or len(self.stock.years))
        values = {f"expected_{kind}": median, f"expected_{kind}_sd": sd + pt.zeros_like(median)}
        self.fitted(survey, years, **values)


def _log_likelihood(variable: Tensor, data: NDArray) -> Tensor:
    """Return an observed variable's log density, in terms of the model's own variables."""
    if isinstance(variable.owner.op, pytensor.tensor.random.op.RandomVariable):
        return pm.logp(variable, data)
    return autodiff.ModelEvaluator(pm.modelcontext(None)).log_density(variable.name)
