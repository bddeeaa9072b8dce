"""Parses the columns of a grid that hold the user, the item, the value, the time and the type of event."""

from typing import Any, NamedTuple

import polars as pl

from rankfill.errors import ServiceError
from service.event_types import usual_weight
from service.ingest.cells.dates import parse_times
from service.ingest.cells.ids import id_column
from service.ingest.grid import Grid
from service.ingest.messages import send_to, show
from service.ingest.names import ROLES, Kind
from service.ingest.options import ReadOptions
from service.ingest.roles import Roles
from service.ingest.values import read_values
from service.limits import Limits
from solver.types import Array

_SKIP = "; to leave out the rows with no user or item, set the option skip_missing_ids=true"


class Columns(NamedTuple):
    """None for a column that the file lacks. An id is null in a row that is to be skipped."""

    users: pl.Series
    items: pl.Series
    values: Array | None
    times: Array | None
    types: pl.Series | None
    unrated: Array | None = None


def read_columns(
    kind: Kind, grid: Grid, roles: Roles, options: ReadOptions, limits: Limits
) -> tuple[Columns, dict[str, Any]]:
    """The parsed columns, and the reply's `read_as`."""
    events, skips = kind == "events", bool(options.skip_missing_ids)
    users = id_column(grid, roles.user, limits, events or skips, _SKIP)
    items = id_column(grid, roles.item, limits, skips or (events and users.is_null()), _SKIP)
    types = None if roles.event is None else grid.column(roles.event)
    if roles.event is not None and (events or options.unrated is not None):
        types = id_column(grid, roles.event, limits, optional=True)
    values = unrated = seconds = None
    if roles.value is not None:
        values, unrated = read_values(kind, grid, roles, options)
    elif options.unrated is not None or options.word_values is not None:
        detail = "unrated and word_values need a column of values; choose it with the option value_column"
        raise ServiceError("invalid_option", detail)
    if roles.event is not None and not events:
        _check_types_as_ratings(grid, roles)
    if (column := roles.timestamp) is not None:
        seconds = parse_times(
            grid.column(column),
            options,
            lambda code, row, problem: grid.cell_error(code, row, column, problem),
        )
    used = {role: getattr(roles, role) for role in ROLES[kind]}
    chosen = {f"{role}_column": None if at is None else grid.names[at] for role, at in used.items()}
    ignored = [name for at, name in enumerate(grid.names) if at not in used.values()]
    read_as = {"layout": "long"} | grid.report(**chosen, ignored_columns=ignored)
    return Columns(users, items, values, seconds, types, unrated), read_as


def unwanted_type(types: pl.Series) -> str | None:
    """The first type of event that speaks against its item."""
    distinct = types.drop_nulls().unique(maintain_order=True)
    return next((name for name in distinct if (usual_weight(name) or 0) < 0), None)


def _check_types_as_ratings(grid: Grid, roles: Roles) -> None:
    """Ratings have no types. Without a grade to tell them apart, a dislike would be stored as a like."""
    assert roles.event is not None
    types = grid.column(roles.event)
    if not roles.graded and (name := unwanted_type(types)) is not None:
        problem = f"as a rating, {show(name)} would count in the item's favour; {send_to('events')}"
        raise grid.cell_error("events_as_ratings", types.index_of(name) or 0, roles.event, problem)
    grid.warnings.append(
        f"{show(grid.names[roles.event])} holds types of event; to keep them, {send_to('events')}"
    )
