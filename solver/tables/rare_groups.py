"""Tells a rare group from wrong cells. Errors strike any row, but a group's rows have more in common."""

import numpy as np

from solver.evaluation.outliers import Outliers
from solver.tables.categories import HOLE
from solver.tables.settings import SETTINGS
from solver.types import Array


def in_rare_groups(suspects: Outliers, table: Array, codes: Array) -> Array:
    """Mark the suspects that agree with each other, in rows that another column singles out."""
    found, flagged = np.zeros(len(suspects.rows), bool), np.zeros(table.shape, bool)
    flagged[suspects.rows, suspects.cols] = True
    residuals = suspects.values - suspects.expected
    for col in np.flatnonzero(flagged.sum(axis=0) >= SETTINGS.min_group):
        given = ~np.isnan(table[:, col])
        for sign in (-1, 1):
            side = np.flatnonzero((suspects.cols == col) & (sign * residuals > 0))
            for levels in codes.T:
                found[side] |= _fill_their_level(levels[suspects.rows[side]], levels[given])
            for group in _agreeing(side, suspects.values, residuals):
                rows = suspects.rows[group]
                witnesses = np.arange(table.shape[1]) != col
                if not np.ptp(suspects.values[group]):  # One mark, such as 9999, across a failed row.
                    witnesses &= ~flagged[rows].any(axis=0)
                found[group] |= _singled_out(table[rows], table, given, witnesses)
    return found


def _fill_their_level(own: Array, levels: Array) -> Array:
    """Which suspects, of the levels `own`, make up at least half of their level's cells."""
    sizes = np.bincount(levels - HOLE)
    counts = np.bincount(own - HOLE, minlength=len(sizes))
    return np.asarray(((counts >= SETTINGS.min_group) & (2 * counts >= sizes))[own - HOLE] & (own != HOLE))


def _agreeing(cells: Array, values: Array, residuals: Array) -> list[Array]:
    """The largest groups of cells that are much nearer to each other than to what was expected of them."""
    cells = cells[np.argsort(values[cells], kind="stable")]
    gaps = np.diff(values[cells]) > SETTINGS.group_gap * np.abs(residuals[cells][1:])
    groups = sorted(np.split(cells, np.flatnonzero(gaps) + 1), key=len, reverse=True)
    return [group for group in groups[: SETTINGS.screening_rounds] if len(group) >= SETTINGS.min_group]


def _singled_out(group: Array, table: Array, given: Array, witnesses: Array) -> bool:
    """Whether, in some column, the group's range holds few other rows: too few to be chance."""
    low, high = np.fmin.reduce(group, axis=0), np.fmax.reduce(group, axis=0)
    members = (~np.isnan(group)).sum(axis=0)
    inside = ((table >= low) & (table <= high)).sum(axis=0, where=given[:, None])
    share = inside / np.maximum((~np.isnan(table)).sum(axis=0, where=given[:, None]), 1)
    chance = table.shape[1] * members * share ** np.maximum(members - 1, 0)
    return bool(
        (witnesses & (members >= SETTINGS.min_group) & (inside <= 2 * members) & (chance < 0.05)).any()
    )
