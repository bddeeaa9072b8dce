"""The features f that an embedding's prior mean is regressed on.

Besides its given features, a row has *pattern features*: its log degree, and the sum of the *codes* of
the columns that it rated, over the root of its degree. A column's code is its part in the leading singular
vectors of who rated what. The same holds for columns. The sum is the implicit term of SVD++.

References
----------
Koren (2008). Factorization meets the neighborhood. KDD.
"""

from dataclasses import dataclass

import numpy as np

from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.linalg.svd import sparse_svd
from solver.model.features import FeatureBasis, fit_basis
from solver.problem import Problem
from solver.types import COLS, ROWS, Array
from solver.variational.settings import SETTINGS


@dataclass(frozen=True)
class GivenFeatures:
    """One side's given features, expanded to a `design`."""

    basis: FeatureBasis
    design: Array
    known: Array


@dataclass(frozen=True)
class PriorFeatures:
    """`matrix` holds 1, the log degree, the summed codes and the given features, in that order.

    The log degree and the summed codes are `(raw - offset) * gain`.
    """

    matrix: Array
    groups: Array
    codes: Array
    offset: Array
    gain: Array


def given_features(problem: Problem, entries: Entries) -> tuple[GivenFeatures | None, GivenFeatures | None]:
    def one(side: int) -> GivenFeatures | None:
        features = problem.features[side]
        basis = fit_basis(features, entries.comm_of(side))
        if features is None or basis is None:
            return None
        return GivenFeatures(basis, basis.expand(features).astype(np.float32), features.known())

    return one(ROWS), one(COLS)


def pattern_axes(entries: Entries, seed: int) -> Array:
    """The columns' codes: the leading singular vectors of the matrix with 1 at every entry."""
    rank, ones = min(SETTINGS.pattern_rank, *entries.whole_shape), np.ones(len(entries), np.float32)
    return sparse_svd(entries, ones, rank, seed=seed, passes=3, dtype=np.float32)[2]


def prior_features(
    entries: Entries, axes: Array, given: tuple[GivenFeatures | None, GivenFeatures | None]
) -> tuple[PriorFeatures, PriorFeatures]:
    row_codes = entries.product(ROWS, None, axes)
    lengths = np.sqrt(entries.across(ROWS, np.square(row_codes).sum(axis=0)))
    row_codes = row_codes / np.maximum(lengths, 1e-3 * lengths.max() + 1e-20)
    return _of_side(entries, ROWS, axes, given[ROWS]), _of_side(entries, COLS, row_codes, given[COLS])


def _of_side(entries: Entries, side: int, codes: Array, own: GivenFeatures | None) -> PriorFeatures:
    comm = entries.comm_of(side)
    groups = np.r_[1, 2 + np.searchsorted(SETTINGS.pattern_bands, np.arange(codes.shape[1]), "right")]
    rated = entries.degrees[side] > 0
    degrees = np.maximum(entries.degrees[side], 1).astype(np.float32)[:, None]
    raw = np.hstack([np.log(degrees), entries.product(side, None, codes) / np.sqrt(degrees)])

    count, chosen = max(total(comm, rated.sum()), 1), rated.astype(np.float32)
    offset = comm.all_reduce(chosen @ raw) / count
    size = comm.all_reduce(np.einsum("i,ia,ia->a", chosen, raw, raw)) / count
    raw -= offset
    variance = np.bincount(groups, comm.all_reduce(np.einsum("i,ia,ia->a", chosen, raw, raw)) / count)
    # A group that barely varies, as when every entry is observed, holds only rounding error.
    varies = variance > 1e-6 * np.bincount(groups, size) + 1e-12
    gain = (varies / np.sqrt(np.maximum(variance, 1e-12)))[groups].astype(np.float32)
    raw *= gain
    parts, groups = [np.ones_like(degrees), raw], np.r_[0, groups]
    if own is not None:
        parts, groups = [*parts, own.design], np.r_[groups, groups[-1] + 1 + own.basis.groups]
    return PriorFeatures(np.hstack(parts), groups, codes, offset, gain)
