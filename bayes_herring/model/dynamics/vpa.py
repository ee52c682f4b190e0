"""ADAPT: the population worked backwards from its survivors, through exact catches at age."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, PositiveInt

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.distributions import Prior
from bayes_herring.model.core.state import Biology, Projection, State
from bayes_herring.model.core.tensors import Tensor, pm, pt, pytensor
from bayes_herring.model.dynamics import cohorts
from bayes_herring.model.dynamics.base import Population
from bayes_herring.model.observations.catch import CatchLikelihood
from bayes_herring.model.observations.index_at_age import IndexAtAge
from bayes_herring.model.recruitment.base import Recruitment
from bayes_herring.stock import age_groups
from bayes_herring.stock.age_groups import AgeRange

UNSURVEYED = "unsurveyed_year_classes"


class BackCalculated(Recruitment):
    """Recruits are a result of the cohort analysis, and have no prior."""

    form: str = "back_calculated"

    def populate(self, builder: Builder, biology: Biology, project: Projection) -> State:
        _check_together(builder)
        return project(None, None)


class ExactCatch(CatchLikelihood):
    """The cohort analysis takes the catch at age as it is, so there is nothing to fit."""

    form: str = "exact_at_age"

    def observe(self, builder: Builder, biology: Biology, state: State, fleet: str) -> None:
        _check_together(builder)
        builder.used.add(("catch_at_age", fleet))


class CohortAnalysis(Population):
    """Pope's cohort analysis. Its parameters are the last year's F, and so the survivors.

    Each surveyed year class has its own, except that ages from `common_f_from` share one. The
    oldest true age and the plus group have the mean F of the `oldest_f_ages` ages below them,
    weighted by numbers. Young year classes that no survey has seen vary as earlier ones did.
    Fitted F is kept from going far past `highest_f`.
    """

    form: str = "cohort_analysis"
    common_f_from: int | None = None
    highest_f: PositiveFloat = 2.0
    oldest_f_ages: PositiveInt = 3
    reference_ages: AgeRange | None = None
    parameters: ClassVar = {"terminal_f": Parameter("F per year at each age in the last year")}

    def prepare(self, builder: Builder, biology: Biology) -> Projection:
        _check_together(builder)
        stock = builder.stock
        usable, notes = cohorts.complete_years(stock)
        if notes:
            raise InputError(
                f"{stock.name}: model '{builder.spec.name}' needs the whole catch at age in every "
                f"year. Set fitted_years = [{usable.years[0]}, {usable.years[-1]}] in stock.toml."
            )
        catch, positive, notes = cohorts.exact_catch(stock)
        builder.notes += notes
        mortality, oldest = biology.natural_mortality, cohorts.true_ages(stock) - 1

        f, young = self._terminal_f(builder, oldest)
        last = cohorts.survivors_at(f, positive[-1, :oldest], mortality[-1, :oldest], pt)
        numbers, survivors = self._backwards(last, catch, positive, mortality)
        if young:
            last = last[:young].set(_like_earlier_classes(builder, survivors, young))
            numbers, survivors = self._backwards(last, catch, positive, mortality)
        state = self._state(builder, biology, numbers, survivors)
        return lambda *_: state

    def _terminal_f(self, builder: Builder, oldest: int) -> tuple[Tensor, int]:
        """Return the last F below the oldest true age, and how many young ages lack their own."""
        stock = builder.stock
        ages, own = stock.ages[:oldest], _surveyed(builder)[:oldest]
        common = self.common_f_from
        if common is None and not own.any():
            common = age_groups.adult_age(stock)
        if common is not None:
            own = (own & (ages < common)) | (ages == np.clip(common, ages[0], ages[-1]))
        young = int(own.argmax())
        if self.common_f_from is None and not own[young:].all():
            shared = ", ".join(map(str, ages[young:][~own[young:]]))
            builder.notes.append(f"In the last year, ages {shared} have the F of the age below.")
        f = builder.parameter("terminal_f", dims=builder.dim("terminal_age", ages[own]))
        # Its catches alone may explain an old year class, and its F then has no best value.
        pm.Potential("terminal_f_limit", -((f / self.highest_f) ** 4).sum())
        use = builder.uses["terminal_f"]
        if use.free and isinstance(use.prior, Prior):
            rough = age_groups.rough_numbers(stock, builder.reference_biomass)
            guess = (cohorts.exact_catch(stock)[1].mean(axis=0) / rough)[:oldest][own]
            builder.starts[use.free] = [use.prior.free_value(each) for each in guess]
        return f[np.maximum(own.cumsum() - 1, 0)], young

    def _backwards(
        self, last: Tensor, catch: NDArray, positive: NDArray, mortality: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return numbers at the start and the end of each year, from the last year's survivors."""
        oldest = last.type.shape[0]
        below = slice(max(oldest - self.oldest_f_ages, 0), oldest)

        def step(catch: Tensor, positive: Tensor, m: Tensor, left: Tensor) -> list[Tensor]:
            numbers = cohorts.year_before(left, catch[:oldest], m[:oldest], pt)
            f = pt.log(numbers / left) - m[:oldest]
            f_oldest = (f * numbers)[below].sum() / numbers[below].sum()
            rest = cohorts.survivors_at(f_oldest, positive[oldest:], m[oldest:], pt)
            before = cohorts.year_before(rest, positive[oldest:], m[oldest:], pt)
            numbers = pt.concatenate([numbers, before])
            earlier = pt.specify_shape(numbers[1 : oldest + 1], oldest)
            return [earlier, numbers, pt.concatenate([left, rest])]

        _, numbers, survivors = pytensor.scan(
            step,
            sequences=[pt.as_tensor(each)[::-1] for each in (catch, positive, mortality)],
            outputs_info=[last, None, None],
            n_steps=len(catch),
            return_updates=False,
        )
        return tuple(pt.specify_shape(each[::-1], catch.shape) for each in (numbers, survivors))

    def _state(self, builder: Builder, biology: Biology, numbers: Tensor, left: Tensor) -> State:
        stock, total = builder.stock, pt.log(numbers / left)
        f = pt.maximum(total - biology.natural_mortality, 0)  # rounding, where none were caught
        f = builder.report("fishing_mortality_at_age", f, ("year", "age"))
        ages = age_groups.reference_ages(stock, self.reference_ages)
        builder.notes.append(age_groups.meaning_of_f(stock, ages))
        fleets = cohorts.by_fleet(stock, f, f[:, ages].mean(axis=1))
        builder.selectivities |= {fleet: part[1] for fleet, part in fleets.items()}
        caught = {fleet: pt.as_tensor(part[2]) for fleet, part in fleets.items()}
        before = biology.m_before_spawning * biology.natural_mortality
        spawners = numbers * pt.exp(-before - biology.f_before_spawning * f) * biology.maturity
        return State(
            numbers=numbers,
            # Without a plus group, the oldest fish leave the stock.
            survivors=left if stock.about.plus_group else left[:, -1].set(0),
            spawning_biomass=equations.biomass(spawners, biology.weight),
            catch_at_age=caught,
            catch={name: equations.biomass(c, biology.catch_weight) for name, c in caught.items()},
            fishing_mortality={fleet: part[0] for fleet, part in fleets.items()},
            exposed=equations.mean_numbers(numbers, total, pt),
            numbers_at=lambda timing: numbers * pt.exp(-timing[:, None] * total),
        )


def _surveyed(builder: Builder) -> NDArray:
    """Return, by age in the last year, whether a year class has an index of its own."""
    stock, seen = builder.stock, []
    tuned = (stock.values("index") > 0).any()
    for survey in stock.surveys:
        if isinstance(index := builder.choice("index", survey), IndexAtAge):
            seen += index.year_classes(stock, survey)
            ages = age_groups.within(stock, index.ages)
            tuned |= (stock.values("index_at_age", survey)[:, ages] > 0).any()
    if not tuned:
        raise InputError(
            f"{stock.name}: model '{builder.spec.name}' has no survey to be tuned to. Give an "
            "index, or change the index's `ages` in the model file."
        )
    return np.isin(stock.years[-1] - stock.ages, seen)


def _like_earlier_classes(builder: Builder, survivors: Tensor, young: int) -> Tensor:
    """Return the last survivors of the youngest ages, lognormal like earlier ones of that age."""
    ages, years = builder.stock.ages[:young], len(builder.stock.years)
    if years - young < 3:
        raise InputError(
            f"{builder.stock.name}: no survey tells the size of the year classes up to age "
            f"{ages[-1]}, and too few came before them. Fit younger ages of the survey."
        )
    builder.notes.append(
        f"No index by age is fitted for the year classes aged {', '.join(map(str, ages))} in the "
        "last year, so they are taken to vary as earlier ones did."
    )
    earlier = [pt.log(survivors[: years - young + age, age]) for age in range(young)]
    mean = pt.stack([logs.mean() for logs in earlier])
    sd = pt.stack([pt.sqrt(((logs - logs.mean()) ** 2).mean()) for logs in earlier])
    return pt.exp(mean + sd * pm.Normal(UNSURVEYED, dims=builder.dim("unsurveyed_age", ages)))


def _check_together(builder: Builder) -> None:
    spec = builder.spec
    forms = spec.population.form, spec.recruitment.form
    catches = {builder.choice("catch", fleet).form for fleet in builder.stock.fleets}
    if forms != ("cohort_analysis", "back_calculated") or catches != {"exact_at_age"}:
        raise InputError(
            f"Model '{spec.name}': the population 'cohort_analysis', the recruitment "
            "'back_calculated' and the catch 'exact_at_age' go only together. Use all or none."
        )
