"""What features and tables with holes share: the id column, stated types, and which columns are numeric."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast, get_args

import numpy as np

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.cells.missing import stated_marks
from service.ingest.cells.numbers import ParsedNumbers, parse_numbers, refuse_invalid
from service.ingest.cells.sentinels import mark_sentinels_missing
from service.ingest.cells.strays import settle_words
from service.ingest.formats.source import Source
from service.ingest.grid import Grid, to_mask
from service.ingest.messages import show
from service.ingest.options import ColumnType, ReadOptions
from solver.types import Array

LEADING_ZERO = "^0[0-9]+$"


def table_grid(source: Source) -> Grid:
    """A table with holes. Text that might be a header is one if it heads categories that lack it."""
    try:
        return source.grid()
    except ServiceError as error:
        if error.code != "ambiguous_header":
            raise
        grid = replace(source, options=source.options.model_copy(update={"header": True})).grid()
        columns = [grid.column(at).drop_nulls() for at in range(grid.width)]
        recurs = any(2 * column.n_unique() <= len(column) > 2 for column in columns)
        if not recurs or any(name in column for name, column in zip(grid.names, columns, strict=True)):
            raise
        return grid


def stated_types(grid: Grid, options: ReadOptions) -> dict[int, ColumnType]:
    """The option `types`, by column position."""
    types = {}
    for entry in options.types.split(",") if options.types else []:
        name, _, type_name = entry.rpartition(":")
        if type_name.strip() not in get_args(ColumnType) or not name:
            known = ", ".join(get_args(ColumnType))
            raise ServiceError(
                "invalid_option", f"types has {show(entry)}; write name:type, where type is one of {known}"
            )
        types[grid.find(name, "types")] = cast(ColumnType, type_name.strip())
    return types


def stated_id(grid: Grid, options: ReadOptions) -> int | None:
    """The id column that the option `id_column` or a JSON body's `ids` gives, if either does."""
    if options.id_column is not None:
        return grid.find(options.id_column, "id_column")
    return 0 if "id_column" in grid.read_as else None


def has_totals(grid: Grid) -> bool:
    """Whether the last row is labelled as a total, as in a spreadsheet. If so, add a warning."""
    label = grid.column(0)[-1] or ""
    found = grid.read_as["format"] in ("csv", "xlsx") and names.is_total(label)
    if found and grid.height > 1:
        grid.warnings.append(f"{grid.where(grid.height - 1)} holds totals and was not used")
    return found and grid.height > 1


def numeric_columns(
    grid: Grid,
    columns: Sequence[int],
    stated: dict[int, ColumnType],
    options: ReadOptions,
    *,
    allow_words: bool = False,
) -> tuple[ParsedNumbers, Array]:
    """Parse `columns` as numbers, and return a mask of those that are numeric.

    Codes, such as 01234, are not numeric. A numeric column with a cell that is not a number is refused,
    unless `allow_words`: then a few words count as missing, and more make the column one of text.
    """
    numbers = parse_numbers(grid, columns, options)
    leading_zeros = (
        to_mask(grid.block(columns).str.contains(LEADING_ZERO)).reshape(numbers.values.shape).any(axis=1)
    )
    numeric = numbers.mostly_numeric() & ~leading_zeros
    for index, column in enumerate(columns):
        if column in stated or (grid.named and names.is_code(grid.names[column])):
            numeric[index] = stated.get(column) == "number"
    grid.read_as["missing"] = stated_marks(options)
    for index in np.flatnonzero(numeric & (numbers.text_counts > 0)).tolist() if allow_words else ():
        numeric[index] = settle_words(grid, numbers, index, must_be_numeric=columns[index] in stated)
    advice = (
        "if it marks a missing value, list it in the option missing; if it has a unit, remove that; "
        "if the column is not numeric, say so with the option types, such as types=size:category"
    )
    refuse_invalid(grid, numbers, numeric, advice)
    marks = grid.block(columns).filter((numbers.missing & numeric[:, None]).ravel()).drop_nulls().unique()
    grid.read_as["missing"] = sorted({*grid.read_as["missing"], *marks})
    mark_sentinels_missing(grid, numbers, numeric, options)
    return numbers, np.asarray(numeric, bool)
