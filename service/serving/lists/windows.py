"""Each item's count of interactions in a window of time that only moves forwards."""

import numpy as np

from solver.types import Array

_UNSORTED = 4096


class Window:
    """An update takes time in proportion to what enters or leaves, and not to what the window holds."""

    def __init__(self, seconds: float) -> None:
        """An infinite window also counts the interactions that have no clock."""
        self.seconds, self.start, self.counts = seconds, -np.inf, np.zeros(0)
        self._sorted = self._recent = np.zeros((3, 0))
        """Rows of times, columns and changes, kept so that they can be taken back."""

    def update(self, times: Array, cols: Array, changes: Array, end: float, items: int) -> None:
        """Move the window's end, and count these: a change is 1, or -1 for an interaction that is gone."""
        self.counts = np.pad(self.counts, (0, items - len(self.counts)))
        if self.seconds == np.inf:
            self.counts += np.bincount(cols, changes, items)
            return
        self.start = end - self.seconds
        inside = np.flatnonzero((times > self.start) & (times <= end))
        self.counts += np.bincount(cols[inside], changes[inside], items)
        recent = np.c_[self._recent, np.array([times[inside], cols[inside], changes[inside]])]
        passed, expired = self._sorted[0].searchsorted(self.start, "right"), recent[0] <= self.start
        _, gone, amounts = np.c_[self._sorted[:, :passed], recent[:, expired]]
        np.subtract.at(self.counts, gone.astype(np.intp), amounts)
        self._sorted, self._recent = self._sorted[:, passed:], recent[:, ~expired]
        if self._recent.shape[1] > _UNSORTED:
            joined = np.c_[self._sorted, self._recent]
            self._sorted, self._recent = (
                joined.take(joined[0].argsort(kind="stable"), axis=1),
                np.zeros((3, 0)),
            )
