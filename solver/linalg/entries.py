"""The pattern of observed entries, and every sum that a method takes over it.

Arrays with one number per entry are in row order, as in `Problem`. Dense matrices, such as factors,
are float32 or float64 and set the precision. Sums that land on the column side are added up across
the shards, so callers never see that the rows are split.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from solver.kernels import sparse
from solver.kernels.simd import aligned_zeros, padded
from solver.kernels.threads import over_entries
from solver.linalg.communicator import Communicator, SingleShard, collective_property, total
from solver.types import COLS, ROWS, Array, Pair

ALIGN_FROM_DEGREE = 32
"""With more entries a column, an aligned copy of the columns' matrix pays for itself in one pass."""


def most_column_sums(entries: int, cols: int) -> int:
    """How many threads may each fill a copy of the columns' sums.

    p of them take about entries / p + p * cols steps, counting the final addition. More than the p at which
    that is least would only cost memory.
    """
    return max(2, math.isqrt(entries // max(cols, 1)))


class Pattern(Protocol):
    """Where a matrix is observed, such as a `Problem`."""

    rows: Array
    cols: Array
    shape: tuple[int, int]
    comm: Communicator


class Entries:
    def __init__(
        self, rows: Array, cols: Array, shape: tuple[int, int], comm: Communicator | None = None
    ) -> None:
        """`rows` must be sorted, and both index arrays within `shape`."""
        self.rows, self.cols = np.ascontiguousarray(rows, np.int32), np.require(cols, np.int32, ["C", "W"])
        self.shape = shape
        self.comm: Communicator = comm or SingleShard()
        self.indptr = np.searchsorted(self.rows, np.arange(shape[0] + 1, dtype=np.int32)).astype(np.int64)
        self._ones: dict[Any, Array] = {}

    @classmethod
    def of(cls, pattern: Pattern) -> "Entries":
        return cls(pattern.rows, pattern.cols, pattern.shape, pattern.comm)

    def take(self, chosen: Array) -> "Entries":
        """The entries where the boolean `chosen` holds."""
        return Entries(self.rows[chosen], self.cols[chosen], self.shape, self.comm)

    def __len__(self) -> int:
        return len(self.cols)

    @collective_property
    def count(self) -> int:
        """Entries across the shards."""
        return int(total(self.comm, len(self)))

    @collective_property
    def whole_shape(self) -> tuple[int, int]:
        """The shape across the shards."""
        return int(total(self.comm, self.shape[0])), self.shape[1]

    @collective_property
    def degrees(self) -> Pair:
        """How many entries each row and each column has."""
        return np.diff(self.indptr), self.comm.all_reduce(np.bincount(self.cols, minlength=self.shape[1]))

    def index(self, side: int) -> Array:
        return self.rows if side == ROWS else self.cols

    def comm_of(self, side: int) -> Communicator:
        """The shards over which one side is split: all for the rows, and this one alone for the columns."""
        return self.comm if side == ROWS else SingleShard()

    def across(self, side: int, part: Array) -> Array:
        """Complete a sum over all rows or all columns. Rows are split across the shards; columns are not."""
        return self.comm.all_reduce(np.atleast_1d(part)).reshape(np.shape(part)) if side == ROWS else part

    def totals(self, side: int, per_entry: Array) -> Array:
        """Add up `per_entry` in each row or column, in float64."""
        sums = np.zeros(self.shape[side])
        sparse.totals(self.index(side), np.require(per_entry, requirements=["C", "W"]), sums)
        return self.comm.all_reduce(sums) if side == COLS else sums

    def mean(self, per_entry: Array) -> float:
        return total(self.comm, per_entry.sum(dtype=np.float64)) / max(self.count, 1)

    def dots(self, left: Array, right: Array) -> Array:
        """`left @ right.T` at each entry."""
        u, v = self._padded(ROWS, left), self._padded(COLS, right, left)
        out = np.empty(len(self), u.dtype)
        over_entries(
            lambda a, b: sparse.dots(a, b, self.indptr, self.cols, u, v, out), self.indptr, u.shape[1]
        )
        return out

    def product(self, side: int, per_entry: Array | None, dense: Array) -> Array:
        """With X holding `per_entry` (None: ones), `X @ dense` for rows and `X.T @ dense` for columns."""
        other = self._padded(1 - side, dense)
        weights, width = self._weights(per_entry, other.dtype), other.shape[1]
        if side == ROWS:
            out = aligned_zeros((self.shape[0], width), other.dtype)
            over_entries(
                lambda a, b: sparse.gather(a, b, self.indptr, self.cols, weights, other, out),
                self.indptr,
                width,
            )
            return out[:, : dense.shape[1]]

        def part(start: int, stop: int) -> Array:
            sums = aligned_zeros((self.shape[1], width), other.dtype)
            sparse.scatter(start, stop, self.indptr, self.cols, weights, other, sums)
            return sums

        return self._column_sums(part, width)[:, : dense.shape[1]]

    def normal(self, factors: Pair, moves: Pair, weights: Array | None = None) -> Pair:
        """J'WJ p, where J p is `moves[0] @ factors[1].T + factors[0] @ moves[1].T` at the entries."""
        like = factors[0]
        u, v = self._padded(ROWS, like), self._padded(COLS, factors[1], like)
        p = self._padded(ROWS, moves[0], like), self._padded(COLS, moves[1], like)
        w, out = self._weights(weights, u.dtype), aligned_zeros(u.shape, u.dtype)

        def part(start: int, stop: int) -> Array:
            sums = aligned_zeros(v.shape, v.dtype)
            sparse.normal(start, stop, self.indptr, self.cols, w, (u, v), p, out, sums)
            return sums

        cols = self._column_sums(part, 2 * u.shape[1])
        return out[:, : like.shape[1]], cols[:, : like.shape[1]]

    def grams(self, side: int, dense: Array, weights: Array | None = None) -> Array:
        """For each row or column, the weighted Gram matrix of the other side's `dense` at its entries."""
        other, size = self._padded(1 - side, dense), dense.shape[1]
        w = self._weights(weights, other.dtype)
        indptr, index = self.indptr, self.cols
        if side == COLS:
            indptr, index, order = self.by_column
            w = w if weights is None else w.take(order)
        out = np.empty((self.shape[side], size, size), other.dtype)
        over_entries(
            lambda a, b: sparse.grams(a, b, indptr, index, w, other, out), indptr, size * size // 2, 20
        )
        return self.comm.all_reduce(out) if side == COLS else out

    @collective_property
    def by_column(self) -> tuple[Array, Array, Array]:
        """Where each column's entries start, then their rows and their places in row order."""
        indptr = np.r_[0, np.bincount(self.cols, minlength=self.shape[1]).cumsum()]
        rows, order = np.empty(len(self), np.int32), np.empty(len(self), np.uint32)
        sparse.transpose(self.indptr, self.cols, indptr, rows, order)
        return indptr, rows, order

    def _padded(self, side: int, dense: Array, like: Array | None = None) -> Array:
        """Kernels check no bounds, so every matrix's shape is checked here."""
        like = dense if like is None else like
        if dense.shape != (self.shape[side], like.shape[1]):
            raise ValueError(
                f"expected a matrix of shape {self.shape[side], like.shape[1]}, not {dense.shape}"
            )
        align = side == COLS and len(self) > ALIGN_FROM_DEGREE * len(dense)
        return padded(dense, np.float32 if like.dtype == np.float32 else np.float64, align=align)

    def _weights(self, weights: Array | None, dtype: Any) -> Array:
        if weights is None:
            if dtype not in self._ones:
                self._ones[dtype] = np.ones(len(self), dtype)
            return self._ones[dtype]
        if weights.shape != (len(self),):
            raise ValueError(f"expected a number for each of {len(self)} entries, not shape {weights.shape}")
        return np.ascontiguousarray(weights, dtype)

    def _column_sums(self, over_rows: Callable[[int, int], Array], work_per_entry: int) -> Array:
        most = most_column_sums(len(self), self.shape[1])
        parts = over_entries(over_rows, self.indptr, work_per_entry, most=most)
        for part in parts[1:]:
            parts[0] += part
        return self.comm.all_reduce(parts[0])
