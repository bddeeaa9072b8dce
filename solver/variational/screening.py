"""Decides which entries are gross errors."""

from dataclasses import dataclass

import numpy as np

from solver.evaluation.scale import Scale
from solver.linalg.communicator import Communicator
from solver.options import Options
from solver.types import Array

OFF_SCALE_LIMIT = 3.0
ANYWHERE_LIMIT = 5.0


@dataclass(frozen=True)
class Screen:
    """A grade on a discrete scale is always believed. One off the scale, or any continuous value, is set
    aside while it lies too many standard deviations from the fit. A `share` sets aside the worst instead.
    """

    share: float | None
    discrete: bool

    @classmethod
    def of(cls, options: Options, scale: Scale, entries: int) -> "Screen":
        count = options.outlier_count(entries)
        return cls(None if count is None else count / entries, scale.discrete)

    def is_idle(self, off_scale: int) -> bool:
        """Whether nothing can be set aside, given how many entries are off the scale."""
        return self.share == 0 or (self.share is None and self.discrete and not off_scale)

    def suspects(self, residuals: Array, variances: Array, on_scale: Array, comm: Communicator) -> Array:
        if self.share is not None:
            return _worst(np.abs(residuals), self.share, comm)
        limits = np.where(on_scale, np.inf if self.discrete else ANYWHERE_LIMIT**2, OFF_SCALE_LIMIT**2)
        return np.asarray(np.square(residuals) > limits * variances)


def _worst(sizes: Array, share: float, comm: Communicator) -> Array:
    """Mark the largest `share` of the whole team's `sizes`."""
    count = round(share * sum(comm.all_gather(len(sizes))))
    own = np.argsort(-sizes, kind="stable")[:count]
    parts = comm.all_gather(sizes[own])
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    winners = owners[np.argsort(-np.concatenate(parts), kind="stable")[:count]]
    marked = np.zeros(len(sizes), bool)
    marked[own[: np.count_nonzero(winners == comm.shard)]] = True
    return marked
