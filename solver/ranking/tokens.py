"""Turns features into TF-IDF vectors of tokens, whose cosine says how alike two items or users are.

A category's level, a tag or a word is a token. A number gives weight to the two quantiles around it. An
embedding gives weight to its nearest *landmarks*, which are a sample of the others.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from solver.linalg.communicator import Communicator, total
from solver.linalg.sparse import strongest
from solver.problem import Features
from solver.ranking.settings import SETTINGS
from solver.types import Array

KNOTS = 8
SMALLEST_EMBEDDING = 4
"""So many numeric columns in one group of features are an embedding."""
SAMPLE = 5000
ROWS_AT_ONCE, CELLS_AT_ONCE = 20_000, 1_000_000


@dataclass(frozen=True)
class Tokeniser:
    """Which feature columns are of which kind, and which of all the possible tokens are `kept`."""

    indicators: Array
    numbers: Array
    knots: Array
    embedded: Array
    centre: Array
    landmarks: Array
    kept: Array
    idf: Array

    @classmethod
    def fit(cls, features: Features, comm: Communicator) -> tuple["Tokeniser", sp.csr_array]:
        """Also returns the features' own vectors. A token must occur at least twice, and not everywhere."""
        known = np.flatnonzero(features.known())
        sample = sp.vstack(
            comm.all_gather(sp.csr_array(features.matrix[known[:: 1 + len(known) * comm.size // SAMPLE]])),
            "csr",
        )
        is_number = np.bincount(sample.indices[sample.data != 1], minlength=sample.shape[1]) > 0
        groups = np.zeros(len(is_number), int) if features.groups is None else features.groups
        in_embedding = is_number & (np.bincount(groups, is_number)[groups] >= SMALLEST_EMBEDDING)
        numbers, embedded = np.flatnonzero(is_number & ~in_embedding), np.flatnonzero(in_embedding)
        knots = np.array(
            [np.quantile(column, np.linspace(0, 1, KNOTS)) for column in sample[:, numbers].toarray().T]
        )
        points = sample[:, embedded].toarray() if len(embedded) else np.zeros((0, 0))
        centre = (
            np.array([points.mean(axis=0), points.std(axis=0) + 1e-300]) if len(points) else np.zeros((2, 0))
        )
        chosen = np.random.default_rng(0).permutation(len(points))[: SETTINGS.landmarks[0]]
        empty = np.zeros(0, np.int64)
        tokeniser = cls(
            np.flatnonzero(~is_number),
            numbers,
            knots.reshape(-1, KNOTS),
            embedded,
            centre,
            _directions(points[chosen], centre),
            empty,
            empty,
        )

        raw = tokeniser._all_tokens(features)
        found = comm.all_gather(np.unique(raw.indices, return_counts=True))
        tokens, at = np.unique(np.concatenate([own for own, _ in found]), return_inverse=True)
        counts, size = (
            np.bincount(at, np.concatenate([own for _, own in found]), len(tokens)),
            total(comm, int(np.count_nonzero(np.diff(raw.indptr)))),
        )
        useful = (counts >= 2) & (counts < size)
        tokeniser = replace(
            tokeniser, kept=tokens[useful], idf=(1 + np.log(size / counts[useful])).astype(np.float32)
        )
        return tokeniser, tokeniser._weighted(raw)

    def __call__(self, features: Features) -> sp.csr_array:
        """A row of unit length for each row of `features`, or of zeros if none of its tokens is known."""
        return self._weighted(self._all_tokens(features))

    def _all_tokens(self, features: Features) -> sp.csr_array:
        count, matrix = features.matrix.shape[0], features.matrix
        parts: list[Any] = [sp.csr_array(matrix[:, self.indicators] != 0)]
        for column, knots in zip(Features(matrix[:, self.numbers]).dense().T, self.knots, strict=True):
            place = np.interp(column, knots, np.arange(KNOTS))
            parts.append(sp.csr_array(np.sqrt(np.maximum(1 - np.abs(place[:, None] - np.arange(KNOTS)), 0))))
        if len(self.landmarks):
            rows = min(ROWS_AT_ONCE, 1 + CELLS_AT_ONCE // len(self.embedded))
            blocks = (
                Features(matrix[at : at + rows][:, self.embedded]).dense() for at in range(0, count, rows)
            )
            parts.append(sp.vstack([self._nearest_landmarks(block) for block in blocks]))
        described = sp.diags_array(features.known().astype(np.float32)) @ sp.hstack(parts, "csr", np.float32)
        return (
            described if features.words is None else sp.hstack([described, features.words], "csr", np.float32)
        )

    def _nearest_landmarks(self, points: Array) -> sp.csr_array:
        cosines = _directions(points, self.centre) @ self.landmarks.T
        edge = min(SETTINGS.landmarks[1], len(self.landmarks) - 1)
        margins = np.maximum(cosines + np.partition(-cosines, edge, axis=1)[:, [edge]], 0)
        return sp.csr_array(np.sqrt(margins / (margins.max(axis=1, keepdims=True) + 1e-12)))

    def _weighted(self, raw: sp.csr_array) -> sp.csr_array:
        at = np.searchsorted(self.kept, raw.indices)
        is_kept = np.append(self.kept, -1)[at] == raw.indices
        data = raw.data * np.append(self.idf, np.float32(0))[at] * is_kept
        vectors = sp.csr_array(
            (data, at * is_kept, raw.indptr.copy()), (raw.shape[0], max(len(self.kept), 1))
        )
        vectors = strongest(vectors, SETTINGS.most_tokens)
        vectors.data /= np.repeat(np.sqrt((vectors * vectors).sum(axis=1)), np.diff(vectors.indptr))
        return vectors


def _directions(points: Array, centre: Array) -> Array:
    """Standardised by `centre`, which holds the means and the deviations, and scaled to unit length."""
    standardised = np.clip((points - centre[0]) / centre[1], -1e3, 1e3)
    return np.asarray(
        standardised / (np.linalg.norm(standardised, axis=1, keepdims=True) + 1e-12), np.float32
    )
