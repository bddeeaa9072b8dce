"""Reads ratings or events from any supported file, or from the API's JSON body."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from service.errors import ServiceError
from service.event_types import UNTYPED, usual_weight
from service.ingest.api_body import is_api_body, no_value, read_api_body
from service.ingest.cells.dates import parse_times
from service.ingest.cells.epochs import is_clock_time
from service.ingest.cells.ids import id_column
from service.ingest.cells.missing import stated_marks
from service.ingest.cells.numbers import parse_numbers, why_not_a_number
from service.ingest.fast_csv import Columns, read_fast_csv
from service.ingest.formats.header import HEAD_ROWS
from service.ingest.formats.source import Source, open_source
from service.ingest.grid import Grid
from service.ingest.messages import no_rows, show
from service.ingest.names import ROLES, SCHEMAS, Kind
from service.ingest.options import ReadOptions
from service.ingest.roles import SAMPLE_ROWS, Roles, find_roles
from service.limits import Limits
from solver.types import Array

_FAST_PATH_CHARS = 2**16


@dataclass(frozen=True)
class Interactions:
    """Ratings or events in the file's order, with repeats kept. `read_as` says how the file was read."""

    kind: Kind
    rows: pl.DataFrame | list[list[Any]]
    """Laid out as in `SCHEMAS`, with null for none. Timestamps are epoch seconds, or positions."""
    read_as: dict[str, Any]
    skipped: int = 0
    """The events that were left out."""
    dated: bool = True
    """False if the sender gave no timestamp, so that no row can be old."""

    @property
    def frame(self) -> pl.DataFrame:
        rows = self.rows
        return (
            rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, SCHEMAS[self.kind], orient="row")
        )

    def kept_from(self, cutoff: float) -> "Interactions":
        """Skip the rows with a clock time below `cutoff`."""
        rows = self.rows
        if isinstance(rows, pl.DataFrame):
            times = rows["timestamp"].to_numpy()
            rows = rows.filter(~(is_clock_time(times) & (times < cutoff)))
        else:
            rows = [row for row in rows if not (row[3] < cutoff and is_clock_time(row[3]))]
        return replace(self, rows=rows, skipped=self.skipped + len(self.rows) - len(rows))


def read_interactions(
    kind: Kind,
    data: bytes,
    options: ReadOptions,
    limits: Limits,
    *,
    content_type: str | None = None,
    filename: str | None = None,
) -> Interactions:
    """Read ratings or events, or raise a `ServiceError` that names the first faulty place in the file."""
    if kind == "ratings" and options.event_column is not None:
        raise ServiceError("invalid_option", f"event_column is for events: {_TO_EVENTS}")
    source = open_source(data, options, limits, content_type, filename)
    body_rows = source.documents.member(kind) if source.is_json else None
    if body_rows is not None and is_api_body(kind, body_rows, options):
        found = _from_api_body(kind, body_rows, source)
    elif source.format == "csv" and (fast := _try_fast_path(kind, source)) is not None:
        found = fast
    else:
        grid = source.grid()
        # The order of a JSON object's keys means nothing, and trusting it would read any object as a rating.
        roles = find_roles(grid, options, kind, ordered=not (source.is_json and grid.named))
        if (
            kind == "ratings"
            and body_rows is not None
            and roles.value is None
            and options.value_column is None
        ):
            raise no_value(0)
        found = _from_grid(kind, grid, roles, options, limits)
    if kind == "events":
        _check_events(found, limits)
    return found


_TO_EVENTS = "send the file to the dataset's /events route (on the command line, --kind events)"


def _check_events(found: Interactions, limits: Limits) -> None:
    if not len(found.rows):
        raise ServiceError("invalid_id", "no row has a user; the option user_column chooses another column")
    if len(found.rows) > limits.max_event_types:
        types = found.frame["event"].n_unique()
        what = f"the count of {types:,} event types (the option event_column chooses another column, or none)"
        limits.check("max_event_types", types, what)


def _from_columns(kind: Kind, columns: Columns, read_as: dict[str, Any]) -> Interactions:
    count = len(columns.users)
    absent = pl.repeat(None, count, dtype=pl.Float64, eager=True)
    values = np.ones(count) if columns.values is None and kind == "ratings" else columns.values
    numbers = (absent if a is None else pl.Series(a, nan_to_null=True) for a in (values, columns.times))
    frame = pl.DataFrame(dict(zip(ROLES[kind], (columns.users, columns.items, *numbers), strict=False)))
    if kind == "ratings":
        return Interactions(kind, frame, read_as)
    frame = frame.with_columns(
        event=pl.lit(UNTYPED) if columns.types is None else columns.types.fill_null(UNTYPED)
    )
    skipped = columns.users.null_count()
    return Interactions(kind, frame.drop_nulls("user") if skipped else frame, read_as, skipped)


def _from_grid(kind: Kind, grid: Grid, roles: Roles, options: ReadOptions, limits: Limits) -> Interactions:
    events = kind == "events"
    users = id_column(grid, roles.user, limits, optional=events)
    items = id_column(grid, roles.item, limits, optional=users.is_null() if events else False)
    types = None
    if roles.event is not None and events:
        types = id_column(grid, roles.event, limits, optional=True)
    elif roles.event is not None:
        _check_types_as_ratings(grid, roles.event)
    values = None if roles.value is None else _values(kind, grid, roles.value, options)
    seconds = None
    if (column := roles.timestamp) is not None:
        seconds = parse_times(
            grid.column(column),
            options,
            lambda code, row, problem: grid.cell_error(code, row, column, problem),
        )
    used = {role: getattr(roles, role) for role in ROLES[kind]}
    chosen = {f"{role}_column": None if at is None else grid.names[at] for role, at in used.items()}
    ignored = [name for at, name in enumerate(grid.names) if at not in used.values()]
    read_as = grid.report(**chosen, ignored_columns=ignored)
    found = _from_columns(kind, Columns(users, items, values, seconds, types), read_as)
    if not events and (skipped := found.frame["value"].null_count()):
        found = replace(found, rows=found.frame.drop_nulls("value"))
        grid.warnings.append(f"{skipped:,} rows whose value is marked as missing were left out")
        if not len(found.rows):
            raise no_rows()
    return found


def _check_types_as_ratings(grid: Grid, column: int) -> None:
    """Ratings have no types. Without a grade to tell them apart, a dislike would be stored as a like."""
    types = grid.column(column)
    for name in types.drop_nulls().unique(maintain_order=True):
        if (usual_weight(name) or 0) < 0:
            problem = f"as a rating, {show(name)} would count in the item's favour; {_TO_EVENTS}"
            raise grid.cell_error("events_as_ratings", types.index_of(name) or 0, column, problem)
    grid.warnings.append(f"{show(grid.names[column])} holds types of event; to keep them, {_TO_EVENTS}")


def _values(kind: Kind, grid: Grid, column: int, options: ReadOptions) -> Array:
    """A missing value is NaN. For a rating it is an error, unless the option `missing` is set."""
    numbers = parse_numbers(grid, [column], options)
    optional = kind == "events" or stated_marks(options)
    invalid = numbers.invalid[0] if optional else numbers.invalid[0] | numbers.missing[0]
    if invalid.any():
        row = int(invalid.argmax())
        cell = grid.column(column)[row]
        if kind == "events":
            advice = "list it in the option missing, or set the option value_column to another column or none"
        elif invalid.all():
            advice = "the option value_column chooses another column, or none to read every row as 1"
        else:
            advice = f"to leave such rows out, set the option missing to {show(cell or 'NA')}"
        raise grid.cell_error("invalid_value", row, column, f"{why_not_a_number(cell)}; {advice}")
    values: Array = numbers.values[0]
    return values


def _try_fast_path(kind: Kind, source: Source) -> Interactions | None:
    """Detect the layout from the first lines, and read the whole file with `fast_csv` if it can."""
    text, options, limits = source.text, source.options, source.limits
    if len(text) < _FAST_PATH_CHARS or options.missing is not None:
        return None
    lines = text[:_FAST_PATH_CHARS].split("\n", SAMPLE_ROWS + HEAD_ROWS)[:-1]
    try:
        grid = replace(source, text="\n".join(lines) + "\n").grid()
        roles = find_roles(grid, options, kind)
        if grid.height < SAMPLE_ROWS or (kind == "ratings" and roles.event is not None):
            return None
        sample = _from_grid(kind, grid, roles, options, limits)
        columns = read_fast_csv(source, grid, roles, gaps=kind == "events")
    except ServiceError:
        return None
    if columns is None:
        return None
    found = _from_columns(kind, columns, sample.read_as | {"rows": len(columns.users)})
    # The two readers must agree on the lines that both have read.
    return found if found.frame.head(len(sample.rows)).equals(sample.frame) else None


def _from_api_body(kind: Kind, given: list[Any], source: Source) -> Interactions:
    rows = read_api_body(kind, given, source.options, source.limits)
    dated = any((row.get("timestamp") if isinstance(row, dict) else row[3:]) for row in given)
    timed = any(row[3] is not None for row in rows)
    columns = [role for role in ROLES[kind] if timed or role != "timestamp"]
    chosen = {f"{role}_column": role if role in columns else None for role in ROLES[kind]}
    shape = {"header": True, "columns": columns, "rows": len(rows)}
    read_as = source.describe() | shape | chosen | {"ignored_columns": [], "warnings": []}
    return Interactions(kind, rows, read_as, dated=dated)
