"""A fit job in three parts: load a snapshot, solve it, and describe the result for publishing."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl
from solver.model import WarmStart
from solver.resources import estimate_memory

import solver
from service.errors import ServiceError
from service.ingest import FeatureEncoder, FeatureTable
from service.limits import Limits
from service.store import Head, Job, Side, Store, StoredModel, Table, fingerprints, id_keys, positions
from service.store.keys import SIDES
from service.worker.memory import check_memory
from solver.options import Options
from solver.problem import Problem
from solver.report import OnStep
from solver.types import Diverged

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    """A dataset at one revision, with the model to start from."""

    head: Head
    table: Table
    features: Mapping[Side, FeatureTable | None]
    previous: StoredModel | None
    warnings: list[str]


@dataclass(frozen=True)
class Fitted:
    head: Head
    model: StoredModel
    ratings: int
    result: dict[str, Any]


def fit(store: Store, job: Job, limits: Limits, on_step: OnStep) -> Fitted:
    assert job.dataset is not None
    chosen = {name: value for name, value in job.options.items() if value is not None}
    warm_start = chosen.pop("warm_start", True)
    options = Options(**chosen)
    if options.rank != "auto":
        limits.check("max_rank", options.rank, f"rank {options.rank}")
    return solve(load(store, job.dataset, warm_start), options, limits, on_step)


def load(store: Store, name: str, warm_start: bool) -> Snapshot:
    def read(head: Head) -> tuple[Head, dict[Side, FeatureTable | None], Table]:
        # Features first: any write to them replaces their blob, whereas the log only grows.
        return head, {side: store.features.at(head, side) for side in SIDES}, store.ratings.at(head)

    head, features, table = store.datasets.consistently(name, read)
    previous, warnings = None, []
    if warm_start and head.model is not None:
        try:
            _, previous = store.models.load(name, head.model, warm=True)
        except Exception as error:
            if isinstance(error, ServiceError) and error.status == 503:
                raise
            # However the cache is broken, a cold start is the cure.
            logger.warning("the cached factors cannot be read", extra={"cause": repr(error)})
            warnings.append(f"Model {head.model} is missing or damaged, so this fit made a cold start.")
    return Snapshot(head, table, features, previous, warnings)


def solve(snapshot: Snapshot, options: Options, limits: Limits, on_step: OnStep) -> Fitted:
    table, features, warnings = snapshot.table, snapshot.features, list(snapshot.warnings)
    encoders = {side: _encoder(features[side]) for side in SIDES}
    users = _with_described(table.users, features["users"] if encoders["users"] else None)
    items = _with_described(table.items, features["items"] if encoders["items"] else None)
    shape = len(users), len(items)
    options.check_against(shape, len(table))
    user_width, item_width = (encoder.width if encoder else 0 for encoder in encoders.values())
    check_memory(estimate_memory(shape, len(table), options, (user_width, item_width)), limits)

    row_features, col_features = (
        encoder.transform(features[side], ids.to_list()) if (encoder := encoders[side]) else None
        for side, ids in zip(SIDES, (users, items), strict=True)
    )
    item_keys = id_keys(items)
    problem = Problem(
        table.rows,
        table.cols,
        table.values,
        shape,
        row_features=row_features,
        col_features=col_features,
        times=table.times,
        keys=(id_keys(users), item_keys),
    )
    old = snapshot.previous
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
    return Fitted(snapshot.head, model, len(table), result)


def _encoder(table: FeatureTable | None) -> FeatureEncoder | None:
    """None unless the table has a column that can help."""
    encoder = None if table is None else FeatureEncoder.fit(table)
    return encoder if encoder and encoder.width else None


def _with_described(rated: pl.Series, table: FeatureTable | None) -> pl.Series:
    """Ids with features alone go last, which leaves the ratings' indices as they are."""
    if table is None:
        return rated
    described = pl.Series(rated.name, table.ids, dtype=pl.String)
    return pl.concat([rated, described.filter(positions(described, rated) < 0).sort()], rechunk=True)
