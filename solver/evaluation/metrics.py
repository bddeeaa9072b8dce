"""Measures of error and of ranking quality."""

from collections.abc import Collection, Iterable
from typing import TypeVar

import numpy as np

from solver.linalg.entries import Entries
from solver.types import Array

T = TypeVar("T")

_DISCOUNTS = (1 / np.log2(np.arange(2, 12))).tolist()

GROSS = 6.0
"""An error is gross past this many times the size that 68% of them stay within."""


def root_mean_square(errors: Array) -> float:
    peak = float(np.abs(errors).max()) or 1.0  # Squares in its units neither overflow nor vanish.
    return peak * float(np.sqrt(np.square(errors / peak).mean()))


def gross_errors(errors: Array) -> Array:
    sizes = np.abs(errors)
    return np.asarray(sizes > GROSS * np.quantile(sizes, 0.68, method="higher"))


def rms(entries: Entries, per_entry: Array) -> float:
    return float(np.sqrt(entries.mean(np.square(per_entry))))


def ndcg(listed: Iterable[T], wanted: Collection[T]) -> float:
    """NDCG@10 of a list, with gain 1 for each of the distinct `wanted`."""
    found = sum(discount for discount, item in zip(_DISCOUNTS, listed, strict=False) if item in wanted)
    return float(found / sum(_DISCOUNTS[: len(wanted)]))
