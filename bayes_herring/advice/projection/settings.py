"""What is assumed of the future."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.advice.projection.fitted import FittedStockRecruit, density_effect
from bayes_herring.model.core.component import Settings
from bayes_herring.model.mortality.base import RECENT
from bayes_herring.results import Samples
from bayes_herring.stock import Stock
from bayes_herring.stock.windows import Years, check_window, recent_years


def has_curve(samples: Samples) -> bool:
    """Return whether future recruits can be drawn around a stock-recruit curve."""
    return FittedStockRecruit.of(samples) is not None and samples.recruitment_sd is not None


class ProjectionSettings(Settings):
    """What is assumed of the future. Windows are first and last years.

    By default recruits follow the fit's curve or its time series ("process"), or else are
    resampled; M is its mean of the last five years, unless it was fitted to depend on density or
    its component says how it goes on ("process"). A number for `recruitment` is in millions.
    Without `noise`, recruits and M take their expected values, and survival has no new errors.
    """

    recruitment: (
        Literal["curve", "process", "resample", "geometric_mean"] | PositiveFloat | None
    ) = None
    recruitment_years: Years | None = None
    mortality: (
        Literal["recent", "long_term", "reverting", "random_walk", "density_dependent", "process"]
        | None
    ) = None
    mortality_years: Years | None = None
    weights: Literal["recent", "long_term"] = "recent"
    weight_years: Years | None = None
    allocation: dict[str, NonNegativeFloat] | None = None
    noise: bool = True

    def resolved(self, samples: Samples) -> "ProjectionSettings":
        """Return these settings with the fit's defaults, or refuse what the fit cannot give."""
        stock = samples.stock
        curve = has_curve(samples)
        density = density_effect(samples) is not None
        series = samples.future_median_recruits is not None
        own = "curve" if curve else "process" if series else "resample"
        recruitment = self.recruitment or ("resample" if self.recruitment_years else own)
        usual = "density_dependent" if density else "recent"
        usual = "process" if samples.model.mortality_has_process else usual
        mortality = self.mortality or ("recent" if self.mortality_years else usual)
        if recruitment == "curve" and not curve:
            raise InputError("recruitment: this fit has no stock-recruit curve. Use 'resample'.")
        if recruitment == "process" and not series:
            raise InputError(f"recruitment: this fit's recruits are no time series. Use '{own}'.")
        if mortality == "density_dependent" and not density:
            raise InputError(
                "mortality: M does not depend on density in this fit. Assess with the model "
                "'density-dependent', or choose another future for M."
            )
        used = {
            "recruitment_years": recruitment in ("resample", "geometric_mean"),
            "mortality_years": mortality == "recent",
            "weight_years": self.weights == "recent",
        }
        for name, is_used in used.items():
            if years := getattr(self, name):
                check_window(stock, years, name)
                if not is_used:
                    raise InputError(f"{name} has no effect in this scenario. Leave it out.")
        return self.model_copy(update={"recruitment": recruitment, "mortality": mortality})

    @property
    def has_recent_weights(self) -> bool:
        """Whether the future has the weights of the forecast."""
        return self.weights == "recent" and not self.weight_years

    def mortality_follows_weights(self, samples: Samples) -> bool:
        """Return whether M is a function of weight, and must be adjusted to other weights."""
        return samples.mortality_at_weight is not None and not self.has_recent_weights

    def allocation_of(self, stock: Stock) -> NDArray:
        """Return each fleet's proportion of the catch."""
        if self.allocation is None:
            return stock.allocation()
        for fleet in self.allocation.keys() - set(stock.fleets):
            raise InputError(
                f"allocation: {stock.name} has no fleet '{fleet}'. {suggest(fleet, stock.fleets)}"
            )
        proportions = np.array([self.allocation.get(fleet, 0.0) for fleet in stock.fleets])
        if not proportions.any():
            raise InputError(
                "allocation: every proportion is 0. Give some fleet part of the catch."
            )
        return proportions / proportions.sum()

    def describe(self, samples: Samples) -> str:
        """Return resolved settings in words, with how the fit's other processes go on."""
        stock = samples.stock
        last = int(stock.years[-1])
        past = "{}-{}".format(*(self.recruitment_years or stock.years[[0, -1]]))
        recent = "{}-{}".format(*(self.mortality_years or recent_years(stock, RECENT)))
        recruits = {
            "curve": f"{'vary around' if self.noise else 'lie on'} the stock-recruit curve",
            "process": "go on as their fitted time series says" + ", on average" * (not self.noise),
            "resample": f"are {'drawn from' if self.noise else 'the mean of'} those of {past}",
            "geometric_mean": f"are the geometric mean of {past}",
        }.get(str(self.recruitment)) or f"are {self.recruitment:,g} million a year"
        if self.recruitment == "curve" and samples.forecast_recruitment is not None:
            recruits += f", after the model's own mean in {last + 1}"
        mortality = {
            "recent": f"stays at its mean of {recent}",
            "long_term": "is at the mean that the reference points use",
            "reverting": f"reverts from its value in {last} to its long-term mean, as AR(1)",
            "random_walk": f"takes a random walk from its value in {last}",
            "density_dependent": "rises as the stock shrinks",
            "process": "goes on as its fitted process says",
        }[str(self.mortality)]
        if self.mortality == "process" and density_effect(samples):
            mortality += ", and rises as the stock shrinks"
        elif self.mortality == "process" and samples.future_mortality_process is None:
            mortality = "stays at the level that the model gives the future"
        mortality += ", adjusted to the weights" * self.mortality_follows_weights(samples)
        weights = "recent means" if self.weights == "recent" else "those of the reference points"
        if self.weight_years:
            weights = "the means of {}-{}".format(*self.weight_years)
        proportions = zip(stock.fleets, self.allocation_of(stock), strict=True)
        fleets = ", ".join(f"{fleet} {each:.0%}" for fleet, each in proportions)
        shared = f" The fleets' allocations: {fleets}." if len(stock.fleets) > 1 else ""
        if self.noise and samples.future_survival_sd is not None:
            shared += " Survival has its fitted errors."
        processes = "; ".join(f"{name} {text}" for name, text in samples.model.processes.items())
        processes = f" In the future, {processes}." if processes else ""
        return f"Recruits {recruits}; M {mortality}; weights are {weights}.{shared}{processes}"
