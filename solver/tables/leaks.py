"""Finds row features that only repeat one of the table's own columns.

Such a feature shows a model the held-out cells and tells it nothing of the real holes. The model would
trust it, report an error near zero, and fill with whatever the feature has there, usually its mean.
"""

import numpy as np
from scipy.stats import rankdata

from solver.problem import Features
from solver.tables.categories import HOLE
from solver.tables.settings import SETTINGS
from solver.types import Array


def without_copies(features: Features, numbers: Array, codes: Array) -> tuple[Features | None, bool]:
    """The features that copy no column of `numbers` or `codes`, and whether any did."""
    known = np.flatnonzero(features.known())
    rows = known[:: 1 + len(known) // SETTINGS.moment_rows]
    sample, size = features.take(rows).matrix, max(1, SETTINGS.block_size // max(len(rows), 1))
    copies = np.zeros(sample.shape[1], bool)
    for start in range(0, len(copies) if len(rows) else 0, size):
        block, found = Features(sample[:, start : start + size]).dense(), copies[start : start + size]
        for column in numbers[rows].T:
            found |= _copies_number(block, column)
        for column in codes[rows].T:
            found |= _copies_level(block, column)
    if not copies.any():
        return features, False
    kept = np.flatnonzero(~copies)
    groups = None if features.groups is None else features.groups[kept]
    return Features(features.matrix[:, kept], features.present, groups) if len(kept) else None, True


def _copies_number(block: Array, column: Array) -> Array:
    """In any units, or on any rising or falling scale. The mask of the column's holes counts too."""
    holes = np.isnan(column)
    given, values, found = block[~holes], column[~holes], np.zeros(block.shape[1], bool)
    if len(values) < 3:
        return found
    if not holes.any():
        return np.asarray(_correlations(given, values) > 1 - 1e-9)
    stand_in, spread = block[holes][0], given.std(axis=0)
    is_mean = np.abs(stand_in - given.mean(axis=0)) <= 0.1 * spread
    is_mark = (holes.sum() >= 3) & (np.mean(given == stand_in, axis=0) < 0.1)
    blind = np.flatnonzero((block[holes] == stand_in).all(axis=0) & (is_mean | is_mark))
    if len(blind):
        by_rank = _correlations(rankdata(given[:, blind], axis=0), rankdata(values))
        follows = np.maximum(by_rank, _correlations(given[:, blind], values)) > SETTINGS.copy_correlation
        found[blind] = follows
    return np.asarray(
        found | (block == holes[:, None]).all(axis=0) | (block != holes[:, None]).all(axis=0) & (spread == 0)
    )


def _copies_level(block: Array, codes: Array) -> Array:
    """An indicator of one level, which is off in every hole."""
    on = block != 0
    level = codes[on.argmax(axis=0)]
    same = (on == (codes[:, None] == level)).all(axis=0)
    return np.asarray(same & (level != HOLE) & ((block == block.max(axis=0)) == on).all(axis=0))


def _correlations(block: Array, values: Array) -> Array:
    block, values = block - block.mean(axis=0), values - values.mean()
    return np.asarray(
        np.abs(values @ block) / (np.linalg.norm(block, axis=0) * np.linalg.norm(values) + 1e-300)
    )
