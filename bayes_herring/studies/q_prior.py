"""A prior for a spawn index's catchability, from the factors that make it up."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError, parse
from bayes_herring.model import Prior

Factor = Prior | Mapping[str, Any] | float
_DRAWS = 200_000
_MAX_IMPOSSIBLE = 0.001  # of a factor's draws: a normal one always has some below 0


def q_prior(
    surveyed: Factor = Prior(distribution="uniform", lower=0.9, upper=1.0),  # noqa: B008
    egg_loss: Factor = Prior(distribution="normal", mean=0.0642, sd=0.0187),  # noqa: B008
    days: Factor = Prior(distribution="normal", mean=7.7, sd=1.13),  # noqa: B008
    density_bias: Factor = Prior(distribution="normal", mean=1.0, sd=0.2),  # noqa: B008
    *,
    others: Mapping[str, Factor] | None = None,
    seed: int = 0,
) -> Prior:
    """Build a prior for a spawn index's catchability from the factors that make it up.

    The catchability is ``q = surveyed * density_bias * exp(-days * egg_loss)``. Each factor is a
    number, or a prior as in a priors file. The defaults are Table C-1 of Martell et al. (2011).

    Parameters
    ----------
    surveyed : float, mapping or Prior, optional
        The proportion of the spawn that is found.
    egg_loss : float, mapping or Prior, optional
        The instantaneous rate at which eggs are lost, per day.
    days : float, mapping or Prior, optional
        The time from spawning to the survey, in days.
    density_bias : float, mapping or Prior, optional
        The estimated egg density over the true one.
    others : mapping, optional
        Further multipliers, by name.
    seed : int, default 0
        The seed of the Monte Carlo draws.

    Returns
    -------
    Prior
        The normal prior on ln q that has the mean and s.d. of those draws.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> priors = {"spawn_catchability": bh.q_prior(days=5)}
    >>> fit = bh.assess("haida-gwaii", priors=priors, mode=True)
    """
    rng = np.random.default_rng(seed)
    multipliers = [("surveyed", surveyed), ("density_bias", density_bias), *(others or {}).items()]
    q = np.exp(-_draw("days", days, rng) * _draw("egg_loss", egg_loss, rng))
    for name, factor in multipliers:
        values = _draw(name, factor, rng)
        if (proportion := np.mean(values <= 0)) > _MAX_IMPOSSIBLE:
            raise InputError(
                f"q_prior, {name}: {proportion:.1%} of its values are not positive. "
                "Give it a lower bound above 0, or a lognormal distribution."
            )
        q = q * np.where(values > 0, values, np.nan)
    logs = np.log(q[q > 0])
    if not np.ptp(logs):
        raise InputError(f"q_prior: no factor is uncertain. Fix q at {q[0]:.4g} among the priors.")
    return Prior(distribution="normal", log=True, mean=float(logs.mean()), sd=float(logs.std()))


def _draw(name: str, factor: Factor, rng: np.random.Generator) -> NDArray:
    levels = rng.random(_DRAWS)
    if isinstance(factor, int | float):
        values = np.full(_DRAWS, float(factor))
    else:
        values = parse(Prior, factor, f"q_prior, {name}").quantiles(levels)  # type: ignore[arg-type]
    if not np.isfinite(values).all():
        raise InputError(f"q_prior, {name}: give a finite number, or a prior that is not flat.")
    return values
