"""A fit in three parts: read a snapshot, solve it, and describe the result for publishing.

The worker does this for a whole dataset, and each actor of a sharded fit for its own users.
"""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

import solver
from rankfill.errors import ServiceError
from service.features import FeatureEncoder, FeatureTable
from service.limits import Limits
from service.memory import check_memory
from service.placement import Placement
from service.store import (
    DatasetMetadata,
    EventTable,
    Job,
    Shard,
    Side,
    Store,
    StoredModel,
    Table,
    fingerprints,
    id_keys,
    positions,
)
from service.store.keys import SIDES
from solver.linalg.communicator import Communicator, SingleShard, total
from solver.memory import estimate_memory
from solver.model import WarmStart
from solver.options import Options
from solver.problem import Events, Problem
from solver.report import OnStep
from solver.types import Diverged

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class FitRequest:
    dataset: str
    options: Options
    warm_start: bool
    placement: Placement

    @staticmethod
    def of(job: Job) -> "FitRequest":
        assert job.dataset is not None
        chosen = {name: value for name, value in job.options.items() if value is not None}
        warm_start = chosen.pop("warm_start", True)
        placement = Placement(chosen.pop("engine", "auto"), chosen.pop("shards", None))
        return FitRequest(job.dataset, Options(**chosen), warm_start, placement)


@dataclass(frozen=True)
class Snapshot:
    """A dataset at one revision. With a `shard`, it holds only those users' ratings and events."""

    metadata: DatasetMetadata
    table: Table
    events: EventTable
    features: Mapping[Side, FeatureTable | None]
    encoders: Mapping[Side, FeatureEncoder | None]
    shard: Shard | None

    @staticmethod
    def of(
        metadata: DatasetMetadata,
        table: Table,
        events: EventTable,
        features: Mapping[Side, FeatureTable | None],
        shard: Shard | None = None,
    ) -> "Snapshot":
        encoders = {side: _encoder(features[side]) for side in SIDES}
        return Snapshot(metadata, table, events, features, encoders, shard)


@dataclass(frozen=True)
class Fitted:
    metadata: DatasetMetadata
    model: StoredModel
    ratings: int
    events: int
    result: dict[str, Any]

    def with_warnings(self, warnings: list[str]) -> "Fitted":
        return replace(self, result={**self.result, "warnings": [*warnings, *self.result["warnings"]]})


def fit_locally(store: Store, request: FitRequest, limits: Limits, on_step: OnStep) -> Fitted:
    def read(metadata: DatasetMetadata) -> tuple[Snapshot, StoredModel | None, list[str]]:
        with ThreadPoolExecutor(1) as beside:
            reading = beside.submit(read_previous, store, metadata, request)
            return read_snapshot(store, metadata), *reading.result()

    snapshot, previous, warnings = store.datasets.consistently(request.dataset, read)
    check = partial(check_memory, limits=limits, remedy="lower the rank, or shard it (RANKFILL_RAY_ADDRESS)")
    return solve(snapshot, previous, request.options, check, on_step, SingleShard()).with_warnings(warnings)


def estimate_unread(store: Store, request: FitRequest) -> int:
    """A local fit's memory, judged without reading the ratings. It errs upwards until they are compacted."""

    def read(metadata: DatasetMetadata) -> int:
        features = [store.features.at(metadata, side) for side in SIDES]
        *rated, ratings = store.ratings.extent(metadata)
        *touched, events = store.events.extent(metadata)
        count, encoders = ratings + events, [_encoder(table) for table in features]
        users, items = (
            len(_all_ids(rated[side], [touched[side]], features[side] if encoders[side] else None))
            for side in (0, 1)
        )
        user_width, item_width = (encoder.width if encoder else 0 for encoder in encoders)
        return estimate_memory((users, items), count, request.options, (user_width, item_width))

    return store.datasets.consistently(request.dataset, read)


def read_snapshot(store: Store, metadata: DatasetMetadata, shard: Shard | None = None) -> Snapshot:
    # Features first: any write to them replaces their blob, whereas the log only grows.
    features = {side: store.features.at(metadata, side) for side in SIDES}
    table, events = store.ratings.at(metadata, shard), store.events.at(metadata, shard)
    return Snapshot.of(metadata, table, events, features, shard)


def read_previous(
    store: Store, metadata: DatasetMetadata, request: FitRequest
) -> tuple[StoredModel | None, list[str]]:
    """The model to start from, or a warning if there should have been one."""
    if not request.warm_start or metadata.model is None:
        return None, []
    try:
        return store.models.load(metadata.name, metadata.model, warm=True)[1], []
    except Exception as error:
        if isinstance(error, ServiceError) and error.status == 503:
            raise
        # However the cache is broken, a cold start is the cure.
        logger.warning("the cached factors cannot be read", extra={"cause": repr(error)})
        return None, [f"Model {metadata.model} is missing or damaged, so this fit made a cold start."]


def solve(
    snapshot: Snapshot,
    old: StoredModel | None,
    options: Options,
    check_size: Callable[[int], None],
    on_step: OnStep,
    comm: Communicator,
) -> Fitted:
    """`check_size` is given the estimated bytes, and raises if there is no room for them."""
    table, features, warnings = _with_all_items(snapshot.table, comm), snapshot.features, []
    encoders, events = snapshot.encoders, snapshot.events
    described_users, described_items = (features[side] if encoders[side] else None for side in SIDES)
    users = _all_ids(table.users, [events.users], described_users, snapshot.shard)
    items = _all_ids(table.items, comm.all_gather(events.items), described_items)
    shape, count = (len(users), len(items)), int(total(comm, len(table)) or total(comm, len(events)))
    options.check_against((int(total(comm, len(users))), len(items)), count)
    user_width, item_width = (encoder.width if encoder else 0 for encoder in encoders.values())
    check_size(estimate_memory(shape, len(table) + len(events), options, (user_width, item_width)))

    row_features, col_features = (
        encoder.describe(given, ids.to_list()) if (encoder := encoders[side]) and given else None
        for side, ids, given in zip(SIDES, (users, items), (described_users, described_items), strict=True)
    )
    settings = snapshot.metadata.settings
    weights = np.array([settings.weight(name) for name in events.types], np.float32)[events.type_codes]
    rows, cols = positions(events.users, users)[events.rows], positions(events.items, items)[events.cols]
    item_keys = id_keys(items)
    problem = Problem(
        table.rows,
        table.cols,
        table.values,
        shape,
        row_features=row_features,
        col_features=col_features,
        times=table.times,
        events=Events(rows, cols, events.times, weights, events.values) if total(comm, len(events)) else None,
        exclude_seen=settings.exclude_seen,
        keys=(id_keys(users), item_keys),
        comm=comm,
    )
    warm = WarmStart(old.model, positions(users, old.users), positions(items, old.items)) if old else None
    try:
        outcome = solver.fit(problem, options, warm=warm, on_step=on_step)
    except Diverged:
        if warm is None:
            raise
        warnings.append("The warm start diverged, so this fit made a cold start.")
        outcome = solver.fit(problem, options, on_step=on_step)

    described = features["users"]
    model = StoredModel(
        outcome.model,
        users,
        items,
        encoders,
        np.pad(fingerprints(table, item_keys), (0, len(users) - len(table.users))),
        np.zeros(len(users), np.uint64) if described is None else described.fingerprints(users.to_list()),
    )
    result = {**asdict(outcome.report), "warnings": [*warnings, *outcome.report.warnings]}
    return Fitted(snapshot.metadata, model, len(table), len(snapshot.events), result)


def _encoder(table: FeatureTable | None) -> FeatureEncoder | None:
    """None unless the table has a column that can help."""
    encoder = None if table is None else FeatureEncoder.fit(table)
    return encoder if encoder and encoder.used else None


def _with_all_items(table: Table, comm: Communicator) -> Table:
    """Number the items alike for all the shards. Both lists are sorted, so the ratings keep their order."""
    if comm.size == 1:
        return table
    items = pl.concat([ids.alias("") for ids in comm.all_gather(table.items)]).unique().sort()
    return replace(table, items=items, cols=positions(table.items, items)[table.cols])


def _all_ids(
    rated: pl.Series, touched: list[pl.Series], table: FeatureTable | None, shard: Shard | None = None
) -> pl.Series:
    """Ids with events or features alone go last, which leaves the ratings' indices as they are."""
    described = pl.Series(table.ids if table else [], dtype=pl.String)
    if shard is not None:
        described = described.filter(shard.holds(described))
    others = pl.concat([ids.alias(rated.name) for ids in (*touched, described)]).unique()
    return pl.concat([rated, others.filter(positions(others, rated) < 0).sort()], rechunk=True)
