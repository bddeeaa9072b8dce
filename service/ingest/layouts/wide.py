"""Recognises a wide table, which has a row for each user and a column for each item, or the reverse."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.cells.missing import is_missing
from service.ingest.grid import Grid, unnamed
from service.ingest.messages import no_rows, show
from service.ingest.options import ReadOptions
from service.ingest.roles import Sample
from service.ingest.roles.sample import MANY_ROWS, MAX_COLUMNS, Profile

_OTHER_OPTIONS = ("value_column", "timestamp_column", "event_column")


@dataclass(frozen=True)
class Wide:
    """`long` has the columns user, item and value, and a row for each cell that is not missing."""

    long: Grid
    read_as: dict[str, Any]
    """What to report of the file's own rows and columns."""


def find_wide(grid: Grid, options: ReadOptions) -> Wide | None:
    """None if the table is long. The option `layout` decides, or else what the table holds."""
    by_column = options.user_column or options.item_column
    if options.layout == "wide":
        if (options.user_column and options.item_column) or any(
            getattr(options, name) for name in _OTHER_OPTIONS
        ):
            detail = (
                "with layout=wide, give only user_column or item_column: the one that holds the rows' ids"
            )
            raise ServiceError("invalid_option", detail)
    elif options.layout or by_column or any(getattr(options, name) for name in _OTHER_OPTIONS):
        return None
    if options.layout is None and (grid.width < 3 or "layout" in grid.read_as):
        return None
    if grid.named and grid.width > 3 and not by_column and Sample(grid)[0].dates:
        # The answers to a form start with the time at which each was sent.
        grid = replace(grid, cells=grid.cells.slice(grid.height), names=grid.names[1:], invalid_id_rows={})
    if options.header is None:
        grid = _under_numeric_header(grid)
    if options.layout is None and not (grid.named and _looks_wide(Sample(grid))):
        return None

    key = (
        0
        if by_column is None
        else None
        if by_column.lower() == "none"
        else grid.find(by_column, "the option")
    )
    if by_column is None and not grid.named and _is_value(Sample(grid)[0]):
        key = None
    label = "" if key is None else grid.names[key]
    by_item = bool(options.item_column) or (not by_column and _names_items(label))
    rows, columns = ("item", "user") if by_item else ("user", "item")
    if not by_column:
        source = "numbered from 1" if key is None else f"named in {show(label)}"
        grid.warnings.append(
            f"the file was read as a grid: each row is one {rows}, {source}, and each other column one "
            f"{columns}; if it is the other way round, set the options layout=wide and "
            + (f"{columns}_column=none" if key is None else grid.setting(f"{columns}_column", key))
        )
    roles = {f"{rows}_column": label or None, f"{columns}_column": None, "value_column": None}
    shape = {
        "layout": "wide",
        "rows_are": f"{rows}s",
        "header": grid.named,
        "columns": grid.names,
        "rows": grid.height,
    }
    return Wide(_long(grid, key, by_item, options), shape | roles)


def _names_items(name: str) -> bool:
    return names.role_rank(name, "item") is not None or names.hints_at(name, "item")


def _is_value(column: Profile) -> bool:
    return not column.unique or column.filled < 1 or column.fractions


def _under_numeric_header(grid: Grid) -> Grid:
    """Take the first row as the header if it holds ids, such as 101 and 102, above much smaller numbers."""
    if grid.named or grid.height < 3 or grid.width < 3:
        return grid
    top = grid.cells.gather_every(grid.height)
    ids = top[1:].cast(pl.Int64, strict=False)
    if ids.has_nulls() or ids.is_duplicated().any() or (top[0] or "").isdecimal():
        return grid
    below = grid.without_rows(1, 0)
    values = below.cells.slice(below.height).cast(pl.Float64, strict=False).to_numpy()
    if top[0] is not None and not np.fmax.reduce(values) < ids.to_numpy().min():
        return grid
    return replace(below, names=[top[0] or unnamed(1), *top[1:]], named=True)


def _looks_wide(sample: Sample) -> bool:
    """Whether the columns after the first hold one kind of number, under names that could be ids."""
    grid, key = sample.grid, sample[0]
    columns = [sample[at] for at in range(1, grid.width)[:MAX_COLUMNS] if not names.is_total(grid.names[at])]
    if any(names.is_id(c.name) or names.normalize(c.name) in ("user", "value", "rating") for c in columns):
        return False
    telling = sum(names.is_common_name(c.name) or names.is_attribute(c.name) for c in columns)
    if not columns or 3 * telling > len(columns) or not key.unique or key.dates or key.fractions:
        return False
    if not all(column.numeric or column.opposites or not column.count for column in columns):
        return False
    numbers = np.concatenate([column.numbers for column in columns])
    numbered = all(c.name[-1].isdigit() and names.hints_at(c.name, "item") for c in columns)
    holes = 1 - np.mean([column.filled for column in columns])
    if any(column.times for column in columns) or (
        len(columns) < 3 and columns[0].filled == 1 and not numbered
    ):
        return False
    if holes == 0 and (telling and len(columns) < MANY_ROWS):
        return False
    grades = bool(((np.abs(numbers) <= 10) & (numbers % 0.5 == 0)).all())
    if _names_items(key.name):
        # Features of items, such as genres marked 0 or 1, have this shape too, but not these names or holes.
        users = all(
            names.hints_at(column.name, "user") or column.name[:-1].rstrip("0123456789") == "u"
            for column in columns
        )
        return users or bool(grades and holes > 0.1 and len(np.unique(numbers)) > 2)
    # Measurements with holes have a unit for each column, whereas a grid has one scale.
    sizes = [np.abs(column.numbers).max() for column in columns if len(column.numbers)]
    return bool(grades or holes > 0.5 or (holes > 0.05 and max(sizes) <= 4 * np.median(sizes)))


def _long(grid: Grid, key: int | None, by_item: bool, options: ReadOptions) -> Grid:
    columns = [at for at in range(grid.width) if at != key and not names.is_total(grid.names[at])]
    if len(columns) < grid.width - (key is not None):
        grid.warnings.append("the column of totals was not used")
    block = grid.block(columns)
    given = block.is_not_null().to_numpy().copy()
    given[given] = ~is_missing(block.drop_nulls(), options.model_copy(update={"missing": None}))
    rows, places = np.nonzero(given.reshape(len(columns), grid.height).T)
    if not len(rows):
        raise no_rows()
    labels = [grid.names[at] if grid.named else str(place) for place, at in enumerate(columns, 1)]
    row_ids = pl.Series(rows + 1).cast(pl.String) if key is None else grid.column(key).gather(rows)
    ids = [row_ids, pl.Series(labels).gather(places)]
    cells = pl.concat(
        [*(ids[::-1] if by_item else ids), block.gather(places * grid.height + rows)], rechunk=True
    )
    if key in grid.invalid_id_rows:
        raise grid.cell_error(
            "invalid_id", grid.invalid_id_rows[key], key, "an id must be a string or a number"
        )
    return replace(
        grid,
        cells=cells,
        height=len(rows),
        names=["user", "item", "value"],
        named=True,
        where=lambda row: f"{grid.where(rows[row])}, under {show(labels[places[row]])}",
        invalid_id_rows={},
    )
