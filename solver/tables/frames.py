"""Reads a pandas or polars frame as the table of floats that the imputer takes, and writes its fills back.

narwhals speaks to both libraries, so neither is a dependency of the solver.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, cast

import narwhals as nw
import numpy as np

from solver.tables.settings import SETTINGS
from solver.types import Array, InvalidProblem

UNSEEN = -1.0
"""The label of a level that the fitted frame did not have."""


def as_frame(table: Any) -> Any:
    """The narwhals frame for a data frame, and None for anything else."""
    frame = nw.from_native(table, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def is_numeric(frame: Any) -> bool:
    """Whether every cell converts to a number, as booleans and numeric codes do."""
    return all(_numbers(column) is not None for column in frame.iter_columns())


@dataclass(frozen=True)
class FrameCoding:
    """`levels` has those of each categorical column. The columns in `others` hold dates, ids or free text."""

    levels: dict[int, list[Hashable]]
    others: list[int]

    @classmethod
    def of(cls, frame: Any, stated: dict[int, str]) -> "FrameCoding":
        coding = cls({}, [])
        for j, column in enumerate(frame.iter_columns()):
            kind = stated.get(j) or _kind(column)
            if kind == "category":
                coding.levels[j] = [cell for cell in dict.fromkeys(cells_of(column)) if cell is not None]
            elif kind == "other":
                coding.others.append(j)
        return coding

    def encode(self, frame: Any) -> Array:
        """A level becomes its index. A column of the `others` is all NaN."""
        table = np.full(frame.shape, np.nan)
        for j, column in enumerate(frame.iter_columns()):
            if j in self.levels:
                labels = {level: float(k) for k, level in enumerate(self.levels[j])} | {None: np.nan}
                table[:, j] = [labels.get(cell, UNSEEN) for cell in cells_of(column)]
            elif j not in self.others:
                if (numbers := _numbers(column)) is None:
                    raise InvalidProblem(
                        f"the column {column.name!r} should hold numbers, but has other values"
                    )
                table[:, j] = numbers
        return table

    def decode(self, frame: Any, table: Array, filled: Array) -> Any:
        """The frame with the holes of `table`, its encoding, taken from `filled`. Numbers become floats."""
        columns = []
        for j, column in enumerate(frame.iter_columns()):
            rows = np.flatnonzero(np.isnan(table[:, j]) & ~np.isnan(filled[:, j]))
            if j in self.levels and len(rows):
                column = _with_levels(column, rows, [self.levels[j][int(k)] for k in filled[rows, j]])
            elif j not in self.levels and j not in self.others:
                column = nw.new_series(column.name, filled[:, j], backend=frame.implementation)
            columns.append(column)
        return frame.with_columns(columns)


def holes_of(column: Any) -> Array:
    return np.array([cell is None for cell in cells_of(column)], bool)


def _kind(column: Any) -> str:
    if column.dtype in (nw.Categorical, nw.Enum, nw.Boolean):
        return "category"
    if column.dtype.is_numeric():
        return "number"
    if column.dtype not in (nw.String, nw.Object, nw.Unknown):
        return "other"
    given = [cell for cell in cells_of(column) if cell is not None]
    if not any(isinstance(cell, str | bool | np.bool_) for cell in given):
        return "other" if _numbers(column) is None else "number"
    counts = np.unique(np.array([str(cell) for cell in given], object), return_counts=True)[1]
    recurs = counts[counts > 1].sum() >= SETTINGS.min_recurring * len(given)
    return "category" if recurs and all(isinstance(cell, Hashable) for cell in given) else "other"


def cells_of(column: Any) -> list[Any]:
    """With None for each of null, NaN, NaT and pd.NA."""
    cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return [None if null or (isinstance(cell, float) and np.isnan(cell)) else cell for cell, null in cells]


def _numbers(column: Any) -> Array | None:
    if column.dtype.is_temporal() or column.dtype.is_nested():
        return None
    try:
        plain = column.dtype.is_numeric() and not column.null_count()
        return np.array(column.to_numpy() if plain else cells_of(column), np.float64)
    except (TypeError, ValueError):
        return None


def _with_levels(column: Any, rows: Array, levels: list[Hashable]) -> Any:
    """Keeps the column's dtype, unless new rows came with one that cannot hold the fitted levels."""
    cells, native = cells_of(column), column.to_native()
    for row, level in zip(rows.tolist(), levels, strict=True):
        cells[row] = level
    dtype = native.dtype if column.null_count() < len(column) else None
    known = getattr(dtype, "categories", None)
    if known is not None and (lacking := [level for level in dict.fromkeys(levels) if level not in known]):
        dtype = cast(Any, type(dtype))([*known, *lacking])
    if column.implementation.is_pandas_like():
        return nw.from_native(type(native)(cells, native.index, dtype, column.name), series_only=True)
    return nw.from_native(type(native)(column.name, cells, dtype), series_only=True)
