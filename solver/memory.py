"""How much memory a fit takes, and how high an automatic rank may go in the memory that there is."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from solver.gauss_newton.method import load_method
from solver.gauss_newton.span import DENSE_CELLS
from solver.kernels.machine import usable_memory
from solver.kernels.threads import get_threads
from solver.linalg.entries import most_column_sums
from solver.options import Options
from solver.problem import Problem
from solver.variational.settings import SETTINGS

BYTES_PER_ENTRY = 160
SCORER_BYTES = 180_000_000
"""For the examples that the ranking's scorer is fitted on, at their most."""
SPARE_SHARE = 0.5
"""Of the memory that the lowest rank leaves free, a higher one may take this much. Redis may be next door."""

_limit: ContextVar[int | None] = ContextVar("memory_limit", default=None)


@contextmanager
def memory_limit(limit: int | None) -> Iterator[None]:
    """Within the block, fits and estimates in this thread count on so many bytes, not on the machine's."""
    token = _limit.set(limit)
    try:
        yield
    finally:
        _limit.reset(token)


@dataclass(frozen=True)
class FitSize:
    """What a fit's memory depends on, its rank aside. `entries` counts events too."""

    shape: tuple[int, int]
    entries: int
    method: str
    feature_widths: tuple[int, int]

    def peak(self, rank: int) -> int:
        """An upper estimate, in bytes. It never grows with rows times columns."""
        (rows, cols), threads = self.shape, get_threads()
        block = 4 * (rank + 2) ** 2 * (1 if self.method == "auto" else 4)
        # The columns hold more copies of their blocks: the inverse, the best state so far, and partial sums.
        blocks = block * (rows + 2 * cols)
        partial_sums = min(threads, most_column_sums(self.entries, cols)) * cols * (2 * (rank + 4) ** 2 + 200)
        # A column also has its neighbours and its sequence factors.
        embeddings = 1500 * rows + 4500 * cols
        # Each thread that scores the ranking has its own candidates and its own copy of the trends.
        scoring = min(threads, self.entries // 1000) * (1_000_000 + 100 * cols)
        return (
            BYTES_PER_ENTRY * self.entries
            + min(SCORER_BYTES, 10_000 * self.entries)
            + blocks
            + partial_sums
            + embeddings
            + scoring
            + sum(map(self._for_features, self.shape, self.feature_widths))
        )

    def _for_features(self, count: int, width: int) -> int:
        narrowed = 32 * count * min(width, 256) + 2048 * width
        if self.method == "auto" or not load_method(self.method).uses_features:
            return narrowed
        # `FeatureSpan` diagonalises their Gram matrix, and makes them dense unless they are too many.
        return narrowed + 64 * width**2 + 24 * min(count * width, DENSE_CELLS)

    def affordable_ranks(self) -> list[int]:
        """Those of the automatic ranks that there is memory for, and always the lowest."""
        least = self.peak(SETTINGS.ranks[0])
        budget = least + SPARE_SHARE * max((_limit.get() or usable_memory()) - least, 0)
        return [rank for rank in SETTINGS.ranks if self.peak(rank) <= budget]


def estimate_memory(
    shape: tuple[int, int], entries: int, options: Options, feature_widths: tuple[int, int] = (0, 0)
) -> int:
    """A fit's peak in bytes. An automatic rank counts as the highest that data and memory can support."""
    size = FitSize(shape, entries, options.method, feature_widths)
    if options.rank != "auto":
        return size.peak(options.rank)
    ranks = [min(rank, *shape) for rank in size.affordable_ranks()]
    return size.peak(max([rank for rank in ranks if rank * sum(shape) <= entries] or ranks[:1]))


def rank_limit(problem: Problem, options: Options) -> int | None:
    """The highest automatic rank that every shard has memory for. None if memory sets no limit."""
    if options.rank != "auto":
        return None
    entries = len(problem.values) + (len(problem.events.rows) if problem.events else 0)
    row_width, col_width = (features.matrix.shape[1] if features else 0 for features in problem.features)
    size = FitSize(problem.shape, entries, options.method, (row_width, col_width))
    limits, row_counts = zip(
        *problem.comm.all_gather((size.affordable_ranks()[-1], size.shape[0])), strict=True
    )
    limit: int = min(limits)
    return limit if limit < min(SETTINGS.ranks[-1], sum(row_counts), size.shape[1]) else None
