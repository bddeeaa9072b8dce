"""The append-only storage that the views of one event log share. A view reads only up to its own length."""

import threading
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from service.store import EventTable, positions
from solver.types import Array

_REMEMBERED = 2**17
_FEW = 64
_SPARE = 4096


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


class EventColumns:
    """An `EventTable` that grows. Hold `lock` to append."""

    def __init__(self, table: EventTable) -> None:
        """`table` has sorted ids and types."""
        self.vocabularies = (Vocabulary(table.users), Vocabulary(table.items), Vocabulary(table.types))
        self.arrays = [table.rows, table.cols, table.type_codes, table.values, table.times]
        self.length = len(table)
        self.lock = threading.Lock()
        self._capacity = 0

    def append_rows(self, rows: Sequence[Sequence[Any]]) -> None:
        users, items, types = self.vocabularies
        self._reserve(len(rows))
        row_array, cols, type_codes, values, times = self.arrays
        for at, (user, item, value, time, event) in enumerate(rows, self.length):
            row_array[at], cols[at], type_codes[at] = users.add(user), items.add(item), types.add(event)
            values[at] = np.nan if value is None else value
            times[at] = np.nan if time is None else time
        self.length += len(rows)

    def append_table(self, table: EventTable) -> None:
        coded = ((table.users, table.rows), (table.items, table.cols), (table.types, table.type_codes))
        codes = [
            known.add_all(names)[at] for known, (names, at) in zip(self.vocabularies, coded, strict=True)
        ]
        self._reserve(len(table))
        for array, new in zip(self.arrays, (*codes, table.values, table.times), strict=True):
            array[self.length : self.length + len(table)] = new
        self.length += len(table)

    def _reserve(self, more: int) -> None:
        if self.length + more > self._capacity:
            # Pages that are not written yet take no memory.
            self._capacity = 2 * (self.length + more) + _SPARE
            for at, array in enumerate(self.arrays):
                grown = np.empty(self._capacity, array.dtype)
                grown[: self.length] = array[: self.length]
                self.arrays[at] = grown
