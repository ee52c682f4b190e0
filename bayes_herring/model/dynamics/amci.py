"""AMCI: a separable fishery whose selection moves, year by year, toward the catches."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, field_validator

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import AnnualRates, Removals
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.dynamics.baranov import Baranov
from bayes_herring.model.fishing import AroundFleetMean, Fishing
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.age_groups import AgeRange


class UpdatedSelection(Baranov):
    """The selectivity component gives the first year's selection. Each later year updates it.

    `gains` run from the youngest age, and the last serves all older ones: 0 keeps the selection,
    and near 1 it follows the catch. `seasons` are the proportions of F in equal parts of the year.

    Parameters
    ----------
    reference_ages : (int, int), optional
        The first and last age of the reported mean F. By default, from the adult age to the last
        but one.
    """

    form: str = "updated_selection"
    fishing: Fishing = AroundFleetMean()
    gains: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = Field((0.1,), min_length=1)
    seasons: tuple[NonNegativeFloat, ...] = (1.0,)
    reference_ages: AgeRange | None = None
    adapts_selectivity: ClassVar = True
    allows_true_oldest_age: ClassVar = True

    @field_validator("seasons")
    @classmethod
    def _whole(cls, seasons: tuple[float, ...]) -> tuple[float, ...]:
        if abs(sum(seasons) - 1) > 1e-6:
            raise ValueError(f"they sum to {sum(seasons):g}. Give proportions that sum to 1.")
        return seasons

    def vulnerable(self, numbers: Tensor, natural: Tensor, fishing: Tensor, xp: Any) -> Tensor:
        per_fish, passed = 0.0, 0.0
        for proportion in self.seasons:
            total = natural / len(self.seasons) + proportion * fishing
            if proportion:
                per_fish += proportion * equations.mean_numbers(xp.exp(-passed), total, xp)
            passed += total
        return numbers * per_fish

    def removals(self, builder: Builder, rates: AnnualRates) -> Removals:
        """Return F, with the catches at age that selection is to follow; 0 where it is not."""
        stock = builder.stock
        builder.define_f(age_groups.reference_ages(stock, self.reference_ages))
        catch = np.nan_to_num(age_groups.dead_at_age(stock)) * (stock.catch() > 0)[..., None]
        catch[0] = 0
        by_fleet = dict(enumerate(catch.swapaxes(0, 1)))
        return Removals(f=self.fishing.rates(builder), catch_at_age=by_fleet)

    def next_selectivity(
        self, stock: Stock, numbers: Tensor, rates: AnnualRates, removals: Removals
    ) -> Tensor:
        catch = pt.stack(list(removals.catch_at_age.values()))
        gain = np.take(self.gains, np.arange(len(stock.ages)), mode="clip") * (catch > 0)
        expected = self.year(stock, numbers, rates, removals, pt).catch_at_age
        updated = rates.selectivity * (1 - gain + gain * catch / pt.switch(gain > 0, expected, 1.0))
        reference = age_groups.reference_ages(stock, self.reference_ages)
        return updated / updated[:, reference].mean(axis=1, keepdims=True)
