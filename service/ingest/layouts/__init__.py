"""Brings files of ratings or events that are laid out in other ways to one row for each user and item."""

from service.ingest.formats.source import Source
from service.ingest.grid import Grid
from service.ingest.layouts.blocks import is_blocks, read_blocks
from service.ingest.layouts.matrix_market import is_matrix_market, read_matrix_market
from service.ingest.layouts.totals import without_totals
from service.ingest.layouts.wide import find_wide

__all__ = ["find_wide", "read_grid"]


def read_grid(source: Source) -> Grid:
    """The file's table, less any row of totals. It may still be wide."""
    if source.format == "csv" and source.options.format is None and not source.options.skip_rows:
        for recognises, read in ((is_matrix_market, read_matrix_market), (is_blocks, read_blocks)):
            if recognises(source.text):
                grid = read(source)
                grid.rename(source.options)
                return grid
    grid = source.grid()
    return without_totals(grid) if source.format in ("csv", "xlsx") else grid
