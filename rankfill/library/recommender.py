"""The library's recommender."""

import importlib.util
import io
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self, Unpack

from rankfill import options
from rankfill.errors import InvalidInput, ServiceError
from rankfill.files import writing
from rankfill.kinds import Kind, Source, frame_kind
from rankfill.library import saving
from rankfill.library.report import Report
from rankfill.library.results import frame_of
from rankfill.library.running import LIMITS, checked, reading, warn, with_progress
from rankfill.library.state import Habits, State
from rankfill.options import Id, Side
from rankfill.sources import pairs_of
from service.api import list_requests
from service.api.checks import read_pairs
from service.api.schemas import datasets, lists, queries
from service.ingest import read_id
from service.serving.lists.answers import Answer
from service.serving.lists.popular import Popularity
from service.serving.lists.suggestions import explain
from service.serving.outliers import outliers
from service.serving.predictions import predict
from service.store import DatasetSettings
from solver.options import OPTIONS, Options

_BARS = ("value", "std", "low", "high")
_OF_FEATURES = ("id_column", "types")


class Choices(options.Settings, options.Fitting, total=False):
    pass


class Recommender:
    """Suggests items and predicts ratings as the service does, with no server and nothing to tune.

    Data comes as pandas or polars frames, SciPy matrices, paths, or lists of rows. Its columns are told apart
    as an upload's are. Results are frames of the kind that was given, or else polars frames.

    Parameters
    ----------
    progress : Whether a long fit shows a bar. By default it does in a notebook or a terminal.
    exclude_seen : Whether suggestions leave out what a user has seen. Give False where people come back for
        the same things.
    event_weights : Weights for types of event, in place of the usual ones.
    value_range : The lowest and the highest prediction.
    method, rank, seed : And the rest of `solver.Options`. Each is chosen from the data by default.

    Examples
    --------
    >>> ratings = [("ann", "alien", 5), ("bo", "alien", 5), ("bo", "heat", 5), ("cy", "up", 3)]
    >>> Recommender().fit(ratings).recommend("ann", k=1)["item"].to_list()
    ['heat']
    """

    def __init__(self, *, progress: bool | None = None, **choices: Unpack[Choices]) -> None:
        chosen: dict[str, Any] = dict(choices)
        with reading():
            self._options = Options(**{name: chosen.pop(name) for name in OPTIONS if name in chosen})
        if unknown := chosen.keys() - options.Settings.__annotations__.keys():
            raise TypeError(f"Recommender has no option {min(unknown)!r}")
        self._settings = DatasetSettings(**checked(datasets.DatasetSettings, chosen).model_dump())
        self._progress, self._popularity = progress, Popularity()
        self._state: State | None = None

    def fit(
        self,
        ratings: Source = None,
        *,
        events: Source = None,
        items: Source = None,
        users: Source = None,
        **how: Unpack[options.Reading],
    ) -> Self:
        """Learn from ratings, events or both, and from any features of the `items` and the `users`.

        Earlier data is forgotten. Options such as `user_column="customer"` settle how the ratings and the
        events are read, and `id_column` and `types` how the features are.
        """
        if ratings is None and events is None:
            raise InvalidInput("empty_dataset", "give ratings, events or both")
        sources: dict[Kind, Source] = {"ratings": ratings, "events": events, "items": items, "users": users}
        habits = Habits(next(filter(None, map(frame_kind, sources.values())), "polars"))
        state = State.of(self._settings, habits)
        for kind, source in sources.items():
            if source is not None:
                state = state.adding(
                    kind, source, _reading_of(kind, how, ratings is not None and events is not None)
                )
        self._fit(state)
        return self

    def refit(self) -> Self:
        """Learn from all that was added since too, starting from the present model."""
        self._fit(self._fitted)
        return self

    def add_ratings(self, ratings: Source, **how: Unpack[options.Reading]) -> Self:
        """They shape their users' next lists and predictions, with no refit."""
        self._state = self._fitted.adding("ratings", ratings, how)
        return self

    def add_events(self, events: Source, **how: Unpack[options.Reading]) -> Self:
        """They shape their users' next lists, and what is trending, with no refit."""
        self._state = self._fitted.adding("events", events, how)
        return self

    def add_features(self, side: Side, table: Source, **how: Unpack[options.Reading]) -> Self:
        """Merge rows into the features of the "users" or the "items". A new item can then be suggested."""
        if side not in ("users", "items"):
            raise InvalidInput("invalid_option", f'side must be "users" or "items", not {side!r:.60}')
        self._state = self._fitted.adding(side, table, how)
        return self

    @property
    def report(self) -> Report:
        """How well the last fit did on data that it did not see."""
        return Report.model_validate(self._fitted.result)

    def predict(self, pairs: Source, *, level: float = 0.9) -> Any:
        """For a frame or a list of (user, item): user, item, value, std, low and high, in the same order.

        `level` is the share of true values that the interval from low to high is meant to hold.
        """
        state, kind = self._fitted, frame_kind(pairs)
        names = state.habits.columns
        asked = checked(
            queries.PairsIn, {"pairs": pairs_of(pairs, (names["user"], names["item"])), "level": level}
        )
        with reading():
            entries = predict(state.serving, read_pairs(asked.pairs, LIMITS), asked.level)
        if not self.report.has_values:
            warn(["the data has no values, so every prediction is the same; try recommend"])
        return frame_of(
            entries, ("user", "item", *_BARS), state.habits, kind, pairs.index if kind == "pandas" else None
        )

    def recommend(self, user: Id | None = None, k: int = 10, **rules: Unpack[options.Visiting]) -> Any:
        """The best items for a user, or for a visitor's `events`, `ratings` or `features`: item and score.

        The rules are those of the HTTP API, such as `filter={"genre": "Drama"}`. `details=True` adds the
        predicted value, the rules that moved each item, and its features.
        """
        asked = checked(lists.RecommendIn, {"user": user, "k": k, **rules})
        return self._listed(partial(list_requests.recommend, self._fitted.serving), asked, self._value_fields)

    def recommend_batch(self, users: Iterable[Id], k: int = 10, **rules: Unpack[options.Suggesting]) -> Any:
        """Each user's list in one frame: user, rank from 1, item and score."""
        asked, state = checked(lists.BatchIn, {"users": users, "k": k, **rules}), self._fitted
        with reading():
            found, warnings = list_requests.recommend_in_batch(state.serving, asked, LIMITS)
        warn(warnings)
        entries = [
            {"user": each["user"], "rank": rank, **entry}
            for each in found
            for rank, entry in enumerate(each["items"], asked.offset + 1)
        ]
        more = (*self._value_fields, "moved_by") if asked.details else ()
        return frame_of(entries, ("user", "rank", "item", "score", *more), state.habits)

    def popular(self, k: int = 10, **rules: Unpack[options.Counting]) -> Any:
        """What was taken most in a `window` such as "24h", or in the data's last week: item and score."""
        state, asked = self._fitted, checked(lists.PopularIn, {"k": k, **rules})
        return self._listed(
            partial(list_requests.popular, state.data, self._popularity, state.serving), asked, ("count",)
        )

    def related(self, items: Id | Iterable[Id], k: int = 10, **rules: Unpack[options.Rules]) -> Any:
        """What is taken with or after an item, or the items of a cart: item and score."""
        asked = checked(lists.RelatedIn, {**options.cart(items), "k": k, **rules})
        return self._listed(partial(list_requests.related, self._fitted.serving), asked)

    def similar(self, item: Id, k: int = 10, **rules: Unpack[options.Rules]) -> Any:
        """The items most like one: item and score."""
        asked = checked(lists.SimilarIn, {"item": item, "k": k, **rules})
        return self._listed(partial(list_requests.similar, self._fitted.serving), asked)

    def similar_users(self, user: Id, k: int = 10, **rules: Unpack[options.Rules]) -> Any:
        """The users most like one: user and score."""
        asked = checked(lists.SimilarIn, {"user": user, "k": k, **rules})
        return self._listed(partial(list_requests.similar, self._fitted.serving), asked, key="user")

    def explain(self, user: Id, item: Id, k: int = 5) -> Any:
        """The user's own items that do most to suggest this one: item, value and weight."""
        asked, state = checked(queries.ExplainQuery, {"user": user, "item": item, "k": k}), self._fitted
        with reading():
            reasons, _ = explain(
                state.serving, read_id(asked.user, LIMITS), read_id(asked.item, LIMITS), asked.k
            )
        return frame_of(reasons, ("item", "value", "weight"), state.habits)

    def outliers(self) -> Any:
        """The ratings that the fit set aside, worst first: user, item, value and expected."""
        _, entries = outliers(self._fitted.serving, slice(None))
        return frame_of(entries, ("user", "item", "value", "expected"), self._fitted.habits)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model with its data, to a file that every later release opens."""
        state = self._fitted
        if Path(path).suffix == ".gz":
            raise InvalidInput("invalid_option", "the file is a zip already, so its name cannot end in .gz")
        with writing(Path(path).expanduser()) as file:
            saving.save(file, state, self._options)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open what `save` wrote. The format holds numbers and text, and no code."""
        with Path(path).expanduser().open("rb") as file:
            return cls()._restored(*saving.load(file, str(path)))

    def __getstate__(self) -> dict[str, Any]:
        """So that it can be copied, and sent to another process."""
        if self._state is None:
            return {name: value for name, value in vars(self).items() if name != "_popularity"}
        saving.save(saved := io.BytesIO(), self._state, self._options)
        return {"_progress": self._progress, "saved": saved.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = state.pop("saved", None)
        vars(self).update(state, _popularity=Popularity())
        if saved:
            self._restored(*saving.load(io.BytesIO(saved), "the pickle"))

    def __repr__(self) -> str:
        if self._state is None:
            return "<Recommender, not fitted>"
        found = self._state.data.summary()
        sizes = (f"{found[name]:,} {name}" for name in ("users", "items", "ratings", "events") if found[name])
        return f"<Recommender of {', '.join(sizes)}>"

    def _repr_html_(self) -> str:
        return f"<p>{repr(self)[1:-1]}</p>{self.report._repr_html_() if self._state else ''}"

    @property
    def _fitted(self) -> State:
        if self._state is None:
            raise ServiceError("no_model", "this Recommender is not fitted yet; call fit first", 409)
        return self._state

    @property
    def _value_fields(self) -> tuple[str, ...]:
        return _BARS if (self._fitted.result or {})["has_values"] else ()

    def _fit(self, state: State) -> None:
        if not state.data.can_be_fitted:
            raise InvalidInput("empty_dataset", "there are no ratings, and no events with a positive weight")
        with reading():
            self._state = with_progress(partial(state.fitted, self._options), self._progress)
        self._popularity = Popularity()

    def _restored(self, state: State, fitting: Options) -> Self:
        if not importlib.util.find_spec(state.habits.frames):
            state = replace(state, habits=replace(state.habits, frames="polars"))
        self._state, self._options, self._settings = state, fitting, state.data.metadata.settings
        return self

    def _listed(
        self, answer: "partial[Answer]", asked: lists.ListIn, details: tuple[str, ...] = (), key: str = "item"
    ) -> Any:
        with reading():
            fields, warnings = answer(asked, LIMITS)
        unknown = [
            role for role in ("user", "item") if fields.get(role) and fields[f"{role}_basis"] == "none"
        ]
        warn([*warnings, *(f"nothing is known of the {role} {fields[role]!r}" for role in unknown)])
        more = (*details, "moved_by") if asked.details else ()
        return frame_of(fields[f"{key}s"], (key, "score", *more), self._fitted.habits)


def _reading_of(kind: Kind, how: Mapping[str, Any], has_both: bool) -> dict[str, Any]:
    """The options that concern this one of a fit's sources."""
    if kind in ("users", "items"):
        return {name: how[name] for name in _OF_FEATURES if name in how}
    of_the_other = ("event_column",) if kind == "ratings" else ("unrated", "word_values", "value_column")
    return {
        name: value for name, value in how.items() if name not in (*_OF_FEATURES, *of_the_other * has_both)
    }
