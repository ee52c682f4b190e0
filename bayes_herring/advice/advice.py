"""A fit's advice, with each quantity worked out once."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring.advice.equilibrium import HIGHEST_F, Equilibrium, Steady
from bayes_herring.advice.forecast import Forecast, forecast
from bayes_herring.advice.rules import HarvestRule
from bayes_herring.inference.convergence import APART
from bayes_herring.inference.posterior import Posterior
from bayes_herring.model.spec import AdviceSpec

ZONES = {"critical": (0.0, 0.4), "cautious": (0.4, 0.8), "healthy": (0.8, np.inf)}  # of BMSY
_SERIES = (
    *("spawning_biomass", "depletion", "total_biomass", "recruitment", "recruitment_deviation"),
    *("natural_mortality", "fishing_mortality", "harvest_rate"),
)


class Advice:
    """What follows from a posterior under a harvest rule. Biomass is in tonnes."""

    def __init__(self, posterior: Posterior, rule: HarvestRule, settings: AdviceSpec) -> None:
        self.posterior, self.stock = posterior, posterior.stock
        self.rule, self.settings = rule, settings

    @cached_property
    def b0(self) -> NDArray:
        """Unfished spawning biomass by draw; NaN if the model has none."""
        if "unfished_spawning_biomass" in self.posterior:
            return self.posterior["unfished_spawning_biomass"]
        return np.full(self.posterior.rows, np.nan)

    @cached_property
    def msy(self) -> Steady | None:
        """The equilibrium of greatest yield by draw, if the model has a stock-recruit curve."""
        if "steepness" not in self.posterior:
            return None
        with np.errstate(all="ignore"):
            return Equilibrium(self.posterior, self.settings).maximum()

    @cached_property
    def forecast(self) -> Forecast:
        """Next year's pre-fishery biomass by draw."""
        return forecast(self.posterior, self.settings)

    @cached_property
    def cutoff(self) -> float:
        """The rule's closing threshold, at the median B0."""
        return float(self.rule.threshold(self.posterior.centre(self.b0)))

    def decision_table(self) -> pd.DataFrame:
        """Return the rule's harvest from each median forecast, and that forecast's uncertainty."""
        posterior, rows = self.posterior, []
        for name, biomass in self.forecast.biomass.items():
            median, lower, upper = map(float, posterior.summarise(biomass).values())
            closed = posterior.probability(biomass < self.rule.threshold(self.b0))
            harvest = float(self.rule.catch(median, posterior.centre(self.b0)))
            rows.append((name, median, self.cutoff, harvest, lower, upper, float(closed)))
        columns = ["recruitment", "forecast_biomass", "cutoff", "harvest"]
        columns += ["forecast_lower", "forecast_upper", "probability_below_cutoff"]
        return pd.DataFrame(rows, columns=columns)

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
            for zone in ("critical", "cautious"):
                rows[f"{zone}_zone_limit"] = ZONES[zone][1] * msy.spawning_biomass
        rows["returning_biomass"] = self.forecast.returning
        if "recruitment_deviation" in posterior:
            rows["mean_recruitment_deviation"] = posterior["recruitment_deviation"].mean(axis=1)
        return self.table(rows)

    def zones(self) -> pd.DataFrame:
        """Return the probability that the last spawning biomass is in each zone."""
        rows = []
        if msy := self.msy:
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

    def notes(self) -> list[str]:
        """Return what a reader of these numbers should know."""
        notes = list(self.posterior.record("notes"))
        attempts = self.posterior.record("diagnostics").get("attempts", [])
        if any((each["max_rhat"] or 0) > APART for each in attempts[:-1]):
            notes.append(
                "In an earlier attempt the chains lay apart, so the posterior may have a second "
                "mode. Try other seeds, and narrower priors where they are flat."
            )
        if self.msy and (share := self.posterior.probability(self.msy.f > 0.99 * HIGHEST_F)) > 0.05:
            notes.append(
                f"In {share:.0%} of draws yield still rises at F = {HIGHEST_F:g}, because fish "
                "spawn before the fleets select them. FMSY, BMSY and the zones are then no guide "
                "to a safe harvest."
            )
        sampled = np.nansum(self.stock.values("ages"), axis=(0, 2))
        for fleet, share, count in zip(
            self.stock.fleets, self.stock.allocation(), sampled, strict=False
        ):
            if (
                self.msy
                and share
                and not count
                and not (self.stock.values("catch_at_age", fleet) > 0).any()
            ):
                notes.append(
                    f"'{fleet}' has {share:.0%} of the allocation but no age samples, so MSY "
                    "rests on the prior for its selectivity."
                )
        return notes
