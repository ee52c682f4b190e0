"""From a stock and a specification to a PyMC model."""

import numpy as np

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder, Fitted
from bayes_herring.model.core.state import Biology, State
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.spec import Spec
from bayes_herring.stock import Stock, gears
from bayes_herring.stock.plausibility import SAME_TIME, mistimed
from bayes_herring.stock.stock import before_spawning


def assemble(stock: Stock, spec: Spec) -> Builder:
    """Build the model, and return it with its starting values, fitted quantities and notes."""
    if spec.method:
        raise InputError(f"'{spec.name}' is a classical method, not a PyMC model. Choose another.")
    check_gears(stock, spec)
    builder = Builder(stock, spec)
    with builder.model:
        biology = _biology(builder)
        project = spec.population.prepare(builder, biology)
        builder.state = state = spec.recruitment.populate(builder, biology, project)
        for fleet in stock.fleets:
            builder.choice("catch", fleet).observe(builder, biology, state, fleet)
        for survey in stock.surveys:
            builder.choice("index", survey).observe(builder, biology, state, survey)
        for gear in (*stock.fleets, *stock.surveys):
            builder.choice("ages", gear).observe(builder, biology, state, gear)
        _report(builder, biology, state)
    _check_all_used(builder)
    _note_spawning_time(builder)
    return builder


def check_gears(stock: Stock, spec: Spec) -> None:
    """Refuse a model or prior for a gear that the stock does not have."""
    known = [*stock.fleets, *stock.surveys]
    for kind, names in (("Model", spec.gear), ("Priors of model", spec.priors.gear)):
        for name in names:
            if name not in known and not gears.is_role(name):
                raise InputError(
                    f"{kind} '{spec.name}', gear.{name}: {stock.name} has no such fleet or "
                    f"survey. {suggest(name, known)}"
                )


def _biology(builder: Builder) -> Biology:
    stock, spec = builder.stock, builder.spec
    weight = stock.values("weight")
    catch_weight = stock.values("catch_weight", fill=weight)
    ones = np.ones(weight.shape)
    share = builder.by_year_and_age(spec.maturity, spec.maturity.share(builder))
    maturity = builder.report("maturity", share * ones, ("year", "age"))

    rate = builder.by_year_and_age(spec.mortality, spec.mortality.rate(builder))
    mortality = rate * ones
    by_age = rate.type.shape[1] != 1

    m_before, f_before = before_spawning(stock, spec.spawning_time)
    mean_m, fecundity = rate.mean(axis=0) * ones[0], spec.growth.reference(stock, weight, maturity)
    for name, values in {
        "reference_mortality": mean_m,
        "reference_fecundity": fecundity,
        "reference_catch_weight": spec.growth.reference(stock, catch_weight, ones),
        "m_before_spawning": m_before.mean(axis=0),
        "f_before_spawning": f_before.mean(axis=0),
        "forecast_weight": spec.growth.next_year(weight),
    }.items():
        builder.report(name, values, "age")
    spawners = equations.survivorship(mean_m, pt) * pt.exp(-m_before.mean(axis=0) * mean_m)
    per_recruit = equations.biomass(spawners, fecundity)
    return Biology(
        weight, catch_weight, maturity, mortality, by_age, m_before, f_before, mean_m, per_recruit
    )


def _report(builder: Builder, biology: Biology, state: State) -> None:
    stock, report = builder.stock, builder.report
    spawning = report("spawning_biomass", state.spawning_biomass, "year")
    if "unfished_spawning_biomass" in builder.model.named_vars:
        report("depletion", spawning / builder.model["unfished_spawning_biomass"], "year")
    mortality = state.natural_mortality
    mortality = biology.natural_mortality if mortality is None else mortality
    if biology.mortality_varies_by_age:
        mortality = report("natural_mortality_at_age", mortality, ("year", "age"))
        fished = np.flatnonzero(stock.ages >= stock.first_fished_age())
        report("natural_mortality", mortality[:, fished].mean(axis=1), "year")
    else:
        report("natural_mortality", mortality[:, 0], "year")
    report("total_biomass", equations.biomass(state.numbers, biology.weight), "year")
    report("recruitment", state.numbers[:, 0], "year")
    report("numbers_at_age", state.numbers, ("year", "age"))
    report("survivors", equations.age_one_year(state.survivors[-1], pt.zeros(()), pt), "age")

    def by_fleet(values: dict[str, Tensor]) -> Tensor:
        return pt.stack([values[fleet] for fleet in stock.fleets], axis=1)

    rates = report("fleet_fishing_mortality", by_fleet(state.fishing_mortality), ("year", "fleet"))
    report("fishing_mortality", rates.sum(axis=1), "year")
    catch = by_fleet(state.catch).sum(axis=1)
    report("harvest_rate", catch / (catch + spawning), "year")
    last = pt.stack([builder.selectivity(fleet)[-1] for fleet in stock.fleets])
    report("selectivity", last, ("fleet", "age"))
    for gear, curve in builder.selectivities.items():
        years = np.arange(len(stock.years))[-1 if curve.type.shape[0] == 1 else 0 :]
        builder.fitted.append(Fitted("selectivity", gear, years, curve))


def _note_spawning_time(builder: Builder) -> None:
    stock, name, time = builder.stock, builder.spec.name, builder.spec.spawning_time
    if time is None:
        return
    own = before_spawning(stock)[0].mean()
    if abs(own - time) > SAME_TIME:
        builder.notes.append(
            f"In model '{name}' the fish spawn after {time:.0%} of the year's mortality, and not "
            f"after the stock's {own:.0%}. Its biomass is not comparable with other models'."
        )
        builder.notes += mistimed(stock, time)


def _check_all_used(builder: Builder) -> None:
    """Nothing that the user gave may be left out in silence."""
    spec, stock = builder.spec, builder.stock
    known = {*builder.data_sets, *(kind for kind, _ in builder.data_sets.values())}
    for name in spec.data_weights.keys() - known:
        raise InputError(
            f"Model '{spec.name}', data_weights.{name}: {stock.name} has no such data. "
            f"{suggest(name, known)}"
        )
    used = {use.key for use in builder.uses.values()}
    for gear, name in spec.changed_priors:
        if (gear, name) not in used:
            builder.notes.append(
                f"The prior for '{name}'{f' of {gear}' if gear else ''} has no effect: "
                f"model '{spec.name}' does not use it on this stock."
            )
    fitted = set(builder.data_sets.values()) | builder.used
    for table in ("catch_at_age", "index_at_age"):
        for gear in stock.fleets if table == "catch_at_age" else stock.surveys:
            by_age = {(table, gear), ("ages", gear)} & fitted
            if not by_age and (stock.values(table, gear) > 0).any():
                builder.notes.append(f"Model '{spec.name}' does not fit the {table} of '{gear}'.")
    if "natural_mortality" in stock.data and spec.mortality.form != "given":
        builder.notes.append(
            f"Model '{spec.name}' estimates M, and does not use the table 'natural_mortality'. "
            'To use it, set form = "given" under [mortality] in a model file.'
        )
    acting = [name for name, each in stock.about.covariates.items() if each.used]
    if acting and not any("covariate" in name or name == "mortality_effect" for _, name in used):
        builder.notes.append(f"Model '{spec.name}' does not use the covariates {acting}.")
    if not any("age" in kind for kind, _ in fitted):
        builder.notes.append(
            "No data by age are fitted, so M, selectivity and B0 rest largely on their priors."
        )
    if not any(kind.startswith("index") for kind, _ in fitted):
        builder.notes.append("No survey index is fitted, so the trend in biomass is poorly known.")
