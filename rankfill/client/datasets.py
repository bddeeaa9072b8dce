"""The operations on one dataset."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack

from rankfill import options
from rankfill.client.drivers import PageFlows, PageT, T, operation, paged
from rankfill.client.flows import Caller, Flow, R, Request, Sink
from rankfill.client.service import OnProgress, submitted
from rankfill.files import writing
from rankfill.kinds import Kind, Source, Upload
from rankfill.options import Id, Side
from rankfill.replies import datasets, jobs, lists, predictions
from rankfill.replies.events import Event, EventsAccepted, EventsDeleted, EventsPage, Timeline
from rankfill.sources import given, json_of, pairs_of, upload_of

Destination: TypeAlias = str | os.PathLike[str] | Sink


class StoredSettings(options.Settings, total=False):
    auto_fit: bool
    keep_events_days: float | None


class Uploading(options.Reading, total=False):
    dry_run: bool
    idempotency_key: str
    """Your own, to make a repeat safe after this process has restarted too."""


class Submitting(options.Fitting, total=False):
    warm_start: bool
    engine: Literal["auto", "local", "ray"]
    shards: int


class DatasetOperations:
    _caller: Caller
    name: str

    @operation
    def info(self) -> Flow[datasets.Dataset]:
        """Its counts, its settings, and which model is serving."""
        return self._caller.call(datasets.Dataset, self._request("GET"))

    @operation
    def configure(self, **settings: Unpack[StoredSettings]) -> Flow[datasets.Dataset]:
        """Change these settings, creating the dataset if it is new."""
        return self._caller.call(
            datasets.Dataset, replace(self._request("PUT"), body=json_of(settings)).once()
        )

    @operation
    def delete(self) -> Flow[None]:
        """Remove the dataset and all that it holds."""
        yield from self._caller.send(self._request("DELETE").once())

    @operation
    def add_ratings(self, ratings: Source, **reading: Unpack[Uploading]) -> Flow[datasets.Accepted]:
        """Store all or none, from a frame, a matrix, a file, or a list of (user, item, value)."""
        return self._upload(datasets.Accepted, "POST", "ratings", ratings, reading)

    @operation
    def add_events(self, events: Source, **reading: Unpack[Uploading]) -> Flow[EventsAccepted]:
        """Store all or none, from a frame, a matrix, a file, or a list of dicts with a user and an item."""
        return self._upload(EventsAccepted, "POST", "events", events, reading)

    @operation
    def add_features(
        self, side: Side, table: Source, *, replace: bool = False, **reading: Unpack[Uploading]
    ) -> Flow[datasets.FeaturesAccepted]:
        """Merge a table of the "users" or the "items" into the stored one, or `replace` that."""
        return self._upload(datasets.FeaturesAccepted, "PUT" if replace else "POST", side, table, reading)

    @operation
    def delete_ratings(self, *, user: Id | None = None, item: Id | None = None) -> Flow[datasets.Deleted]:
        """With both, one rating. With one, that whole user or item, events and features included."""
        return self._caller.call(
            datasets.Deleted, self._request("DELETE", "/ratings", user=user, item=item).once()
        )

    @operation
    def delete_events(
        self, *, user: Id | None = None, item: Id | None = None, event: str | None = None
    ) -> Flow[EventsDeleted]:
        """Those that match all that is given."""
        request = self._request("DELETE", "/events", user=user, item=item, event=event)
        return self._caller.call(EventsDeleted, request.once())

    @operation
    def delete_features(self, side: Side, id: Id | None = None) -> Flow[datasets.FeaturesDeleted]:
        """One id's row, or the whole table."""
        return self._caller.call(
            datasets.FeaturesDeleted, self._request("DELETE", _route(side), id=id).once()
        )

    @operation
    def merge_users(self, source: Id, into: Id) -> Flow[datasets.Merged]:
        """Move one user's ratings, events and features to another."""
        return self._caller.call(
            datasets.Merged, self._post("/users/merge", {"from": source, "into": into}).once()
        )

    @operation
    def fit(
        self, *, wait: bool = True, on_progress: OnProgress | None = None, **fitting: Unpack[Submitting]
    ) -> Flow[jobs.Job]:
        """Fit a model and return the job, whose `result` is the report. Ctrl-C cancels the job."""
        return submitted(self._caller, self._post("/jobs", fitting), wait, on_progress)

    @operation
    def activate(self, version: int) -> Flow[jobs.ModelVersion]:
        """Serve a kept model until the next fit succeeds."""
        return self._caller.call(
            jobs.ModelVersion, self._request("POST", f"/models/{version:d}/activate").once()
        )

    @operation
    def predict(self, pairs: Source, *, level: float = 0.9) -> Flow[predictions.Predictions]:
        """For a list of (user, item), or a frame with those columns."""
        request = self._post("/predictions", {"pairs": pairs_of(pairs), "level": level})
        return self._caller.call(predictions.Predictions, request)

    @operation
    def recommend(
        self, user: Id | None = None, k: int = 10, **rules: Unpack[options.Visiting]
    ) -> Flow[lists.Recommendations]:
        """The best items for a user, or for a visitor's `events`, `ratings` or `features`."""
        request = self._post("/recommendations", {"user": user, "k": k, **rules})
        return self._caller.call(lists.Recommendations, request)

    @operation
    def recommend_batch(
        self, users: Iterable[Id], k: int = 10, **rules: Unpack[options.Suggesting]
    ) -> Flow[lists.BatchResults]:
        """A list for each user, all from one model."""
        request = self._post("/recommendations/batch", {"users": users, "k": k, **rules})
        return self._caller.call(lists.BatchResults, request)

    @operation
    def popular(self, k: int = 10, **rules: Unpack[options.Counting]) -> Flow[lists.PopularItems]:
        """What was taken most in a `window`, such as "24h"."""
        return self._caller.call(lists.PopularItems, self._post("/popular", {"k": k, **rules}))

    @operation
    def related(
        self, items: Id | Iterable[Id], k: int = 10, **rules: Unpack[options.Rules]
    ) -> Flow[lists.RelatedItems]:
        """What is taken with or after an item, or the items of a cart."""
        request = self._post("/related", {**options.cart(items), "k": k, **rules})
        return self._caller.call(lists.RelatedItems, request)

    @operation
    def similar(self, item: Id, k: int = 10, **rules: Unpack[options.Rules]) -> Flow[lists.SimilarItems]:
        """The items most like one."""
        return self._caller.call(lists.SimilarItems, self._post("/similar", {"item": item, "k": k, **rules}))

    @operation
    def similar_users(
        self, user: Id, k: int = 10, **rules: Unpack[options.Rules]
    ) -> Flow[lists.SimilarUsers]:
        """The users most like one."""
        return self._caller.call(lists.SimilarUsers, self._post("/similar", {"user": user, "k": k, **rules}))

    @operation
    def explain(
        self, user: Id, item: Id, k: int = 5, *, details: bool = False
    ) -> Flow[predictions.Explanation]:
        """Which of the user's items, and which kinds of signal, do most to suggest this item."""
        request = self._request("GET", "/explanations", user=user, item=item, k=k, details=details)
        return self._caller.call(predictions.Explanation, request)

    @operation
    def timeline(self, window: str = "all") -> Flow[Timeline]:
        """How many events of each type there were in each interval."""
        return self._caller.call(Timeline, self._request("GET", "/events/timeline", window=window))

    @operation
    def export(self, kind: Literal["ratings", "events", "users", "items"], to: Destination) -> Flow[None]:
        """Write ratings, events or features as CSV, to a path or a binary file."""
        return self._download(replace(self._request("GET", _route(kind)), headers={"Accept": "text/csv"}), to)

    @operation
    def export_factors(self, version: int, to: Destination) -> Flow[None]:
        """Write a model's factors as a NumPy `.npz`."""
        return self._download(self._request("GET", f"/models/{version:d}/factors"), to)

    @paged
    def ratings(
        self, *, user: Id | None = None, order: Literal["id", "value", "time"] = "id", details: bool = False
    ) -> PageFlows[datasets.RatingsPage, datasets.Rating]:
        """All, or one user's."""
        query = {"user": user, "order": order, "details": details}
        return self._pages(datasets.RatingsPage, "/ratings", query, lambda page: page.ratings)

    @paged
    def features(
        self, side: Side, id: Id | None = None
    ) -> PageFlows[datasets.FeaturesPage, datasets.FeatureRow]:
        """The rows of the "users" or the "items", or one id's."""
        return self._pages(datasets.FeaturesPage, _route(side), {"id": id}, lambda page: page.features)

    @paged
    def users(
        self, *, search: str = "", order: Literal["ratings", "id"] = "ratings", details: bool = False
    ) -> PageFlows[datasets.UsersPage, datasets.Entry]:
        """Everyone with ratings, events or features."""
        query = {"search": search, "order": order, "details": details}
        return self._pages(datasets.UsersPage, "/users", query, lambda page: page.users)

    @paged
    def items(
        self, *, search: str = "", order: Literal["ratings", "id"] = "ratings", details: bool = False
    ) -> PageFlows[datasets.ItemsPage, datasets.Entry]:
        """Everything with ratings, events or features."""
        query = {"search": search, "order": order, "details": details}
        return self._pages(datasets.ItemsPage, "/items", query, lambda page: page.items)

    @paged
    def outliers(self, *, details: bool = False) -> PageFlows[predictions.Outliers, predictions.Outlier]:
        """The ratings that the fit set aside, worst first."""
        return self._pages(
            predictions.Outliers, "/outliers", {"details": details}, lambda page: page.outliers
        )

    @paged
    def models(self) -> PageFlows[jobs.ModelPage, jobs.ModelVersion]:
        """The versions that are kept, newest first."""
        return self._pages(jobs.ModelPage, "/models", {}, lambda page: page.models)

    @paged
    def events(
        self,
        *,
        user: Id | None = None,
        item: Id | None = None,
        event: str | None = None,
        details: bool = False,
    ) -> PageFlows[EventsPage, Event]:
        """Newest first. Those that arrive meanwhile shift the pages, so for a steady copy use `export`."""
        query = {"user": user, "item": item, "event": event, "details": details}
        return self._pages(EventsPage, "/events", query, lambda page: page.events)

    def _request(self, method: str, route: str = "", **query: Any) -> Request:
        return Request(method, f"/v1/datasets/{self.name}{route}", query)

    def _post(self, route: str, fields: Mapping[str, Any]) -> Request:
        return replace(self._request("POST", route), body=json_of(given(fields)))

    def _pages(
        self, kind: type[PageT], route: str, query: Mapping[str, Any], entries: Callable[[PageT], list[T]]
    ) -> PageFlows[PageT, T]:
        return PageFlows(self._caller, kind, self._request("GET", route, **query), entries)

    def _upload(
        self, reply: type[R], method: str, kind: Kind, source: Source, reading: Mapping[str, Any]
    ) -> Flow[R]:
        few = isinstance(source, list) and len(source) < 100
        upload: Upload = upload_of(source, kind) if few else (yield partial(upload_of, source, kind))
        query = {**upload.options, **reading}
        key = query.pop("idempotency_key", None)
        request = replace(self._request(method, _route(kind), **query), body=upload.data)
        return (yield from self._caller.call(reply, request.once(key)))

    def _download(self, request: Request, to: Destination) -> Flow[None]:
        with writing(Path(to)) if isinstance(to, str | os.PathLike) else nullcontext(to) as file:
            yield from self._caller.send(replace(request, sink=file))


def _route(kind: Kind) -> str:
    return f"/{kind}" if kind in ("ratings", "events") else f"/features/{kind}"
