"""What components use to add parameters, data and results to the model being built."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.distributions import Prior
from bayes_herring.model.core.priors import Key
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.stock import Stock, gears

if TYPE_CHECKING:
    from bayes_herring.model.spec import Spec


class Fitted(NamedTuple):
    """A quantity of one gear, by some years and perhaps by age, kept only as quantiles."""

    name: str
    gear: str
    years: NDArray[np.intp]  # positions among the stock's years
    value: Tensor


class Use(NamedTuple):
    """The prior that a parameter was given, and the variables that hold it."""

    key: Key
    prior: Prior | float
    relative_to: float
    free: str | None


class Builder:
    """A PyMC model under construction for one stock, with what fitting it also needs."""

    state: State  # the population, once it has been built

    def __init__(self, stock: Stock, spec: "Spec") -> None:
        self.stock, self.spec = stock, spec
        self.model = pm.Model(model=None)
        for dim, labels in (("year", stock.years), ("age", stock.ages), ("fleet", stock.fleets)):
            self.dim(dim, labels)
        self.reference_biomass = spec.reference_biomass or reference_biomass(stock)
        self.dead_catch = dict(zip(stock.fleets, stock.dead_catch().T, strict=True))  # tonnes
        self.starts: dict[str, ArrayLike] = {}  # where the search for the mode begins
        self.late: list[str] = []  # held at their start until the rest have nearly settled
        self.transforms: dict[str, Any] = {}  # for our sampler, in place of PyMC's
        self.uses: dict[str, Use] = {}
        self.data_sets: dict[str, tuple[str, str]] = {}  # variable: kind of data, gear
        self.used: set[tuple[str, str]] = set()  # table and gear, used outside any likelihood
        self.fitted: list[Fitted] = []
        self.notes: list[str] = []  # for the reader of the report
        self._labels = gears.labels(stock)
        self._aliases = {gear: gears.aliases(stock, gear) for gear in self._labels}
        self.selectivities: dict[str, Tensor] = {}

    def name(self, name: str, gear: str | None) -> str:
        """Return the name of a variable that belongs to a gear, or to the stock."""
        return name if gear is None else f"{name}_{self._labels[gear]}"

    def prior(self, name: str, gear: str | None = None) -> tuple[Key, Prior | float] | None:
        """Return the prior for a parameter, and the entry that gave it, if there is one."""
        return self.spec.priors.find(name, self._aliases[gear] if gear else ())

    def parameter(
        self,
        name: str,
        gear: str | None = None,
        *,
        called: str | None = None,
        relative_to: float = 1.0,
        start: float | None = None,
        late: bool = False,
        dims: str | None = None,
    ) -> Tensor:
        """Return a parameter under the prior `name`, adding it to the model the first time.

        The prior is for its ratio to `relative_to`. `called` names the variable otherwise than
        the prior. `start` is a generic first guess, needed only where the prior may be flat.
        A `late` parameter, such as a s.d. that could collapse, joins the mode search last.
        """
        variable = self.name(called or name, gear)
        if variable in self.uses:
            return self.model[variable]
        found = self.prior(name, gear)
        if found is None:
            raise InputError(f"Model '{self.spec.name}' has no prior for '{name}'. Add one.")
        key, prior = found
        if isinstance(prior, Prior):
            free, value = prior.variable(variable, relative_to, dims=dims)
            self.uses[variable] = Use(key, prior, relative_to, free.name)
            self.late += [free.name] * late
            if start is not None:
                self.starts[free.name] = prior.free_value(start / relative_to)
            return value if value is free else self.report(variable, value, dims)
        self.uses[variable] = Use(key, prior, relative_to, None)
        shape = len(self.model.coords[dims]) if dims else ()
        return self.report(variable, np.full(shape, prior * relative_to), dims)

    def straighten(
        self,
        variable: Tensor,
        shift: Tensor,
        scale: Tensor = 1.0,
        *,
        inner: bool = False,
        last: bool = False,
    ) -> None:
        """Sample (variable - shift) / scale in its place, which leaves the model as it is.

        Both may depend on earlier variables or, for the one variable that is `last`, on any other.
        With `inner`, PyMC's own transform still applies.
        """
        from bayes_herring.model.core.transforms import Affine

        own = self.model.rvs_to_transforms[variable] if inner else None
        self.transforms[variable.name] = Affine(shift, scale, own, last)

    def dim(self, name: str, labels: ArrayLike) -> str:
        """Add a labelled dimension and return its name."""
        # A constant length gives variables a known shape.
        self.model.add_coord(name, labels, length=pt.constant(np.size(labels), dtype="int64"))
        return name

    def report(self, name: str, value: Tensor, dims: Any = None) -> Tensor:
        """Keep a quantity in the posterior."""
        return pm.Deterministic(name, pt.as_tensor(value, dtype="float64"), dims=dims)

    def selectivity(self, gear: str) -> Tensor:
        """Return a gear's selectivity by year and age, or in one row if it never changes."""
        survey = self.stock.about.surveys.get(gear)
        gear = (survey and survey.selectivity_of) or gear
        if gear not in self.selectivities:
            self.selectivities[gear] = self.choice("selectivity", gear).at_age(self, gear)
        return self.selectivities[gear]

    def timing(self, survey: str) -> NDArray:
        """Return by year the share of mortality before a survey; spawn is seen at spawning."""
        return self.stock.timing(survey, self.spec.spawning_time)

    def by_year_and_age(self, component: object, value: Tensor) -> Tensor:
        """Return what a component gave with two axes, of which either may have length 1."""
        value, full = pt.as_tensor(value), (len(self.stock.years), len(self.stock.ages))
        given = value.type.shape
        value = pt.atleast_2d(value)
        if value.ndim > 2 or any(
            size not in (1, whole, None) for size, whole in zip(value.type.shape, full, strict=True)
        ):
            raise InputError(
                f"{type(component).__name__} returns the shape {given}, and {self.stock.name} has "
                f"{full[0]} years and {full[1]} ages. Return {full}, a row by age ({full[1]},), or "
                f"a column by year ({full[0]}, 1)."
            )
        return value

    def choice(self, family: str, gear: str) -> Any:
        """Return the gear's own component of a family, or else the model's."""
        own = (getattr(self.spec.gear.get(alias), family, None) for alias in self._aliases[gear])
        return next((each for each in own if each), getattr(self.spec, family))

    def observe(
        self,
        kind: str,
        gear: str,
        years: NDArray,
        family: Any,
        *inputs: Any,
        power: float | None = None,
        **options: Any,
    ) -> None:
        """Add one gear's data of a kind, for some years, as `family(name, *inputs, **options)`.

        The likelihood is raised to `power`, by default the model's weight for those data.
        """
        name = self.name(kind, gear)
        observed = options["observed"]
        dims = (self.dim(f"{name}_year", self.stock.years[years]), *options.pop("dims", ()))
        variable = family(name, *inputs, dims=dims, **options)
        self.data_sets[name] = (kind, gear)
        if (weight := self.data_weight(kind, gear) if power is None else power) != 1:
            pm.Potential(f"{name}_weighting", (weight - 1) * pm.logp(variable, observed).sum())

    def penalise_data(self, kind: str, gear: str, log_density: Tensor) -> None:
        """Add a published data term that is not the density of any observed variable."""
        name = self.name(kind, gear)
        self.data_sets[name] = (kind, gear)
        pm.Potential(name, self.data_weight(kind, gear) * log_density)

    def data_weight(self, kind: str, gear: str) -> float:
        """Return the power to which a data set's likelihood is raised."""
        weights = self.spec.data_weights
        return weights.get(self.name(kind, gear), weights.get(kind, 1.0))


def reference_biomass(stock: Stock) -> float:
    """Return a rough size of the stock in tonnes: its largest annual catch or spawn index.

    Priors on abundance are multiples of it, so that they do not depend on the stock's size.
    """
    spawn = gears.spawn_surveys(stock)
    series = [np.nansum(stock.catch(), axis=1), *(stock.values("index", s, fill=0) for s in spawn)]
    if not (largest := float(np.max(series))):
        raise InputError(
            f"{stock.name}: with no catch and no spawn index, nothing gives the stock's size. "
            "Add one, or set reference_biomass (t) in the model file."
        )
    return largest
