"""An invented shop's log, whose habits are known, and lists drawn from a model as the service would."""

from dataclasses import dataclass

import numpy as np

from solver.problem import Events, Problem
from solver.ranking.lists import Request
from solver.ranking.ranker import Ranker, Session
from solver.ranking.trends import Trends

START, AISLE = 1.7e9, 20


@dataclass
class Shop:
    """Each user keeps to one aisle of 20 items. Half the time they take the item after their last."""

    rows: np.ndarray
    cols: np.ndarray
    times: np.ndarray
    shape: tuple

    def problem(self, count=None, times=None, **extra):
        times, ones = self.times if times is None else times, np.ones(len(self.rows), np.float32)
        columns = (column[:count] for column in (self.rows, self.cols, times, ones, np.nan * ones))
        return Problem([], [], [], self.shape, events=Events(*columns), **{"exclude_seen": False, **extra})

    def aisles(self):
        return np.eye(self.shape[1] // AISLE)[np.arange(self.shape[1]) // AISLE]


def shop(count=6000, users=300, items=400, seed=0):
    rng, last = np.random.default_rng(seed), np.zeros(users, int)
    rows, cols = rng.integers(users, size=count, dtype=np.int32), np.empty(count, np.int32)
    for at, (user, follows, other) in enumerate(
        zip(rows, *rng.integers([[2], [AISLE]], size=(2, count)), strict=True)
    ):
        last[user] = (last[user] + 1) % AISLE if follows else other
        cols[at] = user % (items // AISLE) * AISLE + last[user]
    return Shop(rows, cols, START + 60.0 * np.arange(count), (users, items))


def requests(model, cols, times):
    """Makes the request of a history, with these interactions as everyone's."""
    ranker = Ranker.of(model.tables, model.item_tokens, model.half_lives)
    trends = Trends(model.half_lives, np.zeros(ranker.items))
    trends.add(cols, times)

    def request(own, own_times, weights=None, shows_repeats=False, log_like=None):
        hidden, own = trends.counts == 0, np.asarray(own, np.int32)
        hidden[own] |= not shows_repeats
        weights = np.asarray(np.ones(len(own)) if weights is None else weights, np.float32)
        session = Session(own, np.asarray(own_times, float), weights)
        return Request(ranker, model.scorer, trends, session, hidden, shows_repeats, log_like)

    return request
