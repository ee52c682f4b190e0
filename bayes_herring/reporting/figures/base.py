"""A figure of a fit, together with its table and caption."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import style


class NotApplicableError(Exception):
    """A figure does not apply to a fit. The message is the reason, as a clause."""


@dataclass(frozen=True)
class ReportFigure:
    """A figure: `table` gives its numbers or raises NotApplicableError, and `plot` draws them."""

    name: str
    title: str
    caption: str
    table: Callable[[Advice], pd.DataFrame]
    plot: Callable[[Advice, pd.DataFrame, Any], Any]

    def draw(self, advice: Advice, table: pd.DataFrame, ax: Any = None) -> Any:
        """Draw the figure's table, on `ax` if it is given, and return the axes."""
        return style.draw(partial(self.plot, advice, table), ax)


def report_figure(
    title: str, table: Callable[[Advice], pd.DataFrame]
) -> Callable[[Callable[..., Any]], ReportFigure]:
    """Make a ReportFigure of a drawing function, whose docstring is the caption."""

    def decorate(plot: Callable[..., Any]) -> ReportFigure:
        caption = " ".join((plot.__doc__ or "").split())
        return ReportFigure(plot.__name__, title, caption, table, plot)

    return decorate


def because(advice: Advice, reason: str) -> NotApplicableError:
    """Return the error for a reason that lies in the model, such as "has no steepness"."""
    model = advice.results.model
    kind = "classical method" if model.is_classical else "model"
    return NotApplicableError(f"the {kind} '{model.name}' {reason}")


def require_data(advice: Advice, table: str) -> None:
    """Raise NotApplicableError unless the stock has a table."""
    if table not in advice.stock.data:
        raise NotApplicableError(f"the stock has no table '{table}'")


def fitted(advice: Advice, name: str) -> pd.DataFrame:
    """Return a fitted quantity by gear, year and perhaps age; no rows if the fit lacks it."""
    group = advice.results.idata["fitted"]
    if name not in group:
        return pd.DataFrame()
    array = group[name].transpose("gear", "year", ...)
    table = array.to_dataset("statistic").to_dataframe().dropna(subset="median")
    return table.reset_index()


def fitted_to(advice: Advice, data: str, name: str, meaning: str) -> pd.DataFrame:
    """Return a quantity, called `meaning`, that comes of fitting the stock's table `data`."""
    if (table := fitted(advice, name)).empty:
        require_data(advice, data)
        raise because(advice, f"gives no {meaning} for the table '{data}'")
    return table
