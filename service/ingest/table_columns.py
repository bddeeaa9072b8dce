"""Says what a column of a table with holes is, if not plain numbers: amounts, levels or text."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.cells.amounts import Amounts, read_amounts
from service.ingest.cells.dates import are_dates
from service.ingest.grid import Grid
from service.ingest.options import ColumnType, ReadOptions
from solver.types import Array

_MIN_RECURRING = 0.2, 0.7
"""The share of a category's cells whose value recurs: in general, and if it looks like sentences or names."""


@dataclass(frozen=True)
class Category:
    name: str
    column: int
    codes: Array
    """Each cell's place among the `levels`, as a float, with NaN for a hole."""
    levels: list[str]
    examples: Array
    """For each level, the first row that has it."""
    is_id: bool
    """Ids that recur, such as a shop's, help to predict. They are filled only on request."""


def read_column(
    grid: Grid, column: int, cells: pl.Series, stated: ColumnType | None, options: ReadOptions
) -> Amounts | Category | str:
    """A column whose missing `cells` are null, or if it can be neither used nor filled, what it holds."""
    name, given = grid.names[column], cells.drop_nulls()
    if stated in ("text", "tags"):
        return "free text"
    if stated == "date" or (stated is None and are_dates(cells)):
        return "dates"
    if stated in (None, "number"):
        try:
            if amounts := read_amounts(grid, column, cells, options):
                return amounts
        except ServiceError:
            return "amounts with an unclear decimal mark"
        if not len(given):
            return "no values"
        wordy = given.head(1000).str.count_matches(" ", literal=True).to_numpy().mean() >= 3
        if given.is_duplicated().to_numpy().mean() < _MIN_RECURRING[bool(wordy or names.is_free_text(name))]:
            return "ids or free text"
    levels = given.unique(maintain_order=True)
    codes = cells.cast(pl.Enum(levels)).to_physical().cast(pl.Float64).to_numpy()
    examples = np.flatnonzero((cells.is_first_distinct() & cells.is_not_null()).to_numpy())
    is_id = stated is None and grid.named and names.is_id(name)
    return Category(name, column, codes, levels.to_list(), examples, is_id)
