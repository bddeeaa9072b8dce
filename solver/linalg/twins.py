"""The sums of `Entries` in plain NumPy. The tests hold both to the same results."""

import numpy as np

from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, Array, Pair


class PlainEntries(Entries):
    def totals(self, side: int, per_entry: Array) -> Array:
        sums = np.zeros((self.shape[side], *per_entry.shape[1:]))
        np.add.at(sums, self.index(side), per_entry)
        return self.comm.all_reduce(sums) if side == COLS else sums

    def dots(self, left: Array, right: Array) -> Array:
        return np.asarray((left[self.rows] * right[self.cols]).sum(axis=1))

    def product(self, side: int, per_entry: Array | None, dense: Array) -> Array:
        gathered = dense[self.index(1 - side)]
        return self.totals(side, gathered if per_entry is None else per_entry[:, None] * gathered)

    def normal(self, factors: Pair, moves: Pair, weights: Array | None = None) -> Pair:
        moved = self.dots(moves[ROWS], factors[COLS]) + self.dots(factors[ROWS], moves[COLS])
        moved = moved if weights is None else weights * moved
        return self.product(ROWS, moved, factors[COLS]), self.product(COLS, moved, factors[ROWS])

    def grams(self, side: int, dense: Array, weights: Array | None = None) -> Array:
        gathered = dense[self.index(1 - side)]
        outer = gathered[:, :, None] * gathered[:, None, :]
        return self.totals(side, outer if weights is None else weights[:, None, None] * outer)
