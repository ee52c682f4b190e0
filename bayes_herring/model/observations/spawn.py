"""Surveys of eggs, of milt and of schools."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.base import in_survey_ages
from bayes_herring.model.observations.index import IndexLikelihood, LognormalIndex
from bayes_herring.stock import age_groups

_TRILLIONS = 1e-6  # of eggs from a million females that lay one each


class EggsAndMilt(LognormalIndex):
    """The lognormal index, which also fits eggs by females' fecundity and milt by males' weight."""

    form: str = "eggs_and_milt"
    parameters: ClassVar = LognormalIndex.parameters | {
        "egg_catchability": Parameter("the proportion of the eggs laid that an egg survey finds")
    }

    def available(self, builder: Builder, state: State, survey: str) -> Tensor:
        stock = builder.stock
        settings = stock.metadata.surveys[survey]
        if settings.measures not in ("eggs", "milt"):
            return super().available(builder, state, survey)
        surveyed_years = stock.values("index", survey) > 0
        if np.isnan(stock.values("female_share")[surveyed_years]).any():
            builder.note("Where female_share is not given, half the spawners are female.")
        fish, female = (
            state.spawners_at(builder.timing(survey)),
            stock.values("female_share", fill=0.5),
        )
        if settings.measures == "milt":
            return (1 - female) * equations.biomass(fish, state.rates.weight)
        if settings.unit != "trillions":
            raise InputError(
                f"{stock.name}, survey '{survey}': its unit is '{settings.unit}'. Give eggs in "
                'trillions, with unit = "trillions".'
            )
        eggs = stock.values("eggs_per_female")
        unknown = np.isnan(eggs[:, stock.ages >= stock.first_fished_age()]).any(axis=1)
        if (lacking := stock.years[surveyed_years & unknown]).size:
            raise InputError(
                f"{stock.name}, table 'eggs_per_female', {lacking[0]}: the survey '{survey}' needs "
                "it at every fished age. Give it, or leave that year's index out."
            )
        return _TRILLIONS * female * ~unknown * (fish * np.nan_to_num(eggs)).sum(axis=1)

    def catchability(
        self, builder: Builder, survey: str, index: NDArray, available: Tensor
    ) -> Tensor:
        if builder.stock.metadata.surveys[survey].measures == "eggs":
            return builder.parameter("egg_catchability", survey, var_name="catchability")
        return super().catchability(builder, survey, index, available)


class Counts(IndexLikelihood):
    """Counts at age, such as of young schools: negative binomial, with one q for all ages."""

    form: str = "counts"
    parameters: ClassVar = {
        "count_catchability": Parameter("q of a count, over (mean count / reference recruits)"),
        "count_dispersion": Parameter("k of a count, whose variance is mean + mean^2 / k"),
    }

    def observe(self, builder: Builder, state: State, survey: str) -> None:
        stock = builder.stock
        if (stock.values("index", survey) > 0).any():
            raise InputError(
                f"{stock.name}, survey '{survey}': the form 'counts' fits index_at_age, but this "
                "survey has an index of all ages. Choose another form for it."
            )
        counts = stock.values("index_at_age", survey)
        if not (counts > 0).any():
            return
        years = np.flatnonzero(~np.isnan(counts).all(axis=1))
        seen, counts = ~np.isnan(counts[years]), np.rint(np.nan_to_num(counts[years]))
        timing = builder.timing(survey)
        typical = max(counts[seen].mean(), 1) / age_groups.rough_recruits(
            builder.stock, builder.reference_biomass
        )
        q = builder.parameter(
            "count_catchability", survey, var_name="catchability", relative_to=typical
        )
        always = q * in_survey_ages(stock, survey, state.numbers_at(timing))
        mean, k = (
            pt.switch(seen, always[years], 1e-9),
            builder.parameter("count_dispersion", survey),
        )
        # The lognormal that has the same mean and variance.
        variance = pt.log1p(1 / always + 1 / k)
        median = pt.switch(seen.any(axis=0), always * pt.exp(-variance / 2), np.nan)
        builder.expect("index_at_age", survey, median, pt.sqrt(variance))
        builder.observe(
            *("index_at_age", survey, years, pm.NegativeBinomial, mean, k),
            observed=counts.astype(int),
            dims=("age",),
        )
        residual = (counts - mean) / pt.sqrt(mean + mean**2 / k)
        builder.fitted(
            survey,
            years,
            index_at_age=pt.switch(seen, mean, np.nan),
            index_at_age_residual=pt.switch(seen, residual, np.nan),
        )
