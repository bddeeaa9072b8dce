"""Recognises the text that stands for a missing value."""

import polars as pl

from service.ingest.grid import to_mask
from service.ingest.options import ReadOptions
from solver.types import Array

MISSING_MARKS = frozenset(
    [
        *("", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "(null)", "none", "nil", "missing"),
        *("?", "-", "--", "\u2013", "\u2014", ".", "..", "...", "\\n"),
        *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
    ]
)


def stated_marks(options: ReadOptions) -> list[str]:
    """The entries of the option `missing`."""
    return [] if options.missing is None else [mark.strip() for mark in options.missing.split(",")]


def is_missing(cells: pl.Series, options: ReadOptions) -> Array:
    marks = [*MISSING_MARKS, *(mark.lower() for mark in stated_marks(options))]
    return to_mask(cells.is_null() | cells.str.strip_chars().str.to_lowercase().is_in(marks))
