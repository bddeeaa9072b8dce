"""Measures of error and of ranking quality."""

import numpy as np

from solver.linalg.entries import Entries
from solver.types import Array

_DISCOUNTS = 1 / np.log2(np.arange(2, 12))


def rms(entries: Entries, per_entry: Array) -> float:
    return float(np.sqrt(entries.mean(np.square(per_entry))))


def ndcg(listed: Array, liked: Array) -> float:
    """NDCG@10 of a list, with gain 1 for each of the `liked`."""
    hits = (listed[:10, None] == liked).any(axis=1)
    return float(_DISCOUNTS[: len(hits)] @ hits / _DISCOUNTS[: len(liked)].sum())
