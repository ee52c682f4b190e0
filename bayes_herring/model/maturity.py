"""Maturity."""

from bayes_herring.errors import InputError
from bayes_herring.model.builder import Builder
from bayes_herring.model.component import Component
from bayes_herring.model.lazy import Tensor


class Maturity(Component):
    """A form of maturity."""

    def share(self, builder: Builder) -> Tensor:
        """Return the share mature by year and age, or in one row for all years."""
        raise NotImplementedError


class GivenMaturity(Maturity):
    """The stock's own table."""

    form: str = "given"

    def share(self, builder: Builder) -> Tensor:
        maturity = builder.stock.values("maturity", fill=0)
        if not maturity.any(axis=1).all():
            raise InputError(
                f"{builder.stock.name}: model '{builder.spec.name}' needs some mature fish in "
                "every year. Give the table 'maturity', or use a model that estimates it."
            )
        return maturity
