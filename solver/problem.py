"""A partly observed matrix, with what is known about its rows and columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from solver.linalg.communicator import Communicator, SingleShard
from solver.linalg.transform import LogTransform
from solver.types import Array, InvalidProblem, Pair

LARGEST_VALUE = 1e100
"""Sums of squares of anything larger could overflow."""


@dataclass(frozen=True)
class Features:
    """Numbers that describe each row, or each column, of the matrix.

    `matrix` is a NumPy array or SciPy sparse matrix with a row for each of them, in any units.
    `present` marks those that have features (default: all); the others' are zero.
    `groups` labels features that share one learned ridge, such as the one-hot columns of a category.
    """

    matrix: Any
    present: Array | None = None
    groups: Array | None = None
    words: Any = None
    """A sparse matrix of 1 for each word of their texts, with a column for each hash. For ranking."""

    def dense(self) -> Array:
        return np.asarray(self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix, np.float64)

    def known(self) -> Array:
        return np.ones(self.matrix.shape[0], bool) if self.present is None else self.present

    def take(self, chosen: Array) -> "Features":
        return Features(self.matrix[chosen], self.known()[chosen], self.groups)


@dataclass(frozen=True)
class Events:
    """Things that rows did to columns, in order of arrival. Only ranking reads them.

    `weights` are those of their types, negative for a dislike. `times` and `values` are NaN for none.
    """

    rows: Array
    cols: Array
    times: Array
    weights: Array
    values: Array


class Problem:
    """A partly observed matrix: `values[k]` at `(rows[k], cols[k])`. For a repeated pair the last counts.

    Parameters
    ----------
    rows, cols : Integer indices, from 0. The entries are kept sorted by row, then column.
    values : Finite numbers, one for each entry.
    shape : The numbers of rows and columns. By default, just enough for the indices.
    row_features, col_features : NumPy arrays or SciPy sparse matrices, in any units, that describe each
        row and each column.
    times : Seconds for each entry, NaN where unknown. They inform the ranking.
    events : Further interactions for the ranking, within `shape`.
    exclude_seen : Whether the lists that the report scores leave out what a row has already taken.
    keys : A 64-bit identity for each row and for each column that outlasts its index, so that the same
        entries are held out in every fit of a changing matrix.
    comm : For a fit in shards. The rows and `shape[0]` are then this shard's alone.

    Examples
    --------
    >>> Problem(rows=[0, 0, 1], cols=[0, 2, 1], values=[5.0, 3.0, 4.0]).shape
    (2, 3)
    """

    def __init__(
        self,
        rows: ArrayLike,
        cols: ArrayLike,
        values: ArrayLike,
        shape: tuple[int, int] | None = None,
        *,
        row_features: Features | ArrayLike | None = None,
        col_features: Features | ArrayLike | None = None,
        times: ArrayLike | None = None,
        events: Events | None = None,
        exclude_seen: bool = True,
        keys: Pair | None = None,
        comm: Communicator | None = None,
    ) -> None:
        numbers = _values(values)
        row_index, col_index = _indices("rows", rows, len(numbers)), _indices("cols", cols, len(numbers))
        needed = (int(row_index.max(initial=-1)) + 1, int(col_index.max(initial=-1)) + 1)
        self.shape = needed if shape is None else (int(shape[0]), int(shape[1]))
        if needed[0] > self.shape[0] or needed[1] > self.shape[1]:
            raise InvalidProblem(f"the indices need shape {needed}, but the shape is {self.shape}")
        seconds = None if times is None else np.asarray(times, np.float64)
        if seconds is not None and seconds.shape != numbers.shape:
            raise InvalidProblem(f"times has {seconds.size} entries and values has {len(numbers)}")

        order = _canonical_order(row_index, col_index, self.shape[1])
        self.rows, self.cols, self.values = row_index[order], col_index[order], numbers[order]
        self.times = None if seconds is None else seconds[order]
        self.events, self.exclude_seen = events, exclude_seen
        self.descriptions = (
            _features("row_features", row_features, self.shape[0]),
            _features("col_features", col_features, self.shape[1]),
        )
        of_rows, of_cols = (each if each and each.matrix.shape[1] else None for each in self.descriptions)
        self.features = of_rows, of_cols
        self.keys = keys or (
            np.arange(self.shape[0], dtype=np.uint64),
            np.arange(self.shape[1], dtype=np.uint64),
        )
        self.comm: Communicator = comm or SingleShard()
        self.transform: LogTransform | None = None
        """What was done to `values` since they were given."""
        self.rank_limit: int | None = None
        """The highest automatic rank that there is memory for. A fit sets it, on its own copy."""


def _values(values: ArrayLike) -> Array:
    numbers = np.ascontiguousarray(values, np.float64)
    if numbers.ndim != 1:
        raise InvalidProblem(f"values must be one-dimensional, not of shape {numbers.shape}")
    bad = np.flatnonzero(~(np.abs(numbers) <= LARGEST_VALUE))
    if len(bad):
        raise InvalidProblem(
            f"values[{bad[0]}] is {numbers[bad[0]]}; values must be finite and within ±{LARGEST_VALUE:g}"
        )
    return numbers


def _indices(name: str, given: ArrayLike, count: int) -> Array:
    index = np.asarray(given)
    if index.shape != (count,):
        raise InvalidProblem(f"{name} has shape {index.shape} and values has {count} entries")
    if count and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= 2**31 - 1):
        raise InvalidProblem(f"{name} must hold integers from 0 to 2**31 - 2")
    return np.ascontiguousarray(index, np.int32)


def _canonical_order(rows: Array, cols: Array, width: int) -> Array | slice:
    """Select the last entry of each pair, by row and then column. Sorted input is not copied."""
    key = rows.astype(np.int64)
    key *= width
    key += cols
    if (key[1:] > key[:-1]).all():
        return slice(None)
    order = np.argsort(key, kind="stable")
    key = key[order]
    return order[np.r_[key[1:] != key[:-1], True]]


def _features(name: str, given: Features | ArrayLike | None, count: int) -> Features | None:
    if given is None:
        return None
    features = given if isinstance(given, Features) else Features(given)
    try:
        sparse = sp.issparse(features.matrix)
        matrix = sp.csr_array(features.matrix, dtype=float) if sparse else np.asarray(features.matrix, float)
    except (TypeError, ValueError) as error:
        raise InvalidProblem(f"{name} must be a rectangular array of numbers: {error}") from error
    if matrix.ndim != 2 or matrix.shape[0] != count:
        raise InvalidProblem(f"{name} has shape {matrix.shape}, but needs {count} lines")
    if not (np.abs(matrix.data if sparse else matrix) <= LARGEST_VALUE).all():
        raise InvalidProblem(f"{name} must be finite and within ±{LARGEST_VALUE:g}")
    return replace(features, matrix=matrix) if matrix.shape[1] or features.words is not None else None
