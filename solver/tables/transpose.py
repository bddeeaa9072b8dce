"""A table with a row for each sensor and a column for each time is filled as its transpose.

Its scales belong to its rows, and its outages run along them. The models expect both of the columns.
"""

import numpy as np

from solver.tables.scaled_table import ScaledTable
from solver.tables.scaling import Scaling
from solver.tables.settings import SETTINGS
from solver.types import Array


def rows_are_series(table: Array, scaling: Scaling) -> bool:
    """Whether the table is wide and in one unit, and most rows are autocorrelated."""
    (rows, cols), varying = table.shape, np.flatnonzero(scaling.spread > 0)
    if cols < max(SETTINGS.min_series_length, 2 * rows) or not scaling.wide_in_one_unit(rows, varying):
        return False
    by_row = Scaling.of(table.T)
    transposed = ScaledTable(by_row.standardise(table.T, np.flatnonzero(by_row.spread > 0)))
    return 2 * len(transposed.serial) > len(table)


def transpose_back(filled: Array, std: Array, table: Array, scaling: Scaling) -> tuple[Array, Array]:
    """From the fill of `table.T`. Empty and constant columns, and empty rows, fare as in any other table."""
    by_mean = np.isnan(table) & (np.isnan(filled.T) | ((scaling.spread == 0) & (scaling.counts > 2)))
    by_mean[:, scaling.counts == 0] = True
    spread = np.where(scaling.counts > 1, scaling.spread, np.nan)
    return np.where(by_mean, scaling.centre, filled.T), np.where(by_mean, spread, std.T)
