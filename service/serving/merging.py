"""Works out what merging one user into another must write."""

import numpy as np
import polars as pl

from service.features import FeatureTable
from service.serving.dataset import Dataset
from service.store import UserMerge
from solver.types import ROWS


def user_merge(data: Dataset, source: str, target: str) -> UserMerge:
    """Where both rated an item, or have a feature, the target's stays unless the source's is dated later."""
    rated, kept = data.ratings.of_user(source), data.ratings.of_user(target).cells()
    wins = [
        item not in kept or time > kept[item][1] for item, time in zip(rated.items, rated.times, strict=True)
    ]
    ratings = rated.as_table(target).to_frame(np.flatnonzero(wins))
    events = data.events.table.to_frame(np.sort(data.events.newest(source))).with_columns(user=pl.lit(target))
    features = _features(data.features[ROWS], source, target)
    return UserMerge(data.metadata, source, target, len(rated.items), ratings, events, features)


def _features(table: FeatureTable | None, source: str, target: str) -> FeatureTable | None:
    if table is None or table.positions([source])[0] < 0:
        return None
    theirs = table.take(table.positions([source]))
    own = table.rows([target])[0] or {}
    columns = {name: column for name, column in theirs.columns.items() if own.get(name) is None}
    return table.without([source]).merge(FeatureTable([target], columns, theirs.types))
