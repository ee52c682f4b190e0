"""One parameter's prior distribution."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, model_validator

from bayes_herring.model.core.component import Settings
from bayes_herring.model.core.tensors import Tensor, pm, pt

_HYPERPARAMETERS = {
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
    """A distribution and its hyperparameters.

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
        needed = _HYPERPARAMETERS[self.distribution]
        bounds = set() if self.distribution == "flat" else {"lower", "upper"}
        if (
            self._hyperparameters().keys() - bounds != needed - bounds
            or needed - self._hyperparameters().keys()
        ):
            raise ValueError(
                f"a {self.distribution} prior takes {' and '.join(sorted(needed)) or 'nothing'}, "
                f"not {' and '.join(self._hyperparameters()) or 'nothing'}. "
                "Correct its hyperparameters."
            )
        if self._bounds()[0] >= self._bounds()[1]:
            raise ValueError("the prior has no room between its bounds. Put lower below upper.")
        return self

    def __str__(self) -> str:
        values = ", ".join(f"{name} {each:.4g}" for name, each in self._hyperparameters().items())
        return f"{'log ~ ' if self.log else ''}{self.distribution}({values})"

    @property
    def scale_name(self) -> Literal["log", "natural"]:
        """The scale of the free variable: that of the parameter, or of its logarithm."""
        logged = self.log or (self.distribution == "lognormal" and not self.natural_scale)
        return "log" if logged else "natural"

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
        prefix = "log_" if self.scale_name == "log" else ""
        suffix = "_unit" if self.distribution == "beta" and self._bounds() != (0, 1) else ""
        family, arguments = self._family()
        free = value = family(prefix + name + suffix, *arguments, **shape)
        if suffix:
            lower, upper = self._bounds()
            value = lower + (upper - lower) * free
        value = pt.exp(value) if prefix else value
        return free, value * relative_to if relative_to != 1 else value

    def log_density(self, value: Tensor) -> Tensor:
        """Return the log density of the free variable that `value` of the parameter implies."""
        family, arguments = self._family()
        return pm.logp(family.dist(*arguments), self.to_free(value, pt))

    def to_free(self, value: Tensor, xp: Any = np) -> Tensor:
        """Return the free variable at a value of the parameter."""
        free = xp.log(value) if self.scale_name == "log" else value
        lower, upper = self._bounds()
        return (free - lower) / (upper - lower) if self.distribution == "beta" else free

    def quantiles(self, levels: NDArray) -> NDArray:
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
        values = frozen.ppf(below + levels * (within - below))
        return np.exp(values) if self.log else values

    def start_near(self, value: NDArray) -> NDArray:
        """Return the free variable at a value of the parameter, moved inside the prior's range."""
        lower, upper = self._bounds()
        own = np.log(value) if self.log else value
        margin = 0.05 * np.minimum(upper - lower, 10 if self.log else np.maximum(np.abs(own), 1e-3))
        own = np.minimum(np.maximum(own, lower + margin), upper - margin)
        return self.to_free(np.exp(own) if self.log else own)

    def _hyperparameters(self) -> dict[str, float]:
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
            family, arguments = pm.Normal, (log_median, self.sd)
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
            arguments = tuple(rest)  # type: ignore[assignment]
        if kind in ("beta", "uniform") or (lower is None and upper is None):
            return family, arguments
        return pm.Truncated, (family.dist(*arguments), lower, upper)
