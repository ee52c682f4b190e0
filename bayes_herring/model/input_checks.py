"""Nothing that the user gave a model may be left out, or shared, without a word."""

from collections.abc import Collection, Iterator
from typing import Any

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.model.core.builder_base import Declarations
from bayes_herring.model.core.component import Component, Settings
from bayes_herring.model.spec import Spec
from bayes_herring.stock import Stock, gears
from bayes_herring.stock.plausibility import SAME_TIME, mistimed
from bayes_herring.stock.stock import before_spawning
from bayes_herring.stock.tables import INDEX_TABLES, TABLES


def check_gears(stock: Stock, spec: Spec) -> None:
    """Refuse a model or prior for a gear that the stock does not have."""
    known = [*stock.fleets, *stock.surveys]
    for kind, names in (("Model", spec.gear), ("Priors of model", spec.priors.gear)):
        for name in names:
            if name not in known and not gears.is_role(name):
                raise InputError(
                    f"{kind} '{spec.name}', gear.{name}: {stock.name} has no such fleet or "
                    f"survey. {suggest(name, known)}"
                )


def check_data_weights(stock: Stock, spec: Spec, declared: Declarations) -> None:
    """Refuse a weight for data that the model does not fit."""
    known = {*declared.data_sets, *(each.kind for each in declared.data_sets.values())}
    for name in spec.data_weights.keys() - known:
        raise InputError(
            f"Model '{spec.name}', data_weights.{name}: {stock.name} has no such data. "
            f"{suggest(name, known)}"
        )


def unread_settings(stock: Stock, spec: Spec, accessed: set[tuple[int, str]]) -> Iterator[str]:
    """Find the user's settings that nothing read, given what `recording_access` collected."""
    used = {owner for owner, name in accessed if not name.startswith(("_", "model_"))}
    present = {alias for g in (*stock.fleets, *stock.surveys) for alias in gears.aliases(stock, g)}

    def unread(path: tuple[str, ...]) -> str | None:
        owner: Any = spec
        for i, key in enumerate(path):
            name = owner.aliases.get(key, key) if isinstance(owner, Settings) else key
            if not isinstance(owner, Settings | dict) or name not in dict(owner):
                break  # a later file has chosen another form
            if (
                isinstance(owner, Component)
                and name != "form"
                and (id(owner), name) not in accessed
            ):
                return f"{'.'.join(path[: i + 1])} has no effect: the form '{owner.form}' does not"
            owner = dict(owner)[name]
            if isinstance(owner, Component) and not (id(owner) in used or owner.is_placeholder):
                return f"{'.'.join(path[: i + 1])} has no effect: the model does not"
        return None

    paths = (path for path in spec.changed_settings if path[0] != "gear" or path[1] in present)
    for fault in dict.fromkeys(filter(None, map(unread, paths))):
        yield f"Model '{spec.name}', {fault} use it on this stock. Remove it."


def uninherited_settings(spec: Spec) -> Iterator[str]:
    """Find the model's settings that a gear loses because the user gave it its own component."""
    paths = [path[1:] for path in spec.changed_settings if path[0] == "gear" and path[2:]]
    for gear, key in dict.fromkeys(path[:2] for path in paths):
        family = spec.aliases.get(key, key)
        own, general = getattr(spec.gear.get(gear), family, None), getattr(spec, family)
        if not isinstance(own, Component) or type(own) is not type(general):
            continue
        given = {path[2] for path in paths if path[:2] == (gear, key) and path[2:]}
        given = {own.aliases.get(name, name) for name in given}
        lost = [
            name
            for name, value in own
            if name not in given
            and value == type(own).model_fields[name].default != getattr(general, name)
        ]
        if lost:
            yield (
                f"Model '{spec.name}', gear.{gear}.{key}: a gear's own component starts from its "
                f"form's defaults, so it lacks these settings of the model's {key}: "
                f"{', '.join(lost)}. State each there, to keep it or to confirm the default."
            )


def shared_parameters(spec: Spec, declared: Declarations) -> Iterator[str]:
    """Find the parameters that several gears share, though their component did not say so."""
    for name, users in declared.gears_sharing.items():
        if len(sharing := list(dict.fromkeys(users))) > 1:
            yield (
                f"In model '{spec.name}' the gears {', '.join(sharing)} share one '{name}'. Pass "
                "the gear to builder.parameter to give each its own, or shared=True if it is meant."
            )


def unused_inputs(
    stock: Stock,
    spec: Spec,
    declared: Declarations,
    reads: Collection[tuple[str, str | None]],
    mortality_reads: Collection[str],
) -> Iterator[str]:
    """Find the priors and data that the model leaves out.

    `reads` has the tables and columns that its components asked the stock for.
    """
    used = {each.key for each in declared.parameters.values()}
    for gear, name in spec.changed_priors:
        if (gear, name) not in used:
            yield (
                f"The prior for '{name}'{f' of {gear}' if gear else ''} has no effect: "
                f"model '{spec.name}' does not use it on this stock."
            )
    fitted = {(each.table, each.gear) for each in declared.data_sets.values()} | declared.known_data
    for table in ("catch_at_age", "index_at_age"):
        for gear in stock.fleets if table == "catch_at_age" else stock.surveys:
            by_age = {(table, gear), ("ages", gear)} & fitted
            if not by_age and (stock.values(table, gear) > 0).any():
                yield f"Model '{spec.name}' does not fit the {table} of '{gear}'."
    if "natural_mortality" in stock.data and "natural_mortality" not in mortality_reads:
        yield (
            f"Model '{spec.name}' estimates M, and does not use the table 'natural_mortality'. "
            'To use it, set form = "given" under [mortality] in a model file.'
        )
    acting = [name for name, each in stock.metadata.covariates.items() if each.used]
    ignored = [name for name in acting if ("covariates", name) not in reads]
    if ignored and ("covariates", None) not in reads:
        yield f"Model '{spec.name}' does not use the covariates {ignored}."
    tables = {table for table, _ in fitted if table in TABLES}
    if not any("age" in TABLES[table].dims for table in tables):
        yield "No data by age are fitted, so M, selectivity and B0 rest largely on their priors."
    if tables.isdisjoint(INDEX_TABLES):
        yield "No survey index is fitted, so the trend in biomass is poorly known."
    yield from _spawning_time(stock, spec)


def _spawning_time(stock: Stock, spec: Spec) -> Iterator[str]:
    own, time = before_spawning(stock)[0].mean(), spec.spawning_time
    if time is not None and abs(own - time) > SAME_TIME:
        yield (
            f"In model '{spec.name}' the fish spawn after {time:.0%} of the year's mortality, and "
            f"not after the stock's {own:.0%}. Its biomass is not comparable with other models'."
        )
        yield from mistimed(stock, time)
