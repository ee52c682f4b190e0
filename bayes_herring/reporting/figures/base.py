"""A figure together with its table and caption."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_herring.advice.summary import Advice


@dataclass(frozen=True)
class ReportFigure:
    """`table` is empty where the figure does not apply; `draw` takes the advice, it, and `ax`."""

    name: str
    title: str
    caption: str
    table: Callable[[Advice], pd.DataFrame]
    draw: Callable[[Advice, pd.DataFrame, Any], Any]


def report_figure(
    title: str, table: Callable[[Advice], pd.DataFrame]
) -> Callable[[Callable[..., Any]], ReportFigure]:
    """Make a ReportFigure of a drawing function, whose docstring is the caption."""

    def decorate(draw: Callable[..., Any]) -> ReportFigure:
        return ReportFigure(
            draw.__name__, title, " ".join((draw.__doc__ or "").split()), table, draw
        )

    return decorate


def fitted(advice: Advice, name: str) -> pd.DataFrame:
    """Return a fitted quantity by gear, year and perhaps age, where there is one."""
    group = advice.results.idata["fitted"]
    if name not in group:
        return pd.DataFrame()
    array = group[name].transpose("gear", "year", ...)
    table = array.to_dataset("statistic").to_dataframe().dropna(subset="median")
    return table.reset_index()
