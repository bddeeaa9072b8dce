"""Layouts of a table that let the same row-by-row models suit skewed columns and ordered rows."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from solver.tables.factors import Guess
from solver.tables.logarithms import Logarithms
from solver.tables.sheet import Sheet
from solver.types import Array

WINDOW_WIDTH = 96
CONTEXT_WIDTH = 192


@dataclass(frozen=True)
class View:
    """A layout whose first columns stand for the table's own.

    `context` adds the line between each cell's neighbours, `window` adds the rows above and below, and
    `change` takes that line away from the cell, for tables too wide to add to. With a `stride`, the
    neighbours are a whole period away, such as the same hour of other days.
    """

    kind: Literal["plain", "logged", "context", "window", "change"]
    ordered: tuple[int, ...] = ()
    turned: bool = False
    stride: int = 1
    logarithms: Logarithms | None = None

    @property
    def prefix(self) -> str:
        """Of the names of this view's guesses."""
        return f"{'columns' if self.turned else 'rows'}.{self.kind}.{self.stride}."

    def lay_out(self, sheet: Sheet, rows: Array) -> Array:
        own, ordered = sheet.values[rows], np.array(self.ordered, np.intp)
        if self.logarithms:
            return self.logarithms.take(own)
        if self.kind == "context":
            return np.hstack([own, sheet.between(self.stride)[np.ix_(rows, ordered)]])
        if self.kind == "change":
            own[:, ordered] -= sheet.between(self.stride)[np.ix_(rows, ordered)]
        if self.kind == "window":
            for beside in (rows - 1, rows + 1):
                part = sheet.values[np.ix_(beside % len(sheet.values), ordered)]
                part[(beside < 0) | (beside == len(sheet.values))] = np.nan
                own = np.hstack([own, part])
        return own

    def restore(self, guess: Guess, sheet: Sheet, rows: Array, cols: Array) -> Guess:
        """Turn a guess of these cells of the layout into a guess of the table's."""
        if self.kind == "change":
            return Guess(
                guess.mean + sheet.between(self.stride)[rows, cols] * np.isin(cols, self.ordered),
                guess.variance,
            )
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
        views += [replace(view, turned=True) for view in unordered_views(sheet.turned)]
        views += _ordered_views(sheet.turned, turned=True)
    return views


def _ordered_views(sheet: Sheet, *, turned: bool) -> list[View]:
    (rows, cols), ordered = sheet.values.shape, tuple(sheet.ordered.tolist())
    if len(ordered) <= cols // 20:
        return []
    views = [View("context" if cols + len(ordered) <= CONTEXT_WIDTH else "change", ordered, turned)]
    if period := sheet.period():
        views.append(replace(views[0], stride=period))
    if cols + 2 * len(ordered) <= min(WINDOW_WIDTH, rows // 4):
        views.append(View("window", ordered, turned))
    return views
