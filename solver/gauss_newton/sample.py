"""The observations as the methods see them: without empty lines, and in units near one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solver.gauss_newton.span import Confined, Span, Spans
from solver.linalg.communicator import collective_property
from solver.linalg.entries import Entries
from solver.problem import Problem
from solver.types import COLS, ROWS, SIDES, Array, Pair


@dataclass(frozen=True)
class Sample:
    entries: Entries
    values: Array
    spans: Spans = (None, None)

    def take(self, chosen: Array) -> "Sample":
        entries = self.entries.take(chosen)
        return Sample(
            Confined(entries, self.spans) if self.confined else entries, self.values[chosen], self.spans
        )

    def with_values(self, values: Array) -> "Sample":
        return replace(self, values=values)

    @property
    def confined(self) -> bool:
        return any(self.spans)

    @collective_property
    def density(self) -> float:
        return self.entries.count / math.prod(self.entries.whole_shape)

    @collective_property
    def dimensions(self) -> tuple[int, int]:
        """How many numbers one column of each factor holds."""
        rows, cols = (
            size if span is None else span.width + span.free_count
            for size, span in zip(self.entries.whole_shape, self.spans, strict=True)
        )
        return rows, cols

    @property
    def tall(self) -> int:
        return ROWS if self.dimensions[ROWS] >= self.dimensions[COLS] else COLS

    @collective_property
    def noise_edge(self) -> float:
        """The top singular value that independent noise of unit size would have at these entries."""
        return math.sqrt(self.density) * sum(math.sqrt(size) for size in self.dimensions)

    def unknowns(self, rank: int) -> int:
        """Degrees of freedom of a matrix of this rank."""
        return rank * (sum(self.dimensions) - rank)

    def absorbed(self, rank: int) -> int:
        """How many entries a fit of this rank can match whatever they are. A line absorbs at most its own."""
        return int(self._absorbed[min(rank, len(self._absorbed) - 1)])

    @collective_property
    def _absorbed(self) -> Array:
        most = min(self.dimensions)
        ranks = np.arange(most + 1)
        counts = -ranks * ranks
        for side, span in enumerate(self.spans):
            degrees = self.entries.degrees[side][slice(None) if span is None else span.free]
            lines = self.entries.across(side, np.bincount(np.minimum(degrees, most), minlength=most + 1))
            counts[1:] += np.cumsum(lines.sum() - lines.cumsum()[:-1])
            counts += 0 if span is None else span.width * ranks
        return np.maximum.accumulate(counts)

    def oversampling(self, rank: int) -> float:
        return self.entries.count / max(self.absorbed(max(rank, 1)), 1)

    def is_tight(self, rank: int) -> bool:
        """Whether the entries could determine a matrix of this rank, but with little to spare."""
        return 1 <= self.oversampling(rank) < 3

    def project(self, side: int, table: Array) -> Array:
        span = self.spans[side]
        return table if span is None else span.project(table)

    def predict(self, factors: Pair) -> Array:
        return self.entries.dots(*factors) if factors[0].shape[1] else np.zeros(len(self.entries))

    def fill_unseen(self, side: int, table: Array) -> Array:
        """Give the typical line's factor to lines that neither entries nor features determine."""
        unseen, span = self.entries.degrees[side] == 0, self.spans[side]
        if span is not None:
            unseen &= np.isin(np.arange(len(unseen)), span.free)
        return np.where(unseen[:, None], self.typical(side, table), table)

    def typical(self, side: int, table: Array) -> Array:
        return self.entries.across(side, self.entries.degrees[side] @ table) / self.entries.count


class Frame:
    """Carries tables between a problem's own lines and units and those of its `sample`."""

    def __init__(self, problem: Problem, use_features: bool) -> None:
        self.problem = problem
        whole = Entries.of(problem)
        seen = [degrees > 0 for degrees in whole.degrees]
        self.lines = np.flatnonzero(seen[ROWS]), np.flatnonzero(seen[COLS])
        rows, cols = ((np.cumsum(seen[side], dtype=np.int32) - 1)[whole.index(side)] for side in SIDES)
        entries = Entries(rows, cols, (len(self.lines[ROWS]), len(self.lines[COLS])), problem.comm)

        peak = max(problem.comm.all_gather(float(np.abs(problem.values).max(initial=0))))
        # A power of four rescales the values and both factors without rounding.
        self.unit = 4.0 ** round(math.log(peak, 4)) if peak > 1e-300 else 1.0
        spans = [
            Span(entries, side, features, self.lines[side]) if use_features and features else None
            for side, features in enumerate(problem.features)
        ]
        row_span, col_span = (span if span and span.width else None for span in spans)
        if row_span or col_span:
            entries = Confined(entries, (row_span, col_span))
        self.sample = Sample(entries, problem.values / self.unit, (row_span, col_span))

    def inward(self, side: int, factor: Array) -> Array:
        return np.asarray(factor[self.lines[side]] / math.sqrt(self.unit), np.float64)

    def outward(self, side: int, factor: Array) -> Array:
        """Lines without entries get what their features say, or else the typical line's factor."""
        sample, span, features = self.sample, self.sample.spans[side], self.problem.features[side]
        whole = np.tile(sample.typical(side, factor), (self.problem.shape[side], 1))
        if span and features:
            np.copyto(whole, span.extend(factor), where=features.known()[:, None])
        whole[self.lines[side]] = factor
        return np.asarray(whole * math.sqrt(self.unit))

    def spread(self, side: int, table: Array) -> Array:
        """`table` on the problem's lines, with zeros for those that have no entries."""
        whole = np.zeros((self.problem.shape[side], *table.shape[1:]), table.dtype)
        whole[self.lines[side]] = table
        return whole
