"""The labelled, validated data of one stock."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.stock.metadata import Metadata
from bayes_herring.stock.tables import TABLES
from bayes_herring.stock.validate import check_size, validate


@dataclass(frozen=True, eq=False)
class Stock:
    """One stock's settings and tables, checked when it is made.

    `data` holds tables named in `stock.tables.TABLES`, in tonnes, millions of fish and
    kilograms. The oldest age is a plus group. NaN is missing, and a catch of 0 is a closure.
    """

    about: Metadata
    data: xr.Dataset

    def __post_init__(self) -> None:
        validate(self.about, self.data)

    @classmethod
    def from_arrays(
        cls,
        about: Metadata,
        years: ArrayLike,
        ages: ArrayLike,
        tables: Mapping[str, ArrayLike],
        covariates: Sequence[str] = (),
    ) -> "Stock":
        """Label arrays whose axes follow TABLES, and the order of `about`'s fleets and surveys.

        A table by year and age may be given as one row for all years.
        """
        coords: dict[str, NDArray[Any]] = {
            "year": np.asarray(years, dtype=int),
            "age": np.asarray(ages, dtype=int),
            "fleet": np.array(list(about.fleets), dtype=object),
            "survey": np.array(list(about.surveys), dtype=object),
            "gear": np.array([*about.fleets, *about.surveys], dtype=object),
            "covariate": np.array(covariates, dtype=object),
        }
        check_size(about.name, *(len(coords[dim]) for dim in ("year", "age", "fleet", "survey")))
        variables = {}
        for name, table in tables.items():
            if name not in TABLES:
                raise InputError(f"{about.name}: '{name}' is not a table. {suggest(name, TABLES)}")
            dims, values = TABLES[name].dims, np.array(table, dtype=float)
            shape = tuple(len(coords[dim]) for dim in dims)
            if dims == ("year", "age") and values.shape == shape[1:]:
                values = np.tile(values, (shape[0], 1))
            if values.shape != shape:
                raise InputError(
                    f"{about.name}, table '{name}': its shape is {values.shape}. "
                    f"Give it as {' by '.join(dims)}, {shape}."
                )
            variables[name] = (dims, values)
        return cls(about, xr.Dataset(variables, coords))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Stock) and self.about == other.about and self.data.equals(other.data)
        )

    def __repr__(self) -> str:
        return (
            f"<Stock {self.name!r}: {self.years[0]}-{self.years[-1]}, "
            f"ages {self.ages[0]}-{self.ages[-1]}+, fleets {self.fleets}, surveys {self.surveys}>"
        )

    def _repr_html_(self) -> str:
        from bayes_herring.stock.summary import describe

        headline, details = html.escape(repr(self)[1:-1]), html.escape(describe(self))
        return f"<details><summary>{headline}</summary><pre>{details}</pre></details>"

    @property
    def name(self) -> str:
        """The stock's name."""
        return self.about.name

    @property
    def years(self) -> NDArray[np.int64]:
        """Consecutive years; a season such as 1950/51 is its second year."""
        return self.data["year"].values

    @property
    def ages(self) -> NDArray[np.int64]:
        """Consecutive ages in years; the last is a plus group."""
        return self.data["age"].values

    @property
    def fleets(self) -> list[str]:
        """The names of the fleets."""
        return list(self.about.fleets)

    @property
    def surveys(self) -> list[str]:
        """The names of the surveys."""
        return list(self.about.surveys)

    def values(self, table: str, of: str | None = None, *, fill: ArrayLike = np.nan) -> NDArray:
        """Return a table, or its part for one fleet, survey or covariate.

        Missing cells, and all cells of a table that the stock lacks, are `fill`.
        """
        dims = TABLES[table].dims
        if table in self.data:
            values = self.data.variables[table].values
        else:
            values = np.full([self.data.sizes[dim] for dim in dims], np.nan)
        if of is not None:
            values = values[:, list(self.data.variables[dims[1]].values).index(of)]
        return np.where(np.isnan(values), fill, values)

    def catch(self) -> NDArray:
        """Return catch in tonnes by year and fleet, from catch at age where it is not given."""
        at_age = self.values("catch_at_age")
        weight = self.values("catch_weight", fill=self.values("weight"))
        summed = 1000 * np.nansum(at_age * weight[:, None], axis=-1)
        return self.values("catch", fill=np.where(np.isnan(at_age).all(axis=-1), np.nan, summed))

    def dead_catch(self) -> NDArray:
        """Return the tonnes that fishing kills, by year and fleet."""
        return self.catch() * [fleet.killed for fleet in self.about.fleets.values()]

    def timing(self, survey: str, spawning_time: float | None = None) -> NDArray:
        """Return by year the share of the year's mortality that has passed at a survey.

        A survey of spawn with no timing of its own is at `spawning_time`, by default the stock's.
        """
        about = self.about.surveys[survey]
        usual: ArrayLike = 1.0 if about.timing is None else about.timing
        if about.timing is None and about.measures in ("spawn", "eggs", "milt"):
            usual = before_spawning(self)[0].mean(axis=1)
            usual = usual if spawning_time is None else spawning_time
        return self.values("index_timing", survey, fill=usual)

    def allocation(self) -> NDArray:
        """Return each fleet's share of future catch."""
        shares = np.array([fleet.allocation or 0.0 for fleet in self.about.fleets.values()])
        if not shares.any():
            catch = np.nan_to_num(self.catch())
            shares = catch[catch.any(axis=1)][-10:].sum(axis=0)
        if not shares.any():
            shares = np.ones(len(self.fleets))
        return shares / shares.sum()

    def first_fished_age(self) -> int:
        """Return the age of the decision table's recruits."""
        if self.about.first_fished_age is not None:
            return self.about.first_fished_age
        if (caught := (self.values("catch_at_age") > 0).any(axis=(0, 1))).any():
            return int(self.ages[caught.argmax()])
        return int(self.ages[np.argmax(self.values("maturity").mean(axis=0) >= 0.5)])

    def until(self, year: int) -> "Stock":
        """Return the stock as it was known at the end of `year`."""
        return Stock(self.about, self.data.sel(year=slice(None, year)))

    def since(self, year: int) -> "Stock":
        """Return the stock without the years before `year`."""
        return Stock(self.about, self.data.sel(year=slice(year, None)))


def before_spawning(stock: Stock, spawning_time: float | None = None) -> list[NDArray]:
    """Return the shares of M and of F before spawning, by year and age.

    A model's own `spawning_time` replaces the stock's, and its tables too.
    """
    tables = ("m_before_spawning", "f_before_spawning")
    own = [stock.values(table, fill=stock.about.spawning_time) for table in tables]
    return own if spawning_time is None else [np.full(each.shape, spawning_time) for each in own]
