"""Turns given features, in any units and of any width, into a small dense design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from solver.linalg.communicator import Communicator, total
from solver.linalg.entries import Entries
from solver.linalg.svd import sparse_svd
from solver.problem import Features
from solver.types import Array

WIDEST = 128
"""Past this, the widest groups of features are replaced by their leading principal directions."""
KNOTS = 8
MOST_SPLINES = 8
UNLIMITED = 1e100


@dataclass(frozen=True)
class FeatureBasis:
    """An affine map of the raw features, of linear splines in some, and of an indicator for having none."""

    spline_columns: Array
    knots: Array
    matrix: Array
    offset: Array
    groups: Array
    limit: Array
    """A bound on each output, from the fitted data. An extreme value posted later is clipped to it."""

    def expand(self, features: Features | None, count: int = 1) -> Array:
        if features is None:
            features = Features(np.zeros((count, self.raw_width)), np.zeros(count, bool))
        known, raw = features.known(), self.raw_width
        design = features.matrix @ self.matrix[:raw]
        design -= self.offset
        if len(self.spline_columns):
            design += _splines(features.matrix, self.spline_columns, self.knots) @ self.matrix[raw:-1]
        design[~known] = self.matrix[-1]
        return np.asarray(np.clip(design, -self.limit, self.limit, out=design))

    @property
    def raw_width(self) -> int:
        return len(self.matrix) - self.knots.size - 1

    def resembles(self, other: "FeatureBasis") -> bool:
        """Whether weights learned on `other` still mean the same here."""
        if self.matrix.shape != other.matrix.shape or not np.array_equal(self.groups, other.groups):
            return False
        return bool(np.allclose(self.matrix, other.matrix, 0.1, 0.02 * np.median(np.abs(self.matrix).max(0))))


@dataclass(frozen=True)
class FeatureMap:
    """Predicts an embedding from features alone."""

    basis: FeatureBasis
    weights: Array
    intercept: Array

    def __call__(self, features: Features | None) -> Array:
        return np.asarray(self.basis.expand(features) @ self.weights + self.intercept)


def fit_basis(features: Features | None, comm: Communicator, *, linear: bool = False) -> FeatureBasis | None:
    """Return None when no feature varies. `linear` keeps to the features' affine span."""
    if features is None:
        return None
    known = features.known()
    raw, count = features.matrix if known.all() else features.matrix[known], total(comm, known.sum())
    if count < 2:
        return None
    labels = np.zeros(raw.shape[1], int) if features.groups is None else features.groups
    groups = np.unique(labels, return_inverse=True)[1]
    mean, deviation, nonzero = _moments(raw, count, comm)
    varies = deviation > 1e-9 * np.abs(mean)
    # A mostly empty column is scaled by its typical entry, so that a rare tag stays a small signal.
    size = np.where(
        nonzero > 0.5, deviation, np.hypot(mean, deviation) / np.sqrt(np.maximum(nonzero, 1e-300))
    )
    scaling = np.where(varies, 1 / np.where(varies, size, 1), 0)
    blocks = _blocks(raw, scaling, groups, varies, comm)
    if not blocks:
        return None

    alone = varies & (nonzero > 0.5) & (np.bincount(groups)[groups] <= 2) & (not linear)
    spline_columns, knots = _choose_knots(raw, np.flatnonzero(alone), comm)
    widths = [block.shape[1] for block in blocks] + [KNOTS] * len(spline_columns)
    any_absent = total(comm, len(known)) > count and not linear
    matrix = sp.block_diag([np.hstack(blocks), np.eye(knots.size), np.ones((1, int(any_absent)))]).toarray()
    output_groups = np.repeat(np.arange(len(widths) + 1), [*widths, int(any_absent)])
    width = len(output_groups)
    basis = FeatureBasis(
        spline_columns, knots, matrix, np.zeros(width), output_groups, np.full(width, UNLIMITED)
    )

    design = basis.expand(Features(raw))
    offset = comm.all_reduce(design.sum(axis=0)) / count
    design -= offset
    variance = np.bincount(output_groups, comm.all_reduce(np.einsum("ia,ia->a", design, design)) / count)
    gain = 1 / np.sqrt(np.maximum(variance, 0.1))[output_groups]
    limit = basis.limit
    if not linear:
        limit = 1.5 * gain * np.max(comm.all_gather(np.abs(design).max(axis=0, initial=1.0)), axis=0)
    return replace(basis, matrix=matrix * gain, offset=offset * gain, limit=limit)


def regress(
    basis: FeatureBasis, design: Array, embeddings: Array, weights: Array, comm: Communicator
) -> FeatureMap:
    """Weighted ridge regression on `design`, with the ridge chosen by generalised cross-validation."""
    mass = max(total(comm, weights.sum()), 1e-300)
    count = max(mass**2 / max(total(comm, np.square(weights).sum()), 1e-300), 2.0)
    x_mean, y_mean = (comm.all_reduce(weights @ matrix) / mass for matrix in (design, embeddings))
    root = np.sqrt(weights / mass)[:, None]
    x, y = root * (design - x_mean), root * (embeddings - y_mean)
    eigenvalues, axes = np.linalg.eigh(comm.all_reduce(x.T @ x))
    usable = eigenvalues > max(1e-13 * eigenvalues[-1], 1e-20)
    eigenvalues, axes = eigenvalues[usable], axes[:, usable]
    projected = axes.T @ comm.all_reduce(x.T @ y)
    explained, energy = np.square(projected).sum(axis=1) / eigenvalues, total(comm, np.square(y).sum())

    def generalised_error(ridge: float) -> float:
        kept = eigenvalues / (eigenvalues + ridge)
        free = 1 - (kept.sum() + 1) / count
        left = max(energy - explained @ (kept * (2 - kept)), 1e-14 * energy)
        return float(left / free**2) if free > 0 else np.inf

    exact = (
        energy - explained.sum() < 1e-12 * energy and total(comm, (weights > 0).sum()) > len(eigenvalues) + 1
    )
    ridge = 0.0 if exact else min(np.logspace(2, -6, 17), key=generalised_error)
    slopes = axes @ (projected / (eigenvalues + ridge)[:, None])
    return FeatureMap(basis, slopes, y_mean - x_mean @ slopes)


def _moments(raw: Any, count: float, comm: Communicator) -> tuple[Array, Array, Array]:
    """Each column's mean, standard deviation and fraction of entries that are not zero."""
    if not sp.issparse(raw):
        mean = comm.all_reduce(raw.sum(axis=0)) / count
        centred = raw - mean
        variance = comm.all_reduce(np.einsum("ia,ia->a", centred, centred)) / count
        return mean, np.sqrt(variance), comm.all_reduce(np.count_nonzero(raw, axis=0)) / count

    def column_sums(values: Array | None) -> Array:
        return comm.all_reduce(np.bincount(raw.indices, values, raw.shape[1]).astype(float))

    nonzero, mean = column_sums(None) / count, column_sums(raw.data) / count
    variance = column_sums(np.square(raw.data - mean[raw.indices])) / count + (1 - nonzero) * mean**2
    return mean, np.sqrt(variance), nonzero


def _blocks(raw: Any, scaling: Array, groups: Array, varies: Array, comm: Communicator) -> list[Array]:
    """For each group of outputs, the matrix that makes it from the raw features."""
    sizes = np.bincount(groups, varies)
    order = [group for group in np.argsort(sizes, kind="stable") if sizes[group]]
    room = WIDEST if sizes.sum() <= WIDEST else WIDEST // 2
    whole = [group for group, used in zip(order, sizes[order].cumsum(), strict=True) if used <= room]
    scaled = sp.diags_array(scaling).tocsc()
    blocks = [scaled[:, varies & (groups == group)].toarray() for group in sorted(whole)]
    if len(whole) < len(order):
        rest = np.where(np.isin(groups, whole), 0, scaling)
        cells = sp.csr_array(raw).tocoo()
        entries = Entries(cells.row, cells.col, raw.shape, comm)
        axes = sparse_svd(entries, cells.data * rest[cells.col], WIDEST - int(sizes[whole].sum()))[2]
        blocks.append(rest[:, None] * axes)
    return blocks


def _choose_knots(raw: Any, candidates: Array, comm: Communicator) -> tuple[Array, Array]:
    candidates = candidates[: 4 * MOST_SPLINES]
    sample = np.vstack(comm.all_gather(Features(raw[:: 1 + raw.shape[0] // 20_000][:, candidates]).dense()))
    spline_columns: list[int] = []
    knots = []
    for column, values in zip(candidates, sample.T, strict=True):
        distinct = np.unique(values)
        if len(distinct) > KNOTS and len(spline_columns) < MOST_SPLINES:
            places = np.quantile(values, np.linspace(0, 1, KNOTS))
            spline_columns.append(column)
            knots.append(places if np.diff(places).all() else np.quantile(distinct, np.linspace(0, 1, KNOTS)))
    return np.array(spline_columns, np.int64), np.reshape(knots, (len(spline_columns), KNOTS))


def _splines(matrix: Any, spline_columns: Array, knots: Array) -> Array:
    """The hat basis of linear splines: a column for each knot."""
    columns = Features(matrix[:, spline_columns]).dense().T
    places = [np.interp(values, at, np.arange(KNOTS)) for values, at in zip(columns, knots, strict=True)]
    return np.hstack([np.maximum(1 - np.abs(place[:, None] - np.arange(KNOTS)), 0) for place in places])
