"""The labelled, validated data of one stock."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.stock.metadata import AT_SPAWNING, Metadata
from bayes_herring.stock.summary import as_html
from bayes_herring.stock.tables import TABLES
from bayes_herring.stock.validate import check_size, validate


class Assumption(NamedTuple):
    """A setting that a stock's files did not state, or something in them that was not read.

    Parameters
    ----------
    subject : str
        The key of stock.toml that would state it, such as `harvest_rule`, or the name of a file.
    text : str
        What was done instead.
    """

    subject: str
    text: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}"


@dataclass(frozen=True, eq=False, init=False)
class Stock:
    """One stock's settings and tables, checked when it is made.

    Make one with `read` or `from_tables`. Two stocks are equal if their metadata and data are.

    Parameters
    ----------
    metadata : Metadata
        The name, fleets, surveys and other settings.
    data : xarray.Dataset
        The tables, in tonnes, millions of fish and kilograms. The oldest age is a plus group.
        NaN is missing, and a catch of 0 is a closure.
    assumptions : sequence of Assumption, optional
        What was assumed or left out when the stock was read.
    about : Metadata, optional
        Another name for `metadata`.

    Raises
    ------
    InputError
        If no model could use the data. The message names the table, year and age.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> stock = bh.read("haida-gwaii")
    >>> stock.surveys
    ['surface', 'dive']
    >>> int(stock.until(1990).years[-1])
    1990
    """

    metadata: Metadata
    data: xr.Dataset
    assumptions: tuple[Assumption, ...] = field(default=(), kw_only=True)

    def __init__(
        self,
        metadata: Metadata | None = None,
        data: xr.Dataset | None = None,
        *,
        assumptions: Iterable[Sequence[str]] = (),
        about: Metadata | None = None,
    ) -> None:
        metadata = about or metadata
        if metadata is None or data is None:
            raise TypeError("Stock() needs both metadata and data.")
        assumed = tuple(Assumption(*each) for each in assumptions)
        vars(self).update(metadata=metadata, data=data, assumptions=assumed)
        self.__post_init__()

    def __post_init__(self) -> None:  # dataclasses that extend Stock call this too
        validate(self.metadata, self.data)

    @classmethod
    def from_arrays(
        cls,
        metadata: Metadata,
        years: ArrayLike,
        ages: ArrayLike,
        tables: Mapping[str, ArrayLike],
        covariates: Sequence[str] = (),
        assumptions: Iterable[Sequence[str]] = (),
    ) -> "Stock":
        """Make a stock from arrays without labels.

        Parameters
        ----------
        metadata : Metadata
            The settings. Its fleets and surveys give the order along those axes.
        years, ages : array_like of int
            Every year and every age, in rising order.
        tables : mapping of str to array_like
            The tables, with axes as in `TABLES`, in tonnes, millions and kilograms. One by year
            and age may be a single row for all years.
        covariates : sequence of str, optional
            The names of the columns of the table `covariates`.
        assumptions : sequence of Assumption, optional
            What was assumed in making the arrays.

        Returns
        -------
        Stock
            The labelled and validated stock.
        """
        name = metadata.name
        coords: dict[str, NDArray[Any]] = {
            "year": np.asarray(years, dtype=int),
            "age": np.asarray(ages, dtype=int),
            "fleet": np.array(list(metadata.fleets), dtype=object),
            "survey": np.array(list(metadata.surveys), dtype=object),
            "gear": np.array([*metadata.fleets, *metadata.surveys], dtype=object),
            "covariate": np.array(covariates, dtype=object),
        }
        check_size(name, *(len(coords[dim]) for dim in ("year", "age", "fleet", "survey")))
        variables = {}
        for key, table in tables.items():
            if key not in TABLES:
                raise InputError(f"{name}: '{key}' is not a table. {suggest(key, TABLES)}")
            dims, values = TABLES[key].dims, np.array(table, dtype=float)
            shape = tuple(len(coords[dim]) for dim in dims)
            if dims == ("year", "age") and values.shape == shape[1:]:
                values = np.tile(values, (shape[0], 1))
            if values.shape != shape:
                raise InputError(
                    f"{name}, table '{key}': its shape is {values.shape}. "
                    f"Give it as {' by '.join(dims)}, {shape}."
                )
            variables[key] = (dims, values)
        return cls(metadata, xr.Dataset(variables, coords), assumptions=assumptions)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Stock)
            and self.metadata == other.metadata
            and self.data.equals(other.data)
        )

    def __repr__(self) -> str:
        return (
            f"<Stock {self.name!r}: {self.years[0]}-{self.years[-1]}, "
            f"ages {self.ages[0]}-{self.ages[-1]}+, fleets {self.fleets}, surveys {self.surveys}>"
        )

    def _repr_html_(self) -> str:
        return as_html(self, self.assumptions)

    @property
    def about(self) -> Metadata:
        """Another name for `metadata`."""
        return self.metadata

    @property
    def name(self) -> str:
        """The stock's name."""
        return self.metadata.name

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
        return list(self.metadata.fleets)

    @property
    def surveys(self) -> list[str]:
        """The names of the surveys."""
        return list(self.metadata.surveys)

    def values(self, table: str, of: str | None = None, *, fill: ArrayLike = np.nan) -> NDArray:
        """Return a table as an array.

        Parameters
        ----------
        table : str
            The table's name, such as "catch" or "weight".
        of : str, optional
            A fleet, survey or covariate whose part of the table is wanted.
        fill : array_like, default NaN
            What stands in missing cells, and in every cell of a table that the stock lacks.

        Returns
        -------
        numpy.ndarray
            A copy, with years first, in tonnes, millions of fish or kilograms. An index is in its
            survey's unit.

        Examples
        --------
        >>> import bayes_herring as bh
        >>> bh.read("haida-gwaii").values("index", "dive").shape
        (50,)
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
        """Return the catch, worked out from catch at age and weight where it is not given.

        Returns
        -------
        numpy.ndarray
            Tonnes by year and fleet; NaN where it is not known.
        """
        return self.values("catch", fill=sum_of_products(self))

    def dead_catch(self) -> NDArray:
        """Return the catch times each fleet's handling mortality.

        Returns
        -------
        numpy.ndarray
            Tonnes killed, by year and fleet.
        """
        return self.catch() * [fleet.handling_mortality for fleet in self.metadata.fleets.values()]

    def timing(self, survey: str, spawning_time: float | None = None) -> NDArray:
        """Return the proportion of the year's mortality that comes before a survey.

        Parameters
        ----------
        survey : str
            The survey's name.
        spawning_time : float, optional
            When a survey of spawn, eggs or milt takes place, if it has no timing of its own. By
            default the stock's spawning time.

        Returns
        -------
        numpy.ndarray
            A proportion from 0 to 1 for each year.
        """
        own = self.metadata.surveys[survey]
        usual: ArrayLike = 1.0 if own.timing is None else own.timing
        if own.timing is None and own.measures in AT_SPAWNING:
            usual = before_spawning(self)[0].mean(axis=1)
            usual = usual if spawning_time is None else spawning_time
        return self.values("index_timing", survey, fill=usual)

    def allocation(self) -> NDArray:
        """Return each fleet's proportion of future catch.

        Returns
        -------
        numpy.ndarray
            Proportions that sum to 1: those declared, or else those of the last ten years with
            any catch.
        """
        amounts = np.array([fleet.allocation or 0.0 for fleet in self.metadata.fleets.values()])
        if not amounts.any():
            catch = np.nan_to_num(self.catch())
            amounts = catch[catch.any(axis=1)][-10:].sum(axis=0)
        if not amounts.any():
            amounts = np.ones(len(self.fleets))
        return amounts / amounts.sum()

    def first_fished_age(self) -> int:
        """Return the age of the decision table's recruits.

        Returns
        -------
        int
            The age declared, or else the youngest in the catch at age, or else the youngest that
            is half mature.
        """
        if self.metadata.first_fished_age is not None:
            return self.metadata.first_fished_age
        if (caught := (self.values("catch_at_age") > 0).any(axis=(0, 1))).any():
            return int(self.ages[caught.argmax()])
        return int(self.ages[np.argmax(self.values("maturity").mean(axis=0) >= 0.5)])

    def until(self, year: int) -> "Stock":
        """Return the stock without its later years.

        Parameters
        ----------
        year : int
            The last year to keep.

        Returns
        -------
        Stock
            The stock as it was known at the end of that year.
        """
        return Stock(
            self.metadata, self.data.sel(year=slice(None, year)), assumptions=self.assumptions
        )

    def since(self, year: int) -> "Stock":
        """Return the stock without its earlier years.

        Parameters
        ----------
        year : int
            The first year to keep.

        Returns
        -------
        Stock
            The stock from that year on.
        """
        return Stock(
            self.metadata, self.data.sel(year=slice(year, None)), assumptions=self.assumptions
        )


def sum_of_products(stock: Stock) -> NDArray:
    """Return catch at age times weight, in tonnes by year and fleet; NaN where there is none."""
    at_age = stock.values("catch_at_age")
    weight = stock.values("catch_weight", fill=stock.values("weight"))
    summed = 1000 * np.nansum(at_age * weight[:, None], axis=-1)
    return np.where(np.isnan(at_age).all(axis=-1), np.nan, summed)


def before_spawning(stock: Stock, spawning_time: float | None = None) -> list[NDArray]:
    """Return the proportions of M and of F before spawning, by year and age.

    A model's own `spawning_time` replaces the stock's, and its tables too.
    """
    tables = ("m_before_spawning", "f_before_spawning")
    own = [stock.values(table, fill=stock.metadata.spawning_time) for table in tables]
    return own if spawning_time is None else [np.full(each.shape, spawning_time) for each in own]


def single_ages(stock: Stock, survey: str) -> NDArray:
    """Return a survey's index by year and age, without a plus group of its own."""
    index, pooled = stock.values("index_at_age", survey), stock.metadata.surveys[survey].plus_group
    if pooled is None or pooled == stock.ages[-1]:
        return index
    return np.where(stock.ages < pooled, index, np.nan)
