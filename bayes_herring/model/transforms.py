"""Changes of variable for sampling. Importing this module imports PyMC."""

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_herring.model.lazy import Tensor


class Ceiling(Transform):
    """Keeps a value under a limit. Unlike a logit, it is straight well below the limit."""

    name = "ceiling"

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.limit - pt.log(pt.expm1(self.limit - value))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.limit - pt.softplus(self.limit - value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.limit - value - pt.softplus(self.limit - value)
