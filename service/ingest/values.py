"""Reads the column of values: numbers, opposite words, or words that the user has given numbers."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.event_types import usual_weight
from service.ingest.cells.missing import MISSING_MARKS, is_missing, stated_marks
from service.ingest.cells.numbers import ParsedNumbers, parse_numbers, why_not_a_number
from service.ingest.cells.opposites import opposites
from service.ingest.grid import Grid, to_mask
from service.ingest.messages import listing, send_to, show
from service.ingest.names import Kind
from service.ingest.options import ReadOptions
from service.ingest.roles import Roles
from service.ingest.roles.sample import FEW_LEVELS
from solver.types import Array

_SCALE = r"(?i)\s*(%|stars?|(/|out of |of )\s*[0-9]+( stars)?)$"
"""What follows the number in `4/5` and `4.0 out of 5 stars`."""


class Values(NamedTuple):
    numbers: Array
    """NaN where missing or unrated."""
    unrated: Array | None = None
    """A mask of the rows that the option `unrated` marks, if it is set."""


def read_values(kind: Kind, grid: Grid, roles: Roles, options: ReadOptions) -> Values:
    """A rating with no value is refused, unless the option `missing` or `unrated` says what to do with it."""
    column = roles.value
    assert column is not None
    cells = grid.column(column)
    if options.word_values is not None:
        cells = _translated(cells, _stated_words(options.word_values))
    numbers = parse_numbers(grid.alone(column, cells), [0], options)
    if numbers.invalid.any() and (spelled := _as_numbers(grid, column, cells, options)) is not None:
        numbers = parse_numbers(grid.alone(column, spelled), [0], options)

    unrated = None if options.unrated is None else _unrated(cells, numbers, options.unrated)
    optional = kind == "events" or stated_marks(options)
    faulty = numbers.invalid[0] if optional else numbers.invalid[0] | numbers.missing[0]
    if unrated is not None:
        faulty = faulty & ~unrated
        numbers.values[0, unrated] = np.nan
    if faulty.any():
        row = int(faulty.argmax())
        advice = _advice(kind, grid, roles, cells, numbers, row)
        raise grid.cell_error("invalid_value", row, column, f"{why_not_a_number(cells[row])}; {advice}")
    return Values(numbers.values[0], unrated)


def _stated_words(option: str) -> dict[str, float]:
    words = {}
    for entry in option.split(","):
        word, _, number = entry.rpartition(":")
        if not word.strip() or not re.fullmatch(r"\s*[-+]?[0-9]{1,50}(\.[0-9]+)?\s*", number):
            detail = f"word_values has {show(entry)}; write each word with its number, as in poor:1,good:2"
            raise ServiceError("invalid_option", detail)
        words[word.strip()] = float(number)
    return words


def _translated(cells: pl.Series, words: dict[str, float]) -> pl.Series:
    """Put numbers in place of words, in any case. They are written so as to read with either decimal mark."""
    numbers = {word.lower(): f"{round(value * 10**9)}e-9" for word, value in words.items()}
    found = cells.str.to_lowercase().replace_strict(numbers, default=None, return_dtype=pl.String)
    return found.fill_null(cells)


def _as_numbers(grid: Grid, column: int, cells: pl.Series, options: ReadOptions) -> pl.Series | None:
    """The cells as plain numbers, if they are all opposite words, or numbers on one written scale."""
    distinct = cells.drop_nulls().unique()
    given = distinct.filter(~is_missing(distinct, options))
    if len(given) <= FEW_LEVELS and (
        words := opposites({*given, *({"-"} & {*distinct} if "+" in given else ())})
    ):
        sides = " and ".join(
            f"{show(word)} as {words[word]:g}"
            for word in sorted(words, key=lambda word: (-words[word], word))
        )
        grid.warnings.append(
            f"{show(grid.names[column])} was read with {sides}; the option word_values sets others"
        )
        if any((usual_weight(word) or 0) < 0 for word in words):
            grid.warnings.append(f"to keep such words as types of event, {send_to('events')}")
        return _translated(cells, words)
    scales = given.str.extract(_SCALE, 0).str.to_lowercase().str.strip_chars().str.strip_suffix("s")
    return cells.str.replace(_SCALE, "") if not scales.has_nulls() and scales.n_unique() == 1 else None


def _unrated(cells: pl.Series, numbers: ParsedNumbers, option: str) -> Array:
    """A usual missing mark, such as NA, stands for them all and for an empty cell."""
    marks = pl.Series([mark.strip().lower() for mark in option.split(",")])
    found = to_mask(cells.str.to_lowercase().is_in(marks.implode()))
    found = found | np.isin(numbers.values[0], marks.cast(pl.Float64, strict=False).to_numpy())
    return found | is_missing(cells, ReadOptions()) if MISSING_MARKS & {*marks} else found


def _advice(kind: Kind, grid: Grid, roles: Roles, cells: pl.Series, numbers: ParsedNumbers, row: int) -> str:
    """What to do about a cell that is no number. It never suggests a way to flatten grades or lose events."""
    assert roles.value is not None
    invalid = numbers.invalid[0]
    if kind == "ratings" and roles.event is not None:
        return f"{show(grid.names[roles.event])} holds types of event, which need none; {send_to('events')}"
    words = cells.filter(invalid).unique(maintain_order=True).to_list()
    if np.isnan(numbers.values).all():
        to_ones = "if the column holds no values, set the option value_column=none"
        if not 0 < len(words) <= FEW_LEVELS:
            return f"{to_ones}, or choose another with it"
        advice = f"give {listing(words)} numbers with the option word_values, as word:number,word:number"
        return advice if kind == "ratings" and len(words) > 1 else f"{advice}; {to_ones}"
    if invalid[row] and re.search("[0-9,]", cells[row]):
        return "correct that cell"
    marks = ",".join(word for word in words if not re.search("[0-9,]", word)) or "NA"
    if len(words) > 3 or len(marks) > 60:
        return f"give {listing(words, 3)} numbers with the option word_values, or list them in missing"
    marks = marks if re.fullmatch(r"[\w,./-]+", marks) else repr(marks)
    if kind == "events":
        return f"to store such events with no value, set the option missing={marks}"
    return f"to leave such rows out, set the option missing={marks}; to keep them as seen, unrated={marks}"
