"""The observations as the methods see them: without empty rows and columns, and in units near one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solver.gauss_newton.span import FeatureSpan, ProjectedEntries, Spans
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
            ProjectedEntries(entries, self.spans) if self.confined else entries,
            self.values[chosen],
            self.spans,
        )

    def with_values(self, values: Array) -> "Sample":
        return replace(self, values=values)

    @property
    def confined(self) -> bool:
        """Whether features constrain either factor."""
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
        """The side with more unknowns."""
        return ROWS if self.dimensions[ROWS] >= self.dimensions[COLS] else COLS

    @collective_property
    def noise_edge(self) -> float:
        """The top singular value that independent noise of unit size would have at these entries."""
        return math.sqrt(self.density) * sum(math.sqrt(size) for size in self.dimensions)

    def unknowns(self, rank: int) -> int:
        """The dimension of the set of matrices of this rank."""
        return rank * (sum(self.dimensions) - rank)

    def degrees_of_freedom(self, rank: int) -> int:
        """How many entries a fit of this rank can match whatever they are. A row matches only its own."""
        return int(self._degrees_of_freedom[min(rank, len(self._degrees_of_freedom) - 1)])

    @collective_property
    def _degrees_of_freedom(self) -> Array:
        most = min(self.dimensions)
        ranks = np.arange(most + 1)
        counts = -ranks * ranks
        for side, span in enumerate(self.spans):
            degrees = np.minimum(self.free_degrees(side), most)
            histogram = self.entries.across(side, np.bincount(degrees, minlength=most + 1))
            counts[1:] += np.cumsum(histogram.sum() - histogram.cumsum()[:-1])
            counts += 0 if span is None else span.width * ranks
        return np.maximum.accumulate(counts)

    def free_degrees(self, side: int) -> Array:
        """The degrees of the rows or columns that no features confine."""
        span = self.spans[side]
        return self.entries.degrees[side][slice(None) if span is None else span.free]

    def oversampling(self, rank: int) -> float:
        """Entries per degree of freedom."""
        return self.entries.count / max(self.degrees_of_freedom(max(rank, 1)), 1)

    def is_barely_determined(self, rank: int) -> bool:
        """Whether the entries could determine a matrix of this rank, but with little to spare."""
        return 1 <= self.oversampling(rank) < 3

    def project(self, side: int, factor: Array) -> Array:
        span = self.spans[side]
        return factor if span is None else span.project(factor)

    def predict(self, factors: Pair) -> Array:
        return self.entries.dots(*factors) if factors[0].shape[1] else np.zeros(len(self.entries))

    def fill_empty(self, side: int, factor: Array) -> Array:
        """Give the mean factor to the rows or columns that neither entries nor features determine."""
        empty, span = self.entries.degrees[side] == 0, self.spans[side]
        if span is not None:
            empty &= np.isin(np.arange(len(empty)), span.free)
        return np.where(empty[:, None], self.mean_factor(side, factor), factor)

    def mean_factor(self, side: int, factor: Array) -> Array:
        return self.entries.across(side, self.entries.degrees[side] @ factor) / self.entries.count


class Normalisation:
    """Makes a problem's `sample`, and converts factors between the two. `kept` indices have entries."""

    def __init__(self, problem: Problem, use_features: bool) -> None:
        self.problem = problem
        whole = Entries.of(problem)
        seen = [degrees > 0 for degrees in whole.degrees]
        self.kept = np.flatnonzero(seen[ROWS]), np.flatnonzero(seen[COLS])
        rows, cols = ((np.cumsum(seen[side], dtype=np.int32) - 1)[whole.index(side)] for side in SIDES)
        entries = Entries(rows, cols, (len(self.kept[ROWS]), len(self.kept[COLS])), problem.comm)

        peak = max(problem.comm.all_gather(float(np.abs(problem.values).max(initial=0))))
        # A power of four rescales the values and both factors without rounding.
        self.unit = 4.0 ** round(math.log(peak, 4)) if peak > 1e-300 else 1.0
        spans = [
            FeatureSpan(entries, side, features, self.kept[side]) if use_features and features else None
            for side, features in enumerate(problem.features)
        ]
        row_span, col_span = (span if span and span.width else None for span in spans)
        if row_span or col_span:
            entries = ProjectedEntries(entries, (row_span, col_span))
        self.sample = Sample(entries, problem.values / self.unit, (row_span, col_span))

    def to_sample(self, side: int, factor: Array) -> Array:
        return np.asarray(factor[self.kept[side]] / math.sqrt(self.unit), np.float64)

    def to_problem(self, side: int, factor: Array) -> Array:
        """Indices without entries get the factor that their features imply, or else the mean one."""
        sample, span, features = self.sample, self.sample.spans[side], self.problem.features[side]
        whole = np.tile(sample.mean_factor(side, factor), (self.problem.shape[side], 1))
        if span and features:
            np.copyto(whole, span.extend(factor), where=features.known()[:, None])
        whole[self.kept[side]] = factor
        return np.asarray(whole * math.sqrt(self.unit))

    def scatter(self, side: int, factor: Array) -> Array:
        """`factor` at the problem's indices, with zeros for those that have no entries."""
        whole = np.zeros((self.problem.shape[side], *factor.shape[1:]), factor.dtype)
        whole[self.kept[side]] = factor
        return whole
