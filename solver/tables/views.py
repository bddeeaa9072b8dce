"""Ways to lay out a table, so that the same row-by-row models also suit skewed columns and ordered rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from solver.tables.factors import Guess
from solver.tables.logarithms import Logarithms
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

    kind: Literal["plain", "logged", "context", "window", "change"]
    ordered: tuple[int, ...] = ()
    turned: bool = False
    logarithms: Logarithms | None = None

    @property
    def name(self) -> str:
        return f"{'columns' if self.turned else 'rows'}.{self.kind}"

    def lay_out(self, sheet: Sheet, rows: Array) -> Array:
        own, ordered = sheet.values[rows], np.array(self.ordered, np.intp)
        if self.logarithms:
            return self.logarithms.take(own)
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

    def restore(self, guess: Guess, sheet: Sheet, rows: Array, cols: Array) -> Guess:
        """Turn a guess of these cells of the layout into a guess of the table's."""
        if self.kind == "change":
            return Guess(guess.mean + sheet.between[rows, cols] * np.isin(cols, self.ordered), guess.variance)
        return self.logarithms.undo(guess, cols) if self.logarithms else guess


def unordered_views(sheet: Sheet) -> list[View]:
    """The views in which a row stands alone."""
    logarithms = Logarithms.of(sheet.values)
    skewed = logarithms.chosen.mean() > 0.05
    return [View("plain"), View("logged", logarithms=logarithms)] if skewed else [View("plain")]


def all_views(sheet: Sheet) -> list[View]:
    """A table wider than tall is also read by its columns, of which there are more to learn from."""
    rows, cols = sheet.values.shape
    views = [*unordered_views(sheet), *_ordered_views(sheet, turned=False)]
    if cols > max(rows, 20):
        views += [View("plain", turned=True), *_ordered_views(sheet.turned, turned=True)]
    return views


def _ordered_views(sheet: Sheet, *, turned: bool) -> list[View]:
    (rows, cols), ordered = sheet.values.shape, tuple(sheet.ordered.tolist())
    if len(ordered) <= cols // 20:
        return []
    views = [View("context" if cols + len(ordered) <= CONTEXT_WIDTH else "change", ordered, turned)]
    if cols + 2 * len(ordered) <= min(WINDOW_WIDTH, rows // 4):
        views.append(View("window", ordered, turned))
    return views
