"""Reads Parquet with polars, once its footer shows that it decompresses within the limits."""

import io

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.formats.parquet_footer import check_footer
from service.ingest.grid import Edits, Grid, column_names
from service.ingest.messages import no_rows
from service.limits import Limits


def read_parquet(data: bytes, limits: Limits) -> Grid:
    try:
        check_footer(data, limits)
        frame = pl.read_parquet(io.BytesIO(data))
        if frame.is_empty():
            raise no_rows()
        # Dictionary encoding stores a repeated string once, so the footer's sizes can be far too low.
        size = sum(_text_bytes(column) for column in frame)
        limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)
        cells = pl.concat([_text(column) for column in frame], rechunk=True).replace("", None)
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        ArithmeticError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        reason = str(error).partition("\n")[0][:200]
        raise ServiceError(
            "unreadable_file", f"the Parquet file is damaged or cut short: {reason}"
        ) from error

    def rewrite(edits: Edits) -> bytes:
        order = np.argsort(edits.columns, kind="stable")
        touched, starts = np.unique(edits.columns[order], return_index=True)
        changed = [
            _edited(frame.to_series(int(column)), edits.take(at))
            for column, at in zip(touched, np.split(order, starts[1:]), strict=False)
        ]
        out = io.BytesIO()
        frame.with_columns(changed).write_parquet(out)
        return out.getvalue()

    return Grid(cells, frame.height, column_names(frame.columns), True, lambda row: f"row {row + 1}", rewrite)


def _edited(column: pl.Series, edits: Edits) -> pl.Series:
    """Edit one column. New numbers make integers floats, since an estimate is seldom whole."""
    if (edits.sources >= 0).all():
        rows = np.arange(len(column))
        rows[edits.rows] = edits.sources
        return column.gather(rows)
    if edits.whole and column.dtype.is_integer():
        integers = edits.text.cast(column.dtype, strict=False)
        if integers.null_count() == edits.text.null_count():
            return column.clone().scatter(edits.rows, integers)
    if column.dtype.is_nested() or edits.literal.any():
        column = _text(column)
    if column.dtype != pl.String and not column.dtype.is_float():
        column = column.cast(pl.String).cast(pl.Float64, strict=False)
    return column.clone().scatter(edits.rows, edits.text.cast(column.dtype))


def _text_bytes(column: pl.Series) -> int:
    """The total size of the strings in a column, at any depth of nesting."""
    while isinstance(column.dtype, pl.List | pl.Array):
        column = column.explode()
    if isinstance(column.dtype, pl.Struct):
        return sum(_text_bytes(part) for part in column.struct.unnest())
    if column.dtype == pl.Binary:
        return int(column.bin.size().cast(pl.Int64).sum())
    if isinstance(column.dtype, pl.String | pl.Categorical | pl.Enum):
        return int(column.cast(pl.String).str.len_bytes().cast(pl.Int64).sum())
    return 0


def _text(column: pl.Series) -> pl.Series:
    """A column as the text that a CSV file would hold. A list becomes tags."""
    kind = column.dtype
    if kind.is_float():
        # pandas stores integer ids as floats once their column has had a missing value.
        return column.cast(pl.String).str.strip_suffix(".0")
    if isinstance(kind, pl.Datetime) and kind.time_zone is not None:
        return column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).cast(pl.String)
    if isinstance(kind, pl.List | pl.Array) and not kind.inner.is_nested():
        return column.cast(pl.List(pl.String)).list.join("|")
    if kind.is_nested() or kind == pl.Duration:
        return pl.Series([None if cell is None else str(cell) for cell in column.to_list()], dtype=pl.String)
    return column.cast(pl.String)
