"""The limit on a fit's work. It counts gradients, not seconds, so that a seed fixes the result."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import NDArray

Objective = Callable[[NDArray], tuple[float, NDArray]]  # a log density and its gradient


@dataclass
class Budget:
    """How many gradient evaluations a fit may use, and how many it has used."""

    limit: int
    used: int = 0
    _exhausted: bool = False

    @property
    def left(self) -> int:
        """The gradients that remain."""
        return 0 if self._exhausted else max(self.limit - self.used, 0)

    def spent(self) -> bool:
        """Return whether nothing remains."""
        return not self.left

    def exhaust(self) -> None:
        """Give up the rest, because it is too little for the work in hand."""
        self._exhausted = True

    def counted(self, objective: Objective) -> Objective:
        """Return the same function, with each call charged to this budget."""

        def charged(point: NDArray) -> tuple[float, NDArray]:
            self.used += 1
            return objective(point)

        return charged
