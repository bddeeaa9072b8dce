"""A sharded fit from end to end: what each actor is given, and how their results become one model."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import polars as pl
from ray.exceptions import RayError

from rankfill.errors import ServiceError
from service.placement import MOST_SHARDS
from service.settings import Settings
from service.store import DatasetMetadata, Shard, Store, StoredModel
from service.worker.cluster.actor import Assignment
from service.worker.cluster.pool import ActorPool, node_cpus
from service.worker.fitting import FitRequest, Fitted, read_previous
from solver.model.shards import join_rows, take_rows
from solver.report import OnStep
from solver.types import ROWS


def count_shards(memory_ratio: float) -> int:
    """For a fit of `memory_ratio` times the worker's memory: one per node, or up to one per CPU."""
    cpus = node_cpus()
    return min(max(2, len(cpus), min(math.ceil(memory_ratio), sum(cpus))), MOST_SHARDS)


def fit_sharded(
    store: Store,
    settings: Settings,
    request: FitRequest,
    shards: int,
    on_step: OnStep,
    check: Callable[[], None],
) -> Fitted:
    access = Settings.model_construct(
        redis_url=settings.redis_url, redis_timeout_seconds=settings.redis_timeout_seconds
    )

    def at(metadata: DatasetMetadata) -> Fitted:
        previous, warnings = read_previous(store, metadata, request)

        def assign(number: int) -> Assignment:
            shard = Shard(number, shards)
            return Assignment(
                access, metadata, shard, request.options, previous and _shard_of(previous, shard)
            )

        fitted = _join(pool.fit(assign, on_step))
        if lost := pool.rebuilds.total():
            warnings.append(f"The fit lost {lost} of its Ray actors on the way, and rebuilt them.")
        return fitted.with_warnings(warnings)

    try:
        with closing(ActorPool(shards, check)) as pool:
            pool.wait_until_ready()
            # If the revision is compacted away before an actor has read it, all begin again at the newest.
            return store.datasets.consistently(request.dataset, at)
    except RayError as error:
        raise ServiceError("ray_unavailable", f"Ray failed: {error}", 503) from error


def _shard_of(stored: StoredModel, shard: Shard) -> StoredModel:
    rows = np.flatnonzero(shard.holds(stored.users))
    return replace(
        stored,
        model=take_rows(stored.model, rows),
        users=stored.users.gather(rows),
        rating_fingerprints=stored.rating_fingerprints[rows],
        feature_fingerprints=stored.feature_fingerprints[rows],
    )


def _join(results: Sequence[Fitted]) -> Fitted:
    """Users come in a local fit's order: those with ratings, sorted, then the others."""
    parts = [result.model for result in results]
    users = pl.concat([part.users.alias("") for part in parts])
    unrated = np.concatenate([part.model.sides[ROWS].degrees == 0 for part in parts])
    listing = pl.DataFrame({"unrated": unrated, "user": users})
    order = listing.select(pl.arg_sort_by("unrated", "user")).to_series().to_numpy()
    places = np.split(np.argsort(order), np.cumsum([len(part.users) for part in parts])[:-1])
    model = replace(
        parts[0],
        model=join_rows([part.model for part in parts], places),
        users=users.gather(order),
        rating_fingerprints=np.concatenate([part.rating_fingerprints for part in parts])[order],
        feature_fingerprints=np.concatenate([part.feature_fingerprints for part in parts])[order],
    )
    ratings, events = (sum(getattr(result, count) for result in results) for count in ("ratings", "events"))
    return replace(results[0], model=model, ratings=ratings, events=events)
