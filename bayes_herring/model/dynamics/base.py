"""The family of population dynamics, and the one loop over the fitted years."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component
from bayes_herring.model.core.state import AnnualRates, Removals, State
from bayes_herring.model.core.tensors import (
    Tensor,
    arrays_in,
    map_arrays,
    pt,
    pytensor,
    with_arrays,
)
from bayes_herring.stock import Stock


class Dynamics(Component, family=True):
    """How fishing, natural death and spawning follow one another within a year.

    A form states its equations once, in `step`. The model's graph, the projections, the equilibrium
    and the simulations all call it, through `year`.
    """

    takes_known_catches: ClassVar[bool] = False  # if not, `step` needs an F
    runs_backwards: ClassVar[bool] = False  # if so, recruits are a result and catches are exact
    adapts_selectivity: ClassVar[bool] = False  # whether `next_selectivity` follows the catches
    allows_true_oldest_age: ClassVar[bool] = False  # whether it can do without a plus group

    @abstractmethod
    def step(
        self, stock: Stock, numbers: Tensor, rates: AnnualRates, removals: Removals, xp: Any = np
    ) -> State:
        """Return what becomes of the numbers (millions) that are alive at the start of a year.

        Every form takes an F from 0 to infinity. Arrays are NumPy's, or PyTensor's with `xp=pt`,
        and may have leading axes. `stock` gives only the fleets' settings.
        """

    @property
    def implies_selectivity(self) -> bool:
        """Whether the fleets' selectivity is a result of the dynamics, and not a component."""
        return self.runs_backwards or self.adapts_selectivity

    def removals(self, builder: Builder, rates: AnnualRates) -> Removals:
        """Return the fitted years' fishing, adding any parameters. By default, the catches."""
        return Removals(catch=builder.stock.catch())

    def fleet_selectivity(self, builder: Builder) -> Tensor:
        """Return selectivity by year, fleet and age."""
        ones = np.ones((len(builder.stock.years), len(builder.stock.ages)))
        return pt.stack([builder.others.selectivity(f) * ones for f in builder.stock.fleets], 1)

    def next_selectivity(
        self, stock: Stock, numbers: Tensor, rates: AnnualRates, removals: Removals
    ) -> Tensor:
        """Return a fitted year's selectivity, where `rates` has the year before's."""
        return rates.selectivity

    def conclude(self, builder: Builder, state: State, removals: Removals) -> State:
        """Return the fitted population, keeping any quantities that only this form has."""
        if state.shortfall is not None:
            builder.deterministic("catch_shortfall", state.shortfall, "year")
        return state

    def implied_selectivity(self, builder: Builder, state: State) -> dict[str, Tensor]:
        """Return the selectivity of the fleets for which it is a result of the dynamics."""
        fleets = builder.stock.fleets if self.implies_selectivity else ()
        return {fleet: state.rates.selectivity[:, i] for i, fleet in enumerate(fleets)}

    def has_plus_group(self, stock: Stock) -> bool:
        """Return whether fish stay in the model after the stock's oldest age."""
        return stock.metadata.plus_group or not self.allows_true_oldest_age

    def year(
        self, stock: Stock, numbers: Tensor, rates: AnnualRates, removals: Removals, xp: Any = np
    ) -> State:
        """Take the `step` under the M that these numbers bring about."""
        state = self.step(stock, numbers, rates.at_density(numbers, xp), removals, xp)
        if self.has_plus_group(stock):
            return state
        return replace(state, survivors=state.survivors * (stock.ages < stock.ages[-1]))

    def history(
        self,
        builder: Builder,
        rates: AnnualRates,
        removals: Removals,
        first: Tensor,
        later: Tensor,
        errors: Tensor = None,
    ) -> State:
        """Return the fitted population, from its `first` numbers and its `later` recruits.

        `errors` is the variable of any log deviations of survival, by year and later age.
        """
        stock, memory = builder.stock, [rates.selectivity[0]] * self.adapts_selectivity

        def under_known_survival(row: Any, numbers: Tensor) -> list[Tensor]:
            survival, (recruits, errors) = row
            return [equations.age_one_year(numbers * survival, recruits, pt, errors)]

        def by_step(row: Any, numbers: Tensor, *memory: Tensor) -> list[Tensor]:
            (rates, removals), (recruits, errors) = row
            if memory:
                rates = rates._replace(selectivity=memory[0])
                memory = (self.next_selectivity(stock, numbers, rates, removals),)
                rates = rates._replace(selectivity=memory[0])
            survivors = self.year(stock, numbers, rates, removals, pt).survivors
            return [equations.age_one_year(survivors, recruits, pt, errors), *memory]

        def predict(log_numbers: Tensor) -> Tensor:
            own = pt.concatenate([later[:, None], pt.exp(log_numbers[:-1])], axis=1)
            own = pt.specify_shape(pt.concatenate([first[None], own]), rates.weight.shape)
            survivors = self.year(stock, own, rates, removals, pt).survivors
            aged = equations.age_one_year(survivors, entering[0], pt)
            return pt.concatenate([pt.log(aged[:-1, 1:]), np.zeros((1, len(stock.ages) - 1))])

        entering = pt.concatenate([later, np.zeros(1)]), errors
        if memory or rates.density or removals.f is None:
            numbers, *memory = over_years(by_step, ((rates, removals), entering), [first, *memory])
        else:  # survival does not depend on the numbers, so all years' can be had at once
            survival = self.year(stock, np.ones(rates.weight.shape), rates, removals, pt).survivors
            [numbers] = over_years(under_known_survival, (survival, entering), [first])
        if errors is not None and not memory:
            # The last year's errors have no data, and are best sampled as they are.
            states = pt.concatenate([pt.log(numbers[:-1, 1:]), errors[-1:]])
            builder.sample_states(errors, states, predict)
        numbers = pt.concatenate([first[None], numbers[:-1]])
        numbers = builder.deterministic("numbers_at_age", numbers, ("year", "age"))
        rates = rates._replace(selectivity=memory[0]) if memory else rates
        return self.conclude(builder, self.year(stock, numbers, rates, removals, pt), removals)

    def populate(
        self, builder: Builder, rates: AnnualRates, from_recruits: Callable[..., State]
    ) -> State:
        """Return the fitted population.

        `from_recruits(rates, removals)` adds the recruitment process, and runs `history` with it.
        """
        removals = self.removals(builder, rates)
        return from_recruits(rates._replace(selectivity=self.fleet_selectivity(builder)), removals)


def over_years(advance: Callable[..., list[Tensor]], tables: Any, first: list[Tensor]) -> list[Any]:
    """Return by year what `advance(row, *previous)` gives, given its `first` previous values.

    `tables` holds arrays by year in nested tuples, and `row` one year's values in the same layout.
    """
    sequences = arrays_in(tables := map_arrays(pt.as_tensor, tables))
    count, shapes = sequences[-1].type.shape[0], [each.type.shape for each in first]

    def body(*inputs: Tensor) -> list[Tensor]:
        row, previous = with_arrays(tables, inputs[: len(sequences)]), inputs[len(sequences) :]
        return list(map(pt.specify_shape, advance(row, *previous), shapes))

    results = pytensor.scan(body, sequences, first, n_steps=count, return_updates=False)
    results = results if isinstance(results, list) else [results]
    return [pt.specify_shape(x, (count, *shape)) for x, shape in zip(results, shapes, strict=True)]
