"""Changes of variable for sampling. Importing this module imports PyMC."""

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_herring.model.core.tensors import Tensor, substituted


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


class Affine(Transform):
    """value = shift + scale * inner(free), where those two may depend on earlier variables.

    If it is `last`, they may depend on any other variable.
    """

    name = "affine"

    def __init__(self, shift: Tensor, scale: Tensor, inner: Transform | None, last: bool) -> None:
        self.shift, self.scale, self.inner, self.last = shift, scale, inner, last

    @property
    def terms(self) -> list[Tensor]:
        """The expressions of the model's variables that it uses."""
        return [self.shift, self.scale]

    def with_terms(self, terms: list[Tensor]) -> "Affine":
        """Return the same transform for a copy of the model."""
        return Affine(terms[0], terms[1], self.inner, self.last)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        value = (value - self.shift) / self.scale
        return self.inner.forward(value, *inputs) if self.inner else value

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.shift + self.scale * (
            self.inner.backward(value, *inputs) if self.inner else value
        )

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        inner = self.inner.log_jac_det(value, *inputs).sum() if self.inner else 0.0
        return inner + pt.log(self.scale * pt.ones_like(value)).sum()


class States(Transform):
    """deviations = states - their prediction from the earlier states, which `blank` stands for.

    Each state then meets only its neighbours in the log density, so the Hessian is sparse.
    """

    name = "states"

    def __init__(self, variable: Tensor, states: Tensor, predicted: Tensor, blank: Tensor) -> None:
        self.terms, self.blank = [variable, states, predicted], blank

    def with_terms(self, terms: list[Tensor]) -> "States":
        """Return the same transform for a copy of the model."""
        return States(terms[0], terms[1], terms[2], self.blank)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        variable, states, _ = self.terms
        return substituted([states], {variable: value})[0]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value - substituted(self.terms[2:], {self.blank: value})[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros(())  # the Jacobian is triangular, with ones on its diagonal
