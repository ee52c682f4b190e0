"""Reference points as users state them: `0.3 B0`, `0.8 BMSY`, `0.75 mean 1975-1985`, `9000 t`."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.advice.advice import Advice
from bayes_herring.stock.windows import check_window, window

_FORM = re.compile(
    r"(?P<amount>\d+\.?\d*|\.\d+)?\s*[x*]?\s*"
    r"(?:s?(?P<basis>b0|bmsy)|(?P<tonnes>t)|mean\s*(?P<first>\d{1,4})\s*-\s*(?P<last>\d{1,4}))"
)


class Reference(NamedTuple):
    """A spawning biomass in tonnes for each draw, and how it was stated."""

    words: str
    tonnes: NDArray


def reference(advice: Advice, text: object, name: str) -> Reference:
    """Return the reference point that a text states; `name` is the option that gave it."""
    found = _FORM.fullmatch(str(text).strip().lower())
    if not found or (found["tonnes"] and not found["amount"]):
        raise InputError(
            f"{name}: '{text}' is not a reference point. Write it like '0.3 B0', '0.8 BMSY', "
            "'0.75 mean 1975-1985' or '20000 t'."
        )
    amount, posterior = float(found["amount"] or 1), advice.posterior
    if not amount:
        raise InputError(f"{name}: '{text}' is no biomass at all. Give more than 0.")
    if found["tonnes"]:
        return Reference(f"{amount:,.0f} t", np.full(posterior.rows, amount))
    if found["basis"] == "b0":
        return Reference(f"{amount:g} B0", amount * advice.unfished)
    if found["basis"] == "bmsy":
        if not advice.msy:
            raise InputError(
                f"{name}: this fit has no stock-recruit curve, and so no BMSY. "
                "Give a share of B0, a multiple of the mean over some years, or tonnes."
            )
        # A stock that cannot replace itself has no BMSY, and is never above it.
        bmsy = np.where(advice.msy.spawning_biomass > 0, advice.msy.spawning_biomass, np.inf)
        return Reference(f"{amount:g} BMSY", amount * bmsy)
    years = int(found["first"]), int(found["last"])
    check_window(advice.stock, years, name)
    spawning = posterior["spawning_biomass"][:, window(advice.stock, years)]
    if np.isnan(spawning).all():
        raise InputError(f"{name}: this fit has no biomass in those years. Choose others.")
    words = f"{amount:g} times the mean of {years[0]}-{years[1]}"
    return Reference(words, amount * np.nanmean(spawning, axis=1))
