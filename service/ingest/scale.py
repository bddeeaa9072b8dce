"""Warns of a number among ratings that seems to mean "not rated", and would be fitted as a grade."""

import re

import numpy as np
import polars as pl

from service.ingest.messages import rows_counted
from solver.types import Array

_VALUES_EXAMINED = 20_000
_MIN_GRID_CELLS = 12
_MIN_SPIKE_ROWS = 10


def scale_warnings(ratings: pl.DataFrame, *, counts: bool) -> list[str]:
    """With `counts` the values are quantities, of which -1 may be a return and 99 a large order."""
    values = ratings["value"].to_numpy()
    levels, sizes = np.unique(values[:: len(values) // _VALUES_EXAMINED + 1], return_counts=True)
    if len(levels) < 2:
        return []
    if levels[0] == 0 and sizes[0] >= 0.2 * sizes.sum() and _fills_a_grid(ratings):
        return [
            f"nearly every user has a value for every item, and {np.count_nonzero(values == 0):,} of them "
            "are 0; each counts as seen, so nothing is left to suggest; if 0 only fills a gap, set the "
            "option missing=0"
        ]
    marks = [levels[0]] if _is_low_mark(levels, sizes) and (levels[0] == 0 or not counts) else []
    marks += [levels[-1]] if _is_high_mark(levels, sizes) and not counts else []
    if not marks:
        return []
    scale, listed = np.setdiff1d(levels, marks), ",".join(f"{mark:g}" for mark in marks)
    return [
        f"{listed}, in {rows_counted(int(np.isin(values, marks).sum()))}, stands apart from the other values "
        f"({scale[0]:g} to {scale[-1]:g}) and was kept as a grade; if it means seen but not rated, set the "
        f"option unrated={listed}; to leave such rows out, missing={listed}"
    ]


def _fills_a_grid(ratings: pl.DataFrame) -> bool:
    # The head alone shows that most large files are sparse.
    head = ratings.head(_VALUES_EXAMINED)
    if len(head) < _MIN_GRID_CELLS or head["user"].n_unique() * head["item"].n_unique() > 1.2 * len(ratings):
        return False
    users, items = ratings["user"].n_unique(), ratings["item"].n_unique()
    return min(users, items) > 1 and len(ratings) >= 0.9 * users * items


def _is_nines(number: float) -> bool:
    return bool(re.fullmatch(r"-?9+(\.9+)?", f"{number:g}"))


def _is_low_mark(levels: Array, sizes: Array) -> bool:
    """Whether the lowest value is 0, -1 or all nines, and lies off the scale or is oddly common."""
    mark, scale = levels[0], levels[1:]
    if len(scale) < 2:
        return False
    if mark < -1:
        return _is_nines(mark) and bool(scale[0] > mark / 4)
    if mark == -1:
        return bool(scale[0] >= 0 and scale[-1] >= 2 and (scale[0] > 0 or scale[-1] >= 3))
    apart = scale[0] > max(1, np.median(np.diff(scale))) and scale[-1] <= 100
    spike = sizes[0] >= max(_MIN_SPIKE_ROWS, 3 * sizes[1], 0.05 * sizes.sum()) and scale[0] >= 0.5
    return bool(mark == 0 and (apart or (spike and sizes[2:].max() > sizes[1])))


def _is_high_mark(levels: Array, sizes: Array) -> bool:
    """Whether the highest value is all nines, as in Jester's 99, and far above the rest."""
    mark, below = levels[-1], levels[-2]
    if len(levels) < 3 or not _is_nines(mark):
        return False
    return bool(0 < mark >= 4 * below or (mark == 9 and below <= 5 and sizes.sum() >= 2 * _MIN_SPIKE_ROWS))
