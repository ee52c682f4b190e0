"""Harvest rules: from forecast biomass to catch."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from bayes_herring._util.errors import InputError
from bayes_herring.advice.fishing import Ages, Fishing, largest_f, spawns_early
from bayes_herring.io.units import SHORT_TON
from bayes_herring.model.core.component import Component

Target = NonNegativeFloat | Literal["F0.1", "FMSY", "current"]
CatchAtF = Callable[[float], ArrayLike]  # tonnes, at a multiple of the rule's target F


class TuningParameter(NamedTuple):
    """The setting that says how hard a rule fishes, and the rising values for `mse` to try."""

    name: str
    values: NDArray


class HarvestRule(Component, family=True):
    """A harvest rule. Biomass and catch are in tonnes; `b0` is unfished spawning biomass.

    Parameters
    ----------
    cap : float, optional
        The largest catch that the rule allows, in tonnes.
    """

    cap: NonNegativeFloat | None = None
    canadian: ClassVar[bool] = False  # whether Canada's zones go with it
    needs_assessment: ClassVar[bool] = True  # whether the catch depends on the stock
    is_storable: ClassVar[bool] = True  # whether its settings say all that it does
    has_intermediate_year: ClassVar[bool] = False  # whether it advises two years after the data
    reference_settings: ClassVar[tuple[str, ...]] = ()  # those that are reference points
    # The settings that hold the cutoff: in tonnes, and as a proportion of B0.
    cutoff_settings: ClassVar[tuple[str, str]] = ("cutoff", "cutoff_share")

    @property
    def target_f(self) -> Target | None:
        """The F that the rule fishes at; None if its catch follows from biomass alone."""
        return None

    @property
    def limit(self) -> tuple[str, float] | None:
        """The name and tonnes of the limit reference point, if the rule has its own."""
        return None

    @property
    def uses_simulated_b0(self) -> bool:
        """Whether its B0 is that under past recruitments, even if the model has its own."""
        return False

    @property
    def tuning_parameter(self) -> TuningParameter | None:
        """The setting that says how hard the rule fishes, if it has one."""
        has_rate = "rate" in type(self).model_fields
        return TuningParameter("rate", np.arange(101) / 100) if has_rate else None

    def threshold(self, b0: ArrayLike) -> NDArray:
        """Return the biomass below which the fishery is closed."""
        return np.zeros(())

    def catch(
        self, biomass: ArrayLike, b0: ArrayLike, catch_at_f: CatchAtF | None = None
    ) -> NDArray:
        """Return the catch allowed from a forecast pre-fishery biomass."""
        allowed = self._uncapped(np.asarray(biomass, float), np.asarray(b0, float), catch_at_f)
        return np.minimum(allowed, np.inf if self.cap is None else self.cap)

    def describe(self) -> str:
        """Return the rule in words."""
        return self._describe() + (
            "" if self.cap is None else f", and take at most {self.cap:,.0f} t"
        )

    @property
    def needs_b0(self) -> bool:
        """Whether the rule is stated in proportions of B0."""
        return bool(np.isnan(self.threshold(np.nan)))

    @abstractmethod
    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        """Return the catch before any cap."""

    @abstractmethod
    def _describe(self) -> str:
        """Return the rule in words, without its cap."""


class Cutoff(HarvestRule):
    """British Columbia's rule: a proportion of the forecast, but never to below a cutoff.

    With `simulated`, the cutoff's proportion is of the unfished stock under past recruitments.

    Parameters
    ----------
    rate : float
        The proportion of the forecast that may be caught.
    cutoff : float, optional
        The cutoff in tonnes.
    cutoff_share : float
        The cutoff as a proportion of B0, if it is not given in tonnes.
    """

    form: str = "cutoff"
    canadian: ClassVar = True
    rate: float = Field(0.2, ge=0, le=1)
    cutoff: NonNegativeFloat | None = None  # tonnes; if given, it replaces the proportion
    cutoff_share: float = Field(0.25, ge=0, le=1)
    simulated: bool = False

    @property
    def uses_simulated_b0(self) -> bool:
        """Whether `simulated` is set."""
        return self.simulated

    def threshold(self, b0: ArrayLike) -> NDArray:
        """Return the biomass below which the fishery is closed."""
        return _level(self.cutoff, self.cutoff_share, b0)

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        return np.clip(biomass - self.threshold(b0), 0, self.rate * biomass)

    def _describe(self) -> str:
        b0 = "of the simulated unfished biomass" if self.simulated else "B0"
        return _leaving(self.rate, self.cutoff, f"{self.cutoff_share:g} {b0}")


class MinimumEscapement(HarvestRule):
    """A proportion of the forecast, leaving an escapement in tonnes or as a proportion of B0.

    The proportion is `rate`. The escapement is `escapement`, or else `escapement_share` of B0.
    """

    form: str = "minimum_escapement"
    cutoff_settings: ClassVar = ("escapement", "escapement_share")
    canadian: ClassVar = True
    rate: float = Field(0.1, ge=0, le=1)
    escapement: NonNegativeFloat | None = None  # tonnes; if given, it replaces the proportion
    escapement_share: float = Field(0.5, ge=0, le=1)

    def threshold(self, b0: ArrayLike) -> NDArray:
        """Return the biomass below which the fishery is closed."""
        return _level(self.escapement, self.escapement_share, b0)

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        return np.clip(biomass - self.threshold(b0), 0, self.rate * biomass)

    def _describe(self) -> str:
        return _leaving(self.rate, self.escapement, f"{self.escapement_share:g} B0")


class HockeyStick(HarvestRule):
    """A rate that rises linearly between two proportions of B0, as in the Strait of Georgia.

    The rate is 0 at `lower` and reaches `rate` at `upper`.
    """

    form: str = "hockey_stick"
    cutoff_settings: ClassVar = ("cutoff", "lower")
    canadian: ClassVar = True
    rate: float = Field(0.14, ge=0, le=1)
    lower: NonNegativeFloat = 0.3
    upper: NonNegativeFloat = 0.6

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.upper <= self.lower:
            raise ValueError(f"upper is {self.upper:g}. Make it more than lower, {self.lower:g}.")
        return self

    def threshold(self, b0: ArrayLike) -> NDArray:
        """Return the biomass below which the fishery is closed."""
        return np.multiply(self.lower, b0)

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        return self.rate * biomass * _ramp(biomass / b0, self.lower, self.upper)

    def _describe(self) -> str:
        return _rising(self.rate, f"{self.lower:g} B0", f"{self.upper:g} B0")


class PrinceWilliamSound(HarvestRule):
    """A rate that rises linearly between two biomasses in tonnes.

    The rate is 0 at `cutoff` and reaches `rate` at `full_rate_at`.
    """

    form: str = "prince_william_sound"
    rate: float = Field(0.2, ge=0, le=1)
    cutoff: NonNegativeFloat = 19_958.0
    full_rate_at: NonNegativeFloat = 38_555.0

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.full_rate_at <= self.cutoff:
            raise ValueError(
                f"full_rate_at is {self.full_rate_at:g}. Make it more than cutoff, {self.cutoff:g}."
            )
        return self

    def threshold(self, b0: ArrayLike) -> NDArray:
        """Return the biomass below which the fishery is closed."""
        return np.asarray(self.cutoff)

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        return self.rate * biomass * _ramp(biomass, self.cutoff, self.full_rate_at)

    def _describe(self) -> str:
        return _rising(self.rate, f"{self.cutoff:,.0f} t", f"{self.full_rate_at:,.0f} t")


class Sitka(HarvestRule):
    """Sitka Sound's rule to 2024: closed below 25,000 short tons, then 12% rising to 20%.

    The rate is `base_rate`, and `step` more for each `step_biomass` (t), up to `rate`.

    Parameters
    ----------
    cutoff : float
        The fishery is closed under this forecast, in tonnes.
    """

    form: str = "sitka"
    rate: float = Field(0.2, ge=0, le=1)
    cutoff: NonNegativeFloat = 25_000 * SHORT_TON
    base_rate: float = Field(0.02, ge=0, le=1)
    step: NonNegativeFloat = 0.08
    step_biomass: float = Field(20_000 * SHORT_TON, gt=0)

    def threshold(self, b0: ArrayLike) -> NDArray:
        """Return the biomass below which the fishery is closed."""
        return np.asarray(self.cutoff)

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        rate = np.minimum(self.rate, self.base_rate + self.step * biomass / self.step_biomass)
        return np.where(biomass < self.cutoff, 0.0, rate * biomass)

    def _describe(self) -> str:
        return (
            f"close below {self.cutoff:,.0f} t; otherwise take {100 * self.base_rate:g}% of the "
            f"forecast and {100 * self.step:g}% more for each {self.step_biomass:,.0f} t of it, "
            f"up to {100 * self.rate:g}%"
        )


class ConstantF(HarvestRule):
    """The catch at a fishing mortality: a number, or a multiple of F0.1, FMSY or the current F.

    The F is `multiple` times `f`. The fishery is closed under a forecast of `cutoff` tonnes.
    """

    form: str = "constant_f"
    f: Target = "F0.1"
    multiple: NonNegativeFloat = 1.0
    cutoff: NonNegativeFloat = 0.0

    @property
    def target_f(self) -> Target:
        """The F of which the rule takes a multiple."""
        return self.f

    @property
    def tuning_parameter(self) -> TuningParameter:
        """The multiple of the target F."""
        return TuningParameter("multiple", np.arange(101) / 20)

    def threshold(self, b0: ArrayLike) -> NDArray:
        """Return the biomass below which the fishery is closed."""
        return np.asarray(self.cutoff)

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        if catch_at_f is None:
            raise _no_ages(self)
        return np.where(biomass < self.cutoff, 0.0, catch_at_f(self.multiple))

    def _describe(self) -> str:
        name = "the last year's F" if self.f == "current" else self.f
        target = name if isinstance(name, str) else f"F = {name:g} per year"
        times = "" if self.multiple == 1 else f"{self.multiple:g} times "
        closed = f", but close below {self.cutoff:,.0f} t" if self.cutoff else ""
        return f"fish at {times}{target}{closed}"


class IcesMsy(HarvestRule):
    """ICES's MSY advice rule: FMSY, less under MSY Btrigger, and never to under Blim.

    Biomass is in tonnes. F is the mean over `fbar_ages`, by default the fit's own. `bpa`, `fpa` and
    `flim` only add rows to the catch scenarios.

    Parameters
    ----------
    fmsy : float
        FMSY, per year.
    btrigger, blim : float
        MSY Btrigger and Blim, in tonnes.
    """

    form: str = "ices_msy"
    has_intermediate_year: ClassVar = True
    reference_settings: ClassVar = ("fmsy", "btrigger", "blim", "fbar_ages")
    fmsy: NonNegativeFloat
    btrigger: PositiveFloat
    blim: PositiveFloat
    fbar_ages: Ages | None = None
    bpa: PositiveFloat | None = None
    fpa: PositiveFloat | None = None
    flim: PositiveFloat | None = None

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.btrigger < self.blim:
            raise ValueError(
                f"btrigger is {self.btrigger:g}. Make it at least blim, {self.blim:g}."
            )
        return self

    @property
    def target_f(self) -> Target:
        """An F of 1, so that its multiples are F itself."""
        return 1.0

    @property
    def limit(self) -> tuple[str, float]:
        """Blim."""
        return "Blim", self.blim

    @property
    def tuning_parameter(self) -> TuningParameter:
        """FMSY."""
        return TuningParameter("fmsy", np.arange(151) / 100)

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        if not isinstance(catch_at_f, Fishing):
            raise _no_ages(self)
        fishing = replace(catch_at_f, ages=self.fbar_ages)
        # Spawning biomass is that at spawning time, which depends on the F that it sets.
        f = largest_f(lambda f: self.fmsy * fishing.spawning(f) / self.btrigger - f, self.fmsy)
        later = spawns_early(fishing.conditions, fishing.numbers)
        return fishing(largest_f(lambda f: fishing.spawning(f, later) - self.blim, f))

    def _describe(self) -> str:
        ages = " (ages {}-{})".format(*self.fbar_ages) if self.fbar_ages else ""
        return (
            f"fish at FMSY = {self.fmsy:g}{ages}, reduced in proportion under MSY Btrigger = "
            f"{self.btrigger:,.0f} t, and leave at least Blim = {self.blim:,.0f} t"
        )


class ConstantCatch(HarvestRule):
    """The same catch in tonnes, whatever the forecast; by default none.

    `tonnes` is that catch.
    """

    form: str = "constant_catch"
    needs_assessment: ClassVar = False
    tonnes: NonNegativeFloat = 0.0

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        return np.full(biomass.shape, self.tonnes)

    def _describe(self) -> str:
        return f"take {self.tonnes:,.0f} t" if self.tonnes else "take nothing"


class OwnFunction(HarvestRule):
    """A user's function of one forecast and one B0, which returns a catch, all in tonnes."""

    function: Callable[[float, float], float]
    is_storable: ClassVar = False

    def _uncapped(self, biomass: NDArray, b0: NDArray, catch_at_f: CatchAtF | None) -> NDArray:
        catch = np.vectorize(self.function, otypes=[float])(biomass, b0)
        if (wrong := ~np.isfinite(catch) | (catch < 0)).any():
            at = np.broadcast_to(biomass, catch.shape)[wrong][0]
            raise InputError(
                f"The rule's function gave {catch[wrong][0]:g} for a forecast of {at:,.0f} t. "
                "Make it return a catch of 0 or more."
            )
        return catch

    def _describe(self) -> str:
        return f"take what the function '{name_of(self.function)}' gives"


def described(rules: Mapping[str, HarvestRule]) -> dict[str, str]:
    """Return each rule in words."""
    return {name: rule.describe() for name, rule in rules.items()}


def name_of(function: Callable[..., Any]) -> str:
    """Return what a user's function is called in tables."""
    return getattr(function, "__name__", "function").strip("<>")


def _no_ages(rule: HarvestRule) -> InputError:
    return InputError(
        f"The rule '{rule.form}' needs numbers at age and a selectivity, which this fit does not "
        "have. Choose a rule that takes a proportion of the biomass."
    )


def _level(tonnes: float | None, proportion: float, b0: ArrayLike) -> NDArray:
    if tonnes is None and proportion:
        return np.multiply(proportion, b0)
    return np.asarray(tonnes or 0.0)


def _ramp(value: NDArray, lower: float, upper: float) -> NDArray:
    return np.clip((value - lower) / (upper - lower), 0, 1)


def _leaving(rate: float, tonnes: float | None, proportion: str) -> str:
    level = proportion if tonnes is None else f"{tonnes:,.0f} t"
    return f"take {100 * rate:g}% of the forecast, but leave at least {level}"


def _rising(rate: float, lower: str, upper: str) -> str:
    return f"close below {lower}, and raise the harvest rate linearly to {100 * rate:g}% at {upper}"
