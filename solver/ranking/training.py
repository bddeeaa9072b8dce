"""Asks a stage's questions, and gathers examples for the scorer and scores for the report."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver.evaluation.metrics import ndcg
from solver.kernels.questions import Asked, Found, Past, find_candidates
from solver.kernels.signals import INPUTS, WIDTH
from solver.kernels.threads import over_rows
from solver.ranking.log import Log
from solver.ranking.questions import Questions
from solver.ranking.ranker import Ranker
from solver.ranking.scorer import Examples, Scorer, prior_scores
from solver.ranking.settings import SETTINGS
from solver.ranking.trends import Trends
from solver.types import Array

AT_ONCE = 32
"""Questions whose inputs are held together. They then stay in the processor's cache."""
NEW_USER_EVERY = 10
"""With user features, every so many training questions are asked as if of a new user, and of one without."""
OTHER_WAY_EVERY = 4
"""In a log with repeats, every so many go against the dataset's `exclude_seen`, as a request may."""


class Scores(NamedTuple):
    """The NDCG@10 of one validation question's list and of three baselines, and the list."""

    ndcgs: list[float]
    listed: Array


@dataclass(frozen=True)
class Examiner:
    """`stream` has the columns and times that feed the trends, from their state `first_trends` on."""

    log: Log
    questions: Questions
    ranker: Ranker
    first_trends: Trends
    stream: tuple[Array, Array]
    user_tokens: sp.csr_array | None
    repeating: bool
    exclude_seen: bool

    def ask(self, scorer: Scorer | None, seed: int) -> tuple[list[Examples], list[Scores]]:
        """With a `scorer`, the questions are asked as they would be served, and scored too."""
        asked, past, answers = self._asked(served=scorer is not None), self._past, self.questions.answers
        sizes = SETTINGS.candidates, SETTINGS.anchors, SETTINGS.most_history, SETTINGS.most_described

        def part(start: int, stop: int) -> tuple[list[Examples], list[Scores]]:
            examples, scores, fed = [], [], asked.visible[start * AT_ONCE]
            trends = self.first_trends.widened(self.ranker.items)
            trends.add(past.stream_cols[:fed], past.stream_times[:fed])
            live = trends.arrays, trends.half_lives, trends.reference
            for first in range(start * AT_ONCE, stop * AT_ONCE, AT_ONCE):
                some = Asked(*(column[first : first + AT_ONCE] for column in asked))
                some = some._replace(visible=asked.visible[first : first + AT_ONCE + 1])
                found = find_candidates(self.ranker.arrays, past, some, answers, *live, sizes, bool(scorer))
                examples.append(_sample(found, np.random.default_rng([seed, first])))
                scores += self._scores(some, found, scorer) if scorer else []
            return examples, scores

        parts = over_rows(part, -(-len(asked.known) // AT_ONCE), 10_000 * AT_ONCE)
        return [each for part in parts for each in part[0]], [each for part in parts for each in part[1]]

    @cached_property
    def _past(self) -> Past:
        log, (cols, times) = self.log, self.stream
        ticks = times.searchsorted(times, "right")
        return Past(log.cols, log.times, log.weights, log.gains, self.questions.usable, cols, times, ticks)

    def _asked(self, served: bool) -> Asked:
        questions, numbers = self.questions, np.arange(len(self.questions.known))
        known, starts = questions.known.copy(), questions.wanted[:, 0]
        repeats = np.full(len(known), not self.exclude_seen)
        profiles = np.zeros((len(known), WIDTH), np.float32)
        if self.user_tokens is not None:
            profiles[:] = self.user_tokens[self.log.rows[starts]] @ self.ranker.profiles
        if not served:
            repeats = self.repeating & (repeats != (numbers % OTHER_WAY_EVERY == 0))
            profiles[numbers % NEW_USER_EVERY == 2] = 0
            known[(numbers % NEW_USER_EVERY == 1) & (self.user_tokens is not None)] = 0
        visible = self.stream[1].searchsorted(self.log.times[starts])
        return Asked(
            known, questions.wanted, np.r_[visible[:1] if len(known) else 0, visible], repeats, profiles
        )

    def _scores(self, asked: Asked, found: Found, scorer: Scorer) -> list[Scores]:
        log, questions, scores = self.log, self.questions, []
        ours = scorer(found.inputs.reshape(INPUTS, -1)).reshape(found.candidates.shape)
        ours[found.candidates < 0] = -np.inf
        lists = np.take_along_axis(found.candidates, np.argsort(-ours, kind="stable")[:, :10], axis=1)
        for known, wanted, listed, others in zip(
            asked.known, asked.wanted, lists, found.baselines, strict=True
        ):
            part, history = slice(*wanted), slice(*known)
            hits = set(log.cols[part][questions.answers[part] & (log.gains[part] >= 1)].tolist())
            if self.repeating and self.exclude_seen:
                hits.difference_update(log.cols[history][questions.usable[history]].tolist())
            if hits:
                ndcgs = [ndcg(each, hits) for each in (listed.tolist(), *others.tolist())]
                scores.append(Scores(ndcgs, listed[listed >= 0]))
        return scores


def _sample(found: Found, rng: np.random.Generator) -> Examples:
    """Keep some of the wanted candidates, and a priority sample of the others that favours the likelier."""
    answered = np.flatnonzero(found.gains.any(axis=1))
    gains, sampled = found.gains[answered], SETTINGS.sampled
    sizes = 1 / (np.arange(gains.shape[1]) + 20.0)
    keys = np.where(gains > 0, -rng.random(gains.shape), rng.random(gains.shape) / sizes)
    surplus = (gains > 0) & (keys > np.partition(keys, sampled // 2 - 1)[:, [sampled // 2 - 1]])
    keys[surplus | (found.candidates[answered] < 0)] = np.inf
    order = np.argpartition(keys, sampled)
    chosen, edge = order[:, :sampled], np.take_along_axis(keys, order[:, [sampled]], axis=1)
    is_real = np.take_along_axis(keys, chosen, axis=1) < np.inf
    inputs = found.inputs.reshape(INPUTS, -1).take(
        (answered[:, None] * gains.shape[1] + chosen).ravel(), axis=1
    )
    gains = np.take_along_axis(gains, chosen, axis=1) * is_real
    chances = np.where(gains > 0, 1, np.minimum(sizes[chosen] * edge, 1))
    offsets = np.where(is_real, prior_scores(inputs).reshape(gains.shape) - np.log(chances), -1e4)
    return Examples(inputs, offsets.astype(np.float32), gains)
