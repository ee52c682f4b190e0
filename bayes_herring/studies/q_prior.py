"""A prior for a spawn index's catchability, from the factors that make it up."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError, parse
from bayes_herring.model import Prior

Factor = Prior | Mapping[str, Any] | float
_DRAWS = 200_000
_MAX_IMPOSSIBLE = 0.001  # a normal factor is always negative now and then


def q_prior(
    surveyed: Factor = Prior(distribution="uniform", lower=0.9, upper=1.0),  # noqa: B008
    egg_loss: Factor = Prior(distribution="normal", mean=0.0642, sd=0.0187),  # noqa: B008
    days: Factor = Prior(distribution="normal", mean=7.7, sd=1.13),  # noqa: B008
    density_bias: Factor = Prior(distribution="normal", mean=1.0, sd=0.2),  # noqa: B008
    *,
    others: Mapping[str, Factor] | None = None,
    seed: int = 0,
) -> Prior:
    """Return the normal prior on ln q, where q = surveyed x density_bias x exp(-days x egg_loss).

    `surveyed` is the share of the spawn that is found, `egg_loss` a rate per day, and `days` the
    time from spawning to survey. `others` are further multipliers, by name. Each is a number or
    a prior as in a priors file; the defaults are Table C-1 of Martell et al. (2011). Use it as
    `priors={"spawn_catchability": q_prior(days=5)}`.
    """
    rng = np.random.default_rng(seed)
    multipliers = [("surveyed", surveyed), ("density_bias", density_bias), *(others or {}).items()]
    q = np.exp(-_draw("days", days, rng) * _draw("egg_loss", egg_loss, rng))
    for name, factor in multipliers:
        values = _draw(name, factor, rng)
        if (share := np.mean(values <= 0)) > _MAX_IMPOSSIBLE:
            raise InputError(
                f"q_prior, {name}: {share:.1%} of its values are not positive. "
                "Give it a lower bound above 0, or a lognormal distribution."
            )
        q = q * np.where(values > 0, values, np.nan)
    logs = np.log(q[q > 0])
    if not np.ptp(logs):
        raise InputError(f"q_prior: no factor is uncertain. Fix q at {q[0]:.4g} among the priors.")
    return Prior(distribution="normal", log=True, mean=float(logs.mean()), sd=float(logs.std()))


def _draw(name: str, factor: Factor, rng: np.random.Generator) -> NDArray:
    shares = rng.random(_DRAWS)
    if isinstance(factor, int | float):
        values = np.full(_DRAWS, float(factor))
    else:
        values = parse(Prior, factor, f"q_prior, {name}").quantiles(shares)  # type: ignore[arg-type]
    if not np.isfinite(values).all():
        raise InputError(f"q_prior, {name}: give a finite number, or a prior that is not flat.")
    return values
