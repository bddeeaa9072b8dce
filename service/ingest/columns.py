"""What feature tables and wide tables share: the id column, stated types, and which columns are numbers."""

from collections.abc import Sequence
from typing import cast, get_args

import numpy as np

from service.errors import ServiceError
from service.ingest import names
from service.ingest.cells.missing import stated_marks
from service.ingest.cells.numbers import Numbers, parse_numbers, refuse_bad
from service.ingest.cells.sentinels import drop_sentinels
from service.ingest.grid import Grid, flags
from service.ingest.messages import show
from service.ingest.options import ColumnType, ReadOptions
from solver.types import Array


def stated_types(grid: Grid, options: ReadOptions) -> dict[int, ColumnType]:
    kinds = {}
    for entry in options.types.split(",") if options.types else []:
        name, _, kind = entry.rpartition(":")
        if kind.strip() not in get_args(ColumnType) or not name:
            known = ", ".join(get_args(ColumnType))
            raise ServiceError(
                "invalid_option", f"types has {show(entry)}; write name:type, where type is one of {known}"
            )
        kinds[grid.find(name, "types")] = cast(ColumnType, kind.strip())
    return kinds


def stated_id(grid: Grid, options: ReadOptions) -> int | None:
    if options.id_column is not None:
        return grid.find(options.id_column, "id_column")
    return 0 if "id_column" in grid.read_as else None


def has_totals(grid: Grid) -> bool:
    """Whether the last row sums up the others, as in a spreadsheet."""
    label = grid.column(0)[-1] or ""
    found = grid.read_as["format"] in ("csv", "xlsx") and names.plain(label) in (
        "total",
        "totals",
        "grandtotal",
    )
    if found and grid.height > 1:
        grid.warnings.append(f"{grid.where(grid.height - 1)} holds totals and was not used")
    return found and grid.height > 1


def numeric_columns(
    grid: Grid, columns: Sequence[int], stated: dict[int, ColumnType], options: ReadOptions
) -> tuple[Numbers, Array]:
    """Parse the columns, and tell which hold amounts. One that is mostly numbers must be all numbers."""
    numbers = parse_numbers(grid, columns, options)
    padded = flags(grid.block(columns).str.contains("^0[0-9]+$")).reshape(numbers.values.shape).any(axis=1)
    numeric = numbers.mostly_numeric() & ~padded
    for line, column in enumerate(columns):
        if column in stated or (grid.named and names.is_code(grid.names[column])):
            numeric[line] = stated.get(column) == "number"
    grid.read_as["missing"] = stated_marks(options)
    advice = (
        "if it marks a missing value, list it in the option missing; if it has a unit, remove that; "
        "if the column is not numeric, say so with the option types, such as types=size:category"
    )
    refuse_bad(grid, numbers, numeric, advice)
    marks = grid.block(columns).filter((numbers.missing & numeric[:, None]).ravel()).drop_nulls().unique()
    grid.read_as["missing"] = sorted({*grid.read_as["missing"], *marks})
    drop_sentinels(grid, numbers, numeric, options)
    return numbers, np.asarray(numeric, bool)
