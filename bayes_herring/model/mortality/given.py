"""Natural mortality that is taken as known."""

import numpy as np

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.model.mortality.base import SameAtAllAges


class GivenMortality(SameAtAllAges):
    """The stock's own table, times `varying`. Where there is no table, one M is estimated."""

    form: str = "given"

    def rate(self, builder: Builder) -> Tensor:
        table = builder.stock.values("natural_mortality")
        if np.isnan(table).all():
            builder.note(
                "The stock has no table 'natural_mortality', so M comes from its prior and the "
                "data. Catches at age say little about M: give the table, or check that prior."
            )
            return super().rate(builder)
        table = np.maximum(table, 1e-9)  # the catch equation divides by total mortality
        table = table if np.ptp(table, axis=1).any() else table[:, :1]
        return table * self.varying.apply(builder, 1.0, "natural_mortality")
