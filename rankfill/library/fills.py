"""Writes fills into a copy of a pandas or polars frame, in each column's own dtype."""

from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from service.ingest import WideTable
from solver.types import Array


def with_fills(frame: Any, table: WideTable, filled: Array) -> Any:
    """`table` is the frame as it was read, and `filled` completes its values."""
    is_polars, first = isinstance(frame, pl.DataFrame), table.first_row - 1
    result = frame.clone() if is_polars else frame.copy()
    for col, place in enumerate(table.places.tolist()):
        holes = np.flatnonzero(np.isnan(table.values[:, col]) & np.isfinite(filled[:, col]))
        if not len(holes):
            continue
        column, fills = frame.to_series(place) if is_polars else frame.iloc[:, place], filled[holes, col]
        if col >= table.numeric:
            examples = first + table.categories[col - table.numeric].examples[fills.astype(np.intp)]
            cells = column.gather(examples) if is_polars else column.array.take(examples)
        else:
            given = int(np.argmax(~np.isnan(table.values[:, col])))
            example = column[first + given] if is_polars else column.iloc[first + given]
            text = isinstance(example, str)
            cells = (
                table.styled(fills, np.full(len(fills), col)).to_list()
                if text
                else _like(column, example, fills)
            )
        if is_polars:
            rows = np.arange(len(column))
            rows[first + holes] = len(column) + np.arange(len(holes))
            result.replace_column(
                place, pl.concat([column, pl.Series(cells).cast(column.dtype)]).gather(rows)
            )
        else:
            column = column.copy()
            column.iloc[first + holes] = cells
            result.isetitem(place, column)
    return result


def _like(column: Any, example: Any, numbers: Array) -> Any:
    """The numbers as the column can hold them. `example` is one of its cells."""
    if isinstance(example, Decimal):
        return [Decimal(number).quantize(example) for number in numbers.tolist()]
    if column.dtype is np.dtype(object):
        return numbers
    given = column.drop_nulls() if isinstance(column, pl.Series) else column.dropna()
    dtype = np.asarray(given.head(1).to_numpy()).dtype
    if dtype.kind not in "iu":
        return numbers.astype(dtype) if dtype.kind == "f" else numbers
    limits = np.iinfo(dtype)
    return np.rint(numbers).clip(limits.min, np.floor(np.nextafter(limits.max + 1.0, 0))).astype(dtype)
