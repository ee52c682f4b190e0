"""Parameters that follow the stock's covariates, weights or age samples.

They are worked out from the years at hand, and so afresh in each retrospective fit.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.records import Continuation
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.time_varying.base import TimeVarying
from bayes_herring.model.time_varying.blocks import Grouped, block_of_year


class Covariates(TimeVarying):
    """Linear in the stock's covariates, which by default are standardised over its years.

    `names` lists the covariates. With `standardise` off, they are used as they are.
    """

    form: str = "covariates"
    names: tuple[str, ...] = Field(min_length=1)
    standardise: bool = True

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        names, effect = list(dict.fromkeys(self.names)), f"{name}_covariate_effect"
        values = np.column_stack([self._values(builder, each) for each in names])
        dim = builder.dim(f"{builder.name(name, gear)}_covariate", names)
        return pt.dot(values, builder.parameter(effect, gear, dims=dim))

    def future(
        self, builder: Builder, deviations: Tensor, name: str, gear: str | None = None
    ) -> Continuation:
        return Continuation(deviations.mean(), text="has its covariates at their long-term means")

    def _values(self, builder: Builder, covariate: str) -> NDArray:
        stock = builder.stock
        if covariate not in (known := stock.data["covariate"].values.tolist()):
            raise InputError(
                f"Model '{builder.model_name}': {stock.name} has no covariate '{covariate}'. "
                f"{suggest(covariate, known) if known else 'Add the table covariates.'}"
            )
        values = stock.values("covariates", covariate)
        if missing := stock.years[np.isnan(values)].tolist():
            builder.note(
                f"The covariate '{covariate}' is missing in {', '.join(map(str, missing))}, "
                "and has no effect there."
            )
        if self.standardise and (given := values[~np.isnan(values)]).size:
            values = (values - given.mean()) / given.std() if np.ptp(given) else 0 * values
        return np.nan_to_num(values)


class ByWeight(TimeVarying):
    """Linear in the year's standardised mean log weight at age."""

    form: str = "by_weight"

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        size = _log_weight(builder)
        effect = builder.parameter(f"{name}_covariate_effect", gear, start=0.0)
        return effect * ((size - size.mean()) / size.std())


class ByPercentile(Grouped):
    """One value for each of `classes` equal classes of years, ranked by weight or by recruits.

    `recruits` is the first fished age's proportion of the age samples. A year with no sample joins
    the middle class.

    `of` chooses between the two rankings.
    """

    form: str = "by_percentile"
    of: Literal["weight", "recruits"] = "weight"
    classes: int = Field(3, ge=2, le=100)

    def groups(self, builder: Builder) -> NDArray:
        values = _log_weight(builder) if self.of == "weight" else _recruit_proportion(builder)
        limits = np.nanquantile(values, np.arange(1, self.classes) / self.classes)
        return 1 + np.searchsorted(limits, np.nan_to_num(values, nan=np.nanmedian(values)))


class ByRegime(Grouped):
    """A new block begins the year after the first fished age is `share` or more of the samples."""

    form: str = "by_regime"
    share: float = Field(0.4, gt=0, lt=1)

    def groups(self, builder: Builder) -> NDArray:
        years = builder.stock.years
        starts = years[1:][_recruit_proportion(builder)[:-1] >= self.share].tolist()
        builder.note(f"Recruitment regimes begin in {', '.join(map(str, [years[0], *starts]))}.")
        return block_of_year(builder, starts)


def _log_weight(builder: Builder) -> NDArray:
    weight = builder.stock.values("weight")
    weighed = weight[:, (weight > 0).all(axis=0)]
    if not weighed.size or np.ptp(size := np.log(weighed).mean(axis=1)) < 1e-12:
        raise InputError(
            f"{builder.stock.name}: model '{builder.model_name}' lets a parameter follow weight, "
            "which is the same in every year. Give weights by year, or choose another `varying`."
        )
    return size


def _recruit_proportion(builder: Builder) -> NDArray:
    """Return by year the first fished age's proportion, averaged over the sampled gears."""
    stock = builder.stock
    samples = stock.values("ages", fill=0)
    totals = samples.sum(axis=2)
    if not totals.any():
        raise InputError(
            f"{stock.name}: model '{builder.model_name}' lets a parameter follow the age samples, "
            "and there are none. Give the table 'ages', or choose another `varying`."
        )
    recruits = samples[:, :, stock.first_fished_age() - stock.ages[0]]
    gears = (totals > 0).sum(axis=1)
    return (recruits / np.where(totals > 0, totals, 1)).sum(axis=1) / np.where(gears, gears, np.nan)
