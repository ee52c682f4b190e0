"""The tables that a stock may have. Readers, writers and validation all follow this list."""

import math
from dataclasses import dataclass
from typing import Literal

Quantity = Literal["biomass", "numbers", "weight", "index", "none"]


@dataclass(frozen=True)
class Table:
    """The shape, unit and allowed range of one table. NaN is missing; a zero is a zero.

    Inside a Stock, `biomass` is in tonnes, `numbers` in millions, `weight` in kilograms and
    `index` in its survey's own unit.
    """

    dims: tuple[str, ...]
    quantity: Quantity
    meaning: str
    lowest: float = 0.0
    highest: float = math.inf
    zero_allowed: bool = True
    gaps_allowed: bool = True

    def problem(self, value: float, missing: str | None = "leave the cell empty") -> str | None:
        """Return what is wrong with one cell and how to correct it, or None.

        `missing` says how the file's format marks a missing value, if it can.
        """
        empty = f", or {missing} if it is missing" if self.gaps_allowed and missing else ""
        if math.isnan(value):
            return None if self.gaps_allowed else "is missing. Give every cell of this table"
        if math.isinf(value):
            return "is infinite. Give a number"
        if value < self.lowest:
            return f"is {value:g}, below {self.lowest:g}. Correct it{empty}"
        if value > self.highest:
            if self.quantity == "weight":
                return (
                    f"is {value:g} kg, above {self.highest:g}. Correct it, or if the weights are "
                    'in grams declare units.weight = "g" in the settings (--settings)'
                )
            return f"is {value:g}, above {self.highest:g}. Correct it, or check its unit"
        if value == 0 and not self.zero_allowed:
            return f"is 0, but must be positive. Correct it{empty}"
        return None


CATCH_TABLES = ("catch", "catch_numbers", "catch_at_age")
INDEX_TABLES = ("index", "index_at_age", "prerecruit_index")
SAMPLE_TABLES = (*INDEX_TABLES, "ages")
# Only some models use these, so a fault in one need not stop the others.
OPTIONAL_TABLES = (
    "sample_size",
    "effective_sample_size",
    "natural_mortality",
    "eggs_per_female",
    "female_share",
    "covariates",
)

_YEAR_AGE = ("year", "age")
_YEAR_FLEET = ("year", "fleet")
_YEAR_SURVEY = ("year", "survey")
_YEAR_GEAR = ("year", "gear")  # a gear is a fleet or a survey

TABLES: dict[str, Table] = {
    "catch": Table(_YEAR_FLEET, "biomass", "catch; 0 is a closure"),
    "catch_sd": Table(_YEAR_FLEET, "none", "known s.d. of the log catch"),
    "catch_numbers": Table(_YEAR_FLEET, "numbers", "fish caught"),
    "catch_at_age": Table((*_YEAR_FLEET, "age"), "numbers", "fish caught at age"),
    "index": Table(_YEAR_SURVEY, "index", "survey index", zero_allowed=False),
    "index_at_age": Table((*_YEAR_SURVEY, "age"), "index", "survey index at age"),
    "catch_at_age_precision": Table(
        (*_YEAR_FLEET, "age"), "none", "divides the variance of a log catch", zero_allowed=False
    ),
    "index_at_age_precision": Table(
        (*_YEAR_SURVEY, "age"), "none", "divides the variance of a log index", zero_allowed=False
    ),
    "prerecruit_index": Table(_YEAR_SURVEY, "index", "survey index at one age below the youngest"),
    "index_weight": Table(
        _YEAR_SURVEY, "none", "divides the s.d. of an index value", zero_allowed=False
    ),
    "index_sd": Table(_YEAR_SURVEY, "none", "known sampling s.d. of the log index"),
    "index_timing": Table(
        _YEAR_SURVEY, "none", "a survey's timing, where it changes by year", highest=1
    ),
    "ages": Table((*_YEAR_GEAR, "age"), "none", "age samples, as counts or proportions"),
    "sample_size": Table(_YEAR_GEAR, "none", "fish aged"),
    "effective_sample_size": Table(_YEAR_GEAR, "none", "effective size of an age sample"),
    "weight": Table(_YEAR_AGE, "weight", "weight in the stock", highest=50, gaps_allowed=False),
    "catch_weight": Table(
        _YEAR_AGE, "weight", "weight in the catch", highest=50, gaps_allowed=False
    ),
    "growth_weight": Table(
        ("age",), "weight", "weight on a growth curve", highest=50, gaps_allowed=False
    ),
    "maturity": Table(_YEAR_AGE, "none", "proportion mature", highest=1, gaps_allowed=False),
    "natural_mortality": Table(_YEAR_AGE, "none", "M per year, where given", gaps_allowed=False),
    "f_before_spawning": Table(
        _YEAR_AGE, "none", "proportion of F before spawning", highest=1, gaps_allowed=False
    ),
    "m_before_spawning": Table(
        _YEAR_AGE, "none", "proportion of M before spawning", highest=1, gaps_allowed=False
    ),
    "eggs_per_female": Table(_YEAR_AGE, "none", "eggs laid by a female"),
    "female_share": Table(("year",), "none", "proportion of spawners that are female", highest=1),
    "covariates": Table(("year", "covariate"), "none", "annual covariates", lowest=-math.inf),
}
