"""Decides which entries are gross errors.

Every estimator uses the same rule, and brings its own estimate of how large a residual should be: the
posterior variance, the median residual of RGNMR, or a table's leave-one-out variance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.linalg.communicator import Communicator, total
from solver.linalg.order_statistics import largest
from solver.types import Array

INTERDECILE_RANGE = 2.563
"""From the 10th to the 90th percentile of a normal distribution, in standard deviations."""


@dataclass(frozen=True)
class Screen:
    """Flags the worst `fraction` of the entries, or with None, all that pass their limit."""

    fraction: float | None = None

    @classmethod
    def for_count(cls, count: int | None, entries: int) -> "Screen | None":
        """From `Options.outlier_count`. None when nothing is to be set aside."""
        return None if count == 0 else cls(count and count / entries)

    def flag(self, comm: Communicator, magnitudes: Array, limits: Callable[[], Array | float]) -> Array:
        """Mark the outliers among absolute residuals. `limits` is called only if it is needed."""
        if self.fraction is None:
            return np.asarray(magnitudes > limits())
        return largest(comm, magnitudes, round(self.fraction * total(comm, len(magnitudes))))


@dataclass(frozen=True)
class Outliers:
    """Entries that a model contradicts, and the values that it expected there, worst first."""

    rows: Array
    cols: Array
    values: Array
    expected: Array

    @classmethod
    def of(cls, rows: Array, cols: Array, values: Array, expected: Array) -> "Outliers":
        order = np.argsort(-np.abs(values - expected), kind="stable")
        return cls(rows[order], cols[order], values[order], expected[order])

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))
