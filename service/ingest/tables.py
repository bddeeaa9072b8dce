"""Reads a table with holes (missing cells) for imputation, and writes it back in the form it came in."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.cells.amounts import Amounts, AmountStyle, has_signs
from service.ingest.cells.labels import label_cells
from service.ingest.cells.missing import is_missing
from service.ingest.columns import has_totals, numeric_columns, stated_id, stated_types, table_grid
from service.ingest.export import frame_csv
from service.ingest.formats.source import open_source
from service.ingest.grid import Edits, Grid, column_names, unnamed
from service.ingest.messages import listing
from service.ingest.options import ColumnType, ReadOptions
from service.ingest.table_columns import Category, read_column
from service.ingest.units_row import has_units
from service.limits import Limits
from solver.types import Array

_MEDIA_TYPES = {
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "json": "application/json",
    "jsonl": "application/x-ndjson",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_CHARSETS = {"latin-1": "iso-8859-1", "cp932": "shift_jis", "cp949": "euc-kr"}
_MIN_DIGITS = 6


@dataclass(frozen=True)
class WideTable:
    """A table to impute.

    - `values`: its numeric columns and then its `categories`, called `names`, with NaN for each hole.
    - `places`: where each of those is in the `grid`, which also has the ids, dates and free text.
    - `ids`: label the rows, if the table has a column of them.
    - `first_row`: the number below the header of the first row of values. A row of units makes it 2.
    - `media_type`, `suffix`: describe the file that `write` returns.
    """

    values: Array
    names: list[str]
    places: Array
    categories: list[Category]
    ids: list[str] | None
    first_row: int
    read_as: dict[str, Any]
    media_type: str
    suffix: str
    grid: Grid = field(repr=False)
    _styles: dict[int, AmountStyle] = field(repr=False)

    @property
    def numeric(self) -> int:
        """How many of the columns are."""
        return len(self.names) - len(self.categories)

    def write(self, filled: Array, *, whole: bool = False) -> bytes:
        """The file with its holes taken from `filled`. All else, and a hole left NaN, stays as it was."""
        rows, cols = np.nonzero(np.isnan(self.values) & np.isfinite(filled))
        numbers, sources = filled[rows, cols], np.full(len(rows), -1)
        text, literal = self.styled(numbers, cols), np.isin(cols, list(self._styles))
        for col, category in enumerate(self.categories, self.numeric):
            at = np.flatnonzero(cols == col)
            sources[at] = category.examples[numbers[at].astype(np.intp)]
        return self.grid.rewrite(Edits(rows, self.places[cols], text, literal, sources, whole))

    def styled(self, numbers: Array, cols: Array) -> pl.Series:
        """Each number as text in the style of its column, such as `$1,200`."""
        text = self._text(numbers, cols)
        for col, style in self._styles.items():
            at = np.flatnonzero(cols == col)
            text.scatter(at, pl.Series(list(map(style.write, numbers[at].tolist())), dtype=pl.String))
        return text

    def write_all(self, matrix: Array, chosen: Array | bool = True) -> bytes:
        """The file with every cell of the `chosen` columns a plain number from `matrix`, or empty for NaN."""
        rows, cols = np.nonzero(np.broadcast_to(chosen, self.values.shape))
        text, none = self._text(matrix[rows, cols], cols), np.full(len(rows), -1)
        return self.grid.rewrite(Edits(rows, self.places[cols], text, none >= 0, none))

    def write_draws(self, draws: Array) -> bytes:
        """Completions one below another, numbered in a first column, as plain CSV."""
        label = column_names([*self.grid.names, "draw"])[-1]
        columns = {name: self.grid.column(at) for at, name in enumerate(self.grid.names)}
        digits, parts = _digits(self.grid, self.places.tolist()), []
        for number, drawn in enumerate(draws, 1):
            for col, name in enumerate(self.names):
                cells = pl.Series(drawn[:, col], nan_to_null=True)
                if col >= self.numeric:
                    levels = self.categories[col - self.numeric].levels
                    columns[name] = pl.Series(levels, dtype=pl.String).gather(cells.cast(pl.Int64))
                else:
                    rounded = cells.round_sig_figs(int(digits[col])).zip_with(cells.abs() < 1e5, cells)
                    cells = rounded.zip_with(pl.Series(np.isnan(self.values[:, col])), cells)
                    whole = ((cells == cells.round()) & (cells.abs() < 2**53)).all()
                    columns[name] = cells.cast(pl.Int64) if whole else cells
            frame = pl.DataFrame({label: np.full(len(drawn), number), **columns})
            parts.append(frame_csv(frame, header=number == 1))
        return b"".join(parts)

    def _text(self, numbers: Array, cols: Array) -> pl.Series:
        least = _digits(self.grid, self.places.tolist())[cols]
        digits = np.maximum(least, np.log10(np.fmax(np.abs(numbers), 1)).clip(0, 14) + 1).astype(int)
        text = [f"{x:.{count}g}" for x, count in zip(numbers.tolist(), digits.tolist(), strict=True)]
        return pl.Series(text, dtype=pl.String).scatter(np.flatnonzero(~np.isfinite(numbers)), None)


def read_table(
    data: bytes,
    options: ReadOptions,
    limits: Limits,
    *,
    content_type: str | None = None,
    filename: str | None = None,
    wanted: Sequence[str] = (),
) -> WideTable:
    """Read a table, or raise a `ServiceError` that names the first faulty place in the file."""
    source = open_source(data, options, limits, content_type, filename)
    return table_of(table_grid(source), options, wanted)


def table_of(grid: Grid, options: ReadOptions, wanted: Sequence[str] = ()) -> WideTable:
    """Text in the columns that are `wanted` for filling is a category, whatever it looks like."""
    units, totals = has_units(grid, options), has_totals(grid)
    if units or totals:
        grid = grid.without_rows(units, totals)
    without_ids = (options.id_column or "").lower() == "none" and options.id_column not in grid.names
    id_at = None if without_ids else stated_id(grid, options)
    stated, named = stated_types(grid, options), {grid.find(name, "fill") for name in wanted}
    if without_ids and grid.column(0).str.contains(r"^\W*[0-9]").any():
        stated.setdefault(0, "number")
    elif not without_ids and id_at is None and 0 not in {*stated, *named} and _first_column_is_ids(grid):
        id_at = 0
    numbers, styles, categories, left = _read_columns(grid, id_at, stated, named, options)
    if not numbers and not categories:
        raise ServiceError(
            "no_numeric_columns",
            f"none of the columns {listing(grid.names)} holds numbers or categories; "
            "the options delimiter, decimal, missing and types say how to read them",
        )
    if id_at is None and not without_ids and 0 in left and not grid.column(0).is_duplicated().any():
        id_at = 0
    for held in dict.fromkeys(left.values()):
        alike = (at for at in left if left[at] == held)
        if holed := [grid.names[at] for at in alike if is_missing(grid.column(at), options).any()]:
            grid.warnings.append(
                f"the holes in {listing(holed)} stay, since there are {held} there; see the option types"
            )
    if grid.read_as.get("empty_rows"):
        grid.warnings.append(f"rows with no cell at all stay empty ({grid.read_as['empty_rows']:,} of them)")
    report = grid.report(
        id_column=None if id_at is None else grid.names[id_at],
        text_columns=[name for at, name in enumerate(grid.names) if at not in numbers and at != id_at],
        category_columns=[category.name for category in categories],
    )
    form = "tsv" if report.get("delimiter") == "\t" else report["format"]
    places = [*numbers, *(category.column for category in categories)]
    columns = [*numbers.values(), *(category.codes for category in categories)]
    return WideTable(
        np.column_stack(columns),
        [grid.names[at] for at in places],
        np.array(places, np.int64),
        categories,
        None if id_at is None else grid.column(id_at).fill_null("").to_list(),
        1 + units,
        report,
        _MEDIA_TYPES[form] + (f"; charset={_charset(report['encoding'])}" if form in ("csv", "tsv") else ""),
        f".{form}",
        grid,
        {places.index(at): style for at, style in styles.items()},
    )


def _read_columns(
    grid: Grid, id_at: int | None, stated: dict[int, ColumnType], named: set[int], options: ReadOptions
) -> tuple[dict[int, Array], dict[int, AmountStyle], list[Category], dict[int, str]]:
    """By position: the numeric columns, the styles of the amounts, the categories, and what the rest hold."""
    others = [at for at in range(grid.width) if at != id_at]
    # A column that is said to be numeric may still carry a sign, which only `read_column` takes off.
    signed = {at for at, kind in stated.items() if kind == "number" and has_signs(grid.column(at))}
    parsed, numeric = numeric_columns(
        grid, others, {at: stated[at] for at in stated.keys() - signed}, options
    )
    numbers = {at: parsed.values[index] for index, at in enumerate(others) if numeric[index]}
    missing, styles, categories, left = dict(zip(others, parsed.missing, strict=True)), {}, [], {}
    for at in range(grid.width):
        if at in numbers or (at == id_at and "id_column" in grid.read_as):
            continue
        cells = label_cells(grid.column(at), missing.get(at, np.zeros(grid.height, bool)), options)
        found = read_column(grid, at, cells, stated.get(at), options)
        if at in named and at not in stated and not isinstance(found, Amounts):
            found = read_column(grid, at, cells, "category", options)
        if isinstance(found, Category):
            categories.append(replace(found, is_id=True) if at == id_at and at not in named else found)
        elif isinstance(found, Amounts) and at != id_at:
            numbers[at], styles[at] = found.values, found.style
        else:
            left[at] = found if isinstance(found, str) else "ids or free text"
    return dict(sorted(numbers.items())), styles, categories, left


def _first_column_is_ids(grid: Grid) -> bool:
    first = grid.names[0]
    named_as_ids = first == unnamed(1) or names.is_row_index(first) or names.is_id(first)
    return (
        grid.named
        and grid.width > 1
        and named_as_ids
        and (names.is_id(first) or not grid.column(0).has_nulls())
    )


def _digits(grid: Grid, columns: list[int]) -> Array:
    """Significant digits to write in each column: its longest cell's length, or 15 in JSON and Parquet."""
    if grid.read_as["format"] not in ("csv", "xlsx"):
        return np.full(len(columns), 15)
    lengths = grid.block(columns).str.len_bytes().fill_null(0).to_numpy().reshape(len(columns), -1)
    digits: Array = lengths.max(axis=1).clip(_MIN_DIGITS, 15)
    return digits


def _charset(codec: str) -> str:
    """The name that HTTP has for one of Python's codecs."""
    name = _CHARSETS.get(codec, codec).replace("-le", "le").replace("-be", "be")
    return name.replace("cp125", "windows-125").replace("euc_", "euc-").replace("koi8_", "koi8-")
