"""Every figure of a fit, by name and by the report's section."""

import warnings
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting import (
    at_age,
    checks,
    data_fits,
    history,
    life_history,
    management,
    methods,
    sampler,
)
from bayes_herring.reporting.exhibit import Exhibit
from bayes_herring.reporting.style import STYLE

SECTIONS: dict[str, tuple[Exhibit, ...]] = {
    "At a glance": management.EXHIBITS,
    "The stock's history": (*history.EXHIBITS, *life_history.EXHIBITS),
    "Fit to the data": (*data_fits.EXHIBITS, *at_age.EXHIBITS, *methods.EXHIBITS, *checks.EXHIBITS),
    "The posterior": sampler.EXHIBITS,
}
EXHIBITS = {each.name: each for section in SECTIONS.values() for each in section}


def draw(
    exhibit: Exhibit, advice: Advice, ax: Any = None, table: pd.DataFrame | None = None
) -> Any:
    """Draw a figure, on `ax` if given; return its axes."""
    table = exhibit.table(advice) if table is None else table
    if table.empty:
        raise InputError(f"This fit has nothing to show for '{exhibit.name}'.")
    with plt.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        return exhibit.draw(advice, table, ax)


class Exhibits:
    """A fit's figures, or their tables, as methods: `fit.plot.biomass(ax=None)`."""

    def __init__(self, advice: Advice, *, tables: bool) -> None:
        for name, each in EXHIBITS.items():
            method = partial(each.table, advice) if tables else partial(draw, each, advice)
            method.__doc__ = each.caption
            setattr(self, name, method)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"There is no figure '{name}'. {suggest(name, EXHIBITS)}")

    def __repr__(self) -> str:
        return f"<{', '.join(EXHIBITS)}>"
