"""Passes over the row of totals that a spreadsheet puts below a table, and a report may put above it."""

import math
import re

import polars as pl

from service.ingest.cells.missing import MISSING_MARKS
from service.ingest.grid import Grid
from service.ingest.roles.sample import MAX_COLUMNS

_MAX_ROWS = 4
_LABEL = re.compile(r"(?i)((grand|sub)?[ -]?totals?|sum|average|mean|count) ?:?( \(.*\))?")


def without_totals(grid: Grid) -> Grid:
    """The same object, if it has no such row."""
    for _ in range(_MAX_ROWS):
        edges = (grid.height - 1, 0) if grid.height > 1 else ()
        if (row := next((row for row in edges if _holds_totals(grid, row)), None)) is None:
            break
        grid.warnings.append(f"{grid.where(row)} holds totals and was not used")
        grid = grid.without_rows(first=int(row == 0), last=int(row > 0))
    return grid


def _holds_totals(grid: Grid, row: int) -> bool:
    """Two of three signs are needed, since a user may be called Total: a label, a gap and a sum."""
    cells = [grid.cells[at * grid.height + row] for at in range(min(grid.width, MAX_COLUMNS))]
    given = [at for at, cell in enumerate(cells) if cell is not None and cell.lower() not in MISSING_MARKS]
    labelled = any(_LABEL.fullmatch(cells[at]) for at in given)
    if not labelled and len(given) == len(cells):
        return False

    def others(at: int) -> pl.Series:
        return grid.column(at).slice(int(row == 0), grid.height - 1)

    gap = any(
        others(at).null_count() < min(_MAX_ROWS, grid.height - 1)
        for at in range(len(cells))
        if at not in given
    )
    if labelled and gap:
        return True
    if not labelled:
        # A guest's order has a gap too, but its item is no label that comes first and only there.
        texts = [
            at for at in given if not cells[at].lstrip("-").replace(",", "").replace(".", "").isdecimal()
        ]
        strange = texts == [0] and not (others(0) == cells[0]).any()
        if not gap or grid.height < 3 or not (strange or min(given, default=0) > 1):
            return False
    return any(_is_sum(cells[at], others(at)) for at in given if at)


def _is_sum(cell: str, column: pl.Series) -> bool:
    numbers = pl.concat([pl.Series([cell]), column]).str.replace(",", ".").cast(pl.Float64, strict=False)
    return bool(numbers[0]) and math.isclose(numbers[0], numbers[1:].sum(), rel_tol=1e-6)
