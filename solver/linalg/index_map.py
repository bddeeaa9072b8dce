"""Renumbers arrays of an earlier fit for the rows and columns of a new one."""

import numpy as np

from solver.types import ROWS, Array


class IndexMap:
    """A base class. `rows` and `cols` give, for each new row and column, its old index or -1."""

    rows: Array
    cols: Array

    def apply(self, side: int, old: Array, fill: float = 0.0) -> Array:
        """Move the first axis of `old` to the new indices. Those without an old one hold `fill`."""
        index = self.rows if side == ROWS else self.cols
        moved = np.full((len(index), *old.shape[1:]), fill, old.dtype)
        moved[index >= 0] = old[index[index >= 0]]
        return moved
