"""The likelihood of surveys at age."""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.base import in_survey_ages
from bayes_herring.model.observations.catchability_drift import DRIFT, log_drift
from bayes_herring.model.observations.index import LognormalIndex
from bayes_herring.model.observations.lognormal_table import (
    RESIDUAL_SD,
    correlation,
    observe_cells,
    sd_by_age,
    spread,
    weighted_sd,
    with_precision,
)
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.age_groups import AgeBlocks, AgeRange
from bayes_herring.stock.windows import nearest_earlier


class IndexAtAge(LognormalIndex):
    """A survey's index at each age, lognormal around q times the numbers; `drift` lets q vary.

    A survey without ages is fitted as by the form `lognormal`.

    Parameters
    ----------
    ages : pair of int, optional
        The first and last age that is fitted.
    plateau : int, optional
        Ages from this one on share one q. By default the adults do.
    catchability_blocks : str or list of int, optional
        In place of `plateau`: the ages at which a new q begins, ``by_age`` or ``common``.
        ``auto`` is by age if the stock has a plus group; if not, the adults share one q.
    power_below : int, optional
        Below this age, the index follows an estimated power of the numbers.
    plus_group : bool
        Whether the survey's last age includes all older fish, even if the stock does not say so.
    pooled : bool
        Whether each year's sum over the ages is fitted instead.
    sd : str or list of int
        Which ages share a s.d.: ``by_age``, ``by_stage``, ``common``, or the ages at which a new
        block begins.
    weight : float, optional
        A least-squares weight. All ages then have the s.d. `residual_sd` over its root.
    year_effect : bool
        Whether a year's ages share part of their error.
    correlated : bool
        Whether a year's errors are AR(1) over age. It takes the place of `year_effect`.
    drift : bool
        Whether q changes slowly over the years, differently for young and old fish.
    """

    form: str = "at_age"
    ages: AgeRange | None = None
    plateau: int | None = None
    catchability_blocks: AgeBlocks | Literal["auto"] | None = None
    power_below: int | None = None
    plus_group: bool = False
    pooled: bool = False
    sd: AgeBlocks = "by_age"
    weight: PositiveFloat | None = None
    year_effect: bool = False
    correlated: bool = False
    drift: bool = False
    parameters: ClassVar = {
        "index_at_age_sd": standard_deviation("s.d. of a survey's log index at each age"),
        "index_year_sd": standard_deviation(
            "s.d. of the log error that all ages share", zero_allowed=True
        ),
        "index_age_correlation": Parameter(
            "correlation of the errors in a log index at neighbouring ages", -1, 1, True
        ),
        "index_power": Parameter("the power of the numbers that a young age's index follows"),
        **DRIFT,
        **LognormalIndex.parameters,
        **RESIDUAL_SD,
    }

    def observe(self, builder: Builder, state: State, survey: str) -> None:
        stock = builder.stock
        index = stock.values("index_at_age", survey)
        timing = builder.timing(survey)
        if (index > 0).any():
            last = stock.ages[(index > 0).any(axis=0)][-1]
            if self.ages and (index[:, ~age_groups.within(stock, self.ages)] > 0).any():
                builder.note(f"Only ages {self.ages[0]}-{self.ages[1]} of '{survey}' are fitted.")
            if (stock.values("index", survey) > 0).any():
                builder.note(f"'{survey}' is fitted by age, so its total index is not.")
            index = np.where(age_groups.within(stock, self.ages), index, np.nan)
        else:
            super().observe(builder, state, survey)
        if (index > 0).any():
            change = self.varying.apply(builder, 1.0, "catchability", survey)
            seen = change * state.numbers_at(timing) * _per_fish(builder, state, survey)
            oldest = stock.metadata.surveys[survey].plus_group
            oldest = int(last) if self.plus_group else oldest
            seen = in_survey_ages(
                stock, survey, seen * state.counted if oldest is None else seen, oldest
            )
            (self._pooled if self.pooled else self._by_age)(builder, survey, index, seen)
        if self._fits_prerecruits(stock):
            self._prerecruits(builder, state, survey)
        elif (stock.values("prerecruit_index", survey) > 0).any():
            builder.note(f"The index of '{survey}' at age {stock.ages[0] - 1} is not fitted.")

    def year_classes(self, stock: Stock, survey: str) -> list[int] | None:
        held = (stock.values("index_at_age", survey) > 0) & age_groups.within(stock, self.ages)
        if not held.any() and super().year_classes(stock, survey) is None:
            return None
        single = stock.ages != stock.metadata.surveys[survey].plus_group
        born = (stock.years[:, None] - stock.ages)[held & single & (not self.pooled)].tolist()
        if self._fits_prerecruits(stock):
            seen = stock.values("prerecruit_index", survey) > 0
            born += (stock.years[seen] + 1 - stock.ages[0]).tolist()
        return born

    def _fits_prerecruits(self, stock: Stock) -> bool:
        return not self.pooled and (self.ages is None or self.ages[0] < stock.ages[0])

    def _by_age(self, builder: Builder, survey: str, index: NDArray, seen: Tensor) -> None:
        stock, held = builder.stock, index > 0
        used = np.flatnonzero(held.any(axis=0))
        typical = np.log(np.where(held, index, 1)).sum(axis=0) / np.maximum(held.sum(axis=0), 1)
        typical = builder.data_scale(builder.name("log_index_at_age", survey), typical)
        labels, group = self._sharing_catchability(builder, stock.ages[used])
        ratio = (typical - np.log(_rough(builder, survey) + 1e-300))[used]
        scale = np.exp(np.bincount(group, ratio) / np.bincount(group))
        dim = builder.dim(builder.name("catchability_age", survey), labels)
        q = spread(builder, used, _catchability(builder, survey, "q", scale, dim)[group])

        log_expected = pt.log(q * pt.switch(held.any(axis=0), seen, 1.0))
        if self.drift:
            log_expected += log_drift(builder, survey, held)
        if (young := used[stock.ages[used] < (self.power_below or 0)]).size:
            dim = builder.dim(builder.name("index_power_age", survey), stock.ages[young])
            power = spread(builder, young, builder.parameter("index_power", survey, dims=dim))
            # Turning about the typical index keeps q's meaning, and its unit, whatever the power.
            log_expected = typical + power * (log_expected - typical)

        sd = sd_by_age(builder, "index_at_age_sd", survey, held, self.weight, self.sd)
        sd = with_precision(builder, "index_at_age", survey, sd[None])
        sd, shared, rho = _with_known_error(builder, survey, sd), 0.0, None
        if self.correlated:
            rho = correlation(builder, "index_age_correlation", survey, held)
        elif held.sum(axis=1).max() > 1 and self.year_effect:
            shared = builder.parameter("index_year_sd", survey)
        fitted = pt.switch(held, log_expected, 0.0)
        observe_cells(builder, "index_at_age", survey, index, fitted, sd, shared, rho)
        median = pt.switch(held.any(axis=0), pt.exp(log_expected), np.nan)
        total_sd = pt.sqrt(sd**2 + shared**2)[_design_years(held.any(axis=1))]
        builder.expect("index_at_age", survey, median, total_sd)
        shown = pt.switch(held.any(axis=0), q, np.nan)[None]
        last = np.flatnonzero(held.any(axis=1))[-1:]
        builder.fitted(survey, last, catchability_at_age=shown)

    def _sharing_catchability(self, builder: Builder, ages: NDArray) -> tuple[NDArray, NDArray]:
        """Return the youngest age of each block that has one q, and each age's block."""
        stock, sharing = builder.stock, self.catchability_blocks
        if self.plateau is not None:
            return age_groups.groups(ages, self.plateau)
        if sharing == "auto":
            if stock.metadata.plus_group:
                return age_groups.blocks(stock, ages, "by_age")
            # Any number of fish could outlive the oldest age, unseen by a falling q and F.
            builder.note(
                f"The stock has no plus group, so ages from {age_groups.adult_age(stock)} share "
                "one q in each survey. To change that, set the index's catchability_blocks."
            )
        elif sharing is not None:
            return age_groups.blocks(stock, ages, sharing)
        return age_groups.groups(ages, age_groups.adult_age(stock))

    def _pooled(self, builder: Builder, survey: str, index: NDArray, seen: Tensor) -> None:
        """Fit each year's sum over the ages that it reports, in the survey and the model alike."""
        total, given = np.nansum(index, axis=1), ~np.isnan(index)
        years = np.flatnonzero(total > 0)
        rough = (given * _rough(builder, survey)).sum(axis=1)
        scale = np.exp(np.log(total[years] / rough[years]).mean())
        design = _design_years(total > 0)
        expected = _catchability(builder, survey, "q", scale) * (given[design] * seen).sum(axis=1)
        sd = _with_known_error(builder, survey, self._one_sd(builder, survey, "index_at_age_sd"))
        where = {"table": "index_at_age", "at_age": (given * seen)[years]}
        _observe_series(builder, "index_pooled", survey, total, expected, sd[design, 0], **where)

    def _prerecruits(self, builder: Builder, state: State, survey: str) -> None:
        """Fit the index of fish a year too young for the model to the next year's recruits."""
        stock = builder.stock
        index = stock.values("prerecruit_index", survey)
        if index[-1] > 0:
            builder.note(
                f"The index of '{survey}' at age {stock.ages[0] - 1} in {stock.years[-1]} is not "
                "fitted, and does not inform next year's recruits."
            )
        if not (years := np.flatnonzero(index[:-1] > 0)).size:
            return
        typical = np.exp(np.log(index[years]).mean())
        typical = float(builder.data_scale(builder.name("prerecruit_index", survey), typical))
        scale = typical / builder.rough_numbers()[0]
        expected = _catchability(builder, survey, "prerecruit_q", scale) * state.numbers[1:, 0]
        if self.power_below is not None and stock.ages[0] <= self.power_below:
            power = builder.parameter("index_power", survey, var_name="prerecruit_power")
            expected = typical * (expected / typical) ** power
        sd = self._one_sd(builder, survey, "prerecruit_sd") * np.ones(len(index) - 1)
        _observe_series(builder, "prerecruit_index", survey, index[:-1], expected, sd)

    def _one_sd(self, builder: Builder, survey: str, var_name: str) -> Tensor:
        if self.weight:
            return weighted_sd(builder, self.weight)
        return builder.parameter("index_at_age_sd", survey, var_name=var_name, phase=2)


def _per_fish(builder: Builder, state: State, survey: str) -> Tensor:
    """Return by year and age what a million fish add to the index, before q."""
    measures = builder.stock.metadata.surveys[survey].measures
    if measures == "numbers":
        return 1.0
    return 1000 * state.rates.weight * (1.0 if measures == "biomass" else state.rates.maturity)


def _rough(builder: Builder, survey: str) -> NDArray:
    numbers = builder.rough_numbers()
    in_numbers = builder.stock.metadata.surveys[survey].measures == "numbers"
    seen = numbers if in_numbers else 1000 * numbers * builder.stock.values("weight").mean(axis=0)
    return in_survey_ages(builder.stock, survey, seen)


def _catchability(
    builder: Builder, survey: str, var_name: str, scale: Any, dim: str | None = None
) -> Tensor:
    """Return q under its own prior, or else as a multiple of `scale`, so that units cancel."""
    if builder.prior("catchability", survey):
        return builder.parameter("catchability", survey, var_name=var_name, dims=dim)
    ratio = builder.parameter(
        "relative_catchability", survey, var_name=f"relative_{var_name}", dims=dim
    )
    return builder.deterministic(builder.name(var_name, survey), ratio * scale, dim)


def _with_known_error(builder: Builder, survey: str, sd: Tensor) -> Tensor:
    """Return the s.d. with a row for each year, under the stock's weights and sampling errors."""
    sd = sd / builder.stock.values("index_weight", survey, fill=1)[:, None]
    known = builder.stock.values("index_sd", survey, fill=0)[:, None]
    return pt.sqrt(sd**2 + known**2) if known.any() else sd


def _design_years(surveyed: NDArray) -> NDArray:
    """Return for each year the latest surveyed one up to it, whose ages and errors it takes."""
    years = np.flatnonzero(surveyed)
    return years[nearest_earlier(years, len(surveyed))]


def _observe_series(
    builder: Builder,
    kind: str,
    gear: str,
    index: NDArray,
    expected: Tensor,
    sd: Tensor,
    **where: Any,
) -> None:
    expected, years = pt.specify_shape(expected, index.shape), np.flatnonzero(index > 0)
    builder.expect(kind.removesuffix("_pooled"), gear, expected, sd)
    expected, sd = expected[years], sd[years]
    builder.observe(
        kind, gear, years, pm.LogNormal, pt.log(expected), sd, observed=index[years], **where
    )
    builder.fitted(
        gear, years, **{kind: expected, f"{kind}_residual": pt.log(index[years] / expected) / sd}
    )
