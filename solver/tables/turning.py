"""A table with a row for each sensor and a column for each time is filled as its transpose.

Its scales belong to its rows, and its outages run along them. The models expect both of the columns.
"""

from dataclasses import replace

import numpy as np

from solver.tables.filler import Trial
from solver.tables.result import Filling
from solver.tables.scaling import Scaling, SharedUnits
from solver.tables.sheet import Sheet
from solver.types import Array

FEWEST_TIMES = 50


def runs_across(table: Array) -> bool:
    """Whether the table is wide and in one unit, and most rows change smoothly from column to column."""
    if table.shape[1] < max(FEWEST_TIMES, 2 * len(table)):
        return False
    scaling = Scaling.of(table)
    cols = np.flatnonzero(scaling.spread > 0)
    units = SharedUnits.of(scaling.standardise(table, cols), scaling.centre[cols], scaling.spread[cols])
    if units is None:
        return False
    by_row = Scaling.of(table.T)
    return 2 * len(Sheet(by_row.standardise(table.T, np.flatnonzero(by_row.spread > 0))).ordered) > len(table)


def turned_back(done: Filling, table: Array) -> Filling:
    """From the fill of `table.T`. Empty and constant columns, and empty rows, fare as in any other table."""
    scaling, holes = Scaling.of(table), np.isnan(table)
    plain = holes & (np.isnan(done.filled.T) | ((scaling.spread == 0) & (scaling.counts > 2)))
    plain[:, scaling.counts == 0] = True
    trial, suspects = done.trial, done.suspects
    return replace(
        done,
        filled=np.where(plain, scaling.centre, done.filled.T),
        std=np.where(plain, np.where(scaling.counts > 1, scaling.spread, np.nan), done.std.T),
        trusted=done.trusted.T,
        trial=trial and Trial(trial.cols, trial.rows, trial.errors, trial.covered),
        suspects=replace(suspects, rows=suspects.cols, cols=suspects.rows),
    )
