"""The context that a component is given, to add parameters, data and results to a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring import autodiff
from bayes_herring.model.core.builder_parameters import ParameterBuilder
from bayes_herring.model.core.records import (
    DataSet,
    FittedValues,
    Role,
    TimeSeries,
)
from bayes_herring.model.core.tensors import Tensor, pm, pt, pytensor


class Builder(ParameterBuilder):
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
