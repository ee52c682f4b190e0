"""Every figure of a fit, by name and by the report's section."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import pandas as pd

from bayes_herring._util import views
from bayes_herring._util.errors import AssessmentWarning, InputError, suggest
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import (
    classical,
    data_fits,
    estimates,
    life_history,
    overview,
    posterior,
    predictive,
)
from bayes_herring.reporting.figures.base import NotApplicableError, ReportFigure

SECTIONS: dict[str, tuple[ReportFigure, ...]] = {
    "At a glance": overview.FIGURES,
    "The stock's history": (*estimates.FIGURES, *life_history.FIGURES),
    "Fit to the data": (
        *data_fits.FIGURES,
        *classical.FIGURES,
        *predictive.FIGURES,
    ),
    "The posterior": posterior.FIGURES,
}
FIGURES = {each.name: each for section in SECTIONS.values() for each in section}
_TABLE_DOCSTRING = """Returns
-------
pandas.DataFrame
    The numbers behind that figure. It is empty, with a warning, if it does not apply to the fit.
"""


def applicable(advice: Advice) -> Iterator[tuple[str, list[tuple[ReportFigure, pd.DataFrame]]]]:
    """Yield each section that has figures for a fit, with those figures and their tables."""
    for section, figures in SECTIONS.items():
        found = []
        for figure in figures:
            with suppress(NotApplicableError):
                found.append((figure, figure.table(advice)))
        if found:
            yield section, found


class FigureMethods:
    """A fit's figures, or their tables, as methods: `fit.plot.biomass(ax=None)`."""

    def __init__(self, advice: Advice, *, tables: bool) -> None:
        for name, figure in FIGURES.items():
            setattr(self, name, (_table if tables else _plot)(figure, advice))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"There is no figure '{name}'. {suggest(name, FIGURES)}")

    def __repr__(self) -> str:
        return f"<{', '.join(FIGURES)}>"


def _table(figure: ReportFigure, advice: Advice) -> Callable[[], pd.DataFrame]:
    def table() -> pd.DataFrame:
        try:
            return figure.table(advice)
        except NotApplicableError as reason:
            message = f"The table '{figure.name}' is empty for this fit: {reason}."
            warnings.warn(message, AssessmentWarning, stacklevel=2)
            return pd.DataFrame()

    return views.documented(table, figure.name, figure.title, figure.caption, _TABLE_DOCSTRING)


def _plot(figure: ReportFigure, advice: Advice) -> Callable[..., Any]:
    def plot(ax: Any = None) -> Any:
        try:
            return figure.draw(advice, figure.table(advice), ax)
        except NotApplicableError as reason:
            message = f"This fit has nothing to show for '{figure.name}': {reason}."
            raise InputError(message) from None

    return views.documented(plot, figure.name, figure.title, figure.caption, views.PLOT_DOCSTRING)
