"""Reads a table with holes (missing cells) for imputation, and writes it back in the form it came in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from service.errors import ServiceError
from service.ingest import names
from service.ingest.columns import has_totals, numeric_columns, stated_id, stated_types
from service.ingest.formats.source import open_source
from service.ingest.grid import Edits, Grid, unnamed
from service.ingest.messages import listing
from service.ingest.options import ReadOptions
from service.limits import Limits
from solver.types import Array

_MEDIA_TYPES = {
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "json": "application/json",
    "jsonl": "application/x-ndjson",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_CHARSETS = {"latin-1": "iso-8859-1", "cp932": "shift_jis", "cp949": "euc-kr"}
_MIN_DIGITS = 6


@dataclass(frozen=True)
class WideTable:
    """A table to impute. `values` holds its numeric columns, called `names`, with NaN for each hole.

    `ids` label the rows, if the table has a column of them. `media_type` and `suffix` describe the file
    that `write` returns.
    """

    values: Array
    names: list[str]
    ids: list[str] | None
    read_as: dict[str, Any]
    media_type: str
    suffix: str
    _columns: Array = field(repr=False)
    _digits: Array = field(repr=False)
    _rewrite: Callable[[Edits], bytes] = field(repr=False)

    def write(self, filled: Array) -> bytes:
        """The file with its holes taken from `filled`. All else, and a hole left NaN, stays as it was."""
        return self._write(filled, np.isnan(self.values) & np.isfinite(filled))

    def write_all(self, matrix: Array) -> bytes:
        """The file with every numeric cell taken from `matrix`, and empty where that is NaN."""
        return self._write(matrix, np.ones(self.values.shape, bool))

    def _write(self, matrix: Array, chosen: Array) -> bytes:
        rows, columns = np.nonzero(chosen)
        numbers = np.asarray(matrix, np.float64)[rows, columns]
        digits = np.maximum(self._digits[columns], np.log10(np.fmax(np.abs(numbers), 1)).clip(0, 14) + 1)
        text = [
            f"{x:.{count}g}" for x, count in zip(numbers.tolist(), digits.astype(int).tolist(), strict=True)
        ]
        cells = pl.Series(text, dtype=pl.String).scatter(np.flatnonzero(~np.isfinite(numbers)), None)
        return self._rewrite(Edits(rows, self._columns[columns], cells))


def read_table(
    data: bytes,
    options: ReadOptions,
    limits: Limits,
    *,
    content_type: str | None = None,
    filename: str | None = None,
) -> WideTable:
    """Read a table, or raise a `ServiceError` that names the first faulty place in the file."""
    grid = open_source(data, options, limits, content_type, filename).grid()
    without_ids = (options.id_column or "").lower() == "none" and options.id_column not in grid.names
    id_at = None if without_ids else stated_id(grid, options)
    stated = stated_types(grid, options)
    if without_ids:
        stated.setdefault(0, "number")
    elif id_at is None and 0 not in stated and _first_column_is_ids(grid):
        id_at = 0
    others = [at for at in range(grid.width) if at != id_at]
    numbers, numeric = numeric_columns(grid, others, stated, options)
    columns = np.array(others, np.int64)[numeric]
    if not len(columns):
        raise ServiceError(
            "no_numeric_columns",
            f"none of the columns {listing(grid.names)} holds numbers; "
            "the options delimiter, decimal, missing and types say how to read them",
        )
    if id_at is None and columns[0] != 0 and not grid.column(0).is_duplicated().any():
        id_at = 0

    height = grid.height - has_totals(grid)
    filled, with_holes = set(columns.tolist()), set(np.array(others)[numbers.missing.any(axis=1)].tolist())
    kept = [at for at in others if at not in filled and at != id_at]
    if unfilled := [grid.names[at] for at in kept if at in with_holes]:
        grid.warnings.append(
            f"only plain numbers are filled, so the holes in {listing(unfilled)} stay; see the option types"
        )
    if grid.read_as.get("empty_rows"):
        grid.warnings.append(f"rows with no cell at all stay empty ({grid.read_as['empty_rows']:,} of them)")
    report = grid.report(
        id_column=None if id_at is None else grid.names[id_at],
        text_columns=[grid.names[at] for at in kept],
        rows=height,
    )
    form = "tsv" if report.get("delimiter") == "\t" else report["format"]
    return WideTable(
        np.ascontiguousarray(numbers.values[numeric, :height].T),
        [grid.names[at] for at in columns],
        None if id_at is None else grid.column(id_at).head(height).fill_null("").to_list(),
        report,
        _MEDIA_TYPES[form] + (f"; charset={_charset(report['encoding'])}" if form in ("csv", "tsv") else ""),
        f".{form}",
        columns,
        _digits(grid, columns.tolist()),
        grid.rewrite,
    )


def _first_column_is_ids(grid: Grid) -> bool:
    first = grid.names[0]
    named_as_ids = first == unnamed(1) or names.is_row_index(first) or names.is_id(first)
    return (
        grid.named
        and grid.width > 1
        and named_as_ids
        and (names.is_id(first) or not grid.column(0).has_nulls())
    )


def _digits(grid: Grid, columns: list[int]) -> Array:
    """Significant digits to write in each column: its longest cell's length, or 15 in JSON and Parquet."""
    if grid.read_as["format"] not in ("csv", "xlsx"):
        return np.full(len(columns), 15)
    lengths = grid.block(columns).str.len_bytes().fill_null(0).to_numpy().reshape(len(columns), -1)
    digits: Array = lengths.max(axis=1).clip(_MIN_DIGITS, 15)
    return digits


def _charset(codec: str) -> str:
    """The name that HTTP has for one of Python's codecs."""
    name = _CHARSETS.get(codec, codec).replace("-le", "le").replace("-be", "be")
    return name.replace("cp125", "windows-125").replace("euc_", "euc-").replace("koi8_", "koi8-")
