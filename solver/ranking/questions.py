"""Makes questions out of a log's own future: given what came before a moment, what did the user take?

The log is cut into *stages*. A stage's questions are asked of tables that were fitted on the stages before
it, with the history and the trends of their own moment. The last stage is for validation.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from solver.evaluation.holdout import USUAL_FRACTION
from solver.linalg.hashing import key_draws
from solver.ranking.log import CLOCK_FROM, UNORDERED, Log
from solver.ranking.settings import SETTINGS
from solver.types import Array

Protocol = Literal["replay", "leave-last-out", "random"]
TRAINING, VALIDATION = 1, 2
FEWEST_MOMENTS = 20
"""With fewer distinct times, a clock says little more than an order does."""
VALIDATION_WINDOWS = 5
"""A user is asked once in each such part of the validation stage, as they might be between two refits."""


class Questions(NamedTuple):
    """Each has a row of `known` and of `wanted`: the start and the end of a part of the log.

    Its history is what is `usable` of the first part, and its answer is what `answers` marks in the second.
    """

    known: Array
    wanted: Array
    usable: Array
    answers: Array


@dataclass(frozen=True)
class Stages:
    protocol: Protocol
    of_log: Array
    """Each interaction's stage. Those of stage 0 are never asked about."""
    starts: Array
    """The time at which each stage after that starts, if there is a clock."""

    @classmethod
    def of(cls, log: Log, clock: Array, row_keys: Array, most_questions: int) -> "Stages":
        """Cut by time if most of the log has a clock; else hold out last moments, or else random pairs."""
        timed = (
            2 * log.count(log.times >= CLOCK_FROM) >= log.count() or len(clock) >= SETTINGS.trend_window / 100
        )
        if timed and np.count_nonzero(np.diff(clock[len(clock) // 2 :])) >= FEWEST_MOMENTS:
            starts = np.quantile(clock, SETTINGS.cuts, method="higher")
            return cls("replay", np.searchsorted(starts, log.times, "right").astype(np.int8), starts)
        indptr, users = log.entries.indptr, log.count(np.diff(log.entries.indptr) > 0)
        last_times = np.append(log.times, 0)[indptr[1:] - 1]
        ordered = (np.diff(indptr) > 0) & (last_times > np.append(log.times, 0)[indptr[:-1]])
        if 2 * log.count(log.times > UNORDERED) < log.count() or 4 * log.count(ordered) < users:
            fraction = min(USUAL_FRACTION, 10 * most_questions / max(log.count(), 1))
            return cls(
                "random", (log.draws < fraction).astype(np.int8) + (log.draws < 2 * fraction), np.zeros(0)
            )
        # Two thirds of the users asked are in the first stage, and the others in the second.
        draws = key_draws(row_keys) / min(1, most_questions / max(log.count(ordered), 1))
        by_user = np.where(ordered & (draws < 1), 1 + (draws < 1 / 3), 0).astype(np.int8)
        return cls("leave-last-out", by_user[log.rows] * (log.times == last_times[log.rows]), np.zeros(0))

    def questions(self, log: Log, stage: int, most: int, rng: np.random.Generator) -> Questions:
        """A sample of the stage's moments, in time order."""
        answers, is_random = (self.of_log == stage) & (log.gains > 0), self.protocol == "random"
        members = np.flatnonzero(answers)
        rows, times = log.rows[members], log.times[members]
        changes = (rows[1:] != rows[:-1]) | ((times[1:] != times[:-1]) & (not is_random))
        firsts = np.flatnonzero(np.r_[True, changes][: len(members)])
        shuffled = rng.permutation(len(firsts))
        groups, per_group = rows[firsts[shuffled]].astype(np.int64), SETTINGS.most_per_user
        if stage == VALIDATION and len(members):
            edges = np.quantile(times, np.arange(1, VALIDATION_WINDOWS) / VALIDATION_WINDOWS)
            groups, per_group = groups * VALIDATION_WINDOWS + edges.searchsorted(times[firsts[shuffled]]), 1
        by_group = np.argsort(groups, kind="stable")
        places = np.arange(len(groups)) - np.searchsorted(groups[by_group], groups[by_group])
        chosen = shuffled[np.sort(by_group[places < per_group])][:most]
        chosen = chosen[np.argsort(times[firsts[chosen]], kind="stable")]

        wanted = np.c_[members[firsts[chosen]], members[np.r_[firsts[1:], len(members)][chosen] - 1] + 1]
        known = log.entries.indptr[rows[firsts[chosen], None] + [0, 1]].astype(np.int64)
        if is_random:
            return Questions(known, wanted, self.of_log < stage, answers)
        for bounds, time in zip(known, times[firsts[chosen]], strict=True):
            bounds[1] = bounds[0] + log.times[slice(*bounds)].searchsorted(time)
        return Questions(known, wanted, np.ones(len(answers), bool), answers)
