"""The append-only storage that the views of one event log share. A view reads only up to its own length."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from service.serving.vocabulary import Vocabulary
from service.store import EventTable

_SPARE = 4096


class EventColumns:
    """An `EventTable` that grows. Hold `lock` to append."""

    def __init__(self, table: EventTable) -> None:
        self.vocabularies = (Vocabulary(table.users), Vocabulary(table.items), Vocabulary(table.types))
        self.arrays = [table.rows, table.cols, table.type_codes, table.values, table.times]
        self.length = len(table)
        self.lock = threading.Lock()
        self._capacity = -1
        self._reserve(0)  # Now, so that the first write does not have to copy the log.

    def has_room(self, more: int) -> bool:
        return self.length + more <= self._capacity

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
        if not self.has_room(more):
            # Pages that are not written yet take no memory.
            self._capacity = 2 * (self.length + more) + _SPARE
            for at, array in enumerate(self.arrays):
                grown = np.empty(self._capacity, array.dtype)
                grown[: self.length] = array[: self.length]
                self.arrays[at] = grown
