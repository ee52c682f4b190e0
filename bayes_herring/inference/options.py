"""How a model is to be fitted."""

from pydantic import Field

from bayes_herring._util.defaults import CHAINS, DRAWS, TUNE
from bayes_herring._util.errors import parse
from bayes_herring.model.component import Settings


class Sampling(Settings):
    """`draws` are kept from each chain, after `tune` more. `attempts` is the budget of runs."""

    mode: bool = False
    draws: int = Field(DRAWS, ge=4, le=100_000)
    tune: int = Field(TUNE, ge=1, le=100_000)
    chains: int = Field(CHAINS, ge=1, le=64)
    seed: int = Field(0, ge=0, lt=2**63)
    target_accept: float = Field(0.9, gt=0, lt=1)
    attempts: int = Field(6, ge=1, le=10)

    @classmethod
    def of(cls, mode: bool, draws: int, tune: int, chains: int, seed: int) -> "Sampling":
        """Return a user's options, checked."""
        options = {"mode": mode, "draws": draws, "tune": tune, "chains": chains, "seed": seed}
        return parse(cls, options, "The options")
