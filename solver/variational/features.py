"""The features f that a line's prior mean is regressed on.

Besides the given features, a line is described by its pattern: its log degree, and the sum of the other
side's *marks* over its entries, divided by the root of its degree. Marks are the leading singular
vectors of who rated what, and the other side's given features.
"""

from dataclasses import dataclass

import numpy as np

from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.linalg.svd import truncated_svd
from solver.model.features import FeatureBasis, fit_basis
from solver.problem import Problem
from solver.types import COLS, ROWS, SIDES, Array, Pair

PATTERN_RANK = 32
PATTERN_BANDS = (4, 12)
"""Singular vectors are trusted in three bands, split here, each with a ridge of its own."""
DEGREE_POWER = -0.35
MOST_CROSSED = 32


@dataclass(frozen=True)
class Given:
    """One side's given features, as a design with a line for each index."""

    basis: FeatureBasis
    design: Array
    known: Array


@dataclass(frozen=True)
class Descriptors:
    """`table` holds 1, the log degree, the pattern and the given features, in that order.

    The log degree and the pattern are `(raw - offset) * gain`.
    """

    table: Array
    groups: Array
    marks: Array
    offset: Array
    gain: Array


def given_features(problem: Problem, entries: Entries) -> tuple[Given | None, Given | None]:
    def one(side: int) -> Given | None:
        features = problem.features[side]
        basis = fit_basis(features, entries.sharing(side))
        if features is None or basis is None:
            return None
        return Given(basis, basis.expand(features).astype(np.float32), features.known())

    return one(ROWS), one(COLS)


def pattern_axes(entries: Entries, seed: int) -> Array:
    """The columns' leading singular vectors of the pattern, with busy lines scaled down."""
    row_scale, col_scale = _scales(entries)
    rank = min(PATTERN_RANK, *entries.whole_shape)
    weights = entries.dots(row_scale, col_scale)
    return truncated_svd(entries, weights, rank, seed=seed, passes=3, dtype=np.float32)[2]


def describe(
    entries: Entries, axes: Array, given: tuple[Given | None, Given | None]
) -> tuple[Descriptors, Descriptors]:
    row_scale, col_scale = _scales(entries)
    col_marks = axes * col_scale
    row_axes = entries.product(ROWS, None, col_marks) * row_scale
    lengths = np.sqrt(entries.across(ROWS, np.square(row_axes).sum(axis=0)))
    row_marks = row_axes * row_scale / np.maximum(lengths, 1e-3 * lengths.max() + 1e-20)
    return _describe(entries, ROWS, col_marks, given), _describe(entries, COLS, row_marks, given)


def _scales(entries: Entries) -> Pair:
    rows, cols = ((np.maximum(entries.degrees[side], 1) ** DEGREE_POWER).astype(np.float32) for side in SIDES)
    return rows[:, None], cols[:, None]


def _describe(
    entries: Entries, side: int, marks: Array, given: tuple[Given | None, Given | None]
) -> Descriptors:
    own, other, comm = given[side], given[1 - side], entries.sharing(side)
    groups = np.r_[1, 2 + np.searchsorted(PATTERN_BANDS, np.arange(marks.shape[1]), "right")]
    if other is not None:
        crossed = other.design[:, :MOST_CROSSED]
        marks, groups = np.hstack([marks, crossed]), np.r_[groups, np.full(crossed.shape[1], groups[-1] + 1)]
    rated, degrees = (
        entries.degrees[side] > 0,
        np.maximum(entries.degrees[side], 1).astype(np.float32)[:, None],
    )
    raw = np.hstack([np.log(degrees), entries.product(side, None, marks) / np.sqrt(degrees)])

    count, chosen = max(total(comm, rated.sum()), 1), rated.astype(np.float32)
    offset, size = (
        comm.all_reduce(chosen @ raw) / count,
        comm.all_reduce(np.einsum("i,ia,ia->a", chosen, raw, raw)) / count,
    )
    raw -= offset
    power = np.bincount(groups, comm.all_reduce(np.einsum("i,ia,ia->a", chosen, raw, raw)) / count)
    # A group that barely varies, as when every entry is observed, holds only rounding error.
    varies = power > 1e-6 * np.bincount(groups, size) + 1e-12
    gain = (varies / np.sqrt(np.maximum(power, 1e-12)))[groups].astype(np.float32)
    raw *= gain
    parts, groups = [np.ones_like(degrees), raw], np.r_[0, groups]
    if own is not None:
        parts, groups = [*parts, own.design], np.r_[groups, groups[-1] + 1 + own.basis.groups]
    return Descriptors(np.hstack(parts), groups, marks, offset, gain)
