"""Every figure of a fit, by name and by the report's section."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from bayes_herring._util import views
from bayes_herring._util.errors import AssessmentWarning, InputError, suggest
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting import contents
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

_DEFINED = {
    each.name: each
    for module in (classical, data_fits, estimates, life_history, overview, posterior, predictive)
    for each in vars(module).values()
    if isinstance(each, ReportFigure)
}
SECTIONS = {title: tuple(map(_DEFINED.pop, names)) for title, names in contents.SECTIONS.items()}
assert not _DEFINED, f"Give {list(_DEFINED)} a place in reporting/contents.py."
FIGURES = {each.name: each for section in SECTIONS.values() for each in section}
_TABLE_DOCSTRING = """Returns
-------
pandas.DataFrame
    The numbers behind that figure. It is empty, with a warning, if it does not apply to the fit.
"""


def applicable(advice: Advice) -> Iterator[tuple[str, ReportFigure, pd.DataFrame]]:
    """Yield each figure that a fit has, with its section and its table."""
    for section, figures in SECTIONS.items():
        for figure in figures:
            try:
                table = figure.table(advice)
            except NotApplicableError:
                continue
            yield section, figure, table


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
