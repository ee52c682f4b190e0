"""Named parameters, under the priors that apply to them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder_base import BaseBuilder
from bayes_herring.model.core.component import known_parameters
from bayes_herring.model.core.distributions import Prior
from bayes_herring.model.core.priors import Key
from bayes_herring.model.core.records import (
    ParameterInfo,
    Role,
)
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.stock import age_groups
from bayes_herring.stock.age_groups import AgeBlocks


class ParameterBuilder(BaseBuilder):
    """The part of `Builder` that adds parameters."""

    def prior(self, name: str, gear: str | None = None) -> tuple[Key, Prior | float] | None:
        """Return the entry of the priors that applies to a parameter, and its prior, if any."""
        return self._declared.priors.find(name, self._aliases[gear] if gear else ())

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
        second_phase: bool = False,
        stem: str | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Add a parameter under its prior; return its free variable and its value."""
        declared, prior = self._declared, info.prior
        assert isinstance(prior, Prior)
        given = self._hyperparameters(info.key, prior, stem)
        free, value = prior.variable(variable, info.relative_to, given, dims=dims)
        declared.parameters[variable] = info._replace(free=free.name)
        self.declare(free, Role.PARAMETER, gear)
        if second_phase:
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
                self._estimated(variable, info, second_phase=is_sd, stem=variable)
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

    def on_log_scale(self, var_name: str, unbounded: bool = False) -> Tensor | None:
        """Return the free variable of a parameter, if its logarithm is what is sampled.

        With `unbounded` it must also have no bounds, which `reparameterize` would turn into walls.
        """
        info, model = self._declared.parameters.get(var_name), pm.modelcontext(None)
        if info and info.free and isinstance(info.prior, Prior) and info.prior.scale_name == "log":
            free = model[info.free]
            return None if unbounded and model.rvs_to_transforms[free] is not None else free
        return None

    def data_scale(self, name: str, values: ArrayLike) -> NDArray:
        """Return rough figures from the data that scale a prior, unless the model has them set."""
        own = self._declared.data_scales.setdefault(name, tuple(np.ravel(values).tolist()))
        return np.reshape(own, np.shape(values))

    def rough_numbers(self) -> NDArray:
        """Return a first guess at the millions at each age in a usual year."""
        rough = age_groups.rough_numbers(self.stock, self.reference_biomass)
        return self.data_scale("numbers_at_age", rough)
