"""Every figure of a fit, by name and by the report's section."""

import warnings
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.figures import (
    at_age,
    classical,
    data_fits,
    estimates,
    life_history,
    overview,
    posterior,
    predictive,
)
from bayes_herring.reporting.figures.base import ReportFigure
from bayes_herring.reporting.figures.style import STYLE

SECTIONS: dict[str, tuple[ReportFigure, ...]] = {
    "At a glance": overview.FIGURES,
    "The stock's history": (*estimates.FIGURES, *life_history.FIGURES),
    "Fit to the data": (
        *data_fits.FIGURES,
        *at_age.FIGURES,
        *classical.FIGURES,
        *predictive.FIGURES,
    ),
    "The posterior": posterior.FIGURES,
}
FIGURES = {each.name: each for section in SECTIONS.values() for each in section}


def draw(
    figure: ReportFigure, advice: Advice, ax: Any = None, table: pd.DataFrame | None = None
) -> Any:
    """Draw a figure, on `ax` if given; return its axes."""
    table = figure.table(advice) if table is None else table
    if table.empty:
        raise InputError(f"This fit has nothing to show for '{figure.name}'.")
    with plt.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        return figure.draw(advice, table, ax)


class FigureMethods:
    """A fit's figures, or their tables, as methods: `fit.plot.biomass(ax=None)`."""

    def __init__(self, advice: Advice, *, tables: bool) -> None:
        for name, each in FIGURES.items():
            method = partial(each.table, advice) if tables else partial(draw, each, advice)
            method.__doc__ = each.caption
            setattr(self, name, method)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"There is no figure '{name}'. {suggest(name, FIGURES)}")

    def __repr__(self) -> str:
        return f"<{', '.join(FIGURES)}>"
