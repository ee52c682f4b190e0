"""From a stock and a specification to a PyMC model."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.model import input_checks
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.builder_base import Declarations, RecordingStock
from bayes_herring.model.core.component import components, is_shipped, recording_access
from bayes_herring.model.core.records import AssembledModel, Role, Variable
from bayes_herring.model.core.schedule import Schedule, at_future_means
from bayes_herring.model.core.state import (
    AnnualRates,
    Biology,
    DensityEffect,
    Removals,
    State,
    Unfished,
)
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.spec import Spec
from bayes_herring.model.time_varying.base import TimeVarying
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.stock import before_spawning

_BY_YEAR_AND_AGE = ("year", "age")


def assemble(
    stock: Stock, spec: Spec, population: Callable[[], State] | None = None
) -> AssembledModel:
    """Build the model of a stock.

    With `population`, build only the observation models, on the State that it returns.
    """
    if spec.method:
        raise InputError(f"'{spec.name}' is a classical method, not a PyMC model. Choose another.")
    input_checks.check_gears(stock, spec)
    declared = Declarations(spec.name, spec.priors, spec.data_weights, spec.spawning_time)
    declared.data_scales |= spec.data_scales or {}
    with pm.Model(model=None) as model, recording_access() as accessed:
        parts = _Assembler(stock, spec, declared)
        try:
            state = parts.given(population()) if population else parts.fitted_population()
            parts.observe(state)
        except ValueError as error:
            if repeated := re.match(r"Variable name (.+) already exists", str(error)):
                raise InputError(
                    f"Model '{spec.name}': two components, gears or blocks of years add the "
                    f"variable '{repeated[1]}'. Name it with builder.name(name, gear)."
                ) from None
            raise
        if not population:
            parts.report(state)
    input_checks.check_data_weights(stock, spec, declared)
    warnings = [*input_checks.unread_settings(stock, spec, accessed)]
    warnings += input_checks.uninherited_settings(spec)
    warnings += input_checks.shared_parameters(spec, declared)
    unused = input_checks.unused_inputs(stock, spec, declared, parts.reads, parts.mortality_reads)
    meanings = [declared.f_ages[None]] if None in declared.f_ages else declared.f_ages.values()
    notes = [*declared.notes, *(age_groups.meaning_of_f(stock, ages) for ages in meanings), *unused]
    roles = {each.name: Role.DEVIATIONS for each in model.free_RVs}
    roles |= {each.name: Role.PRIOR_PENALTY for each in model.potentials}
    needed = any(each.needs_marginal_likelihood for each in components(spec))
    return AssembledModel(
        name=spec.name,
        stock=stock,
        model=model,
        state=state,
        reference_biomass=parts.builder.reference_biomass,
        variables={name: Variable(role) for name, role in roles.items()} | declared.variables,
        parameters=declared.parameters,
        data_sets=declared.data_sets,
        fitted=tuple(declared.fitted),
        time_series=tuple(declared.time_series),
        future=parts.future(),
        starts=declared.starts,
        second_phase=tuple(declared.second_phase),
        transforms=declared.transforms,
        notes=tuple(dict.fromkeys([*warnings, *notes])),
        warnings=tuple(warnings),
        spawning_per_recruit=parts.spawning_per_recruit,
        data_scales=declared.data_scales,
        marginal_likelihood=needed
        if spec.marginal_likelihood is None
        else spec.marginal_likelihood,
    )


class _Assembler:
    """Calls a specification's components in turn, and answers what they ask of one another."""

    def __init__(self, stock: Stock, spec: Spec, declared: Declarations) -> None:
        self.stock, self.spec, self.declared = stock, spec, declared
        self.reads: list[tuple[str, str | None]] = []  # the tables, and the columns, asked for
        self.mortality_reads: set[str] = set()
        size = spec.reference_biomass or age_groups.reference_biomass(stock)
        self.builder = Builder(RecordingStock.of(stock, self.reads), declared, self, size)
        for dim, labels in (("year", stock.years), ("age", stock.ages), ("fleet", stock.fleets)):
            self.builder.dim(dim, labels)
        self._ones = np.ones((len(stock.years), len(stock.ages)))
        self._selectivity: dict[str, Tensor] = {}
        self._implied: dict[str, Tensor] = {}  # those that are a result of the dynamics
        self._mortality_series: list[str] = []
        self.spawning_per_recruit: Tensor = None
        self._survival_errors: Tensor = None

    def fitted_population(self) -> State:
        """Add the processes, and return the population that they give in the fitted years."""
        stock, builder, dynamics = self.stock, self.builder, self.spec.population
        biology = self._biology()
        self.spawning_per_recruit = biology.spawning_per_recruit
        if self.spec.survival and not dynamics.runs_backwards:
            self._survival_errors = self.spec.survival.deviations(builder)

        def run(
            rates: AnnualRates,
            removals: Removals,
            recruits: Tensor,
            initial: Tensor,
            unfished: Unfished | None = None,
        ) -> State:
            if density := self.spec.mortality.density_effect(builder, biology, unfished):
                by_year = (each * np.ones(len(stock.years)) for each in density)
                rates = rates._replace(density=DensityEffect(*by_year))
            recruits = builder.deterministic("recruitment", recruits, "year")
            first = pt.concatenate([recruits[:1], initial])
            state = dynamics.history(
                builder, rates, removals, first, recruits[1:], self._survival_errors
            )
            spawning = builder.deterministic("spawning_biomass", state.spawning_biomass, "year")
            if unfished:
                builder.deterministic("depletion", spawning / unfished.spawning_biomass, "year")
            return state

        def from_recruits(rates: AnnualRates, removals: Removals) -> State:
            return self.spec.recruitment.populate(builder, biology, partial(run, rates, removals))

        state = dynamics.populate(builder, biology.rates, from_recruits)
        if dynamics.runs_backwards:
            self.spec.mortality.density_effect(builder, biology, None)  # refuses, if there is one
            builder.deterministic("recruitment", state.numbers[:, 0], "year")
            builder.deterministic("spawning_biomass", state.spawning_biomass, "year")
        self._implied = dynamics.implied_selectivity(builder, state)
        self._selectivity |= self._implied
        if stock.metadata.plus_group:
            return state
        newcomers = state.survivors[:-1, -2] / state.survivors[:-1, -2:].sum(axis=1)
        return replace(state, counted=pt.as_tensor(self._ones)[1:, -1].set(newcomers))

    def given(self, state: State) -> State:
        """Take a population that was made elsewhere."""
        curves = pt.as_tensor(state.rates.selectivity)
        self._selectivity |= {fleet: curves[:, i] for i, fleet in enumerate(self.stock.fleets)}
        return state

    def _biology(self) -> Biology:
        stock, spec, builder, ones = self.stock, self.spec, self.builder, self._ones
        weight = stock.values("weight")
        catch_weight = stock.values("catch_weight", fill=weight)
        maturity, availability = spec.maturity.with_availability(builder)
        maturity = spec.maturity.by_year_and_age(builder, maturity)
        if (future := spec.maturity.future(builder, maturity)) is not None:
            builder.deterministic("future_maturity", future * ones[0], "age")
        maturity = builder.deterministic("maturity", maturity * ones, _BY_YEAR_AND_AGE)

        mortality, excess = self._mortality(), spec.mortality.summer_excess(builder)
        m_before, f_before = before_spawning(stock, spec.spawning_time)
        f_before = m_before if np.array_equal(m_before, f_before) else f_before
        if (varies := spec.mortality.varying_ages(builder)) is not None:
            builder.deterministic("mortality_varies", varies, "age")
        rates = AnnualRates(
            *(mortality, maturity, weight, catch_weight, m_before, f_before),
            availability=availability,
            summer_excess=None if excess is None else excess * ones,
            mortality_varies=None if varies is None else varies * ones,
        )
        means = {
            "reference_mortality": spec.mortality.unfished_rate(builder, mortality),
            "reference_fecundity": spec.growth.reference(stock, weight, maturity),
            "reference_catch_weight": spec.growth.reference(stock, catch_weight, ones),
            "m_before_spawning": m_before.mean(axis=0),
            "f_before_spawning": f_before.mean(axis=0),
            "forecast_weight": self.forecast_weight(),
        }
        mean_m, mature_weight, *_ = [builder.deterministic(n, x, "age") for n, x in means.items()]
        unfished = AnnualRates(
            *(mean_m, 1.0, mature_weight, means["reference_catch_weight"]),
            *(means["m_before_spawning"], means["f_before_spawning"]),
            selectivity=np.ones((len(stock.fleets), len(stock.ages))),
            summer_excess=None if excess is None else rates.summer_excess.mean(axis=0),
        )
        alive, closed = equations.survivorship(mean_m, pt), Removals(f=np.zeros(len(stock.fleets)))
        per_recruit = spec.population.step(stock, alive, unfished, closed, pt).spawning_biomass
        return Biology(rates, mean_m, per_recruit, spec.mortality.depends_on_density)

    def _mortality(self) -> Tensor:
        """Return M by year and age, and keep what projections need to continue it."""
        builder, form, before = self.builder, self.spec.mortality, len(self.reads)
        rate = form.at_all_ages(builder)
        self.mortality_reads = {table for table, _ in self.reads[before:]}
        self._mortality_by_age, series = rate.type.shape[1] != 1, builder.time_series_in(rate)
        self._mortality_series = [each.label for each in series]
        if (future := form.projected_rate(builder, rate)) is not None:
            builder.deterministic("future_natural_mortality", future * self._ones[0], "age")
        for each in () if form.projected == "recent_mean" else series[:1]:
            builder.keep_process("future_mortality_process", each)
        if "weight" in self.mortality_reads:
            by_weight = at_future_means(rate, [each for each in series if not each.follows_weight])
            builder.deterministic("mortality_at_weight", by_weight * self._ones, _BY_YEAR_AND_AGE)
        rate = rate * self._ones
        return rate if form.depends_on_density else self._named_mortality(rate)

    def _named_mortality(self, rate: Tensor) -> Tensor:
        deterministic, stock = self.builder.deterministic, self.stock
        if not self._mortality_by_age:
            return deterministic("natural_mortality", rate[:, 0], "year")[:, None] * self._ones
        rate = deterministic("natural_mortality_at_age", rate, _BY_YEAR_AND_AGE)
        fished = np.flatnonzero(stock.ages >= stock.first_fished_age())
        deterministic("natural_mortality", rate[:, fished].mean(axis=1), "year")
        return rate

    def observe(self, state: State) -> None:
        """Add every gear's observation models."""
        stock, component = self.stock, partial(self.spec.of_gear, self.stock)
        for fleet in () if self.spec.population.runs_backwards else stock.fleets:
            component("catch", fleet).observe(self._for_gear(fleet), state, fleet)
        for survey in stock.surveys:
            years = self._years_with(survey, "index", "index_at_age")
            builder = self.builder.within(gear=survey, informed_years=years)
            builder = builder.within(active_years=tuple(years[[0, -1]])) if years.size else builder
            component("index", survey).observe(builder, state, survey)
        for gear in (*stock.fleets, *stock.surveys):
            component("ages", gear).observe(self._for_gear(gear), state, gear)

    def report(self, state: State) -> None:
        """Keep the quantities that every fit has."""
        stock, builder, deterministic = self.stock, self.builder, self.builder.deterministic
        if self.spec.mortality.depends_on_density:
            self._named_mortality(state.rates.natural_mortality)
        deterministic("total_biomass", equations.biomass(state.numbers, state.rates.weight), "year")
        errors = None if self._survival_errors is None else self._survival_errors[-1]
        survivors = equations.age_one_year(state.survivors[-1], pt.zeros(()), pt, errors)
        deterministic("survivors", survivors, "age")
        f = deterministic("fleet_fishing_mortality", state.f, ("year", "fleet"))
        deterministic("fishing_mortality", f.sum(axis=1), "year")
        catch = state.catch.sum(axis=1)
        deterministic("harvest_rate", catch / (catch + state.spawning_biomass), "year")
        curves = {fleet: self.selectivity(fleet) for fleet in stock.fleets}
        last = pt.stack([curve[-1] for curve in curves.values()])
        future = last = deterministic("selectivity", last, ("fleet", "age"))
        for i, (fleet, curve) in enumerate(curves.items()):
            if fleet not in self._implied:
                form = self.spec.of_gear(stock, "selectivity", fleet)
                row = form.future(self._for_gear(fleet), curve)
                future = future if row is None else future[i].set(row)
        if future is not last:
            deterministic("future_selectivity", future, ("fleet", "age"))
        for gear, curve in self._selectivity.items():
            years = np.arange(len(stock.years))[-1 if curve.type.shape[0] == 1 else 0 :]
            builder.fitted(gear, years, selectivity=curve)

    def future(self) -> dict[str, Any]:
        """Return what a projection must know, and say, of how the processes go on."""
        forms = (
            x for x in components(self.spec.mortality) if isinstance(x, Schedule | TimeVarying)
        )
        says = any(not is_shipped(each.future) for each in forms)
        texts = {each.label: each.future.text for each in self.declared.time_series}
        return {
            "mortality_has_process": says or self.spec.mortality.projected is not None,
            "processes": {n: text for n, text in texts.items() if n not in self._mortality_series},
        }

    def _years_with(self, gear: str, *tables: str) -> NDArray:
        count = len(self.stock.years)
        seen = [(self.stock.values(each, gear) > 0).reshape(count, -1) for each in tables]
        return np.flatnonzero(np.hstack(seen).any(axis=1))

    def _for_gear(self, gear: str) -> Builder:
        by_age = "catch_at_age" if gear in self.stock.fleets else "index_at_age"
        return self.builder.within(gear=gear, informed_years=self._years_with(gear, "ages", by_age))

    # What follows is the protocol OtherComponents.

    def selectivity(self, gear: str) -> Tensor:
        survey = self.stock.metadata.surveys.get(gear)
        gear = (survey and survey.selectivity_of) or gear
        if gear not in self._selectivity:
            self._selectivity[gear] = None
            form = self.spec.of_gear(self.stock, "selectivity", gear)
            self._selectivity[gear] = form.at_age(self._for_gear(gear), gear)
        elif self._selectivity[gear] is None:
            raise InputError(
                f"Model '{self.spec.name}': the selectivity of '{gear}' is defined by way of "
                "itself. Name another gear, which has a curve of its own."
            )
        return self._selectivity[gear]

    def has_own_selectivity(self, gear: str) -> bool:
        return self.spec.of_gear(self.stock, "selectivity", gear) is not self.spec.selectivity

    def index_sd(self, survey: str) -> Tensor:
        return self.spec.variances.index_sd(self.builder, survey)

    def recruitment_sd(self) -> Tensor:
        return self.spec.variances.recruitment_sd(self.builder)

    def forecast_weight(self) -> NDArray:
        return self.spec.growth.next_year(self.stock.values("weight"))

    def rough_catch(self, fleet: str) -> NDArray:
        return self.spec.of_gear(self.stock, "catch", fleet).tonnes(self.stock, fleet)

    def rough_rates(self, biology: Biology, unfished: Unfished) -> AnnualRates:
        return self.spec.mortality.rough_rates(self.builder, biology, unfished)

    def youngest_sampled_age(self, gear: str) -> int | None:
        bins = self.spec.of_gear(self.stock, "ages", gear).fitted_bins(self.stock, gear)
        return int(self.stock.ages[bins.observed.any(axis=0).argmax()]) if bins.years.size else None

    def surveyed_year_classes(self) -> list[int] | None:
        stock, of_gear = self.stock, self.spec.of_gear
        found = [of_gear(stock, "index", each).year_classes(stock, each) for each in stock.surveys]
        fitted = [each for each in found if each is not None]
        return [year for each in fitted for year in each] if fitted else None
