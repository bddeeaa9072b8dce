"""The subspace that features confine one side's factor to."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from solver.linalg.entries import Entries
from solver.problem import Features
from solver.types import ROWS, Array

DENSE_CELLS = 20_000_000
"""Sparse features with more cells than this stay sparse."""
COLLINEAR = 1e-13
"""A mix of unit-length features whose squared length is below this fraction of the largest is dropped."""


class FeatureSpan:
    """An orthonormal basis of the features, on the rows (or columns) that have entries.

    The basis also diagonalises the Gram matrix weighted by degree, with `degrees` on the diagonal, which
    is what the preconditioner needs. Those without features are `free`: nothing confines them.
    """

    def __init__(self, entries: Entries, side: int, features: Features, kept: Array) -> None:
        self._entries, self._side, self._features = entries, side, features
        self.free = np.flatnonzero(~features.known()[kept])
        self.free_count = int(self._across(np.array(len(self.free))))
        matrix = features.matrix[kept]
        cells = entries.whole_shape[side] * matrix.shape[1]
        if sp.issparse(matrix) and cells <= DENSE_CELLS:
            matrix = matrix.toarray()
        degrees = sp.diags_array(entries.degrees[side].astype(np.float64))

        gram = self._gram(matrix, matrix)
        lengths = np.sqrt(np.diag(gram))
        scale = 1 / np.where(lengths > 0, lengths, np.inf)
        squares, vectors = np.linalg.eigh(gram * scale[:, None] * scale)
        kept = squares > COLLINEAR * squares[-1]
        whiten = scale[:, None] * vectors[:, kept] / np.sqrt(squares[kept])
        self.width = int(kept.sum())
        self._basis: Any
        if sp.issparse(matrix):
            self.degrees, rotation = np.linalg.eigh(whiten.T @ self._gram(matrix, degrees @ matrix) @ whiten)
            self._basis = aslinearoperator(matrix) @ aslinearoperator(whiten @ rotation)
        else:
            # A second Gram matrix repairs the orthogonality that nearly collinear features cost the first.
            rough = matrix @ whiten
            self.degrees, rotation = scipy.linalg.eigh(
                self._gram(rough, degrees @ rough), self._gram(rough, rough)
            )
            self._basis = rough @ rotation
        self._transform = whiten @ rotation

    def pack(self, factor: Array) -> Array:
        """A factor's coordinates in the basis, followed by its free rows."""
        coordinates = self._across(self._basis.T @ factor)
        return np.concatenate([coordinates, factor[self.free]]) if len(self.free) else coordinates

    def unpack(self, packed: Array) -> Array:
        factor = np.asarray(self._basis @ packed[: self.width])
        if len(self.free):
            factor[self.free] = packed[self.width :]
        return factor

    def project(self, factor: Array) -> Array:
        return self.unpack(self.pack(factor))

    def extend(self, factor: Array) -> Array:
        """The factor that the features imply at every index of the problem, with entries or without."""
        return np.asarray(self._features.matrix @ self.weights(factor))

    def weights(self, factor: Array) -> Array:
        """What the features are multiplied by to give the factor."""
        return np.asarray(self._transform @ self.pack(factor)[: self.width])

    def _gram(self, a: Any, b: Any) -> Array:
        product = a.T @ b
        return self._across(product.toarray() if sp.issparse(product) else product)

    def _across(self, part: Array) -> Array:
        return self._entries.across(self._side, part)


Spans = tuple[FeatureSpan | None, FeatureSpan | None]


class ProjectedEntries(Entries):
    """Entries whose products with a dense matrix land in the spans, as those of A A' X B B' would."""

    def __init__(self, entries: Entries, spans: Spans) -> None:
        super().__init__(entries.rows, entries.cols, entries.shape, entries.comm)
        self._spans = spans

    def product(self, side: int, per_entry: Array | None, factor: Array) -> Array:
        span, plain = self._spans[side != ROWS], super().product(side, per_entry, factor)
        return plain if span is None else span.project(plain)
