"""A set of priors, and its file."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bayes_herring._util import library
from bayes_herring._util.errors import InputError, parse, suggest
from bayes_herring._util.files import read_toml
from bayes_herring.model.core.component import Parameter, Settings, known_parameters
from bayes_herring.model.core.distributions import Prior

Key = tuple[str | None, str]  # the gear, or None for all, and the parameter
ALIASES = {"median_f": "typical_f"}  # other names that a prior file may use


class Priors(Settings):
    """Priors by parameter, and by gear and parameter. A number fixes the parameter."""

    general: dict[str, Prior | float] = {}
    gear: dict[str, dict[str, Prior | float]] = {}

    @classmethod
    def load(cls, source: "PriorSource", beside: Path | None = None) -> "Priors":
        """Read a shipped set by name, a TOML file, or a mapping laid out like that file."""
        if isinstance(source, Priors):
            return source
        if isinstance(source, Mapping):
            return cls.from_table(source, beside or "priors")
        path = library.locate("priors", source, beside)
        priors = cls.from_table(read_toml(path), path)
        if not any(priors.entries()):
            raise InputError(f"{path}: there is no prior in it. Add one, or leave the file out.")
        return priors

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: object) -> "Priors":
        """Validate the content of a priors file; `source` names it in messages."""
        general = {k: v for k, v in table.items() if k not in ("description", "gear")}
        gears = table.get("gear", {})
        if not isinstance(gears, Mapping) or not all(
            isinstance(g, Mapping) for g in gears.values()
        ):
            raise InputError(f"{source}, gear: write a gear's priors under [gear.NAME].")
        return cls(
            general=_read(general, f"{source}, "),
            gear={gear: _read(own, f"{source}, gear.{gear}.") for gear, own in gears.items()},
        )

    def entries(self) -> Iterator[tuple[Key, Prior | float]]:
        """Yield every prior, with its gear and parameter."""
        for gear, priors in ((None, self.general), *self.gear.items()):
            for name, prior in priors.items():
                yield (gear, name), prior

    def find(self, name: str, aliases: Iterable[str] = ()) -> tuple[Key, Prior | float] | None:
        """Return the prior of a parameter, preferring that of the first alias that has one."""
        for alias in aliases:
            if name in self.gear.get(alias, {}):
                return (alias, name), self.gear[alias][name]
        return ((None, name), self.general[name]) if name in self.general else None

    def updated(self, other: "Priors") -> "Priors":
        """Return these priors overridden by `other`, whose general priors serve all gears."""
        gears = {
            gear: {name: prior for name, prior in own.items() if name not in other.general}
            for gear, own in self.gear.items()
        }
        for gear, own in other.gear.items():
            gears[gear] = gears.get(gear, {}) | own
        return Priors(general=self.general | other.general, gear=gears)

    def check(self, parameters: Mapping[str, Parameter], source: object) -> None:
        """Refuse a prior that allows values which its parameter cannot take."""
        for (gear, name), prior in self.entries():
            if name not in parameters:
                continue
            _, lowest, highest, zero_allowed, _ = parameters[name]
            lower, upper = prior.support() if isinstance(prior, Prior) else (prior, prior)
            if lower < lowest or upper > highest or (prior == lowest == 0 and not zero_allowed):
                remedy = "Set lower and upper" if isinstance(prior, Prior) else "Give a value"
                limits = f"between {lowest:g} and {highest:g}"
                limits = f"above {lowest:g}" if highest == math.inf else limits
                raise InputError(
                    f"{source}, {f'gear.{gear}.' if gear else ''}{name}: {prior} is impossible, "
                    f"as {name} lies {limits}. {remedy} in that range."
                )


PriorSource = Priors | Mapping[str, Any] | str | Path


def _read(table: Mapping[str, Any], place: str) -> dict[str, Prior | float]:
    known = known_parameters()
    priors: dict[str, Prior | float] = {}
    for key, given in table.items():
        name = key if key in known else ALIASES.get(key, key)
        if name not in known:
            raise InputError(f"{place}{name}: there is no such parameter. {suggest(name, known)}")
        if isinstance(given, Mapping | Prior):
            priors[name] = parse(Prior, given, f"{place}{name}")  # type: ignore[arg-type]
        elif isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e300:
            priors[name] = float(given)
        else:
            raise InputError(
                f"{place}{name}: {given!r} is not a prior. Give a number to fix it, or a table "
                'such as { distribution = "lognormal", median = 0.45, sd = 0.4 }.'
            )
    return priors
