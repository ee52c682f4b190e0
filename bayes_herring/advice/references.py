"""Reference points as users state them: `0.3 B0`, `0.8 BMSY`, `0.75 mean 1975-1985`, `9000 t`."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.advice.quantities import ManagementQuantities, Quantity
from bayes_herring.results import PointAndDraws
from bayes_herring.stock.windows import check_window, window

_FORM = re.compile(
    r"(?P<amount>\d+\.?\d*|\.\d+)?\s*[x*]?\s*"
    r"(?:s?(?P<basis>b0|bmsy)|(?P<tonnes>t)|mean\s*(?P<first>\d{1,4})\s*-\s*(?P<last>\d{1,4}))"
)


class Reference(NamedTuple):
    """A reference point as it was stated, and the function that gives its tonnes by draw."""

    text: str
    tonnes: Quantity


def reference(advice: PointAndDraws[ManagementQuantities], text: object, name: str) -> Reference:
    """Return the reference point that a text states; `name` is the option that gave it."""
    found = _FORM.fullmatch(str(text).strip().lower())
    if not found or (found["tonnes"] and not found["amount"]):
        raise InputError(
            f"{name}: '{text}' is not a reference point. Write it like '0.3 B0', '0.8 BMSY', "
            "'0.75 mean 1975-1985' or '20000 t'."
        )
    amount = float(found["amount"] or 1)
    if not amount:
        raise InputError(f"{name}: '{text}' is no biomass at all. Give more than 0.")
    if found["tonnes"]:
        return Reference(f"{amount:,.0f} t", lambda q: np.full(q.samples.count, amount))
    if found["basis"] == "b0":
        return Reference(f"{amount:g} B0", lambda q: amount * q.unfished)
    if found["basis"] == "bmsy":
        if not advice.draws.has_msy:
            raise InputError(
                f"{name}: this fit has no stock-recruit curve, and so no BMSY. "
                "Give a proportion of B0, a multiple of the mean over some years, or tonnes."
            )
        return Reference(f"{amount:g} BMSY", lambda q: amount * _bmsy(q))
    years = int(found["first"]), int(found["last"])
    samples = advice.draws.samples
    check_window(samples.stock, years, name)
    within = window(samples.stock, years)
    if np.isnan(samples.spawning_biomass[:, within]).all():
        raise InputError(f"{name}: this fit has no biomass in those years. Choose others.")
    return Reference(
        f"{amount:g} times the mean of {years[0]}-{years[1]}",
        lambda q: amount * np.nanmean(q.samples.spawning_biomass[:, within], axis=1),
    )


def _bmsy(q: ManagementQuantities) -> NDArray:
    """Return BMSY; a stock that cannot replace itself has none, and is never above it."""
    return np.where(q.msy.spawning_biomass > 0, q.msy.spawning_biomass, np.inf)
