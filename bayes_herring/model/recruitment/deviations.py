"""The family of processes that a user gives recruitment's deviations from the curve."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring import autodiff
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Formula, Parameter, checked_distribution
from bayes_herring.model.core.tensors import Tensor, logp_at, pt

AUTOCORRELATION = {
    "recruitment_autocorrelation": Parameter(
        "correlation of one year's recruitment deviation with the next", -1, 1, True
    )
}


class RecruitmentDeviations(Formula, family=True):
    """The process of ln recruitment's deviations from the curve. A form defines `distribution`.

    A model chooses it as the ``deviations`` of lognormal recruitment. Recruits are the curve times
    ``exp(deviation - recruitment_sd**2 / 2)``, so give the deviations a long-run mean of 0 and
    s.d. of ``recruitment_sd``. The fit, simulations and projections all use the distribution.

    Attributes
    ----------
    lags : int
        A class variable: how many earlier years the process looks back on. By default 1.

    Examples
    --------
    >>> class Logistic(RecruitmentDeviations):
    ...     def distribution(self, past, recruitment_sd):
    ...         return pm.Logistic.dist(0, 0.55 * recruitment_sd)
    """

    formula: ClassVar = "distribution"
    lags: ClassVar[int] = 1
    parameters: ClassVar = AUTOCORRELATION

    @abstractmethod
    def distribution(self, past: Sequence[Tensor], *arguments: Any, **parameters: Any) -> Tensor:
        """Return the distribution of a year's deviation, given the earlier ones.

        Parameters
        ----------
        past : list of tensor
            The `lags` earlier log deviations: ``past[-1]`` is last year's.
        *arguments, **parameters : tensor
            Name each parameter that the process needs as an argument: ``recruitment_sd``,
            ``recruitment_autocorrelation``, or any that the class lists in ``parameters``.

        Returns
        -------
        tensor
            A continuous PyMC distribution on the whole real line, made by ``.dist``. The
            arguments are vectors over years or draws, and it must treat each cell separately.
        """

    def add_parameters(self, builder: Builder, sd: Tensor) -> list[Tensor]:
        """Return the process's parameters in order, given the model's `recruitment_sd`."""
        builder.note(
            f"Recruitment deviations follow the process '{self.form}', in simulations and "
            "projections too. Reference points take the curve as mean recruitment, which holds as "
            "far as the deviations are normal with mean 0 and s.d. recruitment_sd."
        )
        names = self.parameter_names()
        return [sd if name == "recruitment_sd" else builder.parameter(name) for name in names]

    def arguments(self, parameters: list[Tensor], series: Tensor, count: int) -> Tensor:
        """Return the earlier deviations and the parameters, as rows by a series' last years."""
        series = pt.concatenate([np.zeros(self.lags), series])
        past = [series[-count - lag : -lag] for lag in range(self.lags, 0, -1)]
        rows = [*past, *(each * np.ones(count) for each in parameters)]
        return pt.specify_shape(pt.stack(rows), (len(rows), count))

    def logp(self, deviations: Tensor, arguments: Tensor) -> Tensor:
        """Return the log density of each deviation, given the rows of `arguments`."""
        rows = pt.matrix()
        return logp_at(self._given(rows), deviations, {rows: arguments})

    def draw(self, arguments: NDArray, rng: np.random.Generator) -> NDArray:
        """Return a deviation for each column of `arguments`."""
        from pymc.distributions.shape_utils import change_dist_size

        variable = change_dist_size(self._given(pt.as_tensor(arguments)), arguments.shape[1:])
        return autodiff.evaluate([variable], rng=rng)[0]

    def path(
        self, past: NDArray, parameters: Mapping[str, NDArray], streams: list[np.random.Generator]
    ) -> NDArray:
        """Return deviations by draw and future year, given those of the fitted years."""
        years = [*np.zeros((self.lags, len(past))), *past.T]
        values = [parameters[name] for name in self.parameter_names()]
        for rng in streams:
            years.append(self.draw(np.stack([*years[len(years) - self.lags :], *values]), rng))
        return np.column_stack(years[-len(streams) :])

    def _given(self, rows: Tensor) -> Tensor:
        values = {name: rows[self.lags + i] for i, name in enumerate(self.parameter_names())}
        past = [rows[i] for i in range(self.lags)]
        return checked_distribution(self, self.distribution(past, **values))
