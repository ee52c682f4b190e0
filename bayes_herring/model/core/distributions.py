"""One parameter's prior distribution."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, model_validator

from bayes_herring.model.core.component import Settings
from bayes_herring.model.core.tensors import Tensor, pm, pt

_CONSTANTS = {
    "normal": {"mean", "sd"},
    "lognormal": {"median", "sd"},
    "half_normal": {"sd"},
    "gamma": {"shape", "rate"},
    "inverse_gamma": {"shape", "scale"},
    "beta": {"alpha", "beta"},
    "uniform": {"lower", "upper"},
    "flat": set(),
}


class Prior(Settings):
    """A distribution and its constants.

    `lower` and `upper` truncate it, except that a beta is stretched between them. With `log`,
    everything describes the parameter's logarithm. A lognormal's `sd` is that of the logarithm,
    on which scale its mode is also found unless `natural_scale` is set.
    """

    distribution: Literal[
        "normal", "lognormal", "half_normal", "gamma", "inverse_gamma", "beta", "uniform", "flat"
    ]
    mean: float | None = None
    median: PositiveFloat | None = None
    sd: PositiveFloat | None = None
    shape: PositiveFloat | None = None
    rate: PositiveFloat | None = None
    scale: PositiveFloat | None = None
    alpha: PositiveFloat | None = None
    beta: PositiveFloat | None = None
    lower: float | None = None
    upper: float | None = None
    log: bool = False
    natural_scale: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = _CONSTANTS[self.distribution]
        bounds = set() if self.distribution == "flat" else {"lower", "upper"}
        if (
            self._constants().keys() - bounds != needed - bounds
            or needed - self._constants().keys()
        ):
            raise ValueError(
                f"a {self.distribution} prior takes {' and '.join(sorted(needed)) or 'nothing'}, "
                f"not {' and '.join(self._constants()) or 'nothing'}. Correct its constants."
            )
        if self._bounds()[0] >= self._bounds()[1]:
            raise ValueError("the prior has no room between its bounds. Put lower below upper.")
        return self

    def __str__(self) -> str:
        constants = ", ".join(f"{name} {value:.4g}" for name, value in self._constants().items())
        return f"{'log ~ ' if self.log else ''}{self.distribution}({constants})"

    def support(self) -> tuple[float, float]:
        """Return the least and greatest value of the parameter."""
        lower, upper = self._bounds()
        if self.log:
            return math.exp(min(lower, 700)), math.exp(upper) if upper < 700 else math.inf
        return lower, upper

    def variable(self, name: str, relative_to: float = 1.0, **shape: Any) -> tuple[Tensor, Tensor]:
        """Add the prior to the current model; return the free variable and the parameter.

        The prior is that of the parameter divided by `relative_to`.
        """
        name = f"{name}_ratio" if relative_to != 1 else name
        prefix = "log_" if self._on_log_scale() else ""
        suffix = "_unit" if self.distribution == "beta" and self._bounds() != (0, 1) else ""
        family, constants = self._family()
        free = value = family(prefix + name + suffix, *constants, **shape)
        if suffix:
            lower, upper = self._bounds()
            value = lower + (upper - lower) * free
        value = pt.exp(value) if prefix else value
        return free, value * relative_to if relative_to != 1 else value

    def log_density(self, value: Tensor) -> Tensor:
        """Return the log density of the free variable that `value` of the parameter implies."""
        free = pt.log(value) if self._on_log_scale() else value
        if self.distribution == "beta":
            lower, upper = self._bounds()
            free = (free - lower) / (upper - lower)
        family, constants = self._family()
        return pm.logp(family.dist(*constants), free)

    def quantiles(self, shares: NDArray) -> NDArray:
        """Return the parameter's prior quantiles, which are NaN for a flat prior."""
        from scipy import stats

        lower, upper = self._bounds()
        frozen = {
            "normal": lambda: stats.norm(self.mean, self.sd),
            "lognormal": lambda: stats.lognorm(self.sd, scale=self.median),
            "half_normal": lambda: stats.halfnorm(scale=self.sd),
            "gamma": lambda: stats.gamma(self.shape, scale=1 / (self.rate or 1)),
            "inverse_gamma": lambda: stats.invgamma(self.shape, scale=self.scale),
            "beta": lambda: stats.beta(self.alpha, self.beta, lower, upper - lower),
            "uniform": lambda: stats.uniform(lower, upper - lower),
            "flat": lambda: stats.uniform(math.nan),
        }[self.distribution]()
        below, within = frozen.cdf([lower, upper])
        values = frozen.ppf(below + shares * (within - below))
        return np.exp(values) if self.log else values

    def free_value(self, value: float) -> float:
        """Return the free variable at a value of the parameter, moved inside the prior's range."""
        lower, upper = self._bounds()
        free = math.log(value) if self.log else value
        margin = 0.05 * min(upper - lower, max(abs(free), 1e-3) if not self.log else 10)
        free = min(max(free, lower + margin), upper - margin)
        if self.distribution == "beta":
            return (free - lower) / (upper - lower)
        return math.log(free) if self._on_log_scale() and not self.log else free

    def _on_log_scale(self) -> bool:
        return self.log or (self.distribution == "lognormal" and not self.natural_scale)

    def _constants(self) -> dict[str, float]:
        return {name: value for name, value in self if isinstance(value, float)}

    def _bounds(self) -> tuple[float, float]:
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        if self.distribution == "beta":
            return self.lower or 0.0, 1.0 if self.upper is None else upper
        positive = self.distribution in ("lognormal", "half_normal", "gamma", "inverse_gamma")
        return max(lower, 0.0) if positive else lower, upper

    def _family(self) -> tuple[Any, tuple[Any, ...]]:
        """Return the PyMC distribution of the free variable, and its arguments."""
        lower, upper, kind = self.lower, self.upper, self.distribution
        log_median = math.log(self.median or 1)
        if kind == "lognormal" and not self.log and not self.natural_scale:
            lower, upper = (math.log(b) if b and b > 0 else None for b in (lower, upper))
            family, constants = pm.Normal, (log_median, self.sd)
        else:
            family, *rest = {
                "normal": (pm.Normal, self.mean, self.sd),
                "lognormal": (pm.LogNormal, log_median, self.sd),
                "half_normal": (pm.HalfNormal, self.sd),
                "gamma": (pm.Gamma, self.shape, self.rate),
                "inverse_gamma": (pm.InverseGamma, self.shape, self.scale),
                "beta": (pm.Beta, self.alpha, self.beta),
                "uniform": (pm.Uniform, lower, upper),
                "flat": (pm.Flat,),
            }[kind]
            constants = tuple(rest)  # type: ignore[assignment]
        if kind in ("beta", "uniform") or (lower is None and upper is None):
            return family, constants
        return pm.Truncated, (family.dist(*constants), lower, upper)
