"""All that a `Recommender` holds. It is immutable, so a call that fails or is interrupted changes nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from rankfill.kinds import FrameKind, Kind, Source
from rankfill.library.running import LIMITS, reading, warn
from rankfill.sources import upload_of
from service.api.bodies import validated
from service.features import FeatureTable, read_features
from service.ingest import Interactions, ReadOptions, read_interactions
from service.memory import check_memory
from service.serving.alignment import Alignment
from service.serving.dataset import SIDE_NAMES, Dataset
from service.serving.events import EventsView
from service.serving.model import LoadedModel
from service.serving.ratings import RatingsView
from service.serving.recommender import Recommender
from service.store import DatasetMetadata, DatasetSettings, Record, StoredModel, as_record, merge_events
from service.worker.fitting import Snapshot, solve
from solver.linalg.communicator import SingleShard
from solver.options import Options
from solver.report import OnStep

_ROLES = ("user", "item")


@dataclass(frozen=True)
class Habits:
    """How the caller gave the data, so that results come back the same way."""

    frames: FrameKind = "polars"
    columns: Mapping[str, str] = field(default_factory=dict)
    """Their names for the roles user and item."""
    integer_ids: Mapping[str, bool] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class State:
    data: Dataset
    habits: Habits
    alignment: Alignment | None = None
    result: Mapping[str, Any] | None = None

    @classmethod
    def of(
        cls,
        settings: DatasetSettings,
        habits: Habits,
        records: tuple[Record, ...] = (),
        features: tuple[FeatureTable | None, ...] = (None, None),
    ) -> "State":
        metadata = DatasetMetadata("", "", 0, {}, None, settings, 0.0, 0.0, {})
        return cls(Dataset(metadata, RatingsView.of(records), EventsView.of(records), features), habits)

    @cached_property
    def serving(self) -> Recommender:
        assert self.alignment
        indexes = self.alignment.model.indexes
        return Recommender(self.data, self.alignment, indexes.at(self.data) if indexes else None)

    def with_model(self, stored: StoredModel, result: Mapping[str, Any]) -> "State":
        return replace(
            self, alignment=Alignment(LoadedModel("", result["model"], stored), self.data), result=result
        )

    def fitted(self, options: Options, on_step: OnStep) -> "State":
        """With a new model, which starts from the present one if there is one."""
        data, old = self.data, self.alignment.model if self.alignment else None
        features = dict(zip(SIDE_NAMES, data.features, strict=True))
        snapshot = Snapshot.of(data.metadata, data.ratings.table, merge_events([data.events.table]), features)

        def check(needed: int) -> None:
            check_memory(needed, limits=LIMITS, remedy="lower the rank, or fit less of the data")

        found = solve(snapshot, old.stored if old else None, options, check, on_step, SingleShard())
        placed = {"model": old.version + 1 if old else 1, "engine": "local", "shards": 1}
        return self.with_model(found.model, found.result | placed)

    def adding(self, kind: Kind, source: Source, options: Mapping[str, Any]) -> "State":
        """Read ratings, events or a side's features, as an upload would be."""
        with reading(kind):
            upload = upload_of(source, kind)
            read = validated(ReadOptions, {**upload.options, **options})
            if kind == "users" or kind == "items":
                return self._with_features(SIDE_NAMES.index(kind), upload.data, read)
            found = read_interactions("ratings" if kind == "ratings" else "events", upload.data, read, LIMITS)
        return self._with_rows(
            found.without_repeats() if kind == "ratings" else found, upload.integer_columns
        )

    def _with_rows(self, found: Interactions, integer_columns: frozenset[str]) -> "State":
        warn(f"{found.kind}: {text}" for text in found.read_as["warnings"])
        records = [
            as_record(part.kind, part.rows) for part in (found, found.unrated) if part and len(part.rows)
        ]
        names = {role: found.read_as.get(f"{role}_column") or role for role in _ROLES}
        whole = {role: name in integer_columns for role, name in names.items()}
        habits = Habits(self.habits.frames, self.habits.columns or names, self.habits.integer_ids or whole)
        data = replace(
            self.data, ratings=self.data.ratings.after(records), events=self.data.events.after(records)
        )
        return replace(self._with(data), habits=habits)

    def _with_features(self, side: int, content: bytes, read: ReadOptions) -> "State":
        data = self.data
        table, read_as = read_features(content, read, LIMITS, known=data.known_ids(side))
        warn(f"{SIDE_NAMES[side]}: {text}" for text in read_as["warnings"])
        features = list(data.features)
        features[side] = table if (stored := features[side]) is None else stored.merge(table, LIMITS)
        return self._with(replace(data, features=tuple(features)))

    def _with(self, data: Dataset) -> "State":
        data = replace(data, metadata=replace(data.metadata, revision=data.metadata.revision + 1))
        alignment = self.alignment
        if alignment and not alignment.is_for(data):
            alignment = alignment.following(data)
        return replace(self, data=data, alignment=alignment)
