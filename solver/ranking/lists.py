"""Answers one user's questions: the best items, and the reasons for one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.kernels.shortlist import best_first, shortlist
from solver.kernels.signals import INPUT_GROUPS
from solver.kernels.top_k import largest
from solver.ranking.ranker import Query, Ranker, Session
from solver.ranking.scorer import Scorer
from solver.ranking.settings import SETTINGS
from solver.ranking.trends import Trends
from solver.types import Array

MOST_EXPLAINED = 200
"""Of a history's distinct items, the newest so many are weighed as reasons."""
_NO_BOOSTS = np.zeros(0, np.float32)


@dataclass(frozen=True)
class Request:
    """`hidden` marks the items that this user cannot be shown, before any filter."""

    ranker: Ranker
    scorer: Scorer
    trends: Trends
    session: Session
    hidden: Array
    shows_repeats: bool
    log_like: Callable[[Array], Array] | None = None
    """What the value model adds to the log odds of each of some items."""

    def top(self, k: int, allowed: Array | None = None, boosts: Array | None = None) -> tuple[Array, Array]:
        """The best k items and their odds. A filter changes which items are scored, but never a score.

        `boosts` multiply the odds. Past the candidates, items follow in rough order, so that deep pages
        fit together too.
        """
        barred = self.hidden if allowed is None else self.hidden | ~allowed
        sizes = SETTINGS.candidates, SETTINGS.anchors, k, SETTINGS.most_described
        live = self.trends.arrays, self.trends.clock
        boosts = _NO_BOOSTS if boosts is None else boosts
        cols, anchors, unlisted, inputs, tail, fractions = shortlist(
            self.ranker.arrays, self.session[:], *live, self.hidden, barred, boosts, sizes, self.shows_repeats
        )
        if not len(cols):
            return cols, np.zeros(0)
        scores = self.scorer(inputs) + self.log_like(cols) if self.log_like else self.scorer(inputs)
        best, odds = best_first(cols, scores, anchors, unlisted, boosts, k)
        if not len(tail):
            return best, odds
        return np.concatenate([best, tail]), np.concatenate([odds, odds[-1] * fractions / 2])

    def explain(self, col: int) -> tuple[Array, Array, dict[str, float]]:
        """How far the log odds of `col` would fall without each item of the history, or kind of signal.

        Returns those items, their effects, and the kinds' effects. A kind is removed by making it typical.
        """
        query = self.ranker.query(self.session, self.trends)
        best = largest(self.ranker.rough_scores(query, self.trends), self.hidden, SETTINGS.candidates)[0]
        scored = best if col in best else np.append(best, col)
        anchors, at = min(len(best), SETTINGS.anchors), int(np.flatnonzero(scored == col)[0])

        def among_candidates(inputs: Array) -> float:
            scores = self.scorer(inputs)
            return float(scores[at] - np.logaddexp.reduce(scores))

        def inputs_for(query: Query) -> Array:
            return self.ranker.describe(query, self.trends, scored, anchors, self.shows_repeats)

        inputs, items = inputs_for(query), query.summary.items[:MOST_EXPLAINED]
        whole, typical, kinds = among_candidates(inputs), np.median(inputs, axis=1), {}
        sessions = (self.session.take(self.session.cols != item) for item in items)
        effects = [
            whole - among_candidates(inputs_for(self.ranker.query(each, self.trends))) for each in sessions
        ]
        for kind, rows in INPUT_GROUPS.items():
            without = inputs.copy()
            without[rows, at] = typical[rows]
            kinds[kind] = whole - among_candidates(without)
        if self.log_like:
            likes = self.log_like(scored)
            kinds["predicted_value"] = float(likes[at] - np.median(likes))
        return items, np.array(effects), kinds
