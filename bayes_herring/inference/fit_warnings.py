"""Warnings about a finished fit: of its sampling, its data or its model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_herring.inference.convergence import MIN_ESS
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Prior
from bayes_herring.model.core.records import AssembledModel

MISLEADING_MODE = "this mode is misleading"
_RECENT, _MAX_SURVIVAL_ERROR = 5, 0.1  # years, and the proportion of fish in each
_MAX_RESIDUAL = 4.0  # standard deviations
_MAX_INDEX_SD = 1.0  # the s.d. of a log index that is as often wrong by a factor of two as not


def from_diagnostics(diagnostics: Mapping[str, Any]) -> list[str]:
    """Return the notes on how a fit was made: a remedy, earlier divergences and other modes."""
    notes = [diagnostics["remedy"]] if diagnostics["remedy"] else []
    earlier = enumerate(diagnostics.get("attempts", [])[:-1], start=1)
    if counts := [f"{n:,} in attempt {i}" for i, each in earlier if (n := each["divergences"])]:
        notes.append(
            f"Earlier attempts had divergences ({', '.join(counts)}), and their draws were "
            "discarded. Smaller steps can hide the cause without curing it, so the draws may "
            "miss part of a tail. Look for a hard limit, or a weakly informed parameter."
        )
    return [*notes, *map(other_mode_warning, diagnostics["other_modes"])]


def other_mode_warning(record: Mapping[str, Any]) -> str:
    """Return the warning for one of the `other_modes` in a fit's diagnostics."""
    name, weight = record["parameter"], record["weight"]
    return (
        f"The posterior has a second mode, which these results leave out. It holds "
        f"{'over 99%' if weight > 0.99 else f'about {weight:.0%}'} of the probability, and differs "
        f"most in {name}. The last spawning biomass is {record['spawning_biomass']:,.0f} t there, "
        f"and {record['spawning_biomass_at_first_mode']:,.0f} t at the mode that was used. "
        f"Fit each mode under a prior on {name} that excludes the other, and compare the advice."
    )


def remedy(diagnostics: Mapping[str, Any], sampling: Sampling) -> str | None:
    """Return what to do about a fit that ran to its end and did not converge."""
    if diagnostics["converged"] or not diagnostics["complete"]:
        return None
    spent, name = diagnostics["budget_spent"], diagnostics["worst_parameter"]
    if sampling.too_short and not sampling.mode and not spent:
        return f"To converge, a fit needs two or more chains and well over {MIN_ESS} draws in all."
    # Biomass is checked too, but has no prior of its own.
    target = "q, M or R0" if name.endswith("spawning_biomass") else "it"
    text = f"Look first at {name}: give {target} a more informative prior or a fixed value."
    if spent:
        limit = 4 * max(sampling.gradient_limit, sampling.typical_gradients)
        return f"{text} Or raise the budget, as in --max-gradients {limit}."
    return text if sampling.mode else f"{text} Or raise --draws, if only R-hat or ESS falls short."


def degenerate_variances(assembled: AssembledModel, mode: xr.Dataset) -> list[str]:
    """Find a s.d. shrunk to nothing: a flexible model's joint mode can fit some data exactly."""
    return [
        f"At the mode, {name} is {float(mode[name]):.2g}, far below its prior. The model has "
        f"probably fitted those data exactly, so {MISLEADING_MODE}. Sample instead."
        for name, use in assembled.parameters.items()
        if use.is_sd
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
        if sd.count() and (typical := float(sd.median())) > _MAX_INDEX_SD:
            yield (
                f"The error of '{gear}' has a log s.d. of {typical:.1f}, so it is effectively "
                "down-weighted. If that is a surprise, check its values, its unit and any fixed q."
            )
        if years := residual["year"].values[np.abs(residual.values) > _MAX_RESIDUAL].tolist():
            yield (
                f"The index of '{gear}' is over {_MAX_RESIDUAL:g} s.d. from the fit in "
                f"{', '.join(map(str, years))}. Check it, or allow that survey more error."
            )


def unexplained_survival(mode: xr.Dataset | None) -> Iterator[str]:
    """Find a recent run of errors in survival, which would otherwise be a retrospective pattern."""
    if mode is None or "survival_year_effect" not in mode or "survival_deviations" not in mode:
        return
    recent = mode["survival_deviations"].isel(year=slice(-1 - _RECENT, -1))
    if abs(change := float(np.expm1(recent.mean()))) > _MAX_SURVIVAL_ERROR:
        first, last = recent["year"].values[[0, -1]]
        yield (
            f"In {first}-{last}, {abs(change):.0%} {'more' if change > 0 else 'fewer'} fish "
            "survived each year than M and the catch explain. M, the catch records or a survey's "
            "q may have changed. Projections let this fade, and the reference points ignore it."
        )
