"""How one model is to be fitted."""

from pydantic import Field

from bayes_herring._util.options import RunOptions, SamplingOptions
from bayes_herring.inference.convergence import MIN_ESS

PILOT_TUNE, PILOT_DRAWS = 50, 150
TARGET_ACCEPT = 0.9
_STEPS_PER_DRAW = 18  # the leapfrog steps of a well-behaved fit, measured on the shipped models
_BUDGET_MULTIPLE = 30
_ATTEMPTS, _MAX_ATTEMPTS = 6, 10


class Sampling(RunOptions, SamplingOptions):
    """The user's options, and those that only the package sets.

    `target_accept` is the first attempt's; a posterior close to normal gets less unless this is
    raised. `attempts` overrides the limit on their number.
    `check_modes` looks for other modes in a fit at the mode too; a sampled fit always does.
    """

    target_accept: float = Field(TARGET_ACCEPT, gt=0, lt=1)
    attempts: int | None = Field(None, ge=1, le=_MAX_ATTEMPTS)
    check_modes: bool = False

    @property
    def too_short(self) -> bool:
        """Whether there are too few chains or draws ever to pass the check of convergence."""
        return self.chains < 2 or self.chains * self.draws <= MIN_ESS

    @property
    def typical_gradients(self) -> int:
        """The gradients that NUTS needs for a well-behaved posterior, with these options."""
        return _STEPS_PER_DRAW * self.chains * (PILOT_TUNE + PILOT_DRAWS + self.tune + self.draws)

    @property
    def gradient_limit(self) -> int:
        """The fit's budget of gradients."""
        return self.max_gradients or _BUDGET_MULTIPLE * self.typical_gradients

    @property
    def attempt_limit(self) -> int:
        """The most attempts. A raised budget allows more, or it might go unused."""
        raised = self.gradient_limit > _BUDGET_MULTIPLE * self.typical_gradients
        return self.attempts or (_MAX_ATTEMPTS if raised else _ATTEMPTS)
