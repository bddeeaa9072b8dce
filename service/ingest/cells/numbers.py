"""Reads numbers as people write them: either decimal mark, grouped thousands, marks for missing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from service.errors import ServiceError
from service.ingest.cells.missing import is_missing, stated_marks
from service.ingest.grid import Grid, flags
from service.ingest.messages import show
from service.ingest.options import ReadOptions
from solver.problem import LARGEST_VALUE
from solver.types import Array

_LOOKALIKES = {chr(0xFF10 + digit): str(digit) for digit in range(10)} | {
    "\u2212": "-",
    "\uff0d": "-",
    "\uff0e": ".",
    "\xa0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "\u2019": "'",
}


class JsonNumber(str):
    """A JSON number as written, so that an id of any length loses no digit."""

    __slots__ = ()


@dataclass(frozen=True)
class Numbers:
    """Arrays of one line per column asked for. `values` is NaN where a cell is `missing` or `bad`."""

    columns: list[int]
    values: Array
    missing: Array
    bad: Array
    words: Array
    """For each column, how many of its bad cells are text, as against numbers out of range."""

    def mostly_numeric(self) -> Array:
        numeric: Array = 2 * self.words <= (~self.missing).sum(axis=1)
        return numeric


def parse_numbers(grid: Grid, columns: Sequence[int], options: ReadOptions) -> Numbers:
    """Parse whole columns at once, noting the decimal mark in the grid's report."""
    cells, shape = grid.block(columns), (len(columns), grid.height)
    values = _floats(cells)
    missing = cells.is_null().to_numpy().copy()
    odd = np.flatnonzero(np.isnan(values) & ~missing)
    missing[odd] = is_missing(cells.gather(odd), options)
    odd = odd[~missing[odd]]
    tidied = _tidy(cells.gather(odd))
    values[odd] = _with_point(tidied)

    with_comma = _with_comma(tidied)
    grid.read_as.setdefault("decimal", options.decimal or ".")
    if options.decimal != "." and (
        options.decimal == "," or grid.read_as.get("delimiter") == ";" or not np.isnan(with_comma).all()
    ):
        other = values.copy()
        # Other formats also store true numbers, which have a point whatever the text beside them has.
        point = r"\." if grid.read_as["format"] == "csv" else r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"
        pointed = np.flatnonzero(flags(cells.str.contains(point)))
        other[pointed] = _with_comma(cells.gather(pointed))
        other[odd] = with_comma
        values, other = values.reshape(shape), other.reshape(shape)
        given = ~missing.reshape(shape)
        commas = (
            np.ones(len(columns), bool)
            if options.decimal
            else _use_commas(grid, columns, values, other, given)
        )
        values[commas] = other[commas]
        if commas.any():
            grid.read_as["decimal"] = ","

    values, missing = values.reshape(shape), missing.reshape(shape)
    if options.missing is not None:
        missing |= np.isin(values, _floats(pl.Series(stated_marks(options))))
    bad = ~missing & ~(np.abs(values) <= LARGEST_VALUE)
    words = (bad & np.isnan(values)).sum(axis=1)
    values[missing | bad] = np.nan
    return Numbers(list(columns), values, missing, bad, words)


def read_value(value: object, where: str) -> float:
    """A JSON value as a rating's value."""
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            number = float("nan")
        if abs(number) <= LARGEST_VALUE and "_" not in str(value):
            return number
    cell = None if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    raise ServiceError("invalid_value", f"{where}: {why_not_a_number(cell)}")


def why_not_a_number(cell: str | None) -> str:
    if cell is None:
        return "the value is missing"
    if re.fullmatch(r"(?i)[-+]?(nan|inf|infinity)", cell):
        return f"{show(cell)} is not a finite number"
    if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", cell) and abs(float(cell)) > LARGEST_VALUE:
        return f"{show(cell)} is too large; values must be finite and within ±{LARGEST_VALUE:g}"
    if re.fullmatch(r"[-+]?\d*[.,][\d.,]+", cell):
        return f"{show(cell)} is not a number with this column's decimal mark (the option decimal sets it)"
    return f"{show(cell)} is not a number"


def refuse_bad(grid: Grid, numbers: Numbers, among: Array, advice: str) -> None:
    """Refuse the first cell, in the file's order, that is not a number in the chosen columns."""
    rows, lines = np.nonzero((numbers.bad & among[:, None]).T)
    if len(rows):
        column = numbers.columns[lines[0]]
        problem = why_not_a_number(grid.column(column)[int(rows[0])])
        raise grid.fault("invalid_value", rows[0], column, f"{problem}; {advice}")


def _floats(cells: pl.Series) -> Array:
    return cells.cast(pl.Float64, strict=False).to_numpy(writable=True)


def _tidy(cells: pl.Series) -> pl.Series:
    if not len(cells):
        return cells
    text = pl.first()
    frame = cells.str.strip_chars().str.replace_many(_LOOKALIKES).to_frame()
    spaced = text.str.contains(r"^[-+]?[1-9][0-9]{0,2}([ '][0-9]{3})+([.,][0-9]+)?$")
    return frame.select(pl.when(spaced).then(text.str.replace_all("[ ']", "")).otherwise(text)).to_series()


def _with_point(cells: pl.Series) -> Array:
    grouped = flags(cells.str.contains(r"^[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?$"))
    return np.where(grouped, _floats(cells.str.replace_all(",", "", literal=True)), _floats(cells))


def _with_comma(cells: pl.Series) -> Array:
    pattern = r"^[-+]?([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]+)?([eE][-+]?[0-9]+)?$"
    values = _floats(cells.str.replace_many({".": "", ",": "."}))
    return np.where(flags(cells.str.contains(pattern)), values, np.nan)


def _use_commas(grid: Grid, columns: Sequence[int], point: Array, comma: Array, given: Array) -> Array:
    """Choose each column's decimal mark by the cells that allow only one, or else by the other columns."""
    has_point, has_comma = ~np.isnan(point), ~np.isnan(comma)
    numeric = 2 * (has_point | has_comma).sum(axis=1) >= given.sum(axis=1)
    points = (has_point & ~has_comma).sum(axis=1) * numeric
    commas = (has_comma & ~has_point).sum(axis=1) * numeric
    chosen: Array = commas > points
    either = has_point & has_comma & (point != comma)
    for line in np.flatnonzero(numeric & either.any(axis=1)).tolist():
        row = int(either[line].argmax())
        cell = grid.column(columns[line])[row]
        could_be_stored = "." in cell and grid.read_as["format"] != "csv"
        continental = "," in cell or grid.read_as.get("delimiter") == ";"
        if points[line] or commas[line]:
            settled = not (chosen[line] and could_be_stored)
        elif commas.any():
            settled = chosen[line] = continental and not points.any()
        else:
            settled = points.any() or not continental
        if not settled:
            raise _ambiguous(grid, row, columns[line], cell)
    return chosen


def _ambiguous(grid: Grid, row: int, column: int, cell: str) -> ServiceError:
    problem = (
        f"{show(cell)} could hold a decimal mark or a thousands mark; set the option decimal to '.' or ','"
    )
    return grid.fault("ambiguous_decimal", row, column, problem)
