"""The coordinates in which a variable is sampled, where PyMC has no transform for it."""

import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.timeseries import AutoRegressiveRV, RandomWalkRV
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.basic import NormalRV

_INVERSES = {
    ps.Sigmoid: pm.distributions.transforms.logodds,
    ps.Exp: pm.distributions.transforms.log,
}


def default_transform(model: pm.Model, variable: Variable) -> Transform | None:
    """Return the model's transform of a free variable, or else one that suits its distribution."""
    if (own := model.rvs_to_transforms[variable]) is not None:
        return own
    op = variable.owner.op
    if isinstance(op, CustomSymbolicDistRV):  # such as pm.LogitNormal, which PyMC leaves bounded
        last = op.inner_outputs[variable.index].owner
        return _INVERSES.get(type(getattr(last.op, "scalar_op", None)))
    return _noncentred(model, variable)


class NonCentred(Transform):
    """Divides a series by `sd` after its first `head` values, less what is left of the first.

    That decays by `rho` each year: 1 in a random walk.
    In centred coordinates the joint density is highest at an s.d. of 0, where the chains would
    start and stay.
    """

    name = "noncentred"

    def __init__(self, sd: Variable, head: int, rho: Variable | float) -> None:
        self.sd, self.head, self.rho = sd, head, rho

    def _remainder(self, value: Variable) -> Variable:
        return value[0] * pt.cumprod(self.rho * pt.ones_like(value[self.head :]))

    def forward(self, value: Variable, *inputs: Variable) -> Variable:
        """Return the coordinates that are sampled."""
        return value[self.head :].set((value[self.head :] - self._remainder(value)) / self.sd)

    def backward(self, value: Variable, *inputs: Variable) -> Variable:
        """Return the series."""
        return value[self.head :].set(self._remainder(value) + self.sd * value[self.head :])

    def log_jac_det(self, value: Variable, *inputs: Variable) -> Variable:
        """Return the log determinant of the Jacobian of `backward`."""
        return (value.shape[0] - self.head) * pt.log(self.sd)


def _noncentred(model: pm.Model, variable: Variable) -> NonCentred | None:
    """Return the transform for one Gaussian random walk or AR series with an estimated s.d."""
    op, inputs = variable.owner.op, variable.owner.inputs
    if variable.ndim != 1:
        return None
    if isinstance(op, RandomWalkRV) and type(inputs[1].owner.op) is NormalRV:
        transform = NonCentred(inputs[1].owner.inputs[-1], 1, rho=1.0)
    elif isinstance(op, AutoRegressiveRV) and not op.constant_term:
        rho = inputs[0].ravel()[0] if op.ar_order == 1 else 0.0
        transform = NonCentred(inputs[1], op.ar_order, rho)
    else:
        return None
    estimated = not set(model.free_RVs).isdisjoint(ancestors([transform.sd]))
    if not estimated or not all(transform.sd.type.broadcastable):
        return None
    transform.sd = transform.sd.squeeze()
    return transform
