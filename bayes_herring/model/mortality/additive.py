"""Natural mortality as a background rate plus the effects of covariates and of episodes."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, Settings
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.mortality.base import SameAtAllAges
from bayes_herring.stock import Covariate

_MIN_RATE = 1e-4  # per year: negative effects cannot create fish
_HALVES = {"summer": (1, 0), "winter": (0, 1), "both": (1, 1)}
HalfYear = Annotated[float, Field(multiple_of=0.5)]


class Episode(Settings):
    """Extra M from `start` up to `end`, in half-years: 1992.5 to 1994 is three of them.

    `ages` are the youngest and oldest affected. With `each_year`, every year has its own rate.
    """

    start: HalfYear
    end: HalfYear
    ages: tuple[int, int] | None = None
    each_year: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start >= self.end or (self.ages and self.ages[0] > self.ages[1]):
            raise ValueError(
                "an episode runs backward. Put start before end, and young before old."
            )
        return self


class AdditiveMortality(SameAtAllAges):
    """M is a background, to which `varying` applies, plus terms for some ages and years.

    `covariates` are by default those that the stock declares to act on mortality. The plus group
    has its own term if `plus_group` is "added", or its own factor if it is "multiplied".

    Parameters
    ----------
    episodes : tuple of Episode
        Spans of half-years with an extra M of their own, such as a die-off.
    """

    form: str = "additive"
    covariates: tuple[str, ...] | None = None
    episodes: tuple[Episode, ...] = ()
    plus_group: Literal["same", "added", "multiplied"] = "same"
    parameters: ClassVar = SameAtAllAges.parameters | {
        "mortality_effect": Parameter(
            "M per year that a covariate adds at its largest size", -math.inf, zero_allowed=True
        ),
        "episode_mortality": Parameter(
            "M per year that an episode adds", -math.inf, zero_allowed=True
        ),
        "plus_group_mortality": Parameter("extra M per year of the plus group", zero_allowed=True),
        "plus_group_multiplier": Parameter("the factor on the plus group's M"),
    }

    def rate(self, builder: Builder) -> Tensor:
        stock = builder.stock
        _note_gaps(builder, self._covariates(builder))
        rate = super().rate(builder) + np.zeros((len(stock.years), len(stock.ages)))
        for size, halves in self._terms(builder):
            rate += size * halves.mean(axis=0)
        if self.plus_group == "added":
            rate += builder.parameter("plus_group_mortality") * (stock.ages == stock.ages[-1])
        return pt.maximum(rate * self._factor(builder), _MIN_RATE)

    def summer_excess(self, builder: Builder) -> Tensor | None:
        terms = [(size, (halves[0] - halves[1]) / 2) for size, halves in self._terms(builder)]
        if not any(split.any() for _, split in terms):
            return None
        return sum(size * split for size, split in terms) * self._factor(builder)

    def _factor(self, builder: Builder) -> Tensor:
        if self.plus_group != "multiplied":
            return 1.0
        ages = builder.stock.ages
        return 1 + (builder.parameter("plus_group_multiplier", start=2) - 1) * (ages == ages[-1])

    def _terms(self, builder: Builder) -> Iterator[tuple[Tensor, NDArray]]:
        """Yield each estimated size, and what it multiplies by half-year, year and age."""
        words: list[str] = []
        for name in self._covariates(builder):
            if (halves := _covariate(builder, name)).any():
                word = re.sub(r"\W+", "_", name)
                words.append(word if word not in words else f"{word}_{len(words)}")
                yield (
                    builder.parameter(
                        "mortality_effect",
                        var_name=f"mortality_effect_{words[-1]}",
                        relative_to=1 / np.abs(halves).max(),
                        start=0.1 / np.abs(halves).max(),
                    ),
                    halves,
                )
        for episode in self.episodes:
            for label, halves in _episode(builder, episode):
                var_name = f"episode_mortality_{label}"
                yield builder.parameter("episode_mortality", var_name=var_name, start=0.2), halves

    def _covariates(self, builder: Builder) -> list[str]:
        stock = builder.stock
        if self.covariates is None:
            declared = stock.metadata.covariates.items()
            return [name for name, each in declared if each.acts_on == "mortality" and each.used]
        known = stock.data["covariate"].values.tolist()
        for name in set(self.covariates) - set(known):
            raise InputError(
                f"Model '{builder.model_name}', mortality.covariates: {stock.name} has no "
                f"covariate '{name}'. {suggest(name, known) if known else 'Add that table.'}"
            )
        return list(dict.fromkeys(self.covariates))


def _note_gaps(builder: Builder, names: list[str]) -> None:
    stock = builder.stock
    given = {name: stock.years[~np.isnan(stock.values("covariates", name))] for name in names}
    partial = [
        f"'{name}' for "
        + (f"{len(years)} years of {years[0]}-{years[-1]}" if years.size else "none")
        for name, years in given.items()
        if len(years) < len(stock.years)
    ]
    if partial:
        builder.note(
            f"A covariate adds to M only in the years for which it is given: {', '.join(partial)}."
        )
    latest = max((years[-1] for years in given.values() if years.size), default=stock.years[-1])
    if latest < stock.years[-1]:
        builder.note(
            f"No covariate of M is given after {latest}, so the later years and the forecast have "
            "none of their mortality. If it went on, the biomass is overstated."
        )


def _covariate(builder: Builder, name: str) -> NDArray:
    stock = builder.stock
    settings = stock.metadata.covariates.get(name) or Covariate(acts_on="mortality")
    values = stock.values("covariates", name)
    acts = np.isin(stock.ages, stock.ages if settings.ages is None else settings.ages)
    return np.multiply.outer(_HALVES[settings.season], np.outer(np.nan_to_num(values), acts))


def _episode(builder: Builder, episode: Episode) -> Iterator[tuple[str, NDArray]]:
    stock = builder.stock
    times = stock.years + np.array([[0.0], [0.5]])
    young, old = episode.ages or stock.ages[[0, -1]]
    during = (times >= episode.start) & (times < episode.end)
    cells = 1.0 * np.multiply.outer(during, (stock.ages >= young) & (stock.ages <= old))
    years, ages = stock.years[cells.any(axis=(0, 2))], f"_ages_{young}_{old}" * bool(episode.ages)
    if not years.size:
        builder.note(
            f"The episode of mortality that starts in {episode.start:g} lies outside the stock's "
            "years or ages, and is left out."
        )
    elif episode.each_year:
        for year in years:
            yield f"{year}{ages}", cells * (stock.years == year)[:, None]
    else:
        yield f"{years[0]}_{years[-1]}{ages}", cells
