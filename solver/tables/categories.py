"""Categorical columns as integer codes, and probabilities over their levels."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from solver.tables.settings import SETTINGS
from solver.types import Array

HOLE = -1
"""The code of a hole, and of a level that the fit did not see."""

Probabilities: TypeAlias = Any
"""A sparse array of cells x levels. It has only each cell's likeliest levels, of perhaps thousands."""


@dataclass(frozen=True)
class Levels:
    """For each of a table's categorical `columns`, the distinct `labels` that it holds, in rising order."""

    columns: Array
    labels: list[Array]

    @classmethod
    def of(cls, table: Array, columns: Array) -> "Levels":
        return cls(columns, [np.unique(cells[~np.isnan(cells)]) for cells in table.T[columns]])

    def encode(self, table: Array) -> Array:
        """Each cell's place among its column's labels, as rows x categorical columns."""
        codes = np.full((len(table), len(self.columns)), HOLE, np.int32)
        for k, (cells, labels) in enumerate(zip(table.T[self.columns], self.labels, strict=True)):
            seen = np.isin(cells, labels)
            codes[seen, k] = labels.searchsorted(cells[seen])
        return codes

    def decode(self, codes: Array) -> Array:
        """The labels, with NaN for a hole."""
        labels = np.empty(codes.shape)
        for k, known in enumerate(self.labels):
            labels[:, k] = np.r_[known, np.nan][codes[:, k]]
        return labels


@dataclass(frozen=True)
class Indicators:
    """Standardised one-hot columns for the common levels. `sources` are their categorical columns."""

    sources: Array
    levels: Array
    shares: Array

    @classmethod
    def of(cls, codes: Array, most: int) -> "Indicators":
        """At `most` so many. A column's commonest level needs none: it is the absence of the others."""
        found = [np.empty((0, 3))]
        for k, column in enumerate(codes.T):
            counts = np.bincount(column[column != HOLE])
            levels = np.argsort(-counts, kind="stable")[1 : 1 + SETTINGS.indicators_per_column]
            levels = levels[counts[levels] >= max(2, SETTINGS.min_level_share * counts.sum())]
            found.append(np.c_[np.full(len(levels), k), levels, counts[levels] / max(counts.sum(), 1)])
        every = np.vstack(found)
        sources, levels, shares = every[np.sort(np.argsort(-every[:, 2], kind="stable")[:most])].T
        return cls(sources.astype(np.intp), levels.astype(np.intp), shares)

    @property
    def spread(self) -> Array:
        return np.asarray(np.sqrt(self.shares * (1 - self.shares)))

    def apply(self, codes: Array) -> Array:
        cells = codes[:, self.sources]
        return np.where(cells == HOLE, np.nan, ((cells == self.levels) - self.shares) / self.spread)


def interleave(categorical: Array, numbers: Array, categories: Array | float) -> Array:
    """Put the numeric and the categorical columns, which are the last axis, back in the table's order."""
    if not categorical.any():
        return numbers
    whole = np.empty((*numbers.shape[:-1], len(categorical)), numbers.dtype)
    whole[..., ~categorical], whole[..., categorical] = numbers, categories
    return whole


def one_hot(codes: Array, count: int) -> Probabilities:
    """All the probability on each cell's own level, and none for a hole."""
    given = np.flatnonzero(codes != HOLE)
    return sp.csr_array((np.ones(len(given)), (given, codes[given])), (len(codes), count))


def likeliest(weights: Array, levels: Array, count: int) -> Probabilities:
    """From non-negative `weights`, which are cells x `levels`, to probabilities over `count` levels."""
    kept = min(len(levels), SETTINGS.candidate_levels)
    best = np.argpartition(-weights, kept - 1, axis=1)[:, :kept]
    weights = np.take_along_axis(weights, best, axis=1) + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    starts = kept * np.arange(len(weights) + 1)
    return sp.csr_array((weights.ravel(), levels[best].ravel(), starts), (len(weights), count))


def normalised(weights: Probabilities) -> Probabilities:
    """Each row divided by its sum. An empty row stays empty."""
    return sp.diags_array(1 / np.maximum(weights.sum(axis=1), 1e-300)) @ weights
