"""Look-ups of ids, for ratings and events that are held in memory."""

from bisect import bisect_left

import numpy as np
import polars as pl

from service.store import positions
from solver.types import Array

_REMEMBERED = 2**17
_FEW = 64


class Vocabulary:
    """Numbers names in order of appearance, after a sorted list of them. A name's code never changes."""

    def __init__(self, known: pl.Series) -> None:
        self._sorted = known
        self._added: list[str] = []
        self._added_codes: dict[str, int] = {}
        self._looked_up: dict[str, int] = {}
        self._series = known

    def __len__(self) -> int:
        return len(self._sorted) + len(self._added)

    def find(self, name: str) -> int:
        """Its code, or -1."""
        code = self._added_codes.get(name)
        if code is None and (code := self._looked_up.get(name)) is None:
            # Searching the sorted names spares a dictionary of all of them, which is slow to build and large.
            at = bisect_left(self._sorted, name)
            code = at if at < len(self._sorted) and self._sorted[at] == name else -1
            if len(self._looked_up) >= _REMEMBERED:
                self._looked_up = {}
            self._looked_up[name] = code
        return code

    def add(self, name: str) -> int:
        """Its code, which is new if the name is."""
        if (code := self.find(name)) < 0:
            code = len(self)
            self._added.append(name)
            self._added_codes[name] = code
        return code

    def add_all(self, names: pl.Series) -> Array:
        few = len(names) <= max(_FEW, len(self._sorted) // 1000)
        codes = np.full(len(names), -1, np.int32) if few else positions(names, self._sorted).copy()
        others = np.flatnonzero(codes < 0)
        codes[others] = [self.add(name) for name in names.gather(others).to_list()]
        return codes

    def first(self, count: int) -> pl.Series:
        """The names with the codes below `count`."""
        series = self._series
        if len(series) < count:
            added = self._added[len(series) - len(self._sorted) :]
            series = pl.concat([series, pl.Series(series.name, added, pl.String)], rechunk=False)
            series = self._series = series.rechunk() if series.n_chunks() > _FEW else series
        return series if len(series) == count else series.head(count)
