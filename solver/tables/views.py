"""Ways to lay out a table, so that the same row-by-row models also draw on the order of the rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from solver.types import Array

WINDOW_WIDTH = 96
CONTEXT_WIDTH = 192


class Sheet:
    """A standardised table with NaN holes."""

    def __init__(self, values: Array) -> None:
        self.values = values

    @cached_property
    def turned(self) -> "Sheet":
        return Sheet(np.ascontiguousarray(self.values.T))

    @cached_property
    def between(self) -> Array:
        """For every cell, the straight line between the nearest given cells above and below it."""
        out = np.zeros(self.values.shape)
        places = np.arange(len(out))
        for j, column in enumerate(self.values.T):
            given = np.flatnonzero(~np.isnan(column))
            if len(given) < 2:
                continue
            above, below = np.searchsorted(given, places) - 1, np.searchsorted(given, places, "right")
            above, below = np.where(above < 0, below, above), np.where(below == len(given), above, below)
            above, below = given[above], given[below]
            share = (places - above) / np.maximum(below - above, 1)
            out[:, j] = column[above] + share * (column[below] - column[above])
        return out

    @cached_property
    def ordered(self) -> Array:
        """The columns whose cells resemble the ones just above them by more than chance."""
        found = []
        for j, column in enumerate(self.values.T):
            given = np.clip(column[~np.isnan(column)], -3, 3)
            if len(given) >= 8:
                given -= given.mean()
                likeness = abs(given[1:] @ given[:-1]) / (given @ given + 1e-12)
                if likeness > np.clip(4.5 / np.sqrt(len(given)), 0.15, 0.6):
                    found.append(j)
        return np.array(found, np.intp)


@dataclass(frozen=True)
class View:
    """A layout whose first columns stand for the table's own.

    `context` adds the line between each cell's neighbours, `window` adds the rows above and below, and
    `change` takes that line away from the cell, for tables too wide to add to.
    """

    kind: Literal["plain", "context", "window", "change"]
    ordered: tuple[int, ...] = ()
    turned: bool = False

    @property
    def name(self) -> str:
        return f"{'columns' if self.turned else 'rows'}.{self.kind}"

    def lay_out(self, sheet: Sheet, rows: Array) -> Array:
        own, ordered = sheet.values[rows], list(self.ordered)
        if self.kind == "context":
            return np.hstack([own, sheet.between[np.ix_(rows, ordered)]])
        if self.kind == "change":
            own[:, ordered] -= sheet.between[np.ix_(rows, ordered)]
        if self.kind == "window":
            for beside in (rows - 1, rows + 1):
                part = sheet.values[np.ix_(beside % len(sheet.values), ordered)]
                part[(beside < 0) | (beside == len(sheet.values))] = np.nan
                own = np.hstack([own, part])
        return own

    def offset(self, sheet: Sheet, rows: Array, cols: Array) -> Array | float:
        """What `lay_out` took away from these cells."""
        return sheet.between[rows, cols] * np.isin(cols, self.ordered) if self.kind == "change" else 0.0


def choose_views(sheet: Sheet) -> list[View]:
    """A table wider than tall is also read by its columns, of which there are more to learn from."""
    rows, cols = sheet.values.shape
    views = _along(sheet, turned=False)
    return views + _along(sheet.turned, turned=True) if cols > max(rows, 20) else views


def _along(sheet: Sheet, *, turned: bool) -> list[View]:
    views, cols = [View("plain", turned=turned)], sheet.values.shape[1]
    ordered = tuple(sheet.ordered.tolist())
    if len(ordered) > cols // 20:
        views.append(View("context" if cols + len(ordered) <= CONTEXT_WIDTH else "change", ordered, turned))
        if cols + 2 * len(ordered) <= min(WINDOW_WIDTH, len(sheet.values) // 4):
            views.append(View("window", ordered, turned))
    return views
