"""The likelihood of the survey indices."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.distributions import Prior
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pm, pt, pytensor
from bayes_herring.model.observations.base import ObservationModel
from bayes_herring.model.time_varying.base import Constant, TimeVarying
from bayes_herring.stock import Stock, age_groups, gears
from bayes_herring.stock.windows import nearest_earlier

# The priors that the shipped forms read for q.
CATCHABILITIES = (
    *("catchability", "relative_catchability"),
    *("spawn_catchability", "egg_catchability", "count_catchability"),
)
# Calibration sets this among the priors, to keep a relative q from following simulated data.
PINNED_SCALE = "catchability_scale"
_TIGHT = 1.1  # a prior's 95% point over its 5% point


class IndexLikelihood(ObservationModel, family=True):
    """How a survey's index is observed."""

    def year_classes(self, stock: Stock, survey: str) -> list[int] | None:
        """Return the year classes that have a fitted index of their own; None if none is fitted."""
        return [] if (stock.values("index", survey) > 0).any() else None


class IndexObservation(IndexLikelihood):
    """An index that is catchability (q) times abundance, with error. A form defines `distribution`.

    A model chooses it as its ``index``, or as that of one survey.

    Parameters
    ----------
    varying : TimeVarying
        How q changes over the years. By default it is constant.
    rescale_weights : bool
        Whether index weights are divided by their mean over all surveys.
    one_spawn_catchability : bool
        Whether all spawn indices share their q.

    Examples
    --------
    >>> class GammaIndex(IndexObservation):
    ...     def distribution(self, builder, survey, expected, sd):
    ...         return pm.Gamma.dist(mu=expected, sigma=sd * expected)
    """

    varying: TimeVarying = Constant()
    rescale_weights: bool = False
    one_spawn_catchability: bool = False
    parameters: ClassVar = {
        "spawn_catchability": Parameter(
            "q of a spawn index: the proportion of the spawn that it finds"
        ),
        "catchability": Parameter("q of any other survey, in its unit per tonne or million fish"),
        "relative_catchability": Parameter(
            "where `catchability` is not given: q over (typical index / reference abundance)"
        ),
    }

    @abstractmethod
    def distribution(self, builder: Builder, survey: str, expected: Tensor, sd: Tensor) -> Tensor:
        """Return the distribution of a survey's index: its likelihood, and how it is simulated.

        Parameters
        ----------
        builder : Builder
        survey : str
        expected : tensor
            q times `available`, in the index's unit, for each year with an index above 0.
        sd : tensor
            The relative error in those years: ``index_sd`` with the stock's weights and known
            errors. The report's residuals are ln(index / expected) over this.

        Returns
        -------
        tensor
            A PyMC distribution of positive values, made by ``.dist``.
        """

    def observe(self, builder: Builder, state: State, survey: str) -> None:
        index = builder.stock.values("index", survey)
        if not (years := np.flatnonzero(index > 0)).size:
            return
        index, available = index[years], self.available(builder, state, survey)
        drift = self.varying.apply(builder, 1.0, "catchability", survey)[:, 0]
        q = self.catchability(builder, survey, index, (available := drift * available)[years])
        expected, sd = q * available[years], self._sd(builder, survey, years)
        expect_in_all_years(builder, survey, years, available, q, sd)
        distribution = self.distribution(builder, survey, expected, sd)
        self.observe_as(builder, "index", survey, years, index, distribution)
        builder.fitted(
            survey,
            years,
            index=expected,
            index_sd=sd,
            index_residual=(np.log(index) - pt.log(expected)) / sd,
        )

    def available(self, builder: Builder, state: State, survey: str) -> Tensor:
        """Return what the index is proportional to; by default, what the survey ``measures``.

        Parameters
        ----------
        builder : Builder
        state : State
            The population. Take it only from here, so that projected years can be observed too.
        survey : str

        Returns
        -------
        tensor
            A value for every year, in tonnes or millions of fish.
        """
        return abundance(builder, state, survey)

    def catchability(
        self, builder: Builder, survey: str, index: NDArray, available: Tensor
    ) -> Tensor:
        """Return the survey's q."""
        name, relative_to = catchability_prior(builder, survey, index)
        if name == "spawn_catchability" and self.one_spawn_catchability:
            return builder.parameter(name, var_name="catchability_spawn_surveys", shared=True)
        return builder.parameter(name, survey, var_name="catchability", relative_to=relative_to)

    def error_sd(self, builder: Builder, survey: str, years: NDArray) -> Tensor:
        """Return the s.d. of the log index in some years, before weights and known errors."""
        return builder.others.index_sd(survey)

    def _sd(self, builder: Builder, survey: str, years: NDArray) -> Tensor:
        stock = builder.stock
        weight = stock.values("index_weight", survey, fill=1)[years]
        if self.rescale_weights:
            weight /= stock.values("index_weight", fill=1)[stock.values("index") > 0].mean()
        sd = self.error_sd(builder, survey, years) / weight
        known = stock.values("index_sd", survey, fill=0)[years]
        return pt.sqrt(sd**2 + known**2) if known.any() else sd


class LognormalIndex(IndexObservation):
    """Lognormal, with catchability times abundance as its median."""

    form: str = "lognormal"

    def distribution(self, builder: Builder, survey: str, expected: Tensor, sd: Tensor) -> Tensor:
        """Return the lognormal."""
        return pm.LogNormal.dist(pt.log(expected), sd)


class ProfiledIndex(LognormalIndex):
    """iSCAM's: ln q is not a parameter but the mean log residual, to which its prior applies."""

    form: str = "lognormal_profiled"

    def catchability(
        self, builder: Builder, survey: str, index: NDArray, available: Tensor
    ) -> Tensor:
        name, relative_to = catchability_prior(builder, survey, index)
        key, prior = builder.prior(name, survey) or (None, None)
        if key is None or not isinstance(prior, Prior):
            return super().catchability(builder, survey, index, available)
        q = pt.exp(pt.mean(np.log(index) - pt.log(available)))
        q = builder.derived_parameter(
            builder.name("catchability", survey), q, (key, prior), relative_to
        )
        low, high = prior.quantiles(np.array([0.05, 0.95]))
        if high < _TIGHT * low and (level := builder.on_log_scale("mean_recruits")) is not None:
            # A tight prior on the profiled q confines the posterior to a narrow, curved ridge.
            # As q is inversely proportional to mean recruitment, sample ln q in its place.
            at_one = pytensor.graph.graph_replace(pt.log(q), {level: pt.zeros(())})
            builder.reparameterize(level, at_one, last=True)
        return q

    def generative(self) -> LognormalIndex:
        return LognormalIndex(**{name: each for name, each in self if name != "form"})


class DifferencedIndex(LognormalIndex):
    """iSCAM's random walk in q: only the changes in the index from one value to the next count.

    The index then has no error of its own, and says nothing of the stock's size or mean trend.
    """

    form: str = "lognormal_differenced"

    def observe(self, builder: Builder, state: State, survey: str) -> None:
        index = builder.stock.values("index", survey)
        if (years := np.flatnonzero(index > 0)).size < 2:
            builder.note(f"'{survey}' has no two index values, and is not fitted.")
            return
        available = self.available(builder, state, survey)
        log_q = np.log(index[years]) - pt.log(available[years])
        steps = log_q[1:] - log_q[:-1]
        # iSCAM keeps a last residual of zero, which bears on the s.d.
        residuals = pt.concatenate([steps - steps.mean(), np.zeros(1)])
        sd = self._sd(builder, survey, years)
        builder.penalise_data("index", survey, pm.logp(pm.Normal.dist(0, sd), residuals).sum())
        name = builder.name("annual_catchability", survey)
        builder.deterministic(
            name, pt.exp(log_q), builder.dim(f"{name}_year", builder.stock.years[years])
        )
        # The last q stands for the survey's when data are drawn.
        builder.deterministic(builder.name("catchability", survey), pt.exp(log_q[-1]))
        # The fitted value is the one predicted from the value before.
        q = pt.exp(log_q)[nearest_earlier(years + 1, len(index))]
        builder.expect("index", survey, q * available, sd[nearest_earlier(years, len(index))])
        builder.fitted(
            survey,
            years[1:],
            index=index[years[1:]] * pt.exp(-residuals[:-1]),
            index_sd=sd[:-1],
            index_residual=(residuals / sd)[:-1],
        )

    def generative(self) -> LognormalIndex:
        return LognormalIndex(rescale_weights=self.rescale_weights)


def expect_in_all_years(
    builder: Builder, survey: str, years: NDArray, available: Tensor, q: Tensor, sd: Tensor
) -> None:
    """Keep the expected index. A year with no survey takes q and the s.d. from the one before."""
    rows = nearest_earlier(years, len(builder.stock.years))
    q, sd = ((each * pt.ones(len(years)))[rows] for each in (q, sd))
    builder.expect("index", survey, q * available, sd)


def catchability_prior(builder: Builder, survey: str, index: NDArray) -> tuple[str, float]:
    """Return the name of the prior for a survey's q, and what that prior is a multiple of."""
    measures = builder.stock.metadata.surveys[survey].measures
    if survey in gears.spawn_surveys(builder.stock):
        return "spawn_catchability", 1.0
    if builder.prior("catchability", survey):
        return "catchability", 1.0
    if (pinned := builder.prior(PINNED_SCALE, survey)) and isinstance(pinned[1], float):
        return "relative_catchability", pinned[1]
    size = (
        age_groups.rough_recruits(builder.stock, builder.reference_biomass)
        if measures == "numbers"
        else builder.reference_biomass
    )
    return "relative_catchability", float(np.exp(np.log(index).mean()) / size)


def surveyed(builder: Builder, state: State, survey: str) -> Tensor:
    """Return the fish that a survey sees, in millions by year and age."""
    settings = builder.stock.metadata.surveys[survey]
    timing = builder.timing(survey)
    if settings.measures not in ("biomass", "numbers"):
        return state.mature_at(timing)
    sampled = any((builder.stock.values(t, survey) > 0).any() for t in ("ages", "index_at_age"))
    own_prior = (builder.prior("selectivity_a50", survey) or [(None,)])[0][0]
    if (
        sampled
        or settings.selectivity_of
        or own_prior
        or builder.others.has_own_selectivity(survey)
    ):
        return state.numbers_at(timing) * builder.others.selectivity(survey)
    builder.note(
        f"'{survey}' has no age samples, so it is taken to see the mature fish. To change that, "
        f"give it its own selectivity_a50 and selectivity_width among the priors."
    )
    return state.mature_at(timing)


def abundance(builder: Builder, state: State, survey: str) -> Tensor:
    """Return by year what a survey measures, in tonnes or millions of fish."""
    measures = builder.stock.metadata.surveys[survey].measures
    if measures not in ("numbers", "biomass", "spawn", "mature_biomass"):
        raise InputError(
            f"{builder.stock.name}, survey '{survey}': model '{builder.model_name}' cannot fit an "
            f"index of {measures}. Choose a model that can, or leave the survey out."
        )
    untimed = builder.stock.metadata.surveys[survey].timing is None
    untimed &= bool(np.isnan(builder.stock.values("index_timing", survey)).all())
    if measures == "spawn" and untimed and "f_before_spawning" in builder.stock.data:
        return (
            state.spawning_biomass
        )  # F and M have their own proportions, which no one timing gives
    numbers = surveyed(builder, state, survey)
    if measures == "numbers":
        return numbers.sum(axis=1)
    return equations.biomass(numbers, state.rates.weight)
