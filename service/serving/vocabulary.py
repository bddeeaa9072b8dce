"""Look-ups of ids, for ratings and events that are held in memory."""

import itertools
from bisect import bisect_left
from functools import cached_property

import numpy as np
import polars as pl

from service.store import positions
from solver.types import Array

_REMEMBERED = 2**17
_FEW = 64


class Vocabulary:
    """Gives names codes in order of appearance, which never change. Quickest to make if they come sorted."""

    def __init__(self, known: pl.Series) -> None:
        descents = (known[1:] < known[:-1]).arg_true()
        self._sorted = known.head(descents[0] + 1) if len(descents) else known
        self._added: list[str] = known[len(self._sorted) :].to_list()
        self._added_codes = dict(zip(self._added, itertools.count(len(self._sorted))))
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

    def names_of(self, codes: Array) -> list[str]:
        """For a few codes, this is far quicker than gathering from a series."""
        known, added = self._sorted_list, self._added
        return [known[code] if code < len(known) else added[code - len(known)] for code in codes.tolist()]

    def name_of(self, code: int) -> str:
        return self._sorted_list[code] if code < len(self._sorted) else self._added[code - len(self._sorted)]

    @cached_property
    def _sorted_list(self) -> list[str]:
        return self._sorted.to_list()

    def first(self, count: int) -> pl.Series:
        """The names with the codes below `count`."""
        series = self._series
        if len(series) < count:
            added = self._added[len(series) - len(self._sorted) :]
            series = pl.concat([series, pl.Series(series.name, added, pl.String)], rechunk=False)
            series = self._series = series.rechunk() if series.n_chunks() > _FEW else series
        return series if len(series) == count else series.head(count)
