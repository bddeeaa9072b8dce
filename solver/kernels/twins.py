"""What the compiled kernels compute, in plain NumPy. The tests hold both to the same results."""

import numpy as np

from solver.entries import Entries
from solver.types import COLS, ROWS, Array, Pair


class PlainEntries(Entries):
    def totals(self, side: int, per_entry: Array) -> Array:
        sums = np.zeros((self.shape[side], *per_entry.shape[1:]))
        np.add.at(sums, self.index(side), per_entry)
        return self.team.sum(sums) if side == COLS else sums

    def dots(self, left: Array, right: Array) -> Array:
        return np.asarray((left[self.rows] * right[self.cols]).sum(axis=1))

    def product(self, side: int, per_entry: Array | None, table: Array) -> Array:
        lines = table[self.index(1 - side)]
        return self.totals(side, lines if per_entry is None else per_entry[:, None] * lines)

    def normal(self, designs: Pair, moves: Pair, weights: Array | None = None) -> Pair:
        moved = self.dots(moves[ROWS], designs[COLS]) + self.dots(designs[ROWS], moves[COLS])
        return self.gradient(designs, moved if weights is None else weights * moved)

    def grams(self, side: int, table: Array, weights: Array | None = None) -> Array:
        lines = table[self.index(1 - side)]
        outer = lines[:, :, None] * lines[:, None, :]
        return self.totals(side, outer if weights is None else weights[:, None, None] * outer)


def invert(blocks: Array, diagonal: Array | float = 0.0) -> Array:
    added = np.broadcast_to(diagonal, blocks.shape[:2])[:, :, None] * np.eye(blocks.shape[1])
    return np.linalg.pinv(blocks + added, hermitian=True)


def apply(blocks: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("iab,ib->ia", blocks, vectors))
