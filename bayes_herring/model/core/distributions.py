"""One parameter's prior distribution."""

import math
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import scipy as sp
from numpy.typing import NDArray
from pydantic import ConfigDict, model_validator

from bayes_herring._util.errors import parse
from bayes_herring.model.core import distribution_table as table
from bayes_herring.model.core.component import Settings
from bayes_herring.model.core.distribution_table import FAMILIES, POSITIVE, SPELLINGS, Range
from bayes_herring.model.core.tensors import Tensor, logp_at, pm, pt

Hyperparameters = Mapping[str, Tensor]  # the value of each argument that has a prior of its own
_OWN_ARGUMENTS = {name for _, names in SPELLINGS.values() for name in names}
_UNSEEN_BOUNDS = ("Interpolated", "LogitNormal", "VonMises", "Wald")
_HYPER_DRAWS = 512  # quasi-random, to average a hierarchical prior over its hyperpriors


class Prior(Settings):
    """A continuous distribution and its arguments, each a number or a prior.

    The distribution and its arguments have PyMC's names, or one of the lower-case `SPELLINGS`.
    `lower` and `upper` truncate it, except that a lower-case beta is stretched between them. With
    `log`, everything describes the parameter's logarithm. A lower-case lognormal's `sd` is that of
    the logarithm, on which scale its mode is also found unless `natural_scale` is set.
    """

    model_config = ConfigDict(extra="allow")

    distribution: str
    lower: Any = None
    upper: Any = None
    log: bool = False
    natural_scale: bool = False

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or "distribution" not in given:
            return given
        name = table.known_name(given["distribution"])
        flags = {
            key: given[key] for key in ("distribution", "log", "natural_scale") if key in given
        }
        own = {key: x for key, x in given.items() if key not in flags and not _is_absent(key, x)}
        table.check_argument_names(name, own)
        order = [key for key in (*table.argument_names(name), "lower", "upper") if key in own]
        return flags | {key: _argument(name, key, own[key]) for key in order}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self._bounds()[0] >= self._bounds()[1]:
            raise ValueError("the prior has no room between its bounds. Put lower below upper.")
        if self.hyperpriors and self._is_truncated and self.family in table.NO_CDF:
            raise ValueError(
                f"PyMC cannot truncate a {self.family} whose arguments have priors. Leave out "
                "its bounds, perhaps with log = true, or give its arguments as numbers."
            )
        if self.distribution not in SPELLINGS and self.is_proper:
            try:
                lower, upper, frozen = self._frozen()
                with np.errstate(all="ignore"):
                    mass = np.ravel(frozen.cdf(upper) - frozen.cdf(lower))
            except ValueError as error:
                raise ValueError(f"{self} is not a distribution: {error}. Correct it.") from None
            if np.isnan(mass).all():
                raise ValueError(f"the arguments of {self} do not go together. Correct them.")
            if not (mass > 1e-9).any():
                raise ValueError(f"{self} has almost no probability there. Widen its bounds.")
        return self

    def __getattr__(self, name: str) -> Any:
        return self.arguments.get(name) if name in _OWN_ARGUMENTS else super().__getattr__(name)

    def __str__(self) -> str:
        apart = self._is_truncated and self.distribution not in SPELLINGS
        shown = (self.model_extra or {}) if apart else self.arguments
        values = ", ".join(f"{name} {_text(each)}" for name, each in shown.items())
        bounds = " truncated to [{:.4g}, {:.4g}]".format(*self._bounds()) if apart else ""
        return f"{'log ~ ' if self.log else ''}{self.distribution}({values}){bounds}"

    @property
    def family(self) -> str:
        """PyMC's name for the distribution."""
        return table.pymc_name(self.distribution)

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments and bounds that were given, by name."""
        bounds = {"lower": self.lower, "upper": self.upper}
        return (self.model_extra or {}) | {k: x for k, x in bounds.items() if x is not None}

    @property
    def hyperpriors(self) -> dict[str, "Prior"]:
        """The arguments that are priors."""
        return {name: each for name, each in self.arguments.items() if isinstance(each, Prior)}

    @property
    def is_proper(self) -> bool:
        """Whether it can be drawn from: neither it nor any hyperprior is flat."""
        flat = self.family in ("Flat", "HalfFlat")
        return not flat and all(each.is_proper for each in self.hyperpriors.values())

    @property
    def scale_name(self) -> Literal["log", "natural"]:
        """The scale of the free variable: that of the parameter, or of its logarithm."""
        return "log" if self.log or self._is_normal_in_logs else "natural"

    def support(self) -> Range:
        """Return the least and greatest value of the parameter, under any hyperparameters."""
        lower, upper = self._bounds()
        if self.log:
            return math.exp(min(lower, 700)), math.exp(upper) if upper < 700 else math.inf
        return lower, upper

    def variable(
        self,
        name: str,
        relative_to: float = 1.0,
        given: Hyperparameters | None = None,
        **shape: Any,
    ) -> tuple[Tensor, Tensor]:
        """Add the prior to the current model; return the free variable and the parameter.

        The prior is that of the parameter divided by `relative_to`.
        """
        name = f"{name}_ratio" if relative_to != 1 else name
        prefix = "log_" if self.scale_name == "log" else ""
        suffix = "_unit" if self.distribution == "beta" and self._bounds() != (0, 1) else ""
        family, arguments, options = self._pymc(given or {})
        free = value = family(
            prefix + name + suffix, *arguments, **options, **self._transform(), **shape
        )
        if suffix:
            lower, upper = self._bounds()
            value = lower + (upper - lower) * free
        value = pt.exp(value) if prefix else value
        return free, value * relative_to if relative_to != 1 else value

    def log_density(self, value: Tensor, given: Hyperparameters | None = None) -> Tensor:
        """Return the log density of the free variable that `value` of the parameter implies."""
        blanks = {name: each.type() for name, each in (given or {}).items()}
        family, arguments, options = self._pymc(blanks)
        known = {blanks[name]: each for name, each in (given or {}).items()}
        return logp_at(family.dist(*arguments, **options), self.to_free(value, pt), known)

    def to_free(self, value: Tensor, xp: Any = np) -> Tensor:
        """Return the free variable at a value of the parameter."""
        free = xp.log(value) if self.scale_name == "log" else value
        lower, upper = self._bounds()
        return (free - lower) / (upper - lower) if self.distribution == "beta" else free

    def log_jacobian(self, value: NDArray) -> NDArray:
        """Return the log of the derivative of `to_free`."""
        lower, upper = self._bounds()
        width = upper - lower if self.distribution == "beta" else 1.0
        return -np.log(width * (value if self.scale_name == "log" else np.ones_like(value)))

    def quantiles(self, levels: NDArray) -> NDArray:
        """Return the parameter's prior quantiles, which are NaN unless the prior is proper.

        Those of a hierarchical prior are over its hyperpriors too, to about 0.01 in probability.
        """
        values = self._own_quantiles(levels)
        return np.exp(values) if self.log else values

    def start_near(self, value: NDArray) -> NDArray | None:
        """Return the free variable at a value of the parameter, moved inside the prior's range.

        Return None if that range depends on a hyperparameter.
        """
        if self._has_estimated_bound:
            return None
        lower, upper = self._bounds()
        own = np.log(value) if self.log else value
        if self.distribution not in SPELLINGS and self.is_proper:  # some tails fall very steeply
            own = np.clip(own, *self._own_quantiles(np.array([0.01, 0.99])))
        margin = 0.05 * np.minimum(upper - lower, 10 if self.log else np.maximum(np.abs(own), 1e-3))
        own = np.minimum(np.maximum(own, lower + margin), upper - margin)
        return self.to_free(np.exp(own) if self.log else own)

    @property
    def _is_normal_in_logs(self) -> bool:
        return self.distribution == "lognormal" and not (self.log or self.natural_scale)

    @property
    def _is_truncated(self) -> bool:
        bounded = self.lower is not None or self.upper is not None
        takes_bounds = self.distribution == "beta" or "lower" in FAMILIES[self.family].support
        return bounded and not takes_bounds

    @property
    def _has_estimated_bound(self) -> bool:
        return not set(self.hyperpriors).isdisjoint(FAMILIES[self.family].support)

    def _pymc_arguments(self, given: Hyperparameters, xp: Any = np) -> dict[str, Any]:
        """Return the arguments under PyMC's names, without the bounds of a truncation."""
        values = self.arguments | dict(given)
        if "median" in values:
            values["median"] = (xp if "median" in given else math).log(values["median"])
        names = SPELLINGS.get(self.distribution, ("", {}))[1]
        own = {names.get(name, name): each for name, each in values.items()}
        known = FAMILIES[self.family].arguments
        return {n: np.array(x) if isinstance(x, tuple) else x for n, x in own.items() if n in known}

    def _ends(self, given: Hyperparameters, truncated: bool = True) -> tuple[Any, Any]:
        """Return the ends of the range; as far apart as hyperpriors allow, unless `given`."""
        if self.distribution == "beta":
            return self.lower or 0.0, 1.0 if self.upper is None else self.upper
        family, ends = FAMILIES[self.family], []
        for side, end in enumerate(family.support):
            if isinstance(end, str):
                _, arguments = family.bind(self._pymc_arguments(given)) or (None, {})
                value = arguments[end][-side] if family.lists else arguments[end]
                end = value.support()[side] if isinstance(value, Prior) else value
            ends.append(end)
        lower, upper = ends
        if truncated and self._is_truncated:
            lower = lower if self.lower is None else np.maximum(lower, self.lower)
            upper = upper if self.upper is None else np.minimum(upper, self.upper)
        return lower, upper

    def _bounds(self) -> Range:
        lower, upper = self._ends({})
        return float(lower), float(upper)

    def _frozen(self) -> tuple[NDArray, NDArray, Any]:
        """Return the ends of the range and SciPy's distribution, by draw of any hyperpriors."""
        given = {}
        if hyperpriors := self.hyperpriors:
            levels = sp.stats.qmc.Sobol(len(hyperpriors), rng=0).random(_HYPER_DRAWS).T
            given = {n: x.quantiles(levels[i]) for i, (n, x) in enumerate(hyperpriors.items())}
        lower, upper = (0, 1) if self.distribution == "beta" else self._ends(given)
        with np.errstate(all="ignore"):
            frozen = FAMILIES[self.family].frozen(self._pymc_arguments(given))
        return np.asarray(lower, float), np.asarray(upper, float), frozen

    def _own_quantiles(self, levels: NDArray) -> NDArray:
        """Return the quantiles of the distribution itself, whatever `log` says."""
        if not self.is_proper:
            return np.full(np.shape(levels), np.nan)
        exact = None if self.hyperpriors else self._frozen()
        if exact and hasattr(exact[2], "ppf"):
            below, within = exact[2].cdf(exact[:2])
            values = exact[2].ppf(below + levels * (within - below))
        else:
            scores = _normal_scores(self.model_dump_json())
            values = np.interp(sp.special.ndtri(levels), *scores)
        lower, upper = self._bounds()
        return lower + (upper - lower) * values if self.distribution == "beta" else values

    def _pymc(self, given: Hyperparameters) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
        """Return the PyMC distribution of the free variable, and its arguments."""
        family, options = getattr(pm, self.family), self._pymc_arguments(given, pt)
        lower, upper = self.lower, self.upper
        if self._is_normal_in_logs:
            family = pm.Normal
            lower, upper = (math.log(b) if b and b > 0 else None for b in (lower, upper))
        if lower is None and upper is None and self.family == "Interpolated":
            return pm.CustomDist, (), self._truncation(None)
        if not self._is_truncated or (lower is None and upper is None):
            return family, (), options
        if self.distribution in SPELLINGS or self.hyperpriors:
            return pm.Truncated, (family.dist(**options), lower, upper), {}
        return pm.CustomDist, (), self._truncation(family.dist(**options))

    def _truncation(self, whole: Tensor) -> dict[str, Any]:
        """Return the arguments of a CustomDist for a truncation, which PyMC lacks for many."""
        lower, upper, frozen = self._frozen()
        ends = np.array([[lower, upper], self._ends({}, truncated=False)], float)
        kept, total = np.diff(frozen.cdf(ends))[:, 0]
        median = float(self._own_quantiles(np.array(0.5)))

        def density(value: Tensor) -> Tensor:
            if self.family != "Interpolated":
                return logp_at(whole, value)
            # PyMC's own calls SciPy, which is far slower than the tape.
            return pt.log(pt.interp(value, *self._pymc_arguments({}).values()) / total)

        def logp(value: Tensor) -> Tensor:
            inside = (value >= lower) & (value <= upper)
            return pt.switch(inside, density(value) - np.log(kept / total), -np.inf)

        return {
            "logp": logp,
            "random": lambda rng, size: self._own_quantiles(rng.random(size)),
            "support_point": lambda variable, *_: pt.full_like(variable, median),
            "class_name": "Truncated" * self._is_truncated + self.family,
        }

    def _transform(self) -> dict[str, Any]:
        """Return the option that keeps a sampler within fixed bounds that PyMC would not see."""
        one_sided = self._is_truncated and self.lower is None and not self._is_normal_in_logs
        unseen = self.family in _UNSEEN_BOUNDS or self._is_truncated
        if self._has_estimated_bound or not (
            one_sided if self.distribution in SPELLINGS else unseen
        ):
            return {}
        ends = (end if math.isfinite(end) else None for end in self._bounds())
        return {"default_transform": pm.distributions.transforms.Interval(*ends)}


@lru_cache(maxsize=256)
def _normal_scores(prior_json: str) -> tuple[NDArray, NDArray]:
    """Tabulate a prior that has no quantile function, as the mean over any hyperpriors."""
    prior = Prior.model_validate_json(prior_json)
    lower, upper, frozen = prior._frozen()
    with np.errstate(all="ignore"):
        below = frozen.cdf(lower)
        mass = np.ravel(frozen.cdf(upper) - below)

        def cdf(values: NDArray) -> NDArray:
            levels = (frozen.cdf(np.clip(values[:, None], lower, upper)) - below) / mass
            return levels[:, mass > 1e-12].mean(axis=1)

        return table.normal_scores(cdf, (lower.min(), upper.max()))


def _is_absent(key: str, value: Any) -> bool:
    no_bound = {"lower": -math.inf, "upper": math.inf}.get(key)
    return value is None or (isinstance(value, float) and value == no_bound)


def _argument(name: str, key: str, given: Any) -> Any:
    """Return an argument as a number, a tuple of numbers or a prior, within its range."""
    family, is_argument = FAMILIES[table.pymc_name(name)], key in table.argument_names(name)
    pymc_key = SPELLINGS[name][1].get(key, key) if name in SPELLINGS else key
    lowest, highest = POSITIVE if key == "median" else family.ranges.get(pymc_key, POSITIVE)
    limits = f"above {lowest:g}" if highest == math.inf else f"between {lowest:g} and {highest:g}"
    if isinstance(given, Mapping | Prior) and is_argument and not family.lists:
        prior = parse(Prior, given, key)  # type: ignore[arg-type]
        if prior.support()[0] < lowest or prior.support()[1] > highest:
            raise ValueError(
                f"{key} lies {limits}, and its prior {prior} goes outside that. Set lower and "
                "upper in that range."
            )
        return prior
    is_list = family.lists and is_argument and isinstance(given, list | tuple | np.ndarray)
    numbers = [_number(each) for each in (given if is_list else [given])]
    needs_list = family.lists and is_argument and key not in ("sigma", "tau")
    if not np.isfinite(numbers).all() or (needs_list and not (is_list and len(numbers) > 1)):
        kind = "a list of numbers" if family.lists else "a number or a prior"
        raise ValueError(f"{key} is {given!r}. Give {kind if is_argument else 'a number'}.")
    may_be_zero = (name, key) in table.MAY_BE_ZERO
    if not all(lowest < each < highest or (each == 0 and may_be_zero) for each in numbers):
        raise ValueError(f"{key} is {given!r}. Give a value {limits}.")
    return tuple(numbers) if is_list else numbers[0]


def _number(given: Any) -> float:
    try:
        return float(given) if isinstance(given, Real | str) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]" if len(value) < 7 else f"[{len(value)} values]"
    return f"~ {value}" if isinstance(value, Prior) else f"{value:.4g}"
