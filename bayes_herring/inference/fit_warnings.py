"""Signs in a finished fit that its data or its model are wrong."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_herring.model import Prior
from bayes_herring.model.core.builder import Builder

_OUTLYING = 4.0  # standard deviations
_USELESS = 1.0  # the s.d. of a log index that is as often wrong by a factor of two as not


def collapsed(builder: Builder, mode: xr.Dataset) -> list[str]:
    """Find a s.d. shrunk to nothing: a flexible model's joint mode can fit some data exactly."""
    return [
        f"At the mode, {name} is {float(mode[name]):.2g}, far below its prior. The model has "
        "probably fitted those data exactly, so this mode is misleading. Sample instead."
        for name, use in builder.uses.items()
        if use.key[1].endswith("_sd")
        and isinstance(use.prior, Prior)
        and name in mode
        and not mode[name].ndim
        and mode[name] < use.relative_to * use.prior.quantiles(np.array([0.5]))[0] / 10
    ]


def poorly_fitted(fitted: xr.Dataset) -> Iterator[str]:
    """Find surveys that the fit all but ignores, and index values that it lies far from."""
    if "index_residual" not in fitted:
        return
    medians = fitted.sel(statistic="median")
    for gear in medians["gear"].values:
        sd, residual = (medians[name].sel(gear=gear) for name in ("index_sd", "index_residual"))
        if sd.count() and (typical := float(sd.median())) > _USELESS:
            yield (
                f"The error of '{gear}' has a log s.d. of {typical:.1f}, so it has little say in "
                "the fit. If that is a surprise, check its values, its unit and any fixed q."
            )
        if years := residual["year"].values[np.abs(residual.values) > _OUTLYING].tolist():
            yield (
                f"The index of '{gear}' is over {_OUTLYING:g} s.d. from the fit in "
                f"{', '.join(map(str, years))}. Check it, or allow that survey more error."
            )
