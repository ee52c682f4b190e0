"""PyMC's continuous distributions: their arguments, their ranges and SciPy's equivalents.

With this table a prior is read and checked without importing PyMC, which takes seconds. PyMC also
has no quantile function for a third of them. Tests hold each row to PyMC's own density.

No library replaces it. pymc-extras 0.15 needs PyMC under 6.4. PreliZ 0.28 imports PyTensor and
compiles each function that is used, and it lacks Flat, HalfFlat, Interpolated and NormalMixture.
"""

import inspect
from collections.abc import Callable, Mapping
from math import inf, pi
from typing import Any, NamedTuple

import numpy as np
import scipy as sp  # its subpackages load on first use
from numpy.typing import NDArray

from bayes_herring._util.errors import suggest
from bayes_herring.model.core.tensors import pm

Range = tuple[float, float]
REAL, POSITIVE, UNIT = (-inf, inf), (0.0, inf), (0.0, 1.0)
_BOUNDS = {"lower": REAL, "upper": REAL}


class Cumulative(NamedTuple):
    """A distribution function, up to a shift and a factor, where SciPy has no quick `ppf`."""

    cdf: Callable[[NDArray], NDArray]


class Family:
    """One of PyMC's distributions.

    Each of `forms` takes one set of PyMC's arguments, with its defaults, and returns SciPy's
    equivalent. An end of `support` may be an argument's name. Arguments are positive unless
    `ranges` or their name (`mu`) says otherwise. `precision` is the name of 1 / sigma**2.
    """

    def __init__(
        self,
        support: tuple[float | str, float | str],
        *forms: Callable[..., Any],
        precision: str | None = None,
        lists: bool = False,
        **ranges: Range,
    ) -> None:
        self.support, self.forms, self.precision, self.lists = support, forms, precision, lists
        self.ranges = {"mu": REAL} | _BOUNDS | ranges

    @property
    def arguments(self) -> list[str]:
        """The names of all its arguments."""
        names = [name for form in self.forms for name in inspect.signature(form).parameters]
        return list(dict.fromkeys([*names, *filter(None, [self.precision])]))

    def usage(self) -> str:
        """Return the sets of arguments that it takes, in words."""
        forms = [str(inspect.signature(form)).replace("=", " = ") for form in self.forms]
        return " or ".join(forms) + f", or {self.precision} for sigma" * bool(self.precision)

    def bind(self, given: Mapping[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]] | None:
        """Return the form that takes these arguments, and them with its defaults; if any does."""
        for form in self.forms:
            signature = inspect.signature(form)
            if self.precision and self.precision in given and "sigma" not in given:
                own = signature.parameters.items()
                renamed = [x.replace(name=self.precision) if n == "sigma" else x for n, x in own]
                signature = signature.replace(parameters=renamed)
            try:
                bound = signature.bind(**given)
            except TypeError:
                continue
            bound.apply_defaults()
            return form, bound.arguments
        return None

    def frozen(self, given: Mapping[str, Any]) -> Any:
        """Return SciPy's distribution for some arguments, which may be arrays."""
        found = self.bind(given)
        assert found
        form, arguments = found
        return form(*(x**-0.5 if name == self.precision else x for name, x in arguments.items()))


def _beta(mu: Any, nu: Any) -> Any:
    return sp.stats.beta(mu * nu, (1 - mu) * nu)


def _interpolated(x_points: Any, pdf_points: Any) -> Cumulative:
    density = sp.interpolate.make_interp_spline(x_points, pdf_points, k=1)
    return Cumulative(density.antiderivative())


def _mixture(w: Any, mu: Any, sigma: Any = 1) -> Cumulative:
    if not np.isclose(np.sum(w), 1):
        raise ValueError("its weights do not sum to 1")
    return Cumulative(lambda x: (w * sp.special.ndtr((x[..., None] - mu) / sigma)).sum(axis=-1))


def _skew_normal(alpha: Any = 1, mu: Any = 0, sigma: Any = 1) -> Cumulative:
    def cdf(x: NDArray) -> NDArray:
        z = (x - mu) / sigma
        return sp.special.ndtr(z) - 2 * sp.special.owens_t(z, alpha)

    return Cumulative(cdf)


def _wald(mu: Any, lam: Any = 1, alpha: Any = 0) -> Any:
    return sp.stats.invgauss(mu / lam, alpha, lam)


# A distribution is cut to its support, so a half-t is a t.
FAMILIES = {
    "AsymmetricLaplace": Family(
        REAL,
        lambda kappa, mu, b: sp.stats.laplace_asymmetric(kappa, mu, 1 / b),
        lambda q, mu, b: sp.stats.laplace_asymmetric((q / (1 - q)) ** 0.5, mu, 1 / b),
        q=UNIT,
    ),
    "Beta": Family(
        UNIT,
        lambda alpha, beta: sp.stats.beta(alpha, beta),
        lambda mu, sigma: _beta(mu, mu * (1 - mu) / sigma**2 - 1),
        lambda mu, nu: _beta(mu, nu),
        mu=UNIT,
    ),
    "Cauchy": Family(REAL, lambda alpha, beta: sp.stats.cauchy(alpha, beta), alpha=REAL),
    "ChiSquared": Family(POSITIVE, lambda nu: sp.stats.chi2(nu)),
    "ExGaussian": Family(
        REAL, lambda nu, mu=0, sigma=1: Cumulative(sp.stats.exponnorm(nu / sigma, mu, sigma).cdf)
    ),
    "Exponential": Family(
        POSITIVE, lambda lam: sp.stats.expon(0, 1 / lam), lambda scale=1: sp.stats.expon(0, scale)
    ),
    "Flat": Family(REAL, lambda: None),
    "Gamma": Family(
        POSITIVE,
        lambda alpha, beta: sp.stats.gamma(alpha, scale=1 / beta),
        lambda mu, sigma: sp.stats.gamma((mu / sigma) ** 2, scale=sigma**2 / mu),
        mu=POSITIVE,
    ),
    "Gumbel": Family(REAL, lambda mu, beta: sp.stats.gumbel_r(mu, beta)),
    "HalfCauchy": Family(POSITIVE, lambda beta: sp.stats.halfcauchy(0, beta)),
    "HalfFlat": Family(POSITIVE, lambda: None),
    "HalfNormal": Family(POSITIVE, lambda sigma=1: sp.stats.halfnorm(0, sigma), precision="tau"),
    "HalfStudentT": Family(POSITIVE, lambda nu, sigma=1: sp.stats.t(nu, 0, sigma), precision="lam"),
    "Interpolated": Family(
        ("x_points", "x_points"),
        lambda x_points, pdf_points: _interpolated(x_points, pdf_points),
        lists=True,
        x_points=REAL,
    ),
    "InverseGamma": Family(
        POSITIVE,
        lambda alpha, beta=1: sp.stats.invgamma(alpha, 0, beta),
        lambda mu, sigma: sp.stats.invgamma(2 + (mu / sigma) ** 2, 0, mu + mu**3 / sigma**2),
        mu=POSITIVE,
    ),
    "Kumaraswamy": Family(UNIT, lambda a, b: Cumulative(lambda x: 1 - (1 - x**a) ** b)),
    "Laplace": Family(REAL, lambda mu, b: sp.stats.laplace(mu, b)),
    "Logistic": Family(REAL, lambda mu=0, s=1: sp.stats.logistic(mu, s)),
    "LogitNormal": Family(
        UNIT, lambda mu=0, sigma=1: sp.stats.johnsonsb(-mu / sigma, 1 / sigma), precision="tau"
    ),
    "LogNormal": Family(
        POSITIVE, lambda mu=0, sigma=1: sp.stats.lognorm(sigma, 0, np.exp(mu)), precision="tau"
    ),
    "Moyal": Family(REAL, lambda mu=0, sigma=1: sp.stats.moyal(mu, sigma)),
    "Normal": Family(REAL, lambda mu=0, sigma=1: sp.stats.norm(mu, sigma), precision="tau"),
    "NormalMixture": Family(
        REAL, lambda w, mu, sigma=1: _mixture(w, mu, sigma), precision="tau", lists=True
    ),
    "Pareto": Family(("m", inf), lambda alpha, m: sp.stats.pareto(alpha, 0, m)),
    "Rice": Family(
        POSITIVE,
        lambda nu, sigma=1: sp.stats.rice(nu / sigma, 0, sigma),
        lambda b, sigma=1: sp.stats.rice(b, 0, sigma),
    ),
    "SkewNormal": Family(
        REAL,
        lambda alpha=1, mu=0, sigma=1: _skew_normal(alpha, mu, sigma),
        precision="tau",
        alpha=REAL,
    ),
    "SkewStudentT": Family(
        REAL, lambda a, b, mu=0, sigma=1: sp.stats.jf_skew_t(a, b, mu, sigma), precision="lam"
    ),
    "StudentT": Family(REAL, lambda nu, mu=0, sigma=1: sp.stats.t(nu, mu, sigma), precision="lam"),
    "Triangular": Family(
        ("lower", "upper"),
        lambda lower=0, upper=1, c=0.5: sp.stats.triang(
            (c - lower) / (upper - lower), lower, upper - lower
        ),
        c=REAL,
    ),
    "TruncatedNormal": Family(
        ("lower", "upper"),
        lambda mu=0, sigma=1, lower=-inf, upper=inf: sp.stats.truncnorm(
            (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
        ),
        precision="tau",
    ),
    "Uniform": Family(
        ("lower", "upper"), lambda lower=0, upper=1: sp.stats.uniform(lower, upper - lower)
    ),
    "VonMises": Family(
        (-pi, pi), lambda mu=0, kappa=1: Cumulative(sp.stats.vonmises(kappa, mu).cdf)
    ),
    "Wald": Family(
        ("alpha", inf),
        lambda mu, lam=1, alpha=0: _wald(mu, lam, alpha),
        lambda mu, phi, alpha=0: _wald(mu, mu * phi, alpha),
        lambda lam, phi, alpha=0: _wald(lam / phi, lam, alpha),
        mu=POSITIVE,
    ),
    "Weibull": Family(POSITIVE, lambda alpha, beta: sp.stats.weibull_min(alpha, 0, beta)),
}
FAMILIES["Lognormal"] = FAMILIES["LogNormal"]
# The arguments that may be 0, although they are never negative.
MAY_BE_ZERO = {("Wald", "alpha"), ("Rice", "nu"), ("Rice", "b"), ("Interpolated", "pdf_points")}
# PyMC has no distribution function for these, and so cannot truncate them itself.
NO_CDF = {"AsymmetricLaplace", "HalfStudentT", "Rice", "SkewNormal", "VonMises"}

# The package's own spellings: PyMC's name, and that of each argument. All are required.
SPELLINGS = {
    "normal": ("Normal", {"mean": "mu", "sd": "sigma"}),
    "lognormal": ("LogNormal", {"median": "mu", "sd": "sigma"}),
    "half_normal": ("HalfNormal", {"sd": "sigma"}),
    "gamma": ("Gamma", {"shape": "alpha", "rate": "beta"}),
    "inverse_gamma": ("InverseGamma", {"shape": "alpha", "scale": "beta"}),
    "beta": ("Beta", {"alpha": "alpha", "beta": "beta"}),
    "uniform": ("Uniform", {"lower": "lower", "upper": "upper"}),
    "flat": ("Flat", {}),
}


def normal_scores(cdf: Callable[[NDArray], NDArray], support: Range) -> tuple[NDArray, NDArray]:
    """Return rising normal scores and the values that have them, close enough to interpolate."""
    steps = np.geomspace(1e-30, 1e30, 61)
    centres = [0.0, *(end for end in support if np.isfinite(end))]
    new = np.unique(np.clip(np.add.outer(centres, np.r_[-steps, 0, steps]), *support))
    values, scores = np.zeros(0), np.zeros(0)
    while new.size and values.size < 20_000:
        found = sp.special.ndtri(np.clip(cdf(new), 3e-13, 1 - 3e-13))
        values, scores = (
            np.r_[values, new[~np.isnan(found)]],
            np.r_[scores, found[~np.isnan(found)]],
        )
        if np.isnan(found).all():
            break
        order = np.argsort(values)
        values, scores = values[order], np.maximum.accumulate(scores[order])
        coarse = (np.diff(scores) > 0.02) & (np.diff(values) > 1e-12 * np.abs(values[1:]) + 1e-30)
        new = (values[:-1] + values[1:])[coarse] / 2
    rises = np.diff(scores) > 0
    kept = np.r_[rises, False] | np.r_[False, rises]
    return scores[kept], values[kept]


def argument_names(distribution: str) -> list[str]:
    """Return the names of all the arguments that a distribution can take."""
    if distribution in SPELLINGS:
        return list(SPELLINGS[distribution][1])
    return FAMILIES[distribution].arguments


def pymc_name(distribution: str) -> str:
    """Return PyMC's name for a distribution."""
    return SPELLINGS[distribution][0] if distribution in SPELLINGS else distribution


def known_name(name: Any) -> str:
    """Return a distribution's name, or say why it cannot be a prior."""
    if isinstance(name, str) and (name in SPELLINGS or name in FAMILIES):
        return name
    found = getattr(pm.distributions, str(name), None) if str(name)[:1].isupper() else None
    if found is None:
        names = {*FAMILIES, *(SPELLINGS if str(name).islower() else ())} - {"Lognormal"}
        raise ValueError(f"there is no distribution '{name}'. {suggest(name, names)}")
    module = found.__module__.rpartition(".")[2]
    fault = {"discrete": "is discrete", "multivariate": "is multivariate"}.get(module)
    fault = "is a time series" if module == "timeseries" else fault
    if name.startswith(("Hurdle", "ZeroInflated", "Dirac")):
        fault = "puts probability on a single value"
    elif name == "PolyaGamma":
        fault = "has no gradient in PyMC"
    raise ValueError(
        f"{name} {fault or 'is built from other distributions'}, and a prior is one continuous "
        "distribution of one value. Choose another, with lower and upper to truncate it, or "
        "write a component."
    )


def check_argument_names(name: str, given: Mapping[str, Any]) -> None:
    """Refuse arguments that do not define the distribution."""
    family, known = FAMILIES[pymc_name(name)], argument_names(name)
    bounds = [] if not known else ["lower", "upper"]
    own = {key: each for key, each in given.items() if key in known or key not in bounds}
    if set(own) == set(known) if name in SPELLINGS else family.bind(own):
        return
    takes = " and ".join(known) or "nothing"
    takes = takes if name in SPELLINGS or not known else family.usage()
    remedy = "Correct its arguments."
    if unknown := [key for key in own if key not in known]:
        close = suggest(unknown[0], [*known, *bounds, "log"])
        remedy = close if close.startswith("Did") else remedy
    raise ValueError(
        f"a {name} prior takes {takes}, not {' and '.join(own) or 'nothing'}. {remedy}"
    )
