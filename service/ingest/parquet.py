"""Reads Parquet, once its footer shows that it unpacks within the limits."""

import io
from typing import Any

import numpy as np
import polars as pl

from service.errors import ServiceError
from service.ingest.grid import Edits, Grid, column_names, no_rows
from service.limits import Limits


def read_parquet(data: bytes, limits: Limits) -> Grid:
    try:
        _check_footer(data, limits)
        frame = pl.read_parquet(io.BytesIO(data))
        if frame.is_empty():
            raise no_rows()
        # A repeated text is stored once, so the footer does not tell how much there is.
        size = sum(_text_bytes(column) for column in frame)
        limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)
        cells = pl.concat([_text(column) for column in frame], rechunk=True).replace("", None)
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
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
            _edited(frame.to_series(int(column)), edits.rows[at], edits.text.gather(at))
            for column, at in zip(touched, np.split(order, starts[1:]), strict=False)
        ]
        out = io.BytesIO()
        frame.with_columns(changed).write_parquet(out)
        return out.getvalue()

    return Grid(cells, frame.height, column_names(frame.columns), True, lambda row: f"row {row + 1}", rewrite)


def _edited(column: pl.Series, rows: Any, text: pl.Series) -> pl.Series:
    """Whole numbers become floats, since an estimate is seldom whole. Other types are kept."""
    if column.dtype != pl.String and not column.dtype.is_float():
        column = column.cast(pl.String).cast(pl.Float64, strict=False)
    return column.clone().scatter(rows, text.cast(column.dtype))


def _text_bytes(column: pl.Series) -> int:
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
    kind = column.dtype
    if kind.is_float():
        # pandas stores whole ids as floats once a column has had a hole.
        return column.cast(pl.String).str.strip_suffix(".0")
    if isinstance(kind, pl.Datetime) and kind.time_zone is not None:
        return column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).cast(pl.String)
    if isinstance(kind, pl.List | pl.Array) and not kind.inner.is_nested():
        return column.cast(pl.List(pl.String)).list.join("|")
    if kind.is_nested() or kind == pl.Duration:
        return pl.Series([None if cell is None else str(cell) for cell in column.to_list()], dtype=pl.String)
    return column.cast(pl.String)


def _check_footer(data: bytes, limits: Limits) -> None:
    """Polars does not tell sizes before it reads, so they are taken from the footer, by field number."""
    length = int.from_bytes(data[-8:-4], "little")
    if not data.endswith(b"PAR1") or length > len(data) - 12:
        raise ValueError("it has no footer")
    footer = _Thrift(data[-8 - length : -8]).struct(0)
    groups = [[chunk[3] for chunk in group[1]] for group in footer.get(4, [])]
    width = max(map(len, groups), default=0)
    limits.check("max_feature_width", width - 1, f"the width of {width:,} columns")
    cells = max(footer[3] * width, sum(chunk[5] for group in groups for chunk in group))
    limits.check("max_cells", cells, f"the count of {cells:,} cells", 413)
    size = sum(chunk[6] for group in groups for chunk in group)
    limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)


class _Thrift:
    """Just enough of Thrift's compact protocol to walk a footer and keep its integers."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def struct(self, depth: int) -> dict[int, Any]:
        fields, number = {}, 0
        while head := self._byte():
            number = number + (head >> 4) if head >> 4 else self._integer()
            fields[number] = None if head & 15 in (1, 2) else self._value(head & 15, depth + 1)
        return fields

    def _value(self, kind: int, depth: int) -> Any:
        if depth > 16 or kind not in (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12):
            raise ValueError("its footer is not valid")
        if kind in (4, 5, 6):
            return self._integer()
        if kind in (9, 10):
            head = self._byte()
            count = self._unsigned() if head >> 4 == 15 else head >> 4
            return [self._value(head & 15, depth + 1) for _ in range(min(count, len(self._data)))]
        if kind == 12:
            return self.struct(depth)
        size = self._unsigned() if kind == 8 else 8 if kind == 7 else 1
        self._at += size
        if self._at > len(self._data):
            raise ValueError("its footer is not valid")
        return None

    def _byte(self) -> int:
        self._at += 1
        return self._data[self._at - 1]

    def _unsigned(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            number |= (byte & 127) << shift
            if byte < 128:
                break
        return number

    def _integer(self) -> int:
        zigzag = self._unsigned()
        return (zigzag >> 1) ^ -(zigzag & 1)
