"""Blocks of numbers without years or an end marker, as in Prince William Sound's files."""

import numpy as np
from numpy.typing import NDArray

from bayes_herring.formats.numbers import Numbers
from bayes_herring.formats.units import scaled

MISSING = -9


class Blocks(Numbers):
    """Numbers in blocks under comment lines.

    One row too many would shift all that follows by a year, and nothing in the numbers would
    show it. So a block that starts under a comment line must also end at one.
    """

    def matrix(self, n: int, width: int, table: str, what: str, factor: float = 1) -> NDArray:
        """Take `n` rows of `width` numbers for a table, times `factor`. Missing is NaN."""
        return self._block(n, width, table, what, factor, ruled=True)

    def vector(self, n: int, table: str, what: str) -> NDArray:
        """Take `n` numbers for a table, down or across. Missing is NaN."""
        return self._block(n, 1, table, what, 1, ruled=False)[:, 0]

    def _block(
        self, n: int, width: int, table: str, what: str, factor: float, *, ruled: bool
    ) -> NDArray:
        headed, rows, interrupted = self.heading is not None, [], None
        for i in range(n):
            if i and self.heading is not None:
                interrupted = interrupted or (i, self.line)
            row = next(self.rows(1, width, what)) if ruled else self.take(width, what)
            row = np.where(row == MISSING, row, scaled(row, factor))
            rows.append(self.check(table, row, f"a value in row {i + 1} of {what}", MISSING))
        if headed and not self.ended and self.heading is None:
            count, self.line = interrupted or (f"more than {n}", self.line)
            raise self.error(
                f"the block of {what} has {count} rows, and needs {n}. Add or remove rows, or "
                "correct the count that the file declares."
            )
        return np.array(rows)
