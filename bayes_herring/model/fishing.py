"""Annual fishing mortality, where it is estimated."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.age_correlation import AgeCorrelation
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter, standard_deviation
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.series import random_walk
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.age_groups import AgeBlocks, AgeRange
from bayes_herring.stock.summary import as_runs
from bayes_herring.stock.windows import nearest_earlier

# F at an age that a fleet does not fish, over its mean F. It is not 0, as selectivity is F at age
# over that of the reference ages, of which a fishery on juveniles may take none.
_UNFISHED = 1e-5


class Fishing(Component, family=True):
    """The prior for one ln F per fleet and year. In a closure F is exactly zero."""

    is_by_age: ClassVar[bool] = False  # if so, it takes the place of the fleets' selectivity

    @abstractmethod
    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        """Add and return ln F for a fleet's open years."""

    def penalise(self, log_rates: list[Tensor]) -> None:
        """Add any term that joins the fleets."""

    def rates(self, builder: Builder) -> Tensor:
        """Return F per year, by year and fleet, where selectivity is 1."""
        stock, log_rates = builder.stock, []
        rates = pt.as_tensor(np.zeros((len(stock.years), len(stock.fleets))))
        for i, years, log_f in self._log_rates(builder):
            log_rates.append(log_f)
            catch = builder.others.rough_catch(stock.fleets[i])[years]
            guess = np.nan_to_num(catch / (2 * builder.reference_biomass), nan=0.05)
            builder.start_at(log_f, np.log(np.clip(guess, 1e-9, 1)))
            rates = rates[years, i].set(pt.exp(log_f))
        self.penalise(log_rates)
        return rates

    def with_selectivity(self, builder: Builder) -> tuple[Tensor, Tensor]:
        """Return `rates`, and selectivity by year, fleet and age if this form gives it."""
        return self.rates(builder), None

    def open_years(self, builder: Builder, fleet: str) -> NDArray:
        """Return the positions of the years in which a fleet has an F: all but its closures."""
        return np.flatnonzero(builder.others.rough_catch(fleet) != 0)

    def _log_rates(self, builder: Builder) -> Iterator[tuple[int, NDArray, Tensor]]:
        """Yield the position, open years and ln F of each fleet that ever fishes."""
        for i, fleet in enumerate(builder.stock.fleets):
            if (years := self.open_years(builder, fleet)).size:
                name = builder.name("log_f", fleet)
                dim = builder.dim(f"{name}_year", builder.stock.years[years])
                log_f = self.log_rate(builder, fleet, name, dim)
                yield i, years, builder.declare(log_f, Role.FISHING, fleet, years)


class AroundFleetMean(Fishing):
    """Normal around a fleet's own estimated mean.

    A fixed mean would not do: however wide each year's prior, a hundred of them together would
    fix the average F, and with it the size of the stock.
    """

    form: str = "around_fleet_mean"
    parameters: ClassVar = {
        "typical_f": Parameter("a fleet's median F per year, in years when it fishes"),
        "f_sd": standard_deviation("s.d. of ln F among those years"),
    }

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        mean = pt.log(builder.parameter("typical_f", fleet))
        return pm.Normal(name, mean, builder.parameter("f_sd", fleet), dims=dim)


class PenalisedMean(Fishing):
    """iSCAM's: flat up to ln F = 3, with a normal penalty on the mean of all ln F.

    The penalty is centred on the logarithm of `mean`, an F per year, and has the s.d. `sd`.
    """

    form: str = "penalised_mean"
    mean: PositiveFloat = 0.2
    sd: PositiveFloat = 2.0

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        from bayes_herring.model.core.transforms import Ceiling

        # iSCAM's lower bound, -30, is out of reach of any catch.
        return pm.Flat(name, default_transform=Ceiling(3.0), dims=dim)

    def penalise(self, log_rates: list[Tensor]) -> None:
        if log_rates:
            target = pm.Normal.dist(math.log(self.mean), self.sd)
            pm.Potential("mean_f_penalty", pm.logp(target, pt.concatenate(log_rates).mean()))


class RandomWalkFishing(AroundFleetMean):
    """ln F takes a normal step from one open year to the next, which bridges a missing catch."""

    form: str = "random_walk"
    parameters: ClassVar = AroundFleetMean.parameters | {
        "f_step_sd": standard_deviation("s.d. of the annual change in ln F")
    }

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        first = pt.log(builder.parameter("typical_f", fleet)), builder.parameter("f_sd", fleet)
        step = builder.parameter("f_step_sd", fleet, phase=2)
        return random_walk(name, *first, step, (dim,))


class RandomWalkAtAge(RandomWalkFishing):
    """ln F at each age takes a normal step from one open year to the next, as in SAM.

    The fleets then have no selectivity of their own: it is F at age over its mean. A fleet does not
    fish the ages that it has never caught, and one with no ages has the largest fleet's pattern.

    Parameters
    ----------
    blocks : str or list of int, optional
        The ages at which a new F begins, or ``by_age``. By default the two oldest ages share one.
    sd : str or list of int
        Which ages share the s.d. of the steps: ``common``, ``by_stage``, ``by_age``, or the ages
        at which a new block begins.
    correlation : {"ar1", "equal", "none"}
        How a year's steps are correlated among the blocks of ages.
    reference_ages : pair of int, optional
        The ages whose mean F is reported. By default the adults, without the oldest age.
    """

    form: str = "random_walk_at_age"
    blocks: AgeBlocks | None = None
    sd: AgeBlocks = "common"
    correlation: AgeCorrelation = "ar1"
    reference_ages: AgeRange | None = None
    is_by_age: ClassVar = True
    needs_marginal_likelihood: ClassVar = True
    parameters: ClassVar = RandomWalkFishing.parameters | {
        "f_age_correlation": Parameter(
            "correlation of the steps in ln F at neighbouring ages", 0, 1, zero_allowed=True
        )
    }

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        ages = self._blocks(builder, fleet)[0]
        structure = self.correlation if len(ages) > 1 else "none"
        return random_walk(
            name,
            pt.log(builder.parameter("typical_f", fleet)) * np.ones(len(ages)),
            builder.parameter("f_sd", fleet) * np.ones(len(ages)),
            builder.parameter_by_age("f_step_sd", fleet, ages, self.sd),
            (dim, builder.dim(f"{name}_age", ages)),
            structure=structure,
            correlation=builder.parameter("f_age_correlation", fleet) if structure != "none" else 0,
        )

    def rates(self, builder: Builder) -> Tensor:
        raise InputError(
            f"Model '{builder.model_name}': the fishing '{self.form}' needs the dynamics "
            "'continuous'. Choose that, or another form of fishing."
        )

    def with_selectivity(self, builder: Builder) -> tuple[Tensor, Tensor]:
        stock, caught = builder.stock, _ages_caught(builder.stock)
        builder.define_f(ages := age_groups.reference_ages(stock, self.reference_ages))
        shape = len(stock.years), len(stock.fleets), len(stock.ages)
        rates, selectivity = pt.as_tensor(np.zeros(shape[:2])), pt.as_tensor(np.ones(shape))
        aged = caught.any(axis=1)
        largest = int(np.where(aged, np.nansum(stock.catch(), axis=0), -1).argmax())
        for i, years, log_f in sorted(self._log_rates(builder), key=lambda each: not aged[each[0]]):
            fleet = stock.fleets[i]
            if aged[i] or not aged.any():
                at_age = self._at_age(builder, fleet, log_f)
            else:
                builder.note(
                    f"'{fleet}' has no catch at age, so it takes the selectivity of "
                    f"'{stock.fleets[largest]}'."
                )
                builder.start_at(log_f, np.log([0.1]))
                pattern = selectivity[years, largest]
                at_age = pt.exp(log_f) * pattern / pattern.mean(axis=1, keepdims=True)
            mean = at_age[:, ages].mean(axis=1)
            rates = rates[years, i].set(mean)
            # A closure keeps the pattern that the fleet last had.
            pattern = (at_age / mean[:, None])[nearest_earlier(years, shape[0])]
            selectivity = selectivity[:, i].set(pattern)
        if not aged.any():
            builder.note("No fleet has a catch at age, so F at age rests largely on its prior.")
        return rates, selectivity

    def open_years(self, builder: Builder, fleet: str) -> NDArray:
        """Let a closure go on after the last known catch, lest F return to its level before it."""
        years, catch = super().open_years(builder, fleet), builder.others.rough_catch(fleet)
        known = np.flatnonzero(~np.isnan(catch))
        if not known.size or known[-1] == len(catch) - 1 or catch[known[-1]] > 0:
            return years
        builder.note(
            f"'{fleet}' was closed in {builder.stock.years[known[-1]]}, and is taken to have "
            "stayed closed. If it fished again, give its catch."
        )
        return years[years < known[-1]]

    def _at_age(self, builder: Builder, fleet: str, log_f: Tensor) -> Tensor:
        """Return F by open year and age, from ln F by open year and block."""
        stock, block = builder.stock, self._blocks(builder, fleet)[1]
        caught, rough = stock.values("catch_at_age", fleet, fill=0), builder.rough_numbers()
        guess = np.clip(caught.mean(axis=0) / rough, 1e-3, 1) if caught.any() else 0.1 + 0 * rough
        fished = block >= 0
        builder.start_at(
            log_f, np.bincount(block[fished], np.log(guess[fished])) / np.bincount(block[fished])
        )
        if (unseen := fished & ~_ages_caught(stock).any(axis=0)).any() and caught.any():
            builder.note(
                f"No catch is recorded at ages {as_runs(stock.ages[unseen])}, which take the F of "
                "the age below."
            )
        f = pt.exp(log_f)
        if fished.all():
            return f[:, block]
        builder.note(
            f"'{fleet}' has no catch at ages {as_runs(stock.ages[~fished])} in any year, so it is "
            "taken not to fish them."
        )
        return pt.concatenate([f, _UNFISHED * f.mean(axis=1, keepdims=True)], axis=1)[:, block]

    def _blocks(self, builder: Builder, fleet: str) -> tuple[NDArray, NDArray]:
        """Return each block's youngest age, and each age's block, which is -1 if it is not fished.

        Zeros are not fitted, so an F at an age with no catch would have only its prior to go by.
        """
        stock, caught = builder.stock, _ages_caught(builder.stock)
        ages, own = stock.ages, caught[stock.fleets.index(fleet)]
        sharing = tuple(ages[:-1].tolist()) if self.blocks is None else self.blocks
        if not own.any():
            return age_groups.blocks(stock, ages, "common" if caught.any() else sharing)
        block = np.full(len(ages), -1)
        labels, block[own] = age_groups.blocks(stock, ages[own], sharing)
        for age in np.flatnonzero(~caught.any(axis=0)[1:]) + 1:
            block[age] = block[age - 1]
        return labels, block


def _ages_caught(stock: Stock) -> NDArray:
    """Return by fleet and age whether there is ever a catch. Age samples speak for all ages."""
    sampled = np.array([(stock.values("ages", fleet) > 0).any() for fleet in stock.fleets])
    return (stock.values("catch_at_age") > 0).any(axis=0) | sampled[:, None]
