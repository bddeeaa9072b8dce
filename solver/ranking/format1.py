"""The relevance score of models from release 0.1.0, which serve their lists until the next fit.

    (w1 affinity + w2 knn + w3 popularity) * degree^popularity_exponent * P(likes it)^like_exponent

The bracket, *exposure*, estimates whether the row would rate the column at all. Affinity is the product of
implicit factors, and knn the item-kNN score from columns rated just before or after the row's own. Each of
the three has unit length over the row's unrated columns. Popularity weighs more for a short history.
"""

from dataclasses import dataclass

import numpy as np

from solver.kernels import format1 as kernels
from solver.ranking.tables import Graph
from solver.types import Array

CONFIDENCE = 3.0
"""The weight of an observed pair in the implicit factors, against 1 for any other pair."""
DEGREE_SHIFT = 5.0
"""Added to degrees before their exponent, so that it cannot favour a column for having a single rating."""


@dataclass(frozen=True)
class Blend:
    affinity: float
    knn: float
    popularity: float
    popularity_fade: float
    popularity_exponent: float
    like_exponent: float


@dataclass(frozen=True)
class Relevance:
    row_factors: Array
    col_factors: Array
    ridge: float
    graph: Graph
    blend: Blend
    threshold: float | None
    """The value, in the embeddings' units, that is as likely liked as not. None when values say nothing."""


@dataclass(frozen=True)
class Signals:
    """One row's affinity, item-kNN score and popularity for every column, and `scales` to unit length."""

    parts: tuple[Array, Array, Array]
    scales: Array
    history_size: int


class Format1Ranker:
    """Scores the columns that `embeddings` and `degrees` describe, which may be more than were fitted."""

    def __init__(self, relevance: Relevance, embeddings: Array, degrees: Array) -> None:
        self.relevance, self.embeddings = relevance, np.require(embeddings, np.float32, ["C", "W"])
        self.popularity = ((degrees + 1) / np.linalg.norm(degrees + 1.0)).astype(np.float32)
        self.boost = ((degrees + DEGREE_SHIFT) ** relevance.blend.popularity_exponent).astype(np.float32)
        factors, graph = relevance.col_factors, relevance.graph
        self._gram = (factors.T @ factors).astype(np.float64) + relevance.ridge * np.eye(factors.shape[1])
        # Reading these factors is most of a request's time, so they are held to 16 bits.
        self._units = np.abs(factors).max(axis=0, initial=1e-20) / np.iinfo(np.int16).max
        self._quantised = np.zeros((-(-factors.shape[1] // 4) * 4, len(embeddings)), np.int16)
        self._quantised[: factors.shape[1], : len(factors)] = np.rint(factors / self._units).T
        self._graph = (
            np.pad(graph.indptr, (0, len(embeddings) - len(factors)), "edge"),
            np.require(graph.index, requirements="W"),
            np.require(graph.weight, requirements="W"),
        )

    def fold_in(self, seen: Array) -> Array:
        """The implicit factors of a row that rated the columns `seen`."""
        factors = self.factors_of(seen)
        row_factors = np.linalg.solve(self._normal_matrix(factors), CONFIDENCE * factors.sum(axis=0))
        return np.asarray(row_factors, np.float32)

    def factors_of(self, cols: Array) -> Array:
        fitted = self.relevance.col_factors
        return np.asarray(fitted.take(cols, axis=0, mode="clip") * (cols < len(fitted))[:, None])

    def affinities(self, row_factors: Array) -> Array:
        weights = np.zeros(len(self._quantised), np.float32)
        weights[: len(row_factors)] = row_factors * self._units
        return kernels.combine(weights, self._quantised)

    def signals(self, affinity: Array, seen: Array) -> Signals:
        knn = np.zeros(len(affinity), np.float32)
        first, second = kernels.signals(affinity, seen.astype(np.int64), self._graph, knn)
        scales = np.array([1 / max(first, 1e-3), 1 / max(second, 1e-3), 1])
        return Signals((affinity, knn, self.popularity), scales, len(seen))

    def mix(self, signals: Signals) -> Array:
        blend = self.relevance.blend
        popularity = blend.popularity * (signals.history_size + 1) ** -blend.popularity_fade
        return np.asarray((signals.scales * (blend.affinity, blend.knn, popularity)).astype(np.float32))

    def top(self, signals: Signals, like_weights: Array, hidden: Array, k: int) -> tuple[Array, Array]:
        exponent = self.relevance.blend.like_exponent
        return kernels.most_relevant(
            signals.parts, self.mix(signals), self.boost, self.embeddings, like_weights, exponent, hidden, k
        )

    def exposure_shares(self, seen: Array, col: int) -> Array:
        """How much of the exposure of `col` each column in `seen` accounts for."""
        factors = self.factors_of(seen)
        signals = self.signals(self.affinities(self.fold_in(seen)), seen)
        sensitivity = np.linalg.solve(self._normal_matrix(factors), self.factors_of(np.array([col]))[0])
        indptr, index, weight = self._graph
        near = [
            weight[indptr[j] : indptr[j + 1]][index[indptr[j] : indptr[j + 1]] == col].sum() for j in seen
        ]
        mix = self.mix(signals)
        whole = mix @ [part[col] for part in signals.parts]
        return np.asarray((mix[0] * CONFIDENCE * (factors @ sensitivity) + mix[1] * np.array(near)) / whole)

    def _normal_matrix(self, factors: Array) -> Array:
        return np.asarray(self._gram + (CONFIDENCE - 1) * (factors.T @ factors))
