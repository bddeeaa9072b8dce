"""Reads the API's own JSON for ratings and events.

Plain Python, because most bodies hold one row and each call into polars has a fixed cost.
"""

import math
import time
from typing import Any

import polars as pl

from rankfill.errors import ServiceError
from service.event_types import UNTYPED
from service.ingest.cells import epochs
from service.ingest.cells.dates import parse_times
from service.ingest.cells.ids import read_id
from service.ingest.cells.numbers import JsonNumber, read_value
from service.ingest.formats.json_text import write_json
from service.ingest.messages import show
from service.ingest.names import ROLES, Kind
from service.ingest.options import ReadOptions
from service.limits import Limits

_EXAMPLES = {"ratings": '[["user", "item", 4.5]]', "events": '[{"user": "ann", "item": "heat"}]'}
_FILE_OPTIONS = (
    *(f"{role}_column" for role in ROLES["events"]),
    *("columns", "header", "word_values", "unrated", "skip_missing_ids", "integer_ids"),
)


def is_api_body(kind: Kind, rows: Any, options: ReadOptions) -> bool:
    """Whether the JSON under the key `kind` has the API's own form. Any other is read as a file would be."""
    if not isinstance(rows, list):
        raise ServiceError("invalid_json", f"{kind} must be a list, such as {_EXAMPLES[kind]}")
    if any(getattr(options, name) for name in _FILE_OPTIONS):
        return False
    if not rows or not isinstance(rows[0], dict) or rows[0].keys() <= set(ROLES[kind]):
        return True
    return kind == "events" and {"user", "item"} <= rows[0].keys()


def read_api_body(kind: Kind, given: list[Any], options: ReadOptions, limits: Limits) -> list[list[Any]]:
    """Rows with the fields of `ROLES[kind]`. An event with no timestamp gets the present time."""
    if not given:
        raise ServiceError("empty_input", f"{kind} is empty: send at least one {kind[:-1]}")
    return _read_rows(kind, given, options, limits, time.time() if kind == "events" else None)


def read_visitor_events(given: list[Any], limits: Limits) -> list[tuple[str, str, float, float]]:
    """The item, type, time and value of events that need no user, or of plain item ids. NaN means none."""
    events = [
        (entry if isinstance(entry, dict) else {"item": entry}) | {"user": "visitor"} for entry in given
    ]
    rows = _read_rows("events", events, ReadOptions(), limits, math.nan) if given else []
    return [
        (item, event, seconds, math.nan if value is None else value)
        for _, item, value, seconds, event in rows
    ]


def _read_rows(
    kind: Kind, given: list[Any], options: ReadOptions, limits: Limits, unknown_time: float | None
) -> list[list[Any]]:
    rows = []
    for at, entry in enumerate(given):
        row, where = _fields(kind, entry, at), f"{kind}[{at}]"
        row[0] = read_id(row[0], limits, f"{where}: the user")
        row[1] = read_id(row[1], limits, f"{where}: the item")
        if kind == "ratings" or row[2] is not None:
            row[2] = read_value(row[2], where)
        if kind == "events":
            row[4] = UNTYPED if row[4] in (None, "") else read_id(row[4], limits, f"{where}: the event")
        rows.append(row)
    for row, seconds in zip(rows, _times(kind, [row[3] for row in rows], options), strict=True):
        row[3] = unknown_time if math.isnan(seconds) else seconds
    return rows


def no_value(at: int) -> ServiceError:
    detail = f"ratings[{at}]: the value is missing; for clicks send 1, or set the option value_column=none"
    return ServiceError("invalid_value", detail)


def _fields(kind: Kind, row: Any, at: int) -> list[Any]:
    if isinstance(row, dict):
        if unknown := row.keys() - ROLES[kind]:
            raise ServiceError("invalid_json", f"{kind}[{at}] has the unknown field {show(min(unknown))}")
        return [row.get(name) for name in ROLES[kind]]
    if kind == "events":
        detail = f"events[{at}] must be an object with user and item, and perhaps event, timestamp and value"
        raise ServiceError("invalid_json", detail)
    if isinstance(row, list) and len(row) in (3, 4):
        return [*row, None][:4]
    if isinstance(row, list) and len(row) == 2:
        raise no_value(at)
    detail = f"ratings[{at}] must be [user, item, value], [user, item, value, timestamp] or an object"
    raise ServiceError("invalid_json", detail)


def _times(kind: Kind, given: list[Any], options: ReadOptions) -> list[float]:
    """In epoch seconds, and NaN where there is none."""
    if options.date_format != "spreadsheet" and all(t is None or isinstance(t, JsonNumber) for t in given):
        seconds = [math.nan if t is None else float(t) for t in given]
        if not any(abs(number) >= epochs.MAX_SECONDS for number in seconds):
            return seconds
    cells = [t if t is None or isinstance(t, str) else write_json(t) for t in given]
    parsed: list[float] = parse_times(
        pl.Series(cells, dtype=pl.String),
        options.model_copy(update={"date_format": options.date_format or "epoch"}),
        lambda code, at, problem: ServiceError(code, f"{kind}[{at}]: the timestamp {problem}"),
    ).tolist()
    return parsed
