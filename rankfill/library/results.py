"""Turns the service's entries into frames, with ids of the type that they came in."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from rankfill.frames import from_polars
from rankfill.kinds import FrameKind
from rankfill.library.state import Habits

_TYPES: dict[str, Any] = {
    "user": pl.String,
    "item": pl.String,
    "rank": pl.Int64,
    "count": pl.Int64,
    "moved_by": pl.List(pl.String),
}


def frame_of(
    entries: Sequence[dict[str, Any]],
    fields: Sequence[str],
    habits: Habits,
    kind: FrameKind | None = None,
    index: Any = None,
) -> Any:
    """Any features follow the `fields`, as columns of their own."""
    columns = [
        pl.Series(name, [entry[name] for entry in entries], _TYPES.get(name, pl.Float64)) for name in fields
    ]
    columns = [_as_integers(column) if habits.integer_ids.get(column.name) else column for column in columns]
    described = [entry.get("features") or {} for entry in entries]
    for name in next(filter(None, described), ()):
        label = f"feature_{name}" if name in fields else name
        columns.append(pl.Series(label, [row.get(name) for row in described], strict=False))
    return from_polars(pl.DataFrame(columns), kind or habits.frames, index)


def _as_integers(ids: pl.Series) -> pl.Series:
    """They stay text if any was added since that is no plain integer."""
    for dtype in (pl.Int64, pl.UInt64):
        numbers = ids.cast(dtype, strict=False)
        if numbers.cast(pl.String).eq_missing(ids).all():
            return numbers
    return ids
