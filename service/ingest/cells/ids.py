"""Validates ids. An id is opaque text, and is never parsed as a number."""

import numpy as np
import polars as pl

from service.errors import ServiceError
from service.ingest.cells.numbers import JsonNumber
from service.ingest.grid import Grid, to_mask
from service.ingest.messages import show
from service.limits import Limits


def read_id(value: object, limits: Limits, where: str = "id") -> str:
    """The id that a JSON value or a query parameter stands for: 7 and "7" are one id, "007" another."""
    if value is None or value == "":
        raise ServiceError("invalid_id", f"{where} is missing or empty")
    infinite = isinstance(value, JsonNumber | float) and str(value).lstrip("-") in (
        "NaN",
        "Infinity",
        "nan",
        "inf",
    )
    if isinstance(value, bool) or not isinstance(value, str | int | float) or infinite:
        raise ServiceError("invalid_id", f"{where} must be a string or a number, not {show(value)}")
    text = str(value)
    if len(text) > limits.max_id_length:
        limits.check("max_id_length", len(text), f"{where}: an id of {len(text):,} characters")
    if not text.isascii() and any("\ud800" <= letter <= "\udfff" for letter in text):
        raise ServiceError("invalid_id", f"{where} is not valid Unicode")
    return text


def id_column(grid: Grid, column: int, limits: Limits, optional: bool | pl.Series = False) -> pl.Series:
    """A column as ids. The first that is missing, too long or of the wrong JSON type is refused.

    `optional` allows missing ones: in every row, or in those of a mask.
    """
    ids = grid.column(column)
    if column in grid.invalid_id_rows:
        raise grid.cell_error(
            "invalid_id", grid.invalid_id_rows[column], column, "an id must be a string or a number"
        )
    if ids.has_nulls() and (missing := to_mask(ids.is_null()) & ~np.asarray(optional)).any():
        raise grid.cell_error("invalid_id", int(missing.argmax()), column, "the id is missing or empty")
    for row in np.flatnonzero(to_mask(ids.str.len_chars() > limits.max_id_length))[:1]:
        read_id(ids[int(row)], limits, f"{grid.where(row)}, column {show(grid.names[column])}")
    return ids
