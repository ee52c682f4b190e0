"""A stock from pandas or xarray objects."""

from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.io.assumed import with_assumptions
from bayes_herring.io.reading import Context
from bayes_herring.io.settings import parse_settings
from bayes_herring.io.tabular.assemble import assemble
from bayes_herring.io.tabular.cells import Cell
from bayes_herring.io.tabular.grid import Grid, Row, is_heading
from bayes_herring.io.tabular.table import EVERY_YEAR
from bayes_herring.stock import TABLES, Stock


def from_tables(
    settings: Mapping[str, Any], /, **tables: pd.DataFrame | pd.Series | xr.DataArray
) -> Stock:
    """Make a stock from settings and pandas or xarray tables.

    Parameters
    ----------
    settings : mapping
        The content of a stock.toml: at least `name`, `years`, `ages`, `units` and `fleets`.
    **tables : pandas.DataFrame, pandas.Series or xarray.DataArray
        The tables by name, such as `catch`, `index` and `weight`. Each is wide or long, labelled,
        and in the units that `settings` declares. One that is labelled by age alone serves every
        year. Pass an xarray Dataset as `**dataset`.

    Returns
    -------
    Stock
        The data in tonnes, millions of fish and kilograms.

    Raises
    ------
    InputError
        If a setting or a table cannot be used. The message names the row and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_herring as bh
    >>> settings = {"name": "Bay", "years": [2021, 2023], "ages": [2, 3], "fleets": {"seine": {}}}
    >>> stock = bh.from_tables(
    ...     settings | {"units": {"biomass": "kt", "weight": "g"}},
    ...     catch=pd.DataFrame({"year": [2021, 2022, 2023], "seine": [4.2, 0, 3.9]}),
    ...     weight=pd.DataFrame({"age": [2, 3], "weight": [60, 90]}),
    ... )
    >>> stock.catch()[:, 0].tolist()
    [4200.0, 0.0, 3900.0]
    """
    parsed, context = parse_settings(settings, "from_tables"), Context()
    grids = {}
    for name, table in tables.items():
        if name not in TABLES:
            raise InputError(f"from_tables: '{name}' is not a table. {suggest(name, TABLES)}")
        grids[name] = partial(Grid, f"table '{name}'", _rows(_frame(name, table)), "frame")
    stock = assemble(parsed, grids, context)
    for fault in context.faults.values():
        raise fault
    return with_assumptions(stock, context)


def _frame(name: str, table: object) -> pd.DataFrame:
    """Return a table with all of its labels in columns."""
    dims, heading = TABLES[name].dims, "value"
    if isinstance(table, xr.DataArray):
        if not table.dims or not set(table.dims) <= set(table.coords):
            raise InputError(f"table '{name}': it lacks labels. Give each dimension coordinates.")
        heading = f"value ({table.attrs['units']})" if "units" in table.attrs else heading
        table = table.to_series()
    if isinstance(table, pd.Series):
        table = table.to_frame(heading)
    if not isinstance(table, pd.DataFrame) or table.columns.nlevels > 1:
        raise InputError(
            f"table '{name}': give a DataFrame with one row of column names, a Series or a "
            f"DataArray, labelled by {' and '.join(dims)}."
        )

    def has(dim: str) -> bool:
        return any(is_heading(str(label), dim) for label in [*table.columns, *table.index.names])

    frame = table
    if any(level is not None for level in table.index.names):
        frame = table.reset_index(allow_duplicates=True)
    elif not has(dims[0]) and not has("age") and table.index.nlevels == 1:
        frame = table.rename_axis(dims[0]).reset_index(allow_duplicates=True)
    if dims == ("year", "age") and has("age") and not has("year"):
        frame = frame.assign(year=EVERY_YEAR)
    return frame


def _rows(frame: pd.DataFrame) -> Iterator[Row]:
    yield Row(0, [_cell(label) for label in frame.columns])
    for number, values in enumerate(frame.itertuples(index=False, name=None), start=1):
        yield Row(number, [_cell(value) for value in values])


def _cell(value: object) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if np.isnan(float(value)) else float(value)
    return "" if value is None or value is pd.NA else str(value).strip()
