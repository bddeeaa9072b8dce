"""Measures of error and of ranking quality."""

from collections.abc import Collection, Iterable
from typing import TypeVar

import numpy as np

from solver.linalg.entries import Entries
from solver.types import Array

T = TypeVar("T")

_DISCOUNTS = (1 / np.log2(np.arange(2, 12))).tolist()


def rms(entries: Entries, per_entry: Array) -> float:
    return float(np.sqrt(entries.mean(np.square(per_entry))))


def ndcg(listed: Iterable[T], wanted: Collection[T]) -> float:
    """NDCG@10 of a list, with gain 1 for each of the distinct `wanted`."""
    found = sum(discount for discount, item in zip(_DISCOUNTS, listed, strict=False) if item in wanted)
    return float(found / sum(_DISCOUNTS[: len(wanted)]))
