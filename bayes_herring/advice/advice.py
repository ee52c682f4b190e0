"""A fit's advice, with each quantity worked out once."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.advice.equilibrium import Equilibrium, Renewal, Steady
from bayes_herring.advice.forecast import Forecast, forecast
from bayes_herring.advice.projection import Future
from bayes_herring.advice.rules import CatchAtF, ConstantF, Cutoff, HarvestRule, Target
from bayes_herring.advice.scenario import Scenario
from bayes_herring.advice.season import Season, has_dynamics, last_season
from bayes_herring.inference.posterior import Posterior
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.stock.windows import recent_years

MULTIPLES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
ZONES = {"critical": (0.0, 0.4), "cautious": (0.4, 0.8), "healthy": (0.8, np.inf)}  # of BMSY
_SERIES = (
    *("spawning_biomass", "depletion", "total_biomass", "recruitment", "recruitment_deviation"),
    *("natural_mortality", "fishing_mortality", "harvest_rate"),
    *("prefishery_biomass", "catch_shortfall"),
)


class Advice:
    """What follows from a posterior under a harvest rule. Biomass is in tonnes."""

    def __init__(self, posterior: Posterior, rule: HarvestRule, settings: AdviceSpec) -> None:
        self.posterior, self.stock = posterior, posterior.stock
        self.rule, self.settings = rule, settings
        self.has_dynamics = has_dynamics(posterior)

    @cached_property
    def b0(self) -> NDArray:
        """Unfished spawning biomass by draw; NaN if the model has none."""
        if "unfished_spawning_biomass" in self.posterior:
            return self.posterior["unfished_spawning_biomass"]
        return np.full(self.posterior.rows, np.nan)

    @cached_property
    def simulated_b0(self) -> NDArray:
        """The mean spawning biomass of an unfished stock that draws its recruits from the past.

        Biomass is linear in recruits, so this is the exact limit of Schweigert's simulation.
        """
        if not self.has_dynamics:
            return np.full(self.posterior.rows, np.nan)
        unfished = self._equilibrium.per_recruit(np.zeros(self.posterior.rows))
        return unfished.spawning_biomass * self.posterior["recruitment"].mean(axis=1)

    @cached_property
    def unfished(self) -> NDArray:
        """What shares of B0 are taken of: the model's own B0, or else the simulated one."""
        return self.b0 if "unfished_spawning_biomass" in self.posterior else self.simulated_b0

    @cached_property
    def msy(self) -> Steady | None:
        """The equilibrium of greatest yield by draw, if the model has a stock-recruit curve."""
        if not (self.has_dynamics and Renewal.of(self.posterior)):
            return None
        with np.errstate(all="ignore"):
            return self._equilibrium.maximum()

    @cached_property
    def f01(self) -> NDArray:
        """F0.1 per year by draw, on the scale of `fishing_mortality`."""
        with np.errstate(all="ignore"):
            return self._equilibrium.f01()

    @cached_property
    def forecast(self) -> Forecast:
        """Next year's pre-fishery biomass by draw."""
        return forecast(self.posterior, self.settings)

    @cached_property
    def cutoff(self) -> float:
        """The rule's closing threshold, at the median B0."""
        return float(self.rule.threshold(self.posterior.centre(self.b0_for(self.rule))))

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        return Equilibrium(self.posterior, self.settings)

    def under(self, rule: HarvestRule) -> "Advice":
        """Return the advice under another rule, keeping what does not depend on the rule."""
        other = Advice(self.posterior, rule, self.settings)
        kept = ("msy", "f01", "forecast", "simulated_b0")
        vars(other).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return self if rule == self.rule else other

    def b0_for(self, rule: HarvestRule) -> NDArray:
        """Return the unfished biomass by draw that a rule is to use."""
        b0 = self.simulated_b0 if isinstance(rule, Cutoff) and rule.simulated else self.unfished
        if rule.needs_b0 and np.isnan(b0).all():
            raise InputError(
                f"{self.stock.name}: the rule '{rule.form}' needs an unfished biomass, which this "
                "fit cannot give. Use a cutoff in tonnes."
            )
        return b0

    def target(self, f: Target) -> NDArray:
        """Return by draw the F per year that a rule names."""
        if f == "FMSY":
            if not self.msy:
                raise InputError("This fit has no stock-recruit curve, and so no FMSY. Use F0.1.")
            return self.msy.f
        if f == "current":
            return self.posterior["fishing_mortality"][:, -1]
        return self.f01 if f == "F0.1" else np.full(self.posterior.rows, f)

    def catch_at_f(self, season: Season, numbers: NDArray) -> CatchAtF:
        """Return the function that gives each draw's catch at a multiple of a target F."""
        return lambda f, multiple: season.catch_at(numbers, multiple * self.target(f))

    def chance(self, values: NDArray, threshold: NDArray | float) -> float:
        """Return the probability of being under a threshold; NaN if the fit cannot tell."""
        if not self.posterior.has_intervals or np.isnan(threshold).all():
            return np.nan
        return float(self.posterior.probability(values < threshold))

    def decision_table(self) -> pd.DataFrame:
        """Return the rule's harvest from each median forecast, and that forecast's uncertainty."""
        return self._decisions.copy()

    @cached_property
    def _decisions(self) -> pd.DataFrame:
        posterior, b0, rows = self.posterior, self.b0_for(self.rule), []
        for name, biomass in self.forecast.biomass.items():
            median, lower, upper = map(float, posterior.summarise(biomass).values())
            closed = self.chance(biomass, self.rule.threshold(b0))
            harvest = float(self.rule.catch(median, posterior.centre(b0), self.typical_catch(name)))
            rows.append((name, median, self.cutoff, harvest, lower, upper, closed))
        columns = ["recruitment", "forecast_biomass", "cutoff", "harvest"]
        columns += ["forecast_lower", "forecast_upper", "probability_below_cutoff"]
        return pd.DataFrame(rows, columns=columns)

    def typical_catch(self, recruitment: str) -> CatchAtF | None:
        """Return the function that gives one forecast's median catch at F, if the rule needs it."""
        if not (self.has_dynamics and isinstance(self.rule, ConstantF)):
            return None
        season = last_season(self.posterior, self.settings.allocation == "catch")
        by_draw = self.catch_at_f(season, self.forecast.numbers[recruitment])
        return lambda f, multiple: self.posterior.centre(np.asarray(by_draw(f, multiple)))

    def forecast_distribution(self) -> pd.DataFrame:
        """Return each percentile of the forecast, over draws and past recruitments together."""
        outcomes = self.forecast.outcomes[int(self.posterior.has_centre) :]
        levels = np.arange(1, 100) / 100
        return pd.DataFrame(
            {
                "probability": levels,
                "forecast_biomass": np.quantile(outcomes, levels, method="inverted_cdf"),
                "probability_below_cutoff": self.probability_below_cutoff,
            }
        )

    @cached_property
    def probability_below_cutoff(self) -> float:
        """The share of that distribution that lies under each draw's own cutoff."""
        threshold = np.reshape(self.rule.threshold(self.b0_for(self.rule)), (-1, 1))
        return float((self.forecast.outcomes < threshold)[int(self.posterior.has_centre) :].mean())

    def f_multiples(
        self,
        multiples: Sequence[float] = MULTIPLES,
        years: int = 3,
        scenario: Scenario | None = None,
        interim: bool = False,
    ) -> pd.DataFrame:
        """Return catch and spawning biomass (t) by year, at multiples of the last F and at F0.1.

        Recruits are by default the geometric mean of the last ten years. With `interim`, the first
        year is fished at the last F whatever the option.
        """
        posterior, current = self.posterior, self.target("current")
        scenario = scenario or Scenario()
        changes: dict[str, object] = {"noise": False}
        if scenario.recruitment is None:
            last_ten = scenario.recruitment_years or recent_years(self.stock, 10)
            changes |= {"recruitment": "geometric_mean", "recruitment_years": last_ten}
        start = Future.of(posterior, self.settings, scenario.model_copy(update=changes), years)
        options = [("current", each) for each in multiples if each == 0 or current.any()]
        rows = []
        for target, multiple in [*options, ("F0.1", 1.0)]:
            future = start
            for i in range(years):
                f = current if interim and not i else multiple * self.target(target)  # type: ignore[arg-type]
                season, numbers = future.opening()
                year, future = future.step(f=season.split(numbers, f))
                results = np.column_stack([year.catch, year.outcome.spawning_biomass])
                summary = np.transpose(list(posterior.summarise(results).values())).ravel()
                when = self.stock.years[-1] + 1 + i
                rows.append((target, multiple, when, posterior.centre(f), *summary))
        names = [f"{a}{b}" for a in ("catch", "spawning_biomass") for b in ("", "_lower", "_upper")]
        return pd.DataFrame(rows, columns=["target", "multiple", "year", "f", *names])

    def reference_points(self) -> pd.DataFrame:
        """Return reference points and the last year's status, each with its 90% interval."""
        posterior, spawning = self.posterior, self.posterior["spawning_biomass"][:, -1]
        leading = ("unfished_spawning_biomass", "unfished_recruits", "steepness")
        rows = {name: posterior[name] for name in leading if name in posterior}
        rows["spawning_biomass"] = spawning
        if "depletion" in posterior:
            rows["depletion"] = posterior["depletion"][:, -1]
        if msy := self.msy:
            rows |= {"fmsy": msy.f, "msy": msy.catch, "bmsy": msy.spawning_biomass}
            for zone in ("critical", "cautious") if self.rule.canadian else ():
                rows[f"{zone}_zone_limit"] = ZONES[zone][1] * msy.spawning_biomass
        if self.has_dynamics and (not msy or isinstance(self.rule, ConstantF)):
            rows["f0.1"] = self.f01
        if self.has_dynamics and not isinstance(self.rule, ConstantF):
            rows["simulated_unfished_biomass"] = self.simulated_b0
        rows["returning_biomass"] = self.forecast.returning
        if "recruitment_deviation" in posterior:
            rows["mean_recruitment_deviation"] = posterior["recruitment_deviation"].mean(axis=1)
        return self.table(rows)

    def zones(self) -> pd.DataFrame:
        """Return the probability that the last spawning biomass is in each of Canada's zones."""
        rows = []
        if self.rule.canadian and (msy := self.msy):
            with np.errstate(divide="ignore"):
                ratio = self.posterior["spawning_biomass"][:, -1] / msy.spawning_biomass
            # A stock that cannot replace itself has no BMSY, and is not healthy.
            ratio = np.where(msy.spawning_biomass > 0, ratio, 0.0)
            for zone, (lower, upper) in ZONES.items():
                within = (ratio >= lower) & (ratio < upper)
                rows.append((zone, float(self.posterior.probability(within))))
        return pd.DataFrame(rows, columns=["zone", "probability"])

    def timeseries(self, *names: str) -> pd.DataFrame:
        """Return the annual quantities, or those named, each with its 90% interval."""
        posterior = self.posterior
        return pd.concat(
            [
                pd.DataFrame(
                    {"quantity": name, "year": posterior.labels(name)}
                    | posterior.summarise(posterior[name])
                )
                for name in names or _SERIES
                if name in posterior
            ],
            ignore_index=True,
        )

    def table(self, rows: Mapping[str, NDArray]) -> pd.DataFrame:
        """Return a row of median, lower and upper for each named quantity."""
        summary = self.posterior.summarise(np.column_stack(list(rows.values())))
        return pd.DataFrame({"quantity": list(rows)} | summary)
