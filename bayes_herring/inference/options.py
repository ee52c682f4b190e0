"""How one model is to be fitted."""

from pydantic import Field

from bayes_herring._util.options import RunOptions, SamplingOptions


class Sampling(RunOptions, SamplingOptions):
    """The user's options, with the first attempt's `target_accept` and the most `attempts`."""

    target_accept: float = Field(0.9, gt=0, lt=1)
    attempts: int = Field(6, ge=1, le=10)
