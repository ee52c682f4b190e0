"""The keys of stock.toml with which a user overrides a source's own, with `--settings`."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_herring._util.errors import InputError, parse, suggest
from bayes_herring._util.files import read_toml
from bayes_herring.io.settings import TableSettings, as_range, check_keys
from bayes_herring.stock import Metadata
from bayes_herring.stock.metadata import fold, with_current_keys

SettingsSource = Mapping[str, Any] | str | os.PathLike[str]
_NAMED = ("fleets", "surveys", "covariates")


class _Reading(TableSettings):
    omit: tuple[str, ...] = ()


@dataclass(frozen=True)
class Overrides:
    """A user's settings. `source` names them in messages, and `path` is their file if any."""

    source: str = "settings"
    path: Path | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    years: range | None = None
    ages: range | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    omit: tuple[str, ...] = ()

    @classmethod
    def load(cls, settings: SettingsSource | None) -> "Overrides":
        """Read a TOML file, or a mapping laid out like one."""
        if not isinstance(settings, Mapping | str | os.PathLike | None):
            raise InputError(f"settings is {settings!r:.60}. Give a TOML file or a dictionary.")
        if settings is None or isinstance(settings, Mapping):
            path, values = None, dict(settings or {})
        elif not (values := read_toml(path := Path(settings))):
            raise InputError(f"{path}: there are no settings in it. Add keys of stock.toml.")
        source = str(path or "settings")
        check_keys(values, [*_Reading.model_fields, *Metadata.model_fields], source)
        metadata = {key: values.pop(key) for key in Metadata.model_fields if key in values}
        for section in metadata.keys() & _NAMED:
            entries = metadata[section]
            if not isinstance(entries, Mapping) or not all(
                isinstance(entry, Mapping) for entry in entries.values()
            ):
                raise InputError(f"{source}, {section}: give a table for each: [{section}.NAME].")
        own = parse(_Reading, values, source)
        years, ages = as_range(own.years, "years", source), as_range(own.ages, "ages", source)
        return cls(source, path, metadata, years, ages, own.units, own.decimal, own.omit)

    def applied_to(self, base: Mapping[str, Any], *, may_declare: bool = False) -> dict[str, Any]:
        """Return a source's metadata with these in place. A rule of another form replaces its own.

        With `may_declare`, a source that has no fleets, say, takes them from here.
        """
        merged = {**base, **self.metadata}
        old, new = base.get("harvest_rule"), self.metadata.get("harvest_rule")
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            form = old.get("form", "cutoff")
            if new.get("form", form) == form:
                # An amount in tonnes and one as a proportion of B0 exclude each other.
                given = {key.removesuffix("_share") for key in new}
                kept = {k: v for k, v in old.items() if k.removesuffix("_share") not in given}
                merged["harvest_rule"] = {**kept, **new}
        for section in self.metadata.keys() & _NAMED:
            own = base.get(section, {})
            if not isinstance(own, Mapping) or (may_declare and not own):
                continue
            merged[section] = entries = dict(own)
            for given_name, entry in self.metadata[section].items():
                new_covariate = may_declare and section == "covariates"
                name = (
                    _match(given_name, own) or given_name
                    if new_covariate
                    else self.resolve(given_name, own, f"{section}.{given_name}")
                )
                if isinstance(before := own.get(name, {}), Mapping):
                    entries[name] = with_current_keys(before) | with_current_keys(entry)
        return merged

    def resolve(self, name: str, names: Iterable[str], key: str) -> str:
        """Return the source's name that the user means, or raise an InputError that names `key`."""
        if found := _match(name, names):
            return found
        raise InputError(
            f"{self.source}, {key}: the source has no '{name}'. {suggest(name, names)}"
        )

    def of_survey(self, name: str, surveys: Iterable[str]) -> dict[str, Any]:
        """Return what is set for one of a source's `surveys`."""
        entries = self.metadata.get("surveys", {}).items()
        return {k: v for n, own in entries if _match(n, surveys) == name for k, v in own.items()}

    def keys(self, metadata: Metadata) -> set[str]:
        """Return the dotted keys that are set here, with the names that a stock uses."""
        keys = {*self.metadata, *(f"units.{quantity}" for quantity in self.units)}
        if isinstance(rule := self.metadata.get("harvest_rule"), Mapping):
            keys |= {f"harvest_rule.{key}" for key in rule}
        keys |= {key for key in ("years", "ages") if getattr(self, key)}
        for section in _NAMED:
            for name, entry in self.metadata.get(section, {}).items():
                own = _match(name, getattr(metadata, section)) or name
                keys |= {dotted(section, own, key) for key in with_current_keys(entry)}
        return keys


def _match(name: str, names: Iterable[str]) -> str | None:
    """Find a name in any letter case or spacing, or by its first words if only one starts so."""
    exact = [each for each in names if fold(each) == fold(name)]
    found = exact or [
        each for each in names if re.match(rf"{re.escape(fold(name))}[\W_]", fold(each))
    ]
    return found[0] if len(found) == 1 else None


def dotted(*parts: str) -> str:
    """Return a key as it is written in TOML, such as surveys."Egg survey".timing."""
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part, re.ASCII) else json.dumps(part, ensure_ascii=False)
        for part in parts
    )
