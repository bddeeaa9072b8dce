"""The fast path for a large file of ratings or events with no quotes: polars' typed CSV reader.

It gives up at anything unusual, and `formats.delimited` then reads the file or names the faulty line.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.cells import epochs
from service.ingest.cells.dates import parse_times
from service.ingest.formats.delimited import PADDING
from service.ingest.formats.formulas import unescape_formulas
from service.ingest.formats.header import HEAD_ROWS
from service.ingest.formats.source import Source
from service.ingest.grid import Grid
from service.ingest.layouts import find_wide, read_grid
from service.ingest.names import Kind
from service.ingest.role_columns import Columns, read_columns, unwanted_type
from service.ingest.roles import SAMPLE_ROWS, Roles, find_roles
from solver.problem import LARGEST_VALUE
from solver.types import Array

_CHUNK = 2**18
_MIN_CHARS = 2**16
_MAX_HEAD_CHARS = 2**20
_HEAD = re.compile(rf"(?:.*+\n){{{SAMPLE_ROWS + HEAD_ROWS}}}")


def try_fast_csv(kind: Kind, source: Source) -> tuple[Columns, dict[str, Any]] | None:
    """The columns and `read_as`, by the layout of the first lines. None means use the general reader."""
    text, options = source.text, source.options
    special = (options.missing, options.unrated, options.word_values, source.fence)
    if source.format != "csv" or len(text) < _MIN_CHARS or any(given is not None for given in special):
        return None
    head = _HEAD.match(text, 0, _MAX_HEAD_CHARS)
    if head is None:
        return None
    try:
        grid = read_grid(replace(source, text=head[0]))
        # A grid with no line numbers has lost a row of totals.
        if (
            grid.height < SAMPLE_ROWS
            or grid.lines is None
            or "layout" in grid.read_as
            or find_wide(grid, options)
        ):
            return None
        roles = find_roles(grid, options, kind)
        sample, read_as = read_columns(kind, grid, roles, options, source.limits)
        columns = _read_all(source, grid, roles, gaps=kind == "events")
    except ServiceError:
        return None
    if columns is None or not all(map(_starts_with, columns, sample)):
        return None
    if names.is_total(columns.users[-1] or "") or names.is_total(columns.items[-1]):
        return None
    if kind == "ratings" and columns.types is not None and unwanted_type(columns.types):
        return None
    return columns, read_as | {"rows": len(columns.users)}


def _starts_with(whole: pl.Series | Array | None, head: pl.Series | Array | None) -> bool:
    """Whether the two readers agree on the lines of a column that both have read."""
    if isinstance(whole, pl.Series) and isinstance(head, pl.Series):
        return whole.head(len(head)).equals(head)
    return whole is None or head is None or np.array_equal(whole[: len(head)], head, equal_nan=True)


def _read_all(source: Source, head: Grid, roles: Roles, *, gaps: bool) -> Columns | None:
    """Read the whole file with the layout of `head`, its first lines, or give up with None.

    With `gaps`, a user, a value or a type may be empty.
    """
    text, options, delimiter = source.text, source.options, head.read_as["delimiter"]
    skip_lines = head.read_as["skip_rows"] + head.named
    start = 0
    for _ in range(skip_lines):
        start = text.find("\n", start) + 1
    if len(delimiter.encode()) > 1 or head.read_as.get("decimal") == "," or text.find('"', start) >= 0:
        return None

    if roles.value is not None and _decimal_is_ambiguous(source, head, roles.value, start):
        return None

    numeric = [] if roles.value is None else [roles.value]
    if roles.timestamp is not None and options.date_format is None:
        first = head.column(roles.timestamp).cast(pl.Float64, strict=False).to_numpy()
        numeric += [roles.timestamp] if epochs.look_like_times(first) else []
    schema = {str(at): pl.Float64 if at in numeric else pl.String for at in range(head.width)}
    frame = _parse(source, delimiter, skip_lines, start, schema)
    if frame is None:
        return None

    ids = [frame.to_series(at) for at in (roles.user, roles.item, roles.event) if at is not None]
    if any(text.find(mark, start) >= 0 for mark in PADDING):
        ids = [column.str.strip_chars(PADDING) for column in ids]
    if text.find("'", start) >= 0:
        ids = [unescape_formulas(column) for column in ids]
    users, items, types = ids[0], ids[1], None if roles.event is None else ids[2]
    if head.named and not numeric and (items == head.names[roles.item]).any():
        return None  # Perhaps a repeat of the header.
    values = None if roles.value is None else frame.to_series(roles.value)
    if items.has_nulls() or (not gaps and (users.has_nulls() or (values is not None and values.has_nulls()))):
        return None
    if not all(_valid_ids(column, source) for column in ids) or not (values is None or _within_range(values)):
        return None
    seconds = None
    if roles.timestamp is not None and (times := frame.to_series(roles.timestamp)).dtype == pl.String:
        seconds = parse_times(times, options, lambda code, _, why: ServiceError(code, why))
    elif roles.timestamp is not None:
        seconds = epochs.to_seconds(times.to_numpy())
        if epochs.max_abs(seconds) >= epochs.MAX_SECONDS:
            return None
    return Columns(users, items, None if values is None else values.to_numpy(), seconds, types)


def _parse(
    source: Source, delimiter: str, skip_lines: int, start: int, schema: Mapping[str, type[pl.DataType]]
) -> pl.DataFrame | None:
    """Read the rows, which begin at the offset `start`. None if they are too many or may be misread."""
    text, width = source.text, len(schema)
    # Polars would take an x for the start of zlib data; an empty first line prevents that.
    use_upload = source.encoding.name == "utf-8" and not source.data.startswith(b"x")
    data = source.data if use_upload else b"\n" + text.encode()
    if len(data) * width > source.limits.max_cells and _count(data, "\n") * width > source.limits.max_cells:
        return None
    if "\r" in text and _count(data, "\r") != data.count(b"\r\n"):
        return None
    try:
        frame = pl.read_csv(
            data,
            has_header=False,
            separator=delimiter,
            quote_char=None,
            skip_lines=skip_lines + (not use_upload),
            schema=schema,
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.to_series(width - 1).has_nulls():
        if frame.to_series(0).has_nulls():
            frame = frame.filter(~pl.all_horizontal(pl.all().is_null()))
        # Polars reads a short row as if it ended in empty fields.
        if _count(data, delimiter) - text.count(delimiter, 0, start) != frame.height * (width - 1):
            return None
    return frame


def _count(data: bytes, mark: str) -> int:
    """Count one ASCII character. Several times quicker than `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    return sum(
        int(np.count_nonzero(codes[at : at + _CHUNK] == ord(mark))) for at in range(0, len(codes), _CHUNK)
    )


def _valid_ids(ids: pl.Series, source: Source) -> bool:
    return bool(ids.str.len_bytes().is_between(1, source.limits.max_id_length).all())


def _within_range(values: pl.Series) -> bool:
    """False for NaN too."""
    given = values.drop_nulls().to_numpy()
    return bool(given.min(initial=0) >= -LARGEST_VALUE and given.max(initial=0) <= LARGEST_VALUE)


def _decimal_is_ambiguous(source: Source, head: Grid, column: int, start: int) -> bool:
    """In a file with semicolons, 1.234 may mean 1234, unless `head` has a value such as 4.5."""
    if head.read_as["delimiter"] != ";" or source.options.decimal is not None:
        return False
    return source.text.find(".", start) >= 0 and not head.column(column).str.contains(r"\.[0-9]{1,2}$").any()
