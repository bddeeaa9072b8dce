"""Reads ratings from any supported file, or from the API's JSON body."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from service.errors import ServiceError
from service.ingest.cells.dates import parse_times
from service.ingest.cells.ids import id_column, read_id
from service.ingest.cells.missing import stated_marks
from service.ingest.cells.numbers import parse_numbers, read_value, why_not_a_number
from service.ingest.fast_csv import read_fast_csv
from service.ingest.formats.header import HEAD_ROWS
from service.ingest.formats.json_text import write_json
from service.ingest.formats.source import Source, open_source
from service.ingest.grid import Grid
from service.ingest.messages import no_rows, show
from service.ingest.options import ReadOptions
from service.ingest.roles import SAMPLE_ROWS, Roles, find_roles
from service.limits import Limits
from solver.types import Array

_FIELDS = ("user", "item", "value", "timestamp")
_FAST_PATH_CHARS = 2**16


@dataclass(frozen=True)
class Ratings:
    """`frame` has user and item as text, value, and timestamp in epoch seconds or null.

    Rows are in the file's order, with repeated pairs kept. `read_as` says how the file was read.
    """

    frame: pl.DataFrame
    read_as: dict[str, Any]


def read_ratings(
    data: bytes,
    options: ReadOptions,
    limits: Limits,
    *,
    content_type: str | None = None,
    filename: str | None = None,
) -> Ratings:
    """Read ratings, or raise a `ServiceError` that names the first faulty place in the file."""
    source = open_source(data, options, limits, content_type, filename)
    body_rows = source.documents.member("ratings") if source.is_json else None
    if body_rows is not None and _is_api_body(body_rows, options):
        return _from_api_body(body_rows, source)
    if source.format == "csv" and (fast := _try_fast_path(source)) is not None:
        return fast
    grid = source.grid()
    # The order of a JSON object's keys means nothing, and trusting it would read any object as a rating.
    roles = find_roles(grid, options, ordered=not (source.is_json and grid.named))
    if body_rows is not None and roles.value is None and options.value_column is None:
        raise _no_value(0)
    return _from_grid(grid, roles, options, limits)


def _frame(users: pl.Series, items: pl.Series, values: Array | None, seconds: Array | None) -> pl.DataFrame:
    count = len(users)
    return pl.DataFrame(
        [
            users.alias("user"),
            items.alias("item"),
            pl.Series("value", np.ones(count) if values is None else values),
            pl.Series("timestamp", np.full(count, np.nan) if seconds is None else seconds, nan_to_null=True),
        ]
    )


def _from_grid(grid: Grid, roles: Roles, options: ReadOptions, limits: Limits) -> Ratings:
    users, items = id_column(grid, roles.user, limits), id_column(grid, roles.item, limits)
    values = None if roles.value is None else _values(grid, roles.value, options)
    seconds = None
    if (column := roles.timestamp) is not None:
        seconds = parse_times(
            grid.column(column),
            options,
            lambda code, row, problem: grid.cell_error(code, row, column, problem),
        )
    frame = _frame(users, items, values, seconds)
    if values is not None and (skipped := int(np.isnan(values).sum())):
        frame = frame.filter(pl.col("value").is_not_nan())
        grid.warnings.append(f"{skipped:,} rows whose value is marked as missing were left out")
        if frame.is_empty():
            raise no_rows()
    used = {role: getattr(roles, role) for role in _FIELDS}
    chosen = {f"{role}_column": None if at is None else grid.names[at] for role, at in used.items()}
    ignored = [name for at, name in enumerate(grid.names) if at not in used.values()]
    return Ratings(frame, grid.report(**chosen, ignored_columns=ignored))


def _values(grid: Grid, column: int, options: ReadOptions) -> Array:
    """A missing value is an error, unless the option `missing` is set. Then it is returned as NaN."""
    numbers = parse_numbers(grid, [column], options)
    invalid = numbers.invalid[0] if stated_marks(options) else numbers.invalid[0] | numbers.missing[0]
    if invalid.any():
        row = int(invalid.argmax())
        cell = grid.column(column)[row]
        advice = f"to leave such rows out, set the option missing to {show(cell or 'NA')}"
        if invalid.all():
            advice = "the option value_column chooses another column, or none to read every row as 1"
        raise grid.cell_error("invalid_value", row, column, f"{why_not_a_number(cell)}; {advice}")
    values: Array = numbers.values[0]
    return values


def _try_fast_path(source: Source) -> Ratings | None:
    """Detect the layout from the first lines, and read the whole file with `fast_csv` if it can."""
    text, options, limits = source.text, source.options, source.limits
    if len(text) < _FAST_PATH_CHARS or options.missing is not None:
        return None
    lines = text[:_FAST_PATH_CHARS].split("\n", SAMPLE_ROWS + HEAD_ROWS)[:-1]
    try:
        grid = replace(source, text="\n".join(lines) + "\n").grid()
        roles = find_roles(grid, options)
        sample = _from_grid(grid, roles, options, limits)
        columns = read_fast_csv(source, grid, roles) if grid.height >= SAMPLE_ROWS else None
    except ServiceError:
        return None
    frame = None if columns is None else _frame(*columns)
    # The two readers must agree on the lines that both have read.
    if frame is None or not frame.head(grid.height).equals(sample.frame):
        return None
    return Ratings(frame, sample.read_as | {"rows": frame.height})


def _is_api_body(rows: Any, options: ReadOptions) -> bool:
    """Whether the JSON under "ratings" has the API's own form. Any other is read as a file would be."""
    if not isinstance(rows, list):
        raise ServiceError("invalid_json", 'ratings must be a list, such as [["user", "item", 4.5]]')
    if options.columns or options.header or any(getattr(options, f"{role}_column") for role in _FIELDS):
        return False
    return not rows or not isinstance(rows[0], dict) or rows[0].keys() <= set(_FIELDS)


def _from_api_body(rows: list[Any], source: Source) -> Ratings:
    """Plain Python, because most bodies hold one rating and each call into polars has a fixed cost."""
    if not rows:
        raise ServiceError("empty_input", "ratings is empty: send at least one rating")
    users, items, values, times = [], [], [], []
    for at, row in enumerate(rows):
        user, item, value, time = _fields(row, at)
        users.append(read_id(user, source.limits, f"ratings[{at}]: the user"))
        items.append(read_id(item, source.limits, f"ratings[{at}]: the item"))
        values.append(read_value(value, f"ratings[{at}]"))
        times.append(time if time is None or isinstance(time, str) else write_json(time))

    seconds = None
    if any(time is not None for time in times):
        options = source.options.model_copy(update={"date_format": source.options.date_format or "epoch"})
        seconds = parse_times(
            pl.Series(times, dtype=pl.String),
            options,
            lambda code, at, problem: ServiceError(code, f"ratings[{at}]: the timestamp {problem}"),
        )
    frame = _frame(pl.Series(users), pl.Series(items), np.array(values), seconds)
    names = list(_FIELDS[: 3 if seconds is None else 4])
    chosen = {f"{role}_column": role if role in names else None for role in _FIELDS}
    shape = {"header": True, "columns": names, "rows": len(rows)}
    return Ratings(frame, source.describe() | shape | chosen | {"ignored_columns": [], "warnings": []})


def _fields(row: Any, at: int) -> list[Any]:
    if isinstance(row, list) and len(row) in (3, 4):
        return row if len(row) == 4 else [*row, None]
    if isinstance(row, dict):
        if unknown := row.keys() - _FIELDS:
            raise ServiceError("invalid_json", f"ratings[{at}] has the unknown field {show(min(unknown))}")
        return [row.get(name) for name in _FIELDS]
    if isinstance(row, list) and len(row) == 2:
        raise _no_value(at)
    detail = f"ratings[{at}] must be [user, item, value], [user, item, value, timestamp] or an object"
    raise ServiceError("invalid_json", detail)


def _no_value(at: int) -> ServiceError:
    detail = f"ratings[{at}]: the value is missing; for clicks send 1, or set the option value_column=none"
    return ServiceError("invalid_value", detail)
