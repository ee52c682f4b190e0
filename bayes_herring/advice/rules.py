"""Harvest rules: from forecast biomass to catch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from bayes_herring.errors import InputError
from bayes_herring.model.component import Component
from bayes_herring.stock import Stock


class HarvestRule(Component):
    """A harvest rule. Biomass and catch are in tonnes; `b0` is unfished spawning biomass."""

    def threshold(self, b0: ArrayLike) -> NDArray:
        """Return the biomass at or below which the fishery is closed."""
        raise NotImplementedError

    def catch(self, biomass: ArrayLike, b0: ArrayLike) -> NDArray:
        """Return the catch allowed from a forecast pre-fishery biomass."""
        raise NotImplementedError

    def describe(self) -> str:
        """Return the rule in words."""
        raise NotImplementedError


class Cutoff(HarvestRule):
    """British Columbia's rule: a share of the forecast, but never to below a cutoff."""

    form: str = "cutoff"
    rate: float = Field(0.2, ge=0, le=1)
    cutoff: float | None = Field(None, ge=0)  # tonnes; if given, it replaces the share
    cutoff_share: float = Field(0.25, ge=0, le=1)

    def threshold(self, b0: ArrayLike) -> NDArray:
        return np.asarray(
            np.multiply(self.cutoff_share, b0) if self.cutoff is None else self.cutoff
        )

    def catch(self, biomass: ArrayLike, b0: ArrayLike) -> NDArray:
        return np.clip(biomass - self.threshold(b0), 0, np.multiply(self.rate, biomass))

    def describe(self) -> str:
        cutoff = f"{self.cutoff_share:g} B0" if self.cutoff is None else f"{self.cutoff:,.0f} t"
        return f"take {100 * self.rate:g}% of the forecast, but leave at least {cutoff}"


def rule_of(stock: Stock) -> HarvestRule:
    """Return a stock's own rule; by default British Columbia's."""
    return read_rule({"form": "cutoff", **stock.about.harvest_rule}, f"{stock.name}, harvest_rule")


def read_rule(table: Mapping[str, Any], source: str) -> HarvestRule:
    """Return the rule that a table describes; `source` names it in messages."""
    try:
        return HarvestRule.choose(dict(table))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def adjusted(
    rule: HarvestRule,
    harvest_rate: float | None = None,
    cutoff: float | None = None,
    cutoff_share: float | None = None,
) -> HarvestRule:
    """Return a rule with another rate, or another cutoff in tonnes or as a share of B0."""
    if cutoff is not None and cutoff_share is not None:
        raise InputError("Give the cutoff in tonnes or as a share of B0, not both.")
    changes = {"rate": harvest_rate, "cutoff": cutoff, "cutoff_share": cutoff_share}
    table = rule.model_dump() | {name: v for name, v in changes.items() if v is not None}
    if cutoff_share is not None:
        table.pop("cutoff", None)
    return read_rule(table, "The harvest rule")
