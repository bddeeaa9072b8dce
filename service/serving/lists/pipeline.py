"""Applies a request's rules to a ranking.

A list is built one place at a time, and no step depends on how many places are wanted. So every page is a
slice of the same list.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rankfill.replies.lists import Rule
from service.serving.lists.choices import Ranking
from service.serving.lists.likeness import likeness
from service.serving.lists.rules import Plan
from solver.ranking.settings import SETTINGS
from solver.types import Array

Group = tuple[str, Any]
"""A capped column, and a value in it."""

POOL = SETTINGS.candidates
"""Items are drawn from the ranking at least so many at a time. `diversity` reorders only the first lot."""
TWIN_PENALTY = 4.0
"""At a `diversity` of a half, an item just like one above it loses so much of its log odds."""


class Page(NamedTuple):
    cols: Array
    scores: Array
    moved_by: Sequence[Sequence[Rule]] | None = None
    """For each, the rules other than `boost` that moved it."""

    def entries(self, plan: Plan, details: bool, key: str = "item") -> list[dict[str, Any]]:
        cols, name = self.cols.tolist(), plan.choices.name
        entries = [{key: name(c), "score": s} for c, s in zip(cols, self.scores.tolist(), strict=True)]
        for at, entry in enumerate(entries if details else ()):
            boosted = plan.boosts is not None and plan.boosts[cols[at]] != 1
            entry["moved_by"] = [*(self.moved_by[at] if self.moved_by else ()), *["boost"] * int(boosted)]
        return entries


class _Pick(NamedTuple):
    col: int
    score: float
    groups: Sequence[Group]
    moved_by: Sequence[Rule]


def arrange(ranking: Ranking, plan: Plan, offset: int, k: int) -> Page:
    rules = plan.rules
    if not (plan.pins or rules.max_per or rules.diversity or rules.explore):
        cols, scores = ranking.best(offset + k, plan.allowed, plan.boosts)
        return Page(cols[offset:], scores[offset:])
    picks = _List(ranking, plan).first(offset + k)[offset:]
    cols, scores = np.array([pick.col for pick in picks], np.int64), np.array([pick.score for pick in picks])
    return Page(cols, scores, [pick.moved_by for pick in picks])


class _List:
    def __init__(self, ranking: Ranking, plan: Plan) -> None:
        self._ranking, self._plan = ranking, plan
        self._picks: dict[int, _Pick] = {}
        self._counts = Counter[Group]()
        self._full: set[Group] = set()

    def first(self, count: int) -> list[_Pick]:
        """Pins lead. Later places go to exploration whenever its share so far is half an item short."""
        plan, explored = self._plan, 0
        for pick in self._pinned():
            self._place(pick)
        usual, unusual = self._stream(None), self._stream(plan.little_known)
        while len(self._picks) < count:
            due = explored + 0.5 <= plan.rules.explore * (len(self._picks) + 1)
            if due and (found := next(unusual, None)):
                self._place(found._replace(moved_by=["explore", *found.moved_by]))
                explored += 1
            elif found := next(usual, None):
                self._place(found)
            else:
                break
        return list(self._picks.values())[:count]

    def _place(self, pick: _Pick) -> None:
        self._picks[pick.col] = pick
        for group in pick.groups:
            self._counts[group] += 1
            if self._counts[group] >= self._plan.rules.max_per[group[0]]:
                self._full.add(group)

    def _pinned(self) -> list[_Pick]:
        """They count towards the caps, but no cap removes one."""
        plan = self._plan
        if not plan.pins:
            return []
        cols, only = np.array(plan.pins), np.zeros(len(plan.choices.hidden), bool)
        cols = cols[~np.isin(cols, self._ranking.excluded)]
        only[cols] = True
        found, values = self._ranking.best(len(cols), only, plan.boosts)
        scores = dict(zip(found.tolist(), values.tolist(), strict=True))
        return [_Pick(col, scores.get(col, 0.0), self._groups(col), ["pin"]) for col in cols.tolist()]

    def _stream(self, among: Array | None) -> Iterator[_Pick]:
        """The best item that the list can still take, each time that it is asked."""
        plan, given, capped = self._plan, 0, False
        while True:
            wanted = max(POOL, given)
            # The first lot ignores the list so far, so that a rule leaves the other items' order alone.
            allowed = _both(_both(plan.allowed, among), self._open() if given or capped else None)
            cols, scores = self._ranking.best(wanted, allowed, plan.boosts)
            diverse = plan.rules.diversity and not (given or capped)
            order = self._diverse(cols, scores) if diverse else ((at, False) for at in range(len(cols)))
            for at, reordered in order:
                if (col := int(cols[at])) in self._picks:
                    given += 1
                elif not self._full.isdisjoint(groups := self._groups(col)):
                    capped = True
                else:
                    reasons: dict[Rule, bool] = {"max_per": capped, "diversity": reordered}
                    yield _Pick(col, scores[at], groups, [rule for rule in reasons if reasons[rule]])
                    given += 1
            if len(cols) < wanted:
                return

    def _open(self) -> Array:
        """A mask of the items that are not in the list, nor in a full group."""
        choices = self._plan.choices
        allowed = np.ones(len(choices.hidden), bool)
        allowed[list(self._picks)] = False
        for column in self._plan.rules.max_per:
            if values := [value for name, value in self._full if name == column]:
                allowed &= ~choices.passing({column: values}, "max_per")
        return allowed

    def _groups(self, col: int) -> list[Group]:
        labels = self._plan.choices.labels
        return [(column, label) for column in self._plan.rules.max_per for label in labels(column, col)]

    def _diverse(self, cols: Array, scores: Array) -> Iterator[tuple[int, bool]]:
        """Carbonell and Goldstein's maximal marginal relevance: each index, and whether it changed places."""
        plan, left, nearest = self._plan, np.ones(len(cols), bool), np.zeros(len(cols))
        every, weight = np.r_[cols, np.array(list(self._picks), np.int64)[:POOL]], plan.rules.diversity
        alike, waiting = likeness(plan.choices, every)[:, : len(cols)], dict(enumerate(every.tolist()))
        # At a diversity of 1 the score still breaks ties.
        relevance = max(1 - weight, 1e-6) * self._ranking.log_odds(scores)
        passed_over = np.zeros(len(cols), bool)
        for _ in range(len(cols)):
            for placed in [at for at, col in waiting.items() if col in self._picks]:
                nearest = np.maximum(nearest, alike[placed])
                del waiting[placed]
            at = int(np.where(left, relevance - weight * TWIN_PENALTY * nearest, -np.inf).argmax())
            left[at] = False
            yield at, bool(passed_over[at] or left[:at].any())
            passed_over[:at] |= int(cols[at]) in self._picks


def _both(first: Array | None, second: Array | None) -> Array | None:
    return second if first is None else first if second is None else first & second
