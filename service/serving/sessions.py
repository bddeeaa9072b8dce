"""A user's or a visitor's interactions and features, as the ranker takes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.features import FeatureEncoder, FeatureTable
from service.serving.live import LiveIndex
from service.serving.ratings import UserRatings
from solver.problem import Features
from solver.ranking.log import UNORDERED
from solver.ranking.model import RankingModel
from solver.ranking.ranker import NO_PROFILE, Session
from solver.ranking.settings import SETTINGS
from solver.types import ROWS, Array

_USERS_AT_ONCE = 1024
_NO_COLS = np.zeros(0, np.int32)


class Visit(NamedTuple):
    """An event that a request brings along. Its time and value are NaN for none."""

    item: str
    event: str
    time: float
    value: float


class Profiles:
    """What the features of one table's users suggest of their taste. It is worked out a block at a time."""

    def __init__(
        self, model: RankingModel, encoder: FeatureEncoder | None, table: FeatureTable | None
    ) -> None:
        self._model, self.table = model, table
        self.encoder = encoder if model.tokenisers[ROWS] else None
        self._blocks: dict[int, Array] = {}

    def is_quick_for(self, user: str) -> bool:
        return (row := self._row(user)) < 0 or row // _USERS_AT_ONCE in self._blocks

    def of_user(self, user: str | None) -> Array:
        if user is None or (row := self._row(user)) < 0:
            return NO_PROFILE
        block, at = divmod(row, _USERS_AT_ONCE)
        if block not in self._blocks:
            assert self.encoder
            assert self.table
            self._blocks[block] = self.of_features(
                self.encoder.describe(self.table, self.table.ids[row - at :][:_USERS_AT_ONCE])
            )
        return np.asarray(self._blocks[block][at])

    def of_features(self, features: Features) -> Array:
        tokeniser = self._model.tokenisers[ROWS]
        assert tokeniser
        return np.asarray(tokeniser(features) @ self._model.tables.profiles, np.float32)

    def _row(self, user: str) -> int:
        return int(self.table.positions([user])[0]) if self.encoder and self.table else -1


def session_of(
    index: LiveIndex,
    user: str | None,
    profile: Array,
    rated: UserRatings | None = None,
    visits: Sequence[Visit] = (),
) -> tuple[Session, Array]:
    """The newest interactions, and the columns of all that was seen. `rated` replaces stored ratings."""
    data = index.data
    # A slice of the base ratings alone is not worth keeping.
    slow = user is not None and (user in data.ratings.overlay or data.events.find(ROWS, user) >= 0)
    if user is None or not slow or rated is not None or visits:
        found = _assembled(index, user, rated, visits)
    elif (kept := index.sessions.get(data, user)) is not None:
        found = kept
    else:
        found = _assembled(index, user, None, ())
        index.sessions.put(data, user, *found)
    session, seen = found
    return session._replace(profile=profile), seen


def _assembled(
    index: LiveIndex, user: str | None, rated: UserRatings | None, visits: Sequence[Visit]
) -> tuple[Session, Array]:
    data, reading, most = index.data, index.model.reading, SETTINGS.most_history
    parts: list[tuple[Array, Array, Array]] = []
    older = _NO_COLS
    if user is not None and rated is None and user in data.ratings.overlay:
        rated = data.ratings.of_user(user)
    if rated is not None:
        parts.append(
            (index.find(rated.items), reading.times(rated.times), reading.rating_weights(rated.values))
        )
    elif user is not None and data.ratings.pairs:
        table, span = data.ratings.base.table, data.ratings.base.span(data.ratings.base.find(ROWS, user))
        values = table.values[span]
        times = np.full(len(values), UNORDERED) if table.times is None else reading.times(table.times[span])
        parts.append((index.rating_cols[table.cols[span]], times, reading.rating_weights(values)))
    if user is not None and data.events.find(ROWS, user) >= 0:
        events = data.events.coded(at := data.events.newest(user, most))
        parts.append(
            (index.event_cols[events.cols], reading.times(events.times, at), index.event_weights(events))
        )
        if len(at) == most:
            older = index.event_cols[data.events.touched(user).cols]
    if visits:
        newest = max([*index.trends.clock[-1:], *(times.max(initial=0) for _, times, _ in parts)], default=0)
        parts.append(_visited(index, visits, newest))
    if not parts:
        return Session(_NO_COLS, np.zeros(0), np.zeros(0, np.float32)), _NO_COLS
    cols, times, weights = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    if (
        not visits
        and rated is None
        and len(cols) < most
        and weights.all()
        and (times[1:] >= times[:-1]).all()
    ):
        return Session(cols, times, weights), cols  # Stored items all have columns.
    known = cols >= 0
    counted = (known & (weights != 0)).nonzero()[0]
    newest_last = counted[times[counted].argsort(kind="stable")[-most:]]
    return Session(cols, times, weights).take(newest_last), np.concatenate([cols[known], older])


def _visited(index: LiveIndex, visits: Sequence[Visit], newest: float) -> tuple[Array, Array, Array]:
    """Those without a time follow everything before them, one by one."""
    reading, settings = index.model.reading, index.data.metadata.settings
    items, types, given, values = zip(*visits, strict=True)
    times = reading.times(np.array(given))
    for at, time in enumerate(given):
        newest = times[at] = newest + 1 if np.isnan(time) else times[at]
    weights = reading.event_weights(np.array([settings.weight(name) for name in types]), np.array(values))
    return index.find(items), times, weights
