"""One dataset as of one revision: its ratings, its events and its features."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import polars as pl

from service.features import FeatureEncoder, FeatureTable
from service.ingest import KnownIds
from service.serving.events import TYPES, EventsView
from service.serving.ratings import RatingsView
from service.store import DatasetMetadata, KnownTable, Record, Side, Store
from solver.types import COLS, ROWS

SIDE_NAMES: tuple[Side, Side] = ("users", "items")


@dataclass(frozen=True, eq=False)
class Dataset:
    metadata: DatasetMetadata
    ratings: RatingsView
    events: EventsView
    features: tuple[FeatureTable | None, ...]
    """For each side."""

    @staticmethod
    def read(store: Store, name: str, known: "Dataset | None") -> "Dataset":
        """The dataset as it stands, reading only what was written since `known`."""

        def features_at(metadata: DatasetMetadata, side: int) -> FeatureTable | None:
            return store.features.at(metadata, SIDE_NAMES[side], known.known_table(side) if known else None)

        def read_at(metadata: DatasetMetadata) -> Dataset:
            features = (features_at(metadata, ROWS), features_at(metadata, COLS))
            if known and (news := store.log.since(known.metadata, metadata)) is not None:
                return Dataset(metadata, known.ratings.after(news), known.events.after(news), features)
            logged = list(store.log.decode(store.log.entries(metadata)))
            if known and _same(known.metadata, metadata, "base"):
                ratings = known.ratings.after(logged)
            else:
                ratings = RatingsView.of(chain(store.ratings.compacted(metadata), logged))
            if known and _same(known.metadata, metadata, "event_deletions"):
                events = known.events.after([*store.events.compacted(metadata, len(known.events)), *logged])
            else:
                events = EventsView.of(chain(store.events.compacted(metadata), logged))
            return Dataset(metadata, ratings, events, features)

        return store.datasets.consistently(name, read_at)

    def known_table(self, side: int) -> KnownTable:
        return KnownTable(self.metadata, self.features[side])

    def quickly_after(self, metadata: DatasetMetadata, news: Sequence[Record]) -> "Dataset | None":
        """The dataset once some `Rows` are applied, or None if that is too slow for the event loop."""
        if not (self.ratings.is_quick(news) and self.events.is_quick(news)):
            return None
        return Dataset(metadata, self.ratings.after(news), self.events.after(news), self.features)

    @property
    def nbytes(self) -> int:
        return (
            self.ratings.nbytes
            + self.events.nbytes
            + sum(len(t) * (150 + 16 * len(t.names)) for t in self.features if t)
        )

    @property
    def can_be_fitted(self) -> bool:
        weight = self.metadata.settings.weight
        return bool(self.ratings.pairs) or any(weight(kind) > 0 for kind in self.events.names(TYPES))

    def known_ids(self, side: int) -> KnownIds:
        """Those with a rating or an event."""
        return KnownIds(
            lambda: pl.concat([self.ratings.counts(side)["id"], self.events.names(side).alias("id")]),
            lambda key: self.ratings.count(side, key) > 0 or self.events.find(side, key) >= 0,
        )

    def distinct(self, side: int) -> int:
        """How many users or items have a rating or an event."""
        if self.ratings.pairs and len(self.events):
            return pl.concat(
                [self.ratings.counts(side)["id"], self.events.names(side).alias("id")]
            ).n_unique()
        return self.ratings.distinct(side) + self.events.sizes[side]

    def summary(self) -> dict[str, Any]:
        """This takes time linear in the events."""
        settings, types = self.metadata.settings, sorted(self.events.counts(TYPES).rows())
        sizes = [None if t is None else {"rows": len(t), "columns": len(t.names)} for t in self.features]
        return {
            "name": self.metadata.name,
            "users": self.distinct(ROWS),
            "items": self.distinct(COLS),
            "ratings": self.ratings.pairs,
            "events": len(self.events),
            "event_types": {name: {"count": count, "weight": settings.weight(name)} for name, count in types},
            "revision": self.metadata.revision,
            "model": self.metadata.model,
            **vars(settings),
            "features": dict(zip(SIDE_NAMES, sizes, strict=True)),
        }

    def add_features(self, side: int, entries: Sequence[dict[str, Any]], key: str) -> None:
        """Give each entry the "features" of the id that it holds under `key`."""
        table = self.features[side]
        rows = [None] * len(entries) if table is None else table.rows([entry[key] for entry in entries])
        for entry, row in zip(entries, rows, strict=True):
            entry["features"] = row

    def feature_width(self, side: int) -> int:
        """The number of encoded feature columns that a fit would use."""
        table = self.features[side]
        return 0 if table is None else FeatureEncoder.fit(table).width

    def all_ids(self, side: int) -> pl.DataFrame:
        """The columns id, ratings and events, for each id with ratings, events or features."""
        found = self.ratings.counts(side).join(self.events.counts(side), on="id", how="full", coalesce=True)
        if (table := self.features[side]) is not None:
            described = pl.DataFrame({"id": table.ids}, {"id": pl.String})
            found = found.join(described, on="id", how="full", coalesce=True)
        return found.fill_null(0)


def _same(earlier: DatasetMetadata, metadata: DatasetMetadata, field: str) -> bool:
    """Whether `metadata` follows `earlier` with this field unchanged."""
    follows = earlier.epoch == metadata.epoch and earlier.revision <= metadata.revision
    return follows and earlier.fields.get(field) == metadata.fields.get(field)
