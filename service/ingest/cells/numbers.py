"""Reads numbers as people write them: with either decimal mark, and with grouped thousands.

Polars does the conversion, but reads no grouped thousands (`1,234.5`, `1.234,5`), and its `decimal_comma`
applies to a whole CSV file. So the text is normalised here first, column by column.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.cells.missing import is_missing, stated_marks
from service.ingest.grid import Grid, to_mask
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
class ParsedNumbers:
    """Arrays of shape (len(columns), rows). `values` is NaN where a cell is `missing` or `invalid`."""

    columns: list[int]
    values: Array
    missing: Array
    invalid: Array
    text_counts: Array
    """For each column, how many of its invalid cells are text, and not numbers out of range."""

    def mostly_numeric(self) -> Array:
        """Which columns have numbers in at least half of the cells that are not missing."""
        numeric: Array = 2 * self.text_counts <= (~self.missing).sum(axis=1)
        return numeric


def parse_numbers(grid: Grid, columns: Sequence[int], options: ReadOptions) -> ParsedNumbers:
    """Parse whole columns at once, noting the decimal mark in the grid's report."""
    cells, shape = grid.block(columns), (len(columns), grid.height)
    values = _floats(cells)
    missing = cells.is_null().to_numpy().copy()
    unparsed = np.flatnonzero(np.isnan(values) & ~missing)
    with_comma = np.empty(0)
    if len(unparsed):
        missing[unparsed] = is_missing(cells.gather(unparsed), options)
        unparsed = unparsed[~missing[unparsed]]
        normalized = _normalize(cells.gather(unparsed))
        values[unparsed], with_comma = _with_point(normalized), _with_comma(normalized)

    grid.read_as.setdefault("decimal", options.decimal or ".")
    if options.decimal != "." and (
        options.decimal == "," or grid.read_as.get("delimiter") == ";" or not np.isnan(with_comma).all()
    ):
        as_comma = values.copy()
        # Formats with typed cells give their numbers with a point, even if text cells beside them use
        # a comma. There a point can only group thousands in a cell such as 1.234.
        point = r"\." if grid.read_as["format"] == "csv" else r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"
        has_point = np.flatnonzero(to_mask(cells.str.contains(point)))
        as_comma[has_point] = _with_comma(cells.gather(has_point))
        as_comma[unparsed] = with_comma
        values, as_comma = values.reshape(shape), as_comma.reshape(shape)
        given = ~missing.reshape(shape)
        commas = (
            np.ones(len(columns), bool)
            if options.decimal
            else _comma_columns(grid, columns, values, as_comma, given)
        )
        values[commas] = as_comma[commas]
        if commas.any():
            grid.read_as["decimal"] = ","

    values, missing = values.reshape(shape), missing.reshape(shape)
    if options.missing is not None:
        missing |= np.isin(values, _floats(pl.Series(stated_marks(options))))
    invalid = ~missing & ~(np.abs(values) <= LARGEST_VALUE)
    text_counts = (invalid & np.isnan(values)).sum(axis=1)
    values[missing | invalid] = np.nan
    return ParsedNumbers(list(columns), values, missing, invalid, text_counts)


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


def refuse_invalid(grid: Grid, numbers: ParsedNumbers, selected: Array, advice: str) -> None:
    """Refuse the first cell, in the file's order, that is not a number in the `selected` columns."""
    rows, indexes = np.nonzero((numbers.invalid & selected[:, None]).T)
    if len(rows):
        column = numbers.columns[indexes[0]]
        problem = why_not_a_number(grid.column(column)[int(rows[0])])
        raise grid.cell_error("invalid_value", rows[0], column, f"{problem}; {advice}")


def _floats(cells: pl.Series) -> Array:
    return cells.cast(pl.Float64, strict=False).to_numpy(writable=True)


def _normalize(cells: pl.Series) -> pl.Series:
    """Replace Unicode look-alikes by ASCII, and drop spaces or apostrophes between thousands."""
    if not len(cells):
        return cells
    text = pl.first()
    frame = cells.str.strip_chars().str.replace_many(_LOOKALIKES).to_frame()
    spaced = text.str.contains(r"^[-+]?[1-9][0-9]{0,2}([ '][0-9]{3})+([.,][0-9]+)?$")
    return frame.select(pl.when(spaced).then(text.str.replace_all("[ ']", "")).otherwise(text)).to_series()


def _with_point(cells: pl.Series) -> Array:
    """Parse with a decimal point, where commas may group thousands. NaN if a cell does not fit."""
    grouped = to_mask(cells.str.contains(r"^[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?$"))
    return np.where(grouped, _floats(cells.str.replace_all(",", "", literal=True)), _floats(cells))


def _with_comma(cells: pl.Series) -> Array:
    """Parse with a decimal comma, where points may group thousands. NaN if a cell does not fit."""
    pattern = r"^[-+]?([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]+)?([eE][-+]?[0-9]+)?$"
    values = _floats(cells.str.replace_many({".": "", ",": "."}))
    return np.where(to_mask(cells.str.contains(pattern)), values, np.nan)


def _comma_columns(grid: Grid, columns: Sequence[int], point: Array, comma: Array, given: Array) -> Array:
    """Which columns use a decimal comma, given their cells parsed with a `point` and with a `comma`.

    Cells that parse only one way decide, or else the other columns do. A cell such as 1,234 that stays
    ambiguous is refused.
    """
    has_point, has_comma = ~np.isnan(point), ~np.isnan(comma)
    numeric = 2 * (has_point | has_comma).sum(axis=1) >= given.sum(axis=1)
    points = (has_point & ~has_comma).sum(axis=1) * numeric
    commas = (has_comma & ~has_point).sum(axis=1) * numeric
    chosen: Array = commas > points
    either = has_point & has_comma & (point != comma)
    for index in np.flatnonzero(numeric & either.any(axis=1)).tolist():
        row = int(either[index].argmax())
        cell = grid.column(columns[index])[row]
        may_be_typed = "." in cell and grid.read_as["format"] != "csv"
        suggests_comma = "," in cell or grid.read_as.get("delimiter") == ";"
        if points[index] or commas[index]:
            settled = not (chosen[index] and may_be_typed)
        elif commas.any():
            settled = chosen[index] = suggests_comma and not points.any()
        else:
            settled = points.any() or not suggests_comma
        if not settled:
            raise _ambiguous(grid, row, columns[index], cell)
    return chosen


def _ambiguous(grid: Grid, row: int, column: int, cell: str) -> ServiceError:
    problem = (
        f"{show(cell)} could hold a decimal mark or a thousands mark; set the option decimal to '.' or ','"
    )
    return grid.cell_error("ambiguous_decimal", row, column, problem)
