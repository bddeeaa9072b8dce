"""A model's ids."""

import itertools
from collections.abc import Iterable

import numpy as np
import polars as pl

from solver.types import Array

_IDS_AT_ONCE = 4096


class Ids:
    """Distinct ids, looked up either way."""

    def __init__(self, series: pl.Series) -> None:
        self.series = series
        self.names: list[str] = []
        self.index: dict[str, int] = {}
        # One call for all of them would hold the GIL, and so block every request, until it ended.
        for start in range(0, len(series), _IDS_AT_ONCE):
            part = series[start : start + _IDS_AT_ONCE].to_list()
            self.names += part
            self.index.update(zip(part, itertools.count(start)))

    def __len__(self) -> int:
        return len(self.names)

    def find(self, names: Iterable[str]) -> Array:
        """Each one's index, or -1."""
        find = self.index.get
        return np.array([find(name, -1) for name in names], np.int32)
