"""One model and one state of its dataset. A request uses a single one, so no reply mixes two models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rankfill.errors import ServiceError
from rankfill.replies.common import Basis
from service.limits import Limits
from service.serving.alignment import Alignment
from service.serving.dataset import Dataset
from service.serving.events import TYPES
from service.serving.live import LiveIndex
from service.serving.ratings import UserRatings
from service.serving.sessions import Visit
from solver.model.predictor import History, Profiles
from solver.problem import Features
from solver.ranking.ranker import NO_PROFILE
from solver.types import COLS, ROWS, Array

Estimates: TypeAlias = tuple[list[float], list[float | None], list[float | None], list[float | None]]
"""For each pair: the value, its standard deviation, and the low and high ends of its interval."""

_MAX_CACHED_USERS = 16_384
_QUICK_RATINGS = 500


@dataclass(frozen=True, slots=True)
class UserState:
    """A user's or a visitor's current embedding and ratings. `row` is their row in the model, or -1."""

    profile: Profiles
    read_history: Callable[[], History]
    """Most requests never need it."""
    basis: Basis
    row: int


class Subject(NamedTuple):
    """Whom a list is for: a stored `user`, a visitor, or a user with more than is stored."""

    user: str | None
    state: UserState
    profile: Array = NO_PROFILE
    rated: UserRatings | None = None
    """In place of the stored ratings."""
    visits: Sequence[Visit] = ()


class Recommender:
    def __init__(self, data: Dataset, alignment: Alignment, index: LiveIndex | None) -> None:
        self.data = data
        self.index = index
        """None for a model without a ranking."""
        self._profiles = alignment.model.profiles(data.features[ROWS])
        self.alignment = alignment
        self.version = alignment.model.version
        self.predictor = alignment.catalog.predictor
        self.users, self.items = alignment.ids
        self._bounds = data.metadata.settings.value_range or alignment.model.stored.model.value_range

    @cached_property
    def available(self) -> Array:
        """The items that may be suggested."""
        return self.present(COLS)

    def present(self, side: int) -> Array:
        return self.alignment.present(side, self.data.ratings.flipped[side])

    def column(self, item: str) -> int:
        """The item's column, or -1 when the model knows nothing of it or it was deleted."""
        col = self.items.index.get(item, -1)
        return col if col >= 0 and self.available[col] else -1

    def value_cols(self, cols: Array) -> Array:
        """The value model's column, or -1, for each of the live index's. They agree on the fitted items."""
        assert self.index is not None
        if len(self.index) == len(self.index.fitted):
            return cols
        new = (cols >= len(self.index.fitted)).nonzero()[0]
        if len(new):
            cols = cols.copy()
            cols[new] = self.items.find(map(self.index.name, cols[new].tolist()))
        return cols

    def seen(self, subject: Subject) -> Array:
        """The value model's columns for the items that the subject has rated or has any event on."""
        events, names = self.data.events, [visit.item for visit in subject.visits]
        if subject.user is not None and events.find(ROWS, subject.user) >= 0:
            names += events.item_names(events.seen(subject.user))
        return np.concatenate([subject.state.read_history().cols, self.items.find(names)])

    def taken(self, subject: Subject, types: Sequence[str]) -> list[str]:
        """The items on which the subject has an event of one of these types."""
        events, names = self.data.events, [visit.item for visit in subject.visits if visit.event in types]
        if subject.user is not None and events.find(ROWS, subject.user) >= 0:
            cols, codes, _ = events.touched(subject.user)
            names += events.item_names(cols[np.isin(codes, [events.find(TYPES, name) for name in types])])
        return names

    def directions(self, side: int, names: Sequence[str]) -> Array:
        """Vectors whose products say how alike these users or items are. Zero for an unknown one."""
        at = self.alignment.ids[side].find(names)
        return np.asarray(self.predictor.directions(side)[at] * (at >= 0)[:, None])

    def item_basis(self, col: int) -> Basis:
        return "none" if col < 0 else "ratings" if self.alignment.catalog.rated[col] else "features"

    def is_quick_for(self, user: str) -> bool:
        """Whether `user_state` is known, cached or a small fold-in, and so suits the event loop."""
        if self._profiles and not self._profiles.is_quick_for(user):
            return False
        if self._unchanged_row(user) >= 0 or self._cached_state(user) is not None:
            return True
        plain = self.alignment.model.encoders[ROWS] is None
        return plain and self.data.ratings.count(ROWS, user) <= _QUICK_RATINGS

    def profile(self, user: str) -> tuple[Profiles, Basis]:
        """All that a prediction needs of `user_state`. For most users it is far quicker."""
        if (row := self._unchanged_row(user)) >= 0:
            return self.predictor.fitted(ROWS, np.array([row])), "ratings"
        state = self.user_state(user)
        return state.profile, state.basis

    def user_state(self, user: str) -> UserState:
        if (row := self._unchanged_row(user)) >= 0:
            return self._as_fitted(row, partial(self._merged_history, row))
        if (state := self._cached_state(user)) is None:
            state, states = self._load_user(user), self.alignment.user_states
            if len(states) >= _MAX_CACHED_USERS:
                states.clear()
            states[user] = (self.data.ratings.overlay.get(user), self.available, state)
        return state

    def _cached_state(self, user: str) -> UserState | None:
        """A state outlives the revision that it was made in, until the user's ratings or the items change."""
        written, available, state = self.alignment.user_states.get(user, (None, None, None))
        current = written is self.data.ratings.overlay.get(user) and available is self.available
        return state if current else None

    def subject(self, user: str) -> Subject:
        return Subject(
            user, self.user_state(user), self._profiles.of_user(user) if self._profiles else NO_PROFILE
        )

    def visitor(
        self,
        user: str | None,
        ratings: Mapping[str, float],
        visits: Sequence[Visit],
        features: Mapping[str, Any] | Sequence[Any] | None,
        limits: Limits,
    ) -> Subject:
        """Someone described by the request, on top of what is stored for `user`."""
        stored = {} if user is None else self.data.ratings.of_user(user).cells()
        rated = UserRatings.of(stored | {item: (value, np.nan) for item, value in ratings.items()})
        profiles, value_encoder = self._profiles, self.alignment.model.encoders[ROWS]
        described, profile = None, NO_PROFILE
        if not features:
            described = None if user is None else self.features_of(user)
            profile = profiles.of_user(user) if profiles else profile
        elif encoder := value_encoder or (profiles.encoder if profiles else None):
            row = encoder.row(features, limits)
            described = value_encoder.transform(row, row.ids) if value_encoder else None
            profile = (
                profiles.of_features(encoder.describe(row, row.ids))[0]
                if profiles and profiles.encoder
                else profile
            )
        elif not rated.items and not visits:
            raise ServiceError(
                "no_user_features",
                f"model {self.version} was fitted without user features, so it cannot place a visitor by "
                "theirs; upload user features and fit again, or send ratings",
            )
        at = self.users.index.get(user, -1) if user is not None and stored else -1
        return Subject(user, self._folded_in(self._history(rated), at, described), profile, rated, visits)

    def estimates(self, users: Profiles, user_at: Array | int, cols: Array | int, level: float) -> Estimates:
        estimate = self.predictor.estimate(users, user_at, cols, level)
        values = self._clipped(estimate.value)
        if estimate.std is None or estimate.low is None or estimate.high is None:
            nulls: list[float | None] = [None] * len(values)
            return values, nulls, nulls, nulls
        return (
            values,
            estimate.std.ravel().tolist(),
            self._clipped(estimate.low),
            self._clipped(estimate.high),
        )

    def values(self, user: Profiles, cols: Array) -> list[float]:
        """One user's values alone, which is quicker than `estimates`."""
        return self._clipped(self.predictor.values(user, 0, cols))

    def _clipped(self, values: Array) -> list[Any]:
        if self._bounds is None:
            return list(values.ravel().tolist())
        # For the few values of most requests, this is quicker than NumPy's clip.
        low, high = self._bounds
        return [low if value < low else high if value > high else value for value in values.ravel().tolist()]

    def _unchanged_row(self, user: str) -> int:
        """The row of a user with ratings who is known not to have changed since the fit, or -1."""
        row = self.users.index.get(user, -1)
        plain = row >= 0 and user not in self.data.ratings.overlay and self.alignment.as_fitted(row)
        return row if plain and self.alignment.in_base[ROWS][row] >= 0 else -1

    def unchanged_rows(self, users: Sequence[str]) -> Array:
        """The same for many users, checking their features where that has not been done yet."""
        alignment, overlay = self.alignment, self.data.ratings.overlay
        rows = self.users.find(users)
        rows[np.array([user in overlay for user in users], bool)] = -1
        rows[~alignment.same_in_base[rows] | (alignment.in_base[ROWS][rows] < 0)] = -1
        known = np.flatnonzero(rows >= 0)
        rows[known[~alignment.same_features(rows[known])]] = -1
        return rows

    def _load_user(self, user: str) -> UserState:
        row, rated = self.users.index.get(user, -1), self.data.ratings.of_user(user)
        history = self._history(rated)
        if row < 0 or not rated.items:
            return self._folded_in(history, -1, self.features_of(user))
        same_ratings = self.alignment.model.was_fitted_on(row, rated)
        if same_ratings and self.alignment.same_features(np.array([row]))[0]:
            return self._as_fitted(row, lambda: history)
        return self._folded_in(history, row, self.features_of(user))

    def _as_fitted(self, row: int, history: Callable[[], History]) -> UserState:
        return UserState(self.predictor.fitted(ROWS, np.array([row])), history, "ratings", row)

    def _folded_in(self, history: History, row: int, features: Features | None) -> UserState:
        if features is not None and not features.known()[0]:
            features = None
        if not len(history.cols) and features is None:
            return UserState(self.predictor.fitted(ROWS, np.array([-1])), lambda: history, "none", -1)
        profile = self.predictor.fold_in(history, row=row, features=features)
        return UserState(profile, lambda: history, "ratings" if len(history.cols) else "features", row)

    def features_of(self, user: str) -> Features | None:
        encoder = self.alignment.model.encoders[ROWS]
        return None if encoder is None else encoder.transform(self.data.features[ROWS], [user])

    def _merged_history(self, row: int) -> History:
        base = self.alignment.base
        table, span = base.table, base.span(self.alignment.in_base[ROWS][row])
        return History(self.alignment.cols[table.cols[span]], table.values[span])

    def _history(self, rated: UserRatings) -> History:
        """The ratings as model columns, without those of items that the model does not know."""
        cols = self.items.find(rated.items)
        known = (cols >= 0) & self.available[cols]
        return History(cols[known], rated.values[known])
