"""Reads ratings or events from any supported file, or from the API's JSON body."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.event_types import UNTYPED
from service.ingest import names
from service.ingest.api_body import is_api_body, no_value, read_api_body
from service.ingest.cells.epochs import is_clock_time
from service.ingest.cells.ids import as_integers, id_warnings, without_marks
from service.ingest.fast_csv import try_fast_csv
from service.ingest.formats.source import Source, open_source
from service.ingest.layouts import find_wide, read_grid
from service.ingest.messages import no_rows, rows_counted, send_to
from service.ingest.names import ROLES, SCHEMAS, Kind
from service.ingest.options import ReadOptions
from service.ingest.repeats import last_rows, latest_rows
from service.ingest.role_columns import Columns, read_columns
from service.ingest.roles import Roles, find_roles
from service.ingest.scale import scale_warnings
from service.limits import Limits


@dataclass(frozen=True)
class Interactions:
    """Ratings or events in the file's order, with repeats kept. `read_as` says how the file was read."""

    kind: Kind
    rows: pl.DataFrame | list[list[Any]]
    """Laid out as in `SCHEMAS`, with null for none. Timestamps are epoch seconds, or positions."""
    read_as: dict[str, Any]
    skipped: int = 0
    """The rows that were left out."""
    dated: bool = True
    """False if the sender gave no timestamp, so that no row can be old."""
    from_file: bool = True
    """False for the API's own JSON."""
    merged: int = 0
    """The ratings that `without_repeats` has dropped."""
    unrated: "Interactions | None" = None
    """Beside ratings, the events that the option `unrated` made."""

    @property
    def frame(self) -> pl.DataFrame:
        rows = self.rows
        return (
            rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, SCHEMAS[self.kind], orient="row")
        )

    def kept_from(self, cutoff: float) -> "Interactions":
        """Skip the events with a clock time below `cutoff`."""
        if self.kind == "ratings":
            events = self.unrated and self.unrated.kept_from(cutoff)
            return replace(self, unrated=events, skipped=self.skipped + (events.skipped if events else 0))
        rows = self.rows
        if isinstance(rows, pl.DataFrame):
            times = rows["timestamp"].to_numpy()
            rows = rows.filter(~(is_clock_time(times) & (times < cutoff)))
        else:
            rows = [row for row in rows if not (row[3] < cutoff and is_clock_time(row[3]))]
        return replace(self, rows=rows, skipped=self.skipped + len(self.rows) - len(rows))

    def without_repeats(self) -> "Interactions":
        """Keep one rating of each pair: the last or, in a file with times, the latest."""
        given = self.rows
        rows = (
            latest_rows(given, by_time=self.from_file)
            if isinstance(given, pl.DataFrame)
            else last_rows(given)
        )
        if not (merged := len(given) - len(rows)):
            return self
        winner = "latest" if self.from_file and self.read_as["timestamp_column"] else "last"
        warning = (
            f"{rows_counted(merged)} repeated a user and an item, and only each pair's {winner} is kept; "
            f"if every row counts, as a purchase or a play does, {send_to('events')}"
        )
        read_as = self.read_as | {"warnings": [*self.read_as["warnings"], warning]}
        return replace(self, rows=rows, merged=merged, read_as=read_as)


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
        raise ServiceError("invalid_option", f"event_column is for events: {send_to('events')}")
    if kind == "events" and options.unrated is not None:
        raise ServiceError("invalid_option", f"unrated is for ratings: {send_to('ratings')}")
    source = open_source(data, options, limits, content_type, filename)
    body_rows = source.documents.member(kind) if source.is_json else None
    if body_rows is not None and is_api_body(kind, body_rows, options):
        found = _from_api_body(kind, body_rows, source)
    else:
        columns, read_as = try_fast_csv(kind, source) or _read_table(kind, source, body_rows is not None)
        found = replace(_from_columns(kind, columns, read_as, options), from_file=body_rows is None)
    if kind == "events" and len(found.rows) > limits.max_event_types:
        types = found.frame["event"].n_unique()
        what = f"the count of {types:,} event types (the option event_column chooses another column, or none)"
        limits.check("max_event_types", types, what)
    return found


def _read_table(kind: Kind, source: Source, in_api_body: bool) -> tuple[Columns, dict[str, Any]]:
    grid, options = read_grid(source), source.options
    if (wide := None if in_api_body else find_wide(grid, options)) is not None:
        if kind == "events":
            options = options.model_copy(update={"missing": ",".join(filter(None, ["0", options.missing]))})
        columns, read_as = read_columns(kind, wide.long, Roles(0, 1, 2, None, None), options, source.limits)
        if kind == "events" and columns.values is not None:
            # In a grid, a cell with no value is an event that did not happen.
            happened = np.nan_to_num(columns.values) != 0
            columns = columns._replace(users=columns.users.scatter(np.flatnonzero(~happened), None))
        return columns, read_as | wide.read_as
    # The order of a JSON object's keys means nothing, and trusting it would read any object as a rating.
    roles = find_roles(grid, options, kind, ordered=not (source.is_json and grid.named))
    if kind == "ratings" and in_api_body and roles.value is None and options.value_column is None:
        raise no_value(0)
    return read_columns(kind, grid, roles, options, source.limits)


def _from_columns(
    kind: Kind, columns: Columns, read_as: dict[str, Any], options: ReadOptions
) -> Interactions:
    """Leave out the rows that are not to be stored, and warn of those and of what looks wrong in the rest."""
    frame, warnings = _frame(kind, columns, options), read_as["warnings"]
    count = len(frame)
    if frame["user"].has_nulls() or frame["item"].has_nulls():
        lacking = " or ".join(role for role in ("user", "item") if frame[role].has_nulls())
        frame = frame.drop_nulls(["user", "item"])
        if frame.is_empty():
            detail = "no row has both ids; the options user_column and item_column choose other columns"
            raise ServiceError("invalid_id", detail)
        why = "no value" if read_as["layout"] == "wide" and kind == "events" else f"no {lacking}"
        warnings.append(f"left out: {rows_counted(count - len(frame))} with {why}")
    warnings += id_warnings(frame["user"], "users") + id_warnings(frame["item"], "items")
    if kind == "events":
        return Interactions(kind, frame, read_as, count - len(frame))

    unrated = None
    if columns.unrated is not None:
        unrated = Interactions("events", frame.filter("unrated").select(ROLES["events"]), read_as)
        frame, count = frame.filter(~pl.col("unrated")), count - len(unrated.rows)
    frame = frame.select(ROLES[kind])
    if missing := frame["value"].null_count():
        frame = frame.drop_nulls("value")
        warnings.append(f"left out: {rows_counted(missing)} whose value is marked as missing")
    if frame.is_empty() and not (unrated and len(unrated.rows)):
        raise no_rows()
    if columns.values is not None and options.word_values is None:
        name = read_as["value_column"] or ""
        warnings += scale_warnings(frame, counts=names.is_amount(name) or names.role_rank(name, "value") == 2)
    return Interactions(kind, frame, read_as, count - len(frame), unrated=unrated)


def _frame(kind: Kind, columns: Columns, options: ReadOptions) -> pl.DataFrame:
    """The columns of `kind`. Ratings that may be unrated also get those of events, and the mask `unrated`."""
    count, ids = len(columns.users), [columns.users, columns.items]
    if options.integer_ids:
        ids = list(map(as_integers, ids))
    if options.skip_missing_ids:
        ids = list(map(without_marks, ids))
    absent = pl.repeat(None, count, dtype=pl.Float64, eager=True)
    values = np.ones(count) if columns.values is None and kind == "ratings" else columns.values
    numbers = (absent if a is None else pl.Series(a, nan_to_null=True) for a in (values, columns.times))
    frame = pl.DataFrame(dict(zip(ROLES[kind], (*ids, *numbers), strict=False)))
    if kind == "events" or columns.unrated is not None:
        frame = frame.with_columns(
            event=pl.lit(UNTYPED) if columns.types is None else columns.types.fill_null(UNTYPED)
        )
    return frame if columns.unrated is None else frame.with_columns(unrated=columns.unrated)


def _from_api_body(kind: Kind, given: list[Any], source: Source) -> Interactions:
    rows = read_api_body(kind, given, source.options, source.limits)
    dated = any((row.get("timestamp") if isinstance(row, dict) else row[3:]) for row in given)
    timed = any(row[3] is not None for row in rows)
    columns = [role for role in ROLES[kind] if timed or role != "timestamp"]
    chosen = {f"{role}_column": role if role in columns else None for role in ROLES[kind]}
    shape = {"layout": "long", "header": True, "columns": columns, "rows": len(rows)}
    warnings = id_warnings([row[0] for row in rows], "users") + id_warnings([row[1] for row in rows], "items")
    read_as = source.describe() | shape | chosen | {"ignored_columns": [], "warnings": warnings}
    return Interactions(kind, rows, read_as, dated=dated, from_file=False)
