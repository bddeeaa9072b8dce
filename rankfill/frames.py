"""Between pandas frames, matrices and polars frames. pandas is imported only for those who use it.

polars's own conversions need pyarrow, so these go through NumPy and lists.
"""

import io
import sys
from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from rankfill.errors import InvalidInput
from rankfill.kinds import FrameKind, Kind, Source, Upload, frame_kind

_MATRIX_ROLES = {"user_column": "user", "item_column": "item", "value_column": "value"}
_MOST_DENSE_CELLS = 100_000_000


def frame_upload(source: Source, kind: Kind) -> Upload:
    """As Parquet. A matrix's rows and columns have their indices as ids."""
    options: dict[str, str] = {}
    is_sparse = "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(source)
    if frame_kind(source):
        frame = to_polars(source, with_index=kind != "table")
    elif (
        not (is_sparse or isinstance(source, np.ndarray))
        or source.ndim != 2
        or source.dtype.kind not in "biuf"
    ):
        raise InvalidInput(
            "invalid_option",
            f"{kind} must be a pandas or polars frame, a matrix of numbers, a path or a list of rows, "
            f"not {type(source).__name__}",
        )
    elif kind in ("ratings", "events"):
        frame, options = _entries(source, is_sparse, kind), _MATRIX_ROLES
    else:
        if source.shape[0] * source.shape[1] > _MOST_DENSE_CELLS:
            raise InvalidInput(
                "too_large", f"{kind}: a matrix this large must be a frame with a column of tags", 413
            )
        frame = pl.DataFrame(
            (source.toarray() if is_sparse else np.asarray(source)).astype(float), orient="row"
        )
        if kind != "table":
            frame, options = frame.with_row_index("id"), {"id_column": "id"}
    frame = pl.DataFrame([part for column in frame for part in _spread(column)])
    whole = (column.name for column in frame if as_ids(column).dtype.is_integer())
    return Upload(as_parquet(frame), options, frozenset(whole))


def as_parquet(frame: pl.DataFrame) -> bytes:
    frame.write_parquet(packed := io.BytesIO(), compression="lz4", statistics=False)
    return packed.getvalue()


def to_polars(frame: Any, *, with_index: bool = True) -> pl.DataFrame:
    """A pandas index becomes the first columns if it has names, or holds text. Row numbers are left out."""
    if frame_kind(frame) == "polars":
        return pl.DataFrame(frame.lazy().collect())
    columns = [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    if repeated := [name for name, count in Counter(name for name, _ in columns).items() if count > 1]:
        raise InvalidInput("invalid_option", f"the frame has more than one column named {repeated[0]!r}")
    for at, name in reversed(list(enumerate(frame.index.names if with_index else ()))):
        level = frame.index.get_level_values(at)
        label = str(name) if name is not None else "id" if level.dtype.kind == "O" else None
        if label is not None and label not in dict(columns):
            columns.insert(0, (label, level.to_series()))
    return pl.DataFrame([_series(name, column) for name, column in columns])


def from_polars(frame: pl.DataFrame, kind: FrameKind, index: Any = None) -> Any:
    if kind == "polars":
        return frame
    import pandas as pd

    columns = {c.name: c.to_numpy(writable=True) if c.dtype.is_numeric() else c.to_list() for c in frame}
    return pd.DataFrame(columns, index=index)


def as_ids(column: pl.Series) -> pl.Series:
    """pandas turns whole numbers into floats once their column has had a hole. This turns them back."""
    whole = column.dtype.is_float() and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    return column.cast(pl.Int64) if whole else column


def _series(name: str, column: Any) -> pl.Series:
    dtype = column.dtype
    if str(dtype) == "category":
        codes = pl.Series(column.cat.codes.to_numpy())
        return _series(name, dtype.categories.to_series()).gather(codes.replace(-1, None))
    if getattr(dtype, "tz", None) is not None:
        return _series(name, column.dt.tz_convert("UTC").dt.tz_localize(None))
    if isinstance(dtype, np.dtype) and dtype.kind in "biufM":
        values = column.to_numpy()
        return pl.Series(name, values.astype("M8[us]") if dtype.kind == "M" else values, nan_to_null=True)
    if isinstance(dtype, np.dtype) and dtype.kind == "m":
        return _series(name, column.dt.total_seconds())
    cells: list[Any] = [
        None if hole else cell for cell, hole in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
    if any(not isinstance(cell, str | None) for cell in cells):
        cells = [
            list(c) if isinstance(c, set | tuple) else c.tolist() if hasattr(c, "tolist") else c
            for c in cells
        ]
    try:
        series = pl.Series(name, cells)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        series = None
    if series is None or series.dtype in (pl.Object, pl.Null, pl.Int128):
        return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)
    return series


def _spread(column: pl.Series) -> list[pl.Series]:
    """An embedding, which is a list of floats in each cell, becomes a column for each place."""
    if not (isinstance(column.dtype, pl.List | pl.Array) and column.dtype.inner.is_float()):
        return [column]
    lists = column.cast(pl.List(pl.Float64))
    width = max(lists.list.len().drop_nulls().unique(), default=1)
    return [lists.list.get(at, null_on_oob=True).alias(f"{column.name}_{at}") for at in range(width)]


def _entries(matrix: Any, is_sparse: bool, kind: Kind) -> pl.DataFrame:
    """What a sparse matrix stores, or what a dense one has beside NaN. A zero is no event."""
    if is_sparse:
        stored = matrix.tocoo(copy=True)
        stored.sum_duplicates()
        rows, cols, values = stored.row, stored.col, stored.data
    else:
        rows, cols = np.nonzero(~np.isnan(matrix))
        values = np.asarray(matrix)[rows, cols]
    frame = pl.DataFrame({"user": rows, "item": cols, "value": values.astype(np.float64)})
    return frame.filter(pl.col("value") != 0) if kind == "events" else frame
