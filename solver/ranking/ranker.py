"""The item tables made ready for the kernels, which turn a history into candidates and their inputs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver.kernels import signals
from solver.kernels.signals import WIDTH, ItemArrays, Summary
from solver.linalg.sparse import strongest
from solver.ranking.settings import SETTINGS
from solver.ranking.tables import Graph, ItemTables
from solver.ranking.trends import Trends
from solver.types import Array

NO_PROFILE = np.zeros(WIDTH, np.float32)


class Session(NamedTuple):
    """A user's newest interactions, oldest first, and the implicit factors that their features suggest."""

    cols: Array
    times: Array
    weights: Array
    profile: Array = NO_PROFILE

    def take(self, chosen: Array | slice) -> "Session":
        return Session(self.cols[chosen], self.times[chosen], self.weights[chosen], self.profile)


class Query(NamedTuple):
    """A session, summed over the tables."""

    summary: Summary
    vectors: Array


@dataclass(frozen=True)
class Ranker:
    arrays: ItemArrays
    profiles: Array

    @classmethod
    def of(cls, tables: ItemTables, item_tokens: Graph | None, half_lives: Array) -> "Ranker":
        count = len(tables.facts)
        tokens = item_tokens.matrix() if item_tokens else sp.csr_array((count, 1), dtype=np.float32)
        postings = tokens.T.tocsr()
        postings = strongest(
            postings, SETTINGS.postings, postings.data * np.sqrt(tables.facts[postings.indices, 0] + 1)
        )
        # numba compiles again for a read-only array, which is what a stored one is.
        stored = tables.embeddings.codes, tables.embeddings.scales, tables.facts, tables.inverse_gram
        codes, scales, facts, inverse_gram = (np.require(array, requirements=["C", "W"]) for array in stored)
        mix = np.array(SETTINGS.rough_mix, np.float32)
        mix[1] *= tables.is_ordered  # Without an order, a scan for what comes next finds nothing new.
        arrays = ItemArrays(
            after=tables.after.for_kernels(),
            before=tables.before.for_kernels(),
            codes=codes,
            scales=scales,
            facts=facts,
            tokens=Graph.of(tokens).for_kernels(),
            token_rows=np.where(np.diff(tokens.indptr) > 0, np.arange(count), -1).astype(np.int32),
            postings=Graph.of(postings).for_kernels(),
            added=np.zeros(0, np.int32),
            inverse_gram=inverse_gram,
            own_half_life=float(half_lives[-1]) or SETTINGS.own_half_life_steps,
            mix=mix,
        )
        return cls(arrays, tables.profiles)

    @property
    def items(self) -> int:
        return len(self.arrays.token_rows)

    def widened(self, items: int) -> "Ranker":
        """With room for new items, of which the tables know nothing."""
        rows = np.pad(self.arrays.token_rows, (0, items - self.items), constant_values=-1)
        return replace(self, arrays=self.arrays._replace(token_rows=rows))

    def with_tokens(self, cols: Array, tokens: sp.csr_array) -> "Ranker":
        """Describe item `cols[k]` by row k of `tokens`, where that differs from its present ones."""
        old, present = self.arrays, self.tokens()
        changed = np.flatnonzero(abs(present[old.token_rows[cols]] - tokens).sum(axis=1) > 1e-4)
        if not len(changed):
            return self
        rows, new = old.token_rows.copy(), tokens[changed]
        rows[cols[changed]] = np.where(
            np.diff(new.indptr) > 0, present.shape[0] - 1 + np.arange(len(changed)), -1
        )
        added = np.union1d(old.added, cols[changed]).astype(np.int32)
        joined = Graph.of(sp.vstack([present[:-1], new], "csr")).for_kernels()
        return replace(
            self, arrays=old._replace(tokens=joined, token_rows=rows, added=added[rows[added] >= 0])
        )

    def tokens(self) -> sp.csr_array:
        """The rows that `token_rows` name. An empty one is last, where -1 finds it."""
        indptr, index, weight = self.arrays.tokens
        shape = len(indptr), len(self.arrays.postings.indptr) - 1
        return sp.csr_array((weight, index, np.append(indptr, indptr[-1])), shape)

    def query(self, session: Session, trends: Trends) -> Query:
        cols, times, weights, profile = session
        summary = signals.summarise(self.arrays, cols, times, weights, trends.clock, SETTINGS.most_described)
        return Query(summary, signals.query_vectors(self.arrays, summary, profile))

    def rough_scores(self, query: Query, trends: Trends) -> Array:
        return signals.rough_scores(self.arrays, *query, trends.arrays)

    def describe(
        self, query: Query, trends: Trends, candidates: Array, anchors: int, shows_repeats: bool
    ) -> Array:
        """The scorer's inputs, as `kernels.signals.describe` gives them."""
        now = len(trends.clock)
        return signals.describe(self.arrays, *query, trends.arrays, now, candidates, anchors, shows_repeats)
