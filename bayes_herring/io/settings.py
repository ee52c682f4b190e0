"""The settings that go with a stock's tables: stock.toml, or a workbook's first sheet."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictInt, field_validator

from bayes_herring._util.errors import InputError, parse, suggest
from bayes_herring.io.units import FACTORS, OWN_UNITS, unit_name
from bayes_herring.stock import TABLES, Metadata, Stock
from bayes_herring.stock.validate import LAST_YEAR, check_size

STAND_IN = "stand_in"  # under [harvest_rule]: nobody stated this rule
FORMAT = 1
_Label = Annotated[StrictInt, Field(ge=0, le=LAST_YEAR)]


class TableSettings(BaseModel):
    """The settings that say how to read the tables, and are not kept in the Stock."""

    model_config = ConfigDict(extra="forbid")

    format: Literal[1] = 1
    years: tuple[_Label, _Label] | None = None
    ages: tuple[_Label, _Label] | None = None
    decimal: Literal[".", ","] | None = None
    units: dict[str, str] = {}

    @field_validator("units")
    @classmethod
    def _known_units(cls, declared: dict[str, str]) -> dict[str, str]:
        for quantity, unit in declared.items():
            if quantity not in FACTORS:
                raise ValueError(f"there is no setting '{quantity}'. {suggest(quantity, FACTORS)}")
            if unit_name(unit) not in FACTORS[quantity]:
                raise ValueError(
                    f"'{unit}' is not a known unit of {quantity}. "
                    f"Use one of: {', '.join(FACTORS[quantity])}."
                )
        return {quantity: unit_name(unit) for quantity, unit in declared.items()}


@dataclass(frozen=True)
class Settings:
    """Checked settings, and the name of the place that they were read from."""

    source: str
    metadata: Metadata
    years: range
    ages: range
    units: dict[str, str]
    decimal: str | None
    pooled_age: int | None = None  # above it, tables may have gaps, since they will be pooled

    def labels(self) -> dict[str, list[Any]]:
        """Return the labels along each dimension."""
        fleets, surveys = list(self.metadata.fleets), list(self.metadata.surveys)
        return {
            "year": list(self.years),
            "age": list(self.ages),
            "fleet": fleets,
            "survey": surveys,
            "gear": fleets + surveys,
        }

    def unit(self, table: str) -> str | None:
        """Return the unit declared for a table, or None if it needs none."""
        quantity = TABLES[table].quantity
        if quantity in FACTORS and quantity not in self.units:
            raise InputError(
                f"{self.source}: the table '{table}' has no unit. Under [units], set {quantity} "
                f"to one of: {', '.join(FACTORS[quantity])}."
            )
        return self.units.get(quantity)

    def factor(self, table: str) -> float:
        """Return what turns a table's numbers into tonnes, millions or kilograms."""
        unit = self.unit(table)
        return 1.0 if unit is None else FACTORS[TABLES[table].quantity][unit]


def check_keys(values: Mapping[str, Any], known: list[str], source: str) -> None:
    """Refuse settings of a later format, and any key that is not among `known`."""
    version = values.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{source}: it has format {version}, and this version reads format {FORMAT}. "
            "Upgrade bayes-herring."
        )
    for key in values:
        if key not in known:
            raise InputError(f"{source}, {key}: there is no such setting. {suggest(key, known)}")


def as_range(ends: tuple[int, int] | None, key: str, source: str) -> range | None:
    """Return every year or age from a first to a last, if they are given."""
    if ends and ends[1] < ends[0]:
        raise InputError(f"{source}, {key}: the last comes before the first. Swap them.")
    return range(ends[0], ends[1] + 1) if ends else None


def parse_settings(values: Mapping[str, Any], source: str) -> Settings:
    """Check the content of stock.toml, or its equivalent."""
    check_keys(values, [*TableSettings.model_fields, *Metadata.model_fields], source)
    own = {key: value for key, value in values.items() if key in TableSettings.model_fields}
    frame = parse(TableSettings, own, source)
    metadata = parse(Metadata, {k: v for k, v in values.items() if k not in own}, source)
    years, ages = as_range(frame.years, "years", source), as_range(frame.ages, "ages", source)
    if not years or not ages:
        raise InputError(
            f"{source}, {'ages' if years else 'years'}: this setting is missing. Add it."
        )
    check_size(source, len(years), len(ages), len(metadata.fleets), len(metadata.surveys))
    for name, survey in metadata.surveys.items():
        if survey.measures == "spawn" and "unit" not in survey.model_fields_set:
            raise InputError(
                f"{source}, surveys.{name}: a spawn index needs its unit. "
                f"Set unit to one of: {', '.join(FACTORS['biomass'])}."
            )
    return Settings(source, metadata, years, ages, frame.units, frame.decimal)


def settings_of(stock: Stock) -> dict[str, Any]:
    """Return the settings to write beside a stock's tables, which keep the Stock's own units."""
    metadata = stock.metadata.model_dump(mode="json", exclude_defaults=True)
    # A default that the source stated is written, so that it is not listed as assumed later.
    stated = stock.metadata.model_fields_set & {"spawning_time", "plus_group"}
    metadata |= stock.metadata.model_dump(include=stated)
    for name, survey in stock.metadata.surveys.items():
        metadata["surveys"][name] = survey.model_dump(exclude_none=True)  # no default unit to guess
    if "harvest_rule" in metadata and "harvest_rule" in dict(stock.assumptions):
        metadata["harvest_rule"][STAND_IN] = True
    return {
        "format": FORMAT,
        "name": metadata.pop("name"),
        "years": stock.years[[0, -1]].tolist(),
        "ages": stock.ages[[0, -1]].tolist(),
        "units": dict(OWN_UNITS),
        **metadata,
    }
