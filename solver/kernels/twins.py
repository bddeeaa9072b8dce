"""What the compiled kernels compute, in plain NumPy. The tests hold both to the same results."""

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


def moments(lines: Array, covariances: Array, share: float) -> Pair:
    """E[d d'] and E[c d], from full covariance matrices."""
    extended = np.insert(lines, -1, 1, axis=1)
    at = lines.shape[1] - 1
    spread = np.insert(np.insert(covariances, at, 0, axis=1), at, 0, axis=2)
    second = extended[:, :, None] * extended[:, None, :] + share * spread
    return second[:, :-1, :-1], second[:, -1, :-1]


def nearness(entries: Entries, keys: Array, closeness: Array) -> Array:
    """The dense matrix of the totals that `ranking.neighbours` picks the largest from."""
    sequence = entries.cols[np.lexsort((keys, entries.rows))]
    totals = np.zeros((entries.shape[COLS],) * 2)
    for gap in range(1, len(closeness)):
        same_row = entries.rows[gap:] == entries.rows[:-gap]
        np.add.at(totals, (sequence[gap:][same_row], sequence[:-gap][same_row]), closeness[gap])
    return totals + totals.T


def largest(values: Array, hidden: Array, k: int) -> Pair:
    order = np.argsort(-values, kind="stable")
    best = order[~hidden[order]][:k]
    return best, values[best]


def combine(weights: Array, table: Array) -> Array:
    return np.asarray(weights @ table)
