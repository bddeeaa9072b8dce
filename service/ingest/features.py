"""Reads a table of features from any supported file, or from the API's JSON body."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.cells.amounts import read_amounts
from service.ingest.cells.dates import are_dates, are_not_dates, parse_times, years_as_dates
from service.ingest.cells.ids import as_integers, id_column, id_warnings
from service.ingest.cells.labels import label_cells
from service.ingest.cells.strays import warn_of_strays
from service.ingest.columns import has_totals, numeric_columns, stated_id, stated_types
from service.ingest.formats.source import open_source
from service.ingest.grid import Grid, to_mask, unnamed
from service.ingest.matching import KnownIds, count_matches
from service.ingest.messages import show
from service.ingest.options import ColumnType, ReadOptions
from service.limits import Limits
from solver.types import Array

_YEARS_1_TO_9999 = (-62_135_596_800, 253_402_300_799)


@dataclass(frozen=True)
class FeatureColumns:
    """Unique `ids`, and `columns` that each hold an array of numbers (NaN if empty) or a series of text.

    `types` has the date columns, held as epoch seconds, and the text columns whose type the user stated.
    """

    ids: list[str]
    columns: dict[str, Array | pl.Series]
    types: dict[str, ColumnType]
    named: bool
    read_as: dict[str, Any]


def read_feature_columns(
    data: bytes,
    options: ReadOptions,
    limits: Limits,
    *,
    content_type: str | None = None,
    filename: str | None = None,
    known: KnownIds | None = None,
) -> FeatureColumns:
    """Read and type the columns. For a repeated id the last row counts. Ids are compared with the `known`."""
    source = open_source(data, options, limits, content_type, filename)
    grid = source.grid()
    if source.is_json:
        if source.documents.member("values") is not None and "id_column" not in grid.read_as:
            raise ServiceError("missing_column", "ids is missing: features need an id for each row of values")
        _refuse_nan(grid)
    id_at, skipped = _id_column(grid, options)
    others = [at for at in range(grid.width) if at != id_at and at != skipped]
    if not others:
        raise ServiceError(
            "missing_column",
            "features need a column beside the ids; "
            "if there are more, give their separator with the option delimiter",
        )
    limits.check("max_feature_width", len(others), f"the width of {len(others):,} features")
    if has_totals(grid):
        grid = grid.without_rows(first=0, last=1)
    ids = id_column(grid, id_at, limits)
    ids = as_integers(ids) if options.integer_ids else ids
    grid.warnings += id_warnings(ids, "ids", marks=False)
    columns, types = _parse_columns(grid, others, options)

    keep = to_mask(ids.is_last_distinct())
    if not keep.all():
        grid.warnings.append(
            f"{(~keep).sum():,} rows were replaced by a later one of the same id, "
            f"such as {show(ids[int(keep.argmin())])}"
        )
        rows = np.flatnonzero(keep)
        ids, columns = ids[rows], {name: column[rows] for name, column in columns.items()}
    matched = {} if known is None else {"matched": count_matches(grid, id_at, ids, known)}
    read_as = grid.report(id_column=grid.names[id_at], **matched)
    return FeatureColumns(ids.to_list(), columns, types, grid.named, read_as)


def _refuse_nan(grid: Grid) -> None:
    """JSON has null for an empty cell, so NaN there suggests a bug in the sender."""
    for cell in np.flatnonzero(to_mask(grid.cells == "NaN"))[:1]:
        column, row = divmod(int(cell), grid.height)
        raise grid.cell_error(
            "invalid_value", row, column, "NaN is not a finite number; use null for an empty cell"
        )


def _id_column(grid: Grid, options: ReadOptions) -> tuple[int, int | None]:
    """The id column (the first, unless names say otherwise), and any column of row numbers to drop."""
    if (stated := stated_id(grid, options)) is not None:
        return stated, None
    first = grid.names[0]
    named_as_ids = [at for at, name in enumerate(grid.names) if names.is_entity_id(name)]
    if not grid.named or not named_as_ids or names.is_entity_id(first):
        return 0, None
    if first == unnamed(1) or names.is_row_index(first):
        return named_as_ids[0], 0
    # The order of a JSON object's keys means nothing.
    unordered = grid.read_as["format"] in ("json", "jsonl")
    could_be_first = names.is_id(first) or any(
        names.role_rank(first, role) is not None for role in ("user", "item")
    )
    unique = [at for at in named_as_ids if not grid.column(at).is_duplicated().any()]
    if not unique or (could_be_first and not unordered and not names.is_free_text(first)):
        return 0, None
    grid.warnings.append(
        f"{show(grid.names[unique[0]])} was taken as the id; the option id_column chooses another"
    )
    return unique[0], None


def _parse_columns(
    grid: Grid, others: list[int], options: ReadOptions
) -> tuple[dict[str, Array | pl.Series], dict[str, ColumnType]]:
    """Parse each column as numbers, dates or text. Returns `FeatureColumns.columns` and `.types`."""
    stated = stated_types(grid, options)
    # In a wide table, such as one of word counts, a column called `title` may well be numeric.
    free_text: dict[int, ColumnType] = {
        at: "text" for at in others if len(others) < 50 and names.is_free_text(grid.names[at])
    }
    numbers, numeric = numeric_columns(grid, others, free_text | stated, options, allow_words=True)
    columns: dict[str, Array | pl.Series] = {}
    types: dict[str, ColumnType] = {}
    for index, at in enumerate(others):
        name, stated_type = grid.names[at], stated.get(at)
        if numeric[index]:
            columns[name] = numbers.values[index]
            continue
        cells = label_cells(grid.column(at), numbers.missing[index], options)
        if stated_type == "date" or (stated_type is None and at not in free_text and are_dates(cells)):
            columns[name], types[name] = _dates(grid, at, cells, options), "date"
            continue
        amounts = None if stated_type or at in free_text else read_amounts(grid, at, cells, options)
        columns[name] = cells if amounts is None else amounts.values
        if stated_type is not None:
            types[name] = stated_type
    return columns, types


def _dates(grid: Grid, column: int, cells: pl.Series, options: ReadOptions) -> Array:
    def error(code: str, row: int, problem: str) -> ServiceError:
        return grid.cell_error(code, row, column, f"{problem} (the option types can make the column text)")

    strays = are_not_dates(cells)
    if strays.any() and not strays.all():
        warn_of_strays(grid, column, strays, "dates")
        cells = cells.clone().scatter(np.flatnonzero(strays), None)
    seconds = parse_times(years_as_dates(cells), options, error)
    for row in np.flatnonzero((seconds < _YEARS_1_TO_9999[0]) | (seconds > _YEARS_1_TO_9999[1]))[:1]:
        raise error("invalid_time", row, f"{show(cells[int(row)])} is not in the years 1 to 9999")
    return seconds
