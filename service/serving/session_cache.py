"""Keeps the sessions that are slow to put together, each until its user's next write."""

from typing import NamedTuple

from service.serving.dataset import Dataset
from solver.ranking.ranker import Session
from solver.types import Array

_MOST_INTERACTIONS = 1_000_000
_OVERHEAD = 40
"""An entry takes as much memory as so many interactions more."""


class _Entry(NamedTuple):
    session: Session
    seen: Array
    written: object
    """The user's row in the ratings' overlay, or None."""
    log_length: int


class SessionCache:
    """For revisions that share their base ratings and only append events. Threads need no lock."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._size = 0

    def get(self, data: Dataset, user: str) -> tuple[Session, Array] | None:
        entry = self._entries.get(user)
        if entry is None or entry.written is not data.ratings.overlay.get(user):
            return None
        if entry.log_length != len(data.events):
            if not data.events.has_none_since(user, entry.log_length):
                return None
            self._entries[user] = entry._replace(log_length=len(data.events))
        return entry.session, entry.seen

    def put(self, data: Dataset, user: str, session: Session, seen: Array) -> None:
        if self._size > _MOST_INTERACTIONS:
            self._entries, self._size = {}, 0
        self._size += len(seen) + _OVERHEAD
        self._entries[user] = _Entry(session, seen, data.ratings.overlay.get(user), len(data.events))
