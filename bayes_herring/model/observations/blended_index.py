"""A spawn index that is the sum of a surface survey and a dive survey."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.observations.index import LognormalIndex
from bayes_herring.stock import gears


class BlendedIndex(LognormalIndex):
    """Lognormal, with q and the variance weighted between two methods by their parts of the index.

    A stock that keeps the methods as two spawn surveys needs no covariate: the one named ``dive``,
    or else the latest, is then the dive survey.

    Parameters
    ----------
    covariate : str
        The stock's covariate that gives the dive survey's proportion of each year's index.
    """

    form: str = "blended"
    covariate: str = "dive_share"
    parameters: ClassVar = {
        "surface_catchability": Parameter("the proportion of the spawn that surface surveys find"),
        "dive_catchability": Parameter("the proportion of the spawn that dive surveys find"),
        "surface_index_sd": standard_deviation("s.d. of a log index from the surface alone"),
        "dive_index_sd": standard_deviation("s.d. of a log index from dives alone"),
        "surface_index_variance": Parameter("used where surface_index_sd is flat: its square"),
        "dive_index_variance": Parameter("used where dive_index_sd is flat: its square"),
    }

    def catchability(
        self, builder: Builder, survey: str, index: NDArray, available: Tensor
    ) -> Tensor:
        """Return q in each year that has an index."""
        return sum(
            proportion * builder.parameter(f"{method}_catchability", survey, start=1.0)
            for method, proportion in self._methods(builder, survey).items()
        )

    def error_sd(self, builder: Builder, survey: str, years: NDArray) -> Tensor:
        """Return the s.d. of the log index in each year that has one."""
        variance = 0.0
        for method, proportion in self._methods(builder, survey).items():
            name = f"{method}_index_sd"
            own = builder.parameter(name, survey, start=0.4, phase=2) ** 2
            builder.implied_prior(name, survey, f"{method}_index_variance", own, math.log(2))
            variance = variance + proportion * own
        return pt.sqrt(variance)

    def _methods(self, builder: Builder, survey: str) -> dict[str, NDArray]:
        """Return each method that was used, with its proportion in the years that have an index."""
        stock = builder.stock
        years = np.flatnonzero(stock.values("index", survey) > 0)
        if self.covariate in stock.data["covariate"].values.tolist():
            dive = stock.values("covariates", self.covariate)[years]
        else:
            dive = np.full(len(years), float(self._is_dive_survey(builder, survey)))
        if (wrong := ~((dive >= 0) & (dive <= 1))).any():
            found = "missing" if np.isnan(dive[wrong][0]) else f"{dive[wrong][0]:g}"
            raise InputError(
                f"{stock.name}, covariate '{self.covariate}' in {stock.years[years][wrong][0]}: it "
                f"is {found}. Give the dive survey's proportion of that year's index, from 0 to 1."
            )
        return {name: each for name, each in (("surface", 1 - dive), ("dive", dive)) if each.any()}

    def _is_dive_survey(self, builder: Builder, survey: str) -> bool:
        stock = builder.stock
        if len(spawn := gears.spawn_surveys(stock)) < 2:
            raise InputError(
                f"{stock.name}: model '{builder.model_name}' needs the covariate "
                f"'{self.covariate}', the dive survey's proportion of each year's index of "
                f"'{survey}'. Add it to the table covariates, or give the two surveys apart."
            )
        latest = next(each for each in spawn if "last_spawn_survey" in gears.aliases(stock, each))
        dive = next((each for each in spawn if each.lower() == "dive"), latest)
        builder.note(
            f"There is no covariate '{self.covariate}', so '{dive}' is taken as the dive survey, "
            "and any other spawn index as a surface survey."
        )
        return survey == dive
