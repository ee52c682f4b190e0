"""The scenarios of a sensitivity analysis: other priors, or a grid of settings."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.model import Prior, Spec
from bayes_herring.model.core.component import known_parameters
from bayes_herring.model.core.priors import PriorSource
from bayes_herring.model.input_checks import check_gears
from bayes_herring.model.spec import GearSpec
from bayes_herring.stock import Stock, gears
from bayes_herring.studies import fits

BASE = "base"
MAX_SCENARIOS = 2000


class Variant(NamedTuple):
    """A model, and the level of each factor by which it differs from the base."""

    spec: Spec
    levels: dict[str, str]


def variants(
    stock: Stock,
    base: Spec,
    priors: Sequence[PriorSource],
    grid: Mapping[str, Any],
    one_at_a_time: bool,
) -> dict[str, Variant]:
    """Return by name a scenario for each set of priors, and for each point of the grid."""
    given = [Path(p).stem if isinstance(p, str | Path) else "priors" for p in priors]
    names = fits.distinct([BASE, *given])[1:]
    found = {
        name: Variant(base.with_priors(each), {name: ""})
        for name, each in zip(names, priors, strict=True)
    }
    axes = []
    for path, values in grid.items():
        values = fits.listed(
            values if isinstance(values, Mapping) else np.array(values, object).tolist()
        )
        if not values:
            raise InputError(f"The grid, {path}: there are no values. Give at least one.")
        axes.append([(path, value) for value in values])
    if (
        count := sum(map(len, axes)) if one_at_a_time else math.prod(map(len, axes))
    ) > MAX_SCENARIOS:
        raise InputError(
            f"The grid has {count:,} points, and the limit is {MAX_SCENARIOS:,}. "
            "Give fewer values, or vary them one at a time."
        )
    points = [(each,) for axis in axes for each in axis] if one_at_a_time else product(*axes)
    for point in points if axes else ():
        spec, levels = base, {path: _text(value) for path, value in point}
        for path, value in point:
            spec = changed(
                stock, spec, path, value.item() if isinstance(value, np.generic) else value
            )
        found[", ".join(map("=".join, levels.items()))] = Variant(spec, levels)
    for each in found.values():
        check_gears(stock, each.spec)
    return found


def changed(stock: Stock, spec: Spec, path: str, value: Any) -> Spec:
    """Return a model with one thing changed.

    `path` is `[gear.GEAR.]PARAMETER` to fix a parameter, the same with `.HYPERPARAMETER` to change
    its prior (and again for a hyperprior's), or the dotted name of a model's setting, such as
    `data_weights.index_milt`.
    """
    place, parts, gear = f"The grid, {path}", path.split("."), None
    if parts[0] == "gear" and len(parts) > 2:
        own = (g for g in (*stock.fleets, *stock.surveys) if path.startswith(f"gear.{g}."))
        gear = max(own, key=len, default=parts[1])  # a gear's name may have a dot in it
        parts = path.removeprefix(f"gear.{gear}.").split(".")
    parameters = known_parameters()
    settings = (Spec if gear is None else GearSpec).model_fields.keys() - {
        "priors",
        "changed_priors",
    }
    if parts[0] in settings:
        for part in reversed(parts if gear is None else ["gear", gear, *parts]):
            value = {part: value}
        return spec.updated(value, place)
    if parts[0] not in parameters:
        remedy = suggest(parts[0], [*parameters, *settings])
        raise InputError(f"{place}: this is neither a parameter nor a setting. {remedy}")

    name = parts[0]
    if gear is None:  # every prior of that name, whichever gear has it
        priors = {key[0]: prior for key, prior in spec.priors.entries() if key[1] == name}
    else:
        gear_names = (*stock.fleets, *stock.surveys)
        meant = [each for each in gear_names if gear in gears.aliases(stock, each)]
        if not meant:
            raise InputError(f"{place}: {stock.name} has no such gear. {suggest(gear, gear_names)}")
        found = {each: spec.priors.find(name, gears.aliases(stock, each)) for each in meant}
        priors = {each: use[1] if use else 0.0 for each, use in found.items()}
        if all(use and use[0] == (gear, name) for use in found.values()):
            priors = {gear: priors[meant[0]]}  # one entry still, so that hyperpriors stay shared
    new: dict[str | None, Any] = dict.fromkeys(priors if gear else [None], value)
    if len(parts) > 1:
        takes = {g: edited for g, p in priors.items() if (edited := _with(p, parts[1:], value))}
        if not takes:
            now = next((f"is {prior}" for prior in priors.values()), "is not in this model")
            raise InputError(
                f"{place}: the prior {now}, which has no '{'.'.join(parts[1:])}'. Name a "
                f"hyperparameter, or give {name}=VALUES to fix the parameter."
            )
        new = priors | takes
    table = {name: new.pop(None)} if None in new else {}
    try:
        return spec.with_priors(table | {"gear": {g: {name: prior} for g, prior in new.items()}})
    except InputError as error:
        raise InputError(f"{place}: {str(error).removeprefix('priors, ')}") from None


def _with(prior: Any, path: list[str], value: Any) -> dict[str, Any] | None:
    """Return a prior's table with the argument at `path` changed, or None if it has none there."""
    if not isinstance(prior, Prior) or path[0] not in (*prior.arguments, "lower", "upper"):
        return None
    if path[1:] and not (value := _with(prior.arguments.get(path[0]), path[1:], value)):
        return None
    return prior.model_dump(exclude_none=True) | {path[0]: value}


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
