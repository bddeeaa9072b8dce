"""One dataset as of one revision: its ratings and its features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from service.features import FeatureEncoder, FeatureTable
from service.serving.ratings import RatingsView
from service.store import DatasetMetadata, Side, Store
from solver.types import COLS, ROWS

SIDE_NAMES: tuple[Side, Side] = ("users", "items")


@dataclass(frozen=True, eq=False)
class Dataset:
    metadata: DatasetMetadata
    ratings: RatingsView
    features: tuple[FeatureTable | None, ...]
    """For each side."""

    @staticmethod
    def read(store: Store, name: str, known: "Dataset | None") -> "Dataset":
        """The dataset as it stands, reading only what was written since `known`."""

        def features_at(metadata: DatasetMetadata, side: int) -> FeatureTable | None:
            label = SIDE_NAMES[side]
            if (
                known
                and known.metadata.epoch == metadata.epoch
                and known.metadata.features[label] == metadata.features[label]
            ):
                return known.features[side]
            return store.features.at(metadata, label)

        def read_at(_: DatasetMetadata) -> Dataset:
            log = store.ratings.read(name, known.metadata if known else None)
            features = (features_at(log.metadata, ROWS), features_at(log.metadata, COLS))
            if known and not log.from_start:
                return Dataset(log.metadata, known.ratings.after(log.records), features)
            return Dataset(log.metadata, RatingsView.of(log.records), features)

        return store.datasets.consistently(name, read_at)

    @property
    def nbytes(self) -> int:
        return self.ratings.nbytes + sum(len(t) * (150 + 16 * len(t.names)) for t in self.features if t)

    def summary(self) -> dict[str, Any]:
        sizes = [None if t is None else {"rows": len(t), "columns": len(t.names)} for t in self.features]
        return {
            "name": self.metadata.name,
            "users": self.ratings.distinct(ROWS),
            "items": self.ratings.distinct(COLS),
            "ratings": self.ratings.pairs,
            "revision": self.metadata.revision,
            "model": self.metadata.model,
            "auto_fit": self.metadata.settings.auto_fit,
            "value_range": self.metadata.settings.value_range,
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
        """The columns id and ratings, for each id with ratings or features."""
        rated, table = self.ratings.counts(side), self.features[side]
        if table is None:
            return rated
        described = pl.DataFrame({"id": table.ids}, {"id": pl.String})
        return rated.join(described, on="id", how="full", coalesce=True).fill_null(0)
