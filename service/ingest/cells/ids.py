"""Validates ids. An id is opaque text, and is never parsed as a number."""

import re

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.cells.missing import MISSING_MARKS
from service.ingest.cells.numbers import JsonNumber
from service.ingest.grid import Grid, to_mask
from service.ingest.messages import listing, show
from service.limits import Limits

ID_MARKS = (MISSING_MARKS - {""}) | {"undefined", "unknown", "(not set)", "(none)", "anonymous", "guest"}
"""What exports write, in any case, where they have no id."""

_FLOAT = r"^(-?[0-9]+)[.,]0+$"
_ROUNDED = r"^[0-9][.,][0-9]+[eE]\+[0-9]+$"
_ODD = f"{_FLOAT}|{_ROUNDED}|(?i:^(?:{'|'.join(map(pl.escape_regex, sorted(ID_MARKS)))})$)"
_is_odd = re.compile(_ODD).match
_IDS_EXAMINED = 2000


def read_id(value: object, limits: Limits, where: str = "id") -> str:
    """The id that a JSON value or a query parameter stands for: 7 and "7" are one id, "007" another."""
    usual = type(value) is str or (type(value) is JsonNumber and value.isdigit())
    if usual and (text := str(value)).isascii() and 0 < len(text) <= limits.max_id_length:
        return text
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


def id_column(
    grid: Grid, column: int, limits: Limits, optional: bool | pl.Series = False, advice: str = ""
) -> pl.Series:
    """A column as ids. The first that is missing, too long or of the wrong JSON type is refused.

    `optional` allows missing ones: in every row, or in those of a mask. `advice` ends the refusal of one.
    """
    ids = grid.column(column)
    if column in grid.invalid_id_rows:
        raise grid.cell_error(
            "invalid_id", grid.invalid_id_rows[column], column, "an id must be a string or a number"
        )
    if ids.has_nulls() and (missing := to_mask(ids.is_null()) & ~np.asarray(optional)).any():
        advice = ", as in every row of that column" if ids.null_count() == len(ids) > 1 else advice
        raise grid.cell_error(
            "invalid_id", int(missing.argmax()), column, f"the id is missing or empty{advice}"
        )
    for row in np.flatnonzero(to_mask(ids.str.len_chars() > limits.max_id_length))[:1]:
        read_id(ids[int(row)], limits, f"{grid.where(row)}, column {show(grid.names[column])}")
    return ids


def as_integers(ids: pl.Series) -> pl.Series:
    """`501.0` becomes `501`. pandas writes whole numbers that way once their column has had a gap."""
    return ids.str.replace(_FLOAT, "${1}")


def without_marks(ids: pl.Series) -> pl.Series:
    """Make null the ids that are among `ID_MARKS`."""
    return ids.clone().scatter(np.flatnonzero(to_mask(ids.str.to_lowercase().is_in(ID_MARKS))), None)


def id_warnings(ids: pl.Series | list[str], what: str, *, marks: bool = True) -> list[str]:
    """Warn of ids that look like floats or, with `marks`, like missing ones. Many ids are sampled evenly."""
    sample = ids[:: len(ids) // _IDS_EXAMINED + 1]
    found = (
        sample.filter(sample.str.contains(_ODD))
        if isinstance(sample, pl.Series)
        else filter(_is_odd, dict.fromkeys(sample))
    )
    odd, warnings = list(dict.fromkeys(found)), []
    if floats := [text for text in odd if re.match(_FLOAT, text)]:
        warnings.append(
            f"{what} such as {show(floats[0])} look like floats, and were kept as written; to read that one "
            f"as {show(re.split('[.,]', floats[0])[0])}, set the option integer_ids=true"
        )
    if rounded := [text for text in odd if re.match(_ROUNDED, text)]:
        warnings.append(
            f"{what} such as {show(rounded[0])} look rounded by a spreadsheet, so several may have become "
            "one; export that column as text"
        )
    if marks and (missing := [text for text in odd if text.lower() in ID_MARKS]):
        warnings.append(
            f"{what} such as {listing(missing, 3)} look like missing marks, and were kept as ids; "
            "to leave their rows out, set the option skip_missing_ids=true"
        )
    return warnings
