"""Natural mortality that changes with age."""

import math
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.mortality.base import SameAtAllAges


class ExponentialInAge(SameAtAllAges):
    """ln M is linear in age. The prior `natural_mortality` is for M at the middle age."""

    form: str = "exponential_in_age"
    parameters: ClassVar = SameAtAllAges.parameters | {
        "natural_mortality_age_slope": Parameter(
            "change in ln M per year of age", -math.inf, zero_allowed=True
        )
    }

    def rate(self, builder: Builder) -> Tensor:
        ages, slope = builder.stock.ages, builder.parameter("natural_mortality_age_slope")
        return super().rate(builder) * pt.exp(slope * (ages - ages.mean()))


class SmoothByAge(SameAtAllAges):
    """Each age has its own M, about their geometric mean, under Hampton's three penalties.

    The weights multiply the squared second differences, first differences and values of the
    deviations in ln M. Together they are a normal prior, and are sampled as one.

    Parameters
    ----------
    curvature_weight : float
        The weight of the second differences.
    slope_weight : float
        The weight of the first differences.
    deviation_weight : float
        The weight of the deviations themselves.
    """

    form: str = "smooth_by_age"
    curvature_weight: NonNegativeFloat = 25.0
    slope_weight: NonNegativeFloat = 5.0
    deviation_weight: PositiveFloat = 10.0
    aliases: ClassVar = SameAtAllAges.aliases | {"departure_weight": "deviation_weight"}

    def rate(self, builder: Builder) -> Tensor:
        from scipy.linalg import helmert

        count = len(builder.stock.ages)
        contrasts = helmert(count).T  # orthonormal columns, each summing to zero
        weights = (self.deviation_weight, self.slope_weight, self.curvature_weight)
        differences = (np.diff(contrasts, order, axis=0) for order in range(3))
        precision = 2 * sum(w * d.T @ d for w, d in zip(weights, differences, strict=True))
        basis = contrasts @ np.linalg.inv(np.linalg.cholesky(precision)).T
        dim = builder.dim("age_contrast", np.arange(1, count))
        deviations = pt.dot(basis, pm.Normal("natural_mortality_age_contrasts", dims=dim))
        return super().rate(builder) * pt.exp(deviations)
