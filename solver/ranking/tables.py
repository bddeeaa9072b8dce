"""The item tables: all that a fit learns of the items from a log."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver.kernels.signals import FACTORS, SEQUENCE_OUT, WIDTH, Sparse
from solver.linalg.index_map import IndexMap
from solver.ranking.implicit import fit_factors, initial_factors
from solver.ranking.log import UNORDERED, Log
from solver.ranking.settings import SETTINGS
from solver.ranking.transitions import basket_neighbours, neighbours, sequence_factors
from solver.types import COLS, ROWS, Array, Pair


class Start(NamedTuple):
    """Where the implicit and the sequence factors start, and how many sweeps the former still need."""

    implicit: Pair
    sequence: Array | None
    sweeps: int = 1

    @classmethod
    def first(cls, shape: tuple[int, int], seed: int, served: Array | None = None) -> "Start":
        return cls(initial_factors(shape, seed, served), None, SETTINGS.first_sweeps)


@dataclass(frozen=True)
class Graph:
    """A compressed sparse row matrix, as it is stored."""

    indptr: Array
    index: Array
    weight: Array

    @classmethod
    def of(cls, matrix: sp.csr_array) -> "Graph":
        return cls(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(np.float32)
        )

    def matrix(self) -> sp.csr_array:
        """As wide as its last column with an entry needs."""
        return sp.csr_array(
            (self.weight, self.index, self.indptr), (len(self.indptr) - 1, self.index.max(initial=0) + 1)
        )

    def for_kernels(self) -> Sparse:
        return Sparse(
            *(np.require(part, requirements="W") for part in (self.indptr, self.index, self.weight))
        )


@dataclass(frozen=True)
class Quantised:
    """Vectors as 8-bit `codes` times a scale for each: a quarter of the memory, and of the time to scan."""

    codes: Array
    scales: Array

    @classmethod
    def of(cls, vectors: Array) -> "Quantised":
        scales = (np.abs(vectors).max(axis=-1) / 127).astype(np.float32)
        scales[scales < 1e-12] = 0
        return cls(np.rint(vectors / np.where(scales, scales, np.inf)[..., None]).astype(np.int8), scales)

    def vectors(self, at: int | slice = slice(None)) -> Array:
        return np.asarray(self.codes[at] * self.scales[at][..., None])


@dataclass(frozen=True)
class ItemTables:
    after: Graph
    before: Graph
    embeddings: Quantised
    """Three for each item, as `kernels.signals` lists them."""
    inverse_gram: Array
    """Turns a sum of items' implicit factors into a user's."""
    facts: Array
    """Each item's number of users, interactions per user, mean gain, and lateness in its users' histories."""
    profiles: Array
    """For each token of the users' features, how its users' implicit factors differ from the average."""
    row_factors: Quantised

    @property
    def is_ordered(self) -> bool:
        """Whether any item came late in a history, which takes an order."""
        return bool(self.facts[:, -1].any())

    def start(self, moved: IndexMap | None = None) -> Start:
        rows, cols, sequence = (
            self.row_factors.vectors(),
            *map(self.embeddings.vectors, (FACTORS, SEQUENCE_OUT)),
        )
        if moved is None:
            return Start((rows, cols), sequence)
        return Start((moved.apply(ROWS, rows), moved.apply(COLS, cols)), moved.apply(COLS, sequence))


def fit_tables(
    log: Log, clock: Array, user_tokens: sp.csr_array | None, seed: int, start: Start
) -> ItemTables:
    """`clock` holds the times of the newest interactions, or nothing if the log has no clock."""
    mean_gain = _shrunk_means(log, log.gains)
    log = log.positive
    pairs, weights = log.pairs, np.sqrt(log.weights) * _freshness(log, clock)
    degrees = pairs.degrees[COLS]
    steps_back = log.entries.indptr[1:][log.rows] - 1 - np.arange(len(log.rows))
    late = np.exp2(-np.minimum(steps_back / SETTINGS.lateness_steps, 30), dtype=np.float32)
    late *= log.times > UNORDERED
    after, before = (neighbours(log, weights, degrees, direction) for direction in (1, -1))
    sequence = sequence_factors(after, before, seed, start.sequence)

    (rows, cols), inverse_gram = fit_factors(pairs, start.implicit, start.sweeps)
    parts = [Quantised.of(vectors) for vectors in (cols, *sequence)]
    facts = np.c_[
        degrees, (log.entries.degrees[COLS] + 1) / (degrees + 1) - 1, mean_gain, _shrunk_means(log, late)
    ]
    return ItemTables(
        Graph.of(after),
        Graph.of(before),
        Quantised(np.stack([part.codes for part in parts]), np.stack([part.scales for part in parts])),
        inverse_gram,
        facts.astype(np.float32),
        _profiles(log, rows, user_tokens),
        Quantised.of(rows),
    )


def fit_baskets(log: Log, clock: Array) -> Graph:
    """Which items are taken together. Only lists of related items read it."""
    return Graph.of(basket_neighbours(log.positive, _freshness(log.positive, clock)))


def _freshness(log: Log, clock: Array) -> Array:
    """A weight for each interaction that falls with the share of the log that came after it."""
    if not len(clock):
        return np.ones(len(log.times), np.float32)
    ages = np.interp(
        log.times, np.quantile(clock, np.linspace(0, 1, 33), method="nearest"), np.linspace(1, 0, 33)
    )
    return np.asarray(np.exp(-SETTINGS.forgetting * ages, dtype=np.float32))


def _shrunk_means(log: Log, values: Array) -> Array:
    """Each item's mean of a value of its interactions, with three imaginary average ones."""
    entries = log.entries
    return np.asarray((entries.totals(COLS, values) + 3 * entries.mean(values)) / (entries.degrees[COLS] + 3))


def _profiles(log: Log, rows: Array, tokens: sp.csr_array | None) -> Array:
    if tokens is None:
        return np.zeros((0, WIDTH), np.float32)
    active, comm = log.entries.degrees[ROWS] > 0, log.comm
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)
    directions -= active[:, None] * (comm.all_reduce(directions.sum(axis=0)) / max(log.count(active), 1))
    # Five imaginary average users keep a rare token from speaking for its few real ones.
    return np.asarray(
        comm.all_reduce(tokens.T @ directions)
        / (comm.all_reduce(tokens.T @ active.astype(float))[:, None] + 5),
        np.float32,
    )
