"""Reads a Matrix Market file as the columns row, column and value. Indices stay as written, from 1.

The entries go through the delimited reader, which keeps to the limits and names a faulty line.
`scipy.io.mmread` allocates whatever size the file claims.
"""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.formats.source import Source
from service.ingest.grid import Grid, to_mask
from service.ingest.messages import show

_BANNER = re.compile(
    r"(?i)\s*%%?MatrixMarket[ \t]+matrix[ \t]+(?:(?P<array>array)|coordinate)[ \t]+"
    r"(?:(?P<pattern>pattern)|real|double|integer)[ \t]+(?:(?P<symmetric>symmetric)|general)\s*?\n"
)
_SIZE = re.compile(
    r"(?:[ \t\r]*(?:%.*)?\n)*+[ \t]*([0-9]{1,18})[ \t]+([0-9]{1,18})(?:[ \t]+([0-9]{1,18}))?\s*?\n"
)


def is_matrix_market(text: str) -> bool:
    return text[:100].lstrip().lstrip("%").lower().startswith("matrixmarket ")


def read_matrix_market(source: Source) -> Grid:
    text, banner = source.text, _BANNER.match(source.text)
    if banner is None or (banner["array"] and (banner["pattern"] or banner["symmetric"])):
        detail = (
            f"the Matrix Market form {show(text.lstrip().splitlines()[0])} is not read; save the matrix as "
            "coordinate, with real, integer or pattern entries, general or symmetric"
        )
        raise ServiceError("unsupported_format", detail, 415)
    size = _SIZE.match(text, banner.end())
    if size is None or bool(banner["array"]) == bool(size[3]):
        raise _damaged("the line that gives its size is missing")
    height, width = int(size[1]), int(size[2])
    expected = height * width if banner["array"] else int(size[3])
    # Blank lines in place of the heading keep the numbers of the lines below it.
    body = "\n" * text.count("\n", 0, size.end()) + text[size.end() :]
    dialect = {"delimiter": "space", "header": False, "skip_rows": 0, "decimal": ".", "columns": None}
    grid = replace(source, text=body, options=source.options.model_copy(update=dialect)).grid()
    fields = 1 if banner["array"] else 2 if banner["pattern"] else 3
    if (grid.height, grid.width) != (expected, fields):
        raise _damaged(
            f"it promises {expected:,} entries of {fields} fields, and has {grid.height:,} of {grid.width}"
        )

    if banner["array"]:
        columns, rows = (pl.Series(at + 1).cast(pl.String) for at in np.divmod(np.arange(expected), height))
        grid.cells = pl.concat([rows, columns, grid.cells], rechunk=True)
    grid.names, grid.named = ["row", "column", "value"][: 2 if banner["pattern"] else 3], True
    for at, most in enumerate((height, width)):
        inside = to_mask(grid.column(at).cast(pl.Int64, strict=False).is_between(1, most))
        if not inside.all():
            raise grid.cell_error(
                "invalid_id", int(inside.argmin()), at, f"the index is not from 1 to {most:,}"
            )
    grid.read_as |= {"format": "mtx", "layout": "long"}
    if source.options.user_column is None and source.options.item_column is None:
        grid.warnings.append(
            "by position, the matrix's rows were taken as users and its columns as items; "
            "if it is the other way round, set the options user_column=2 and item_column=1"
        )
    return _mirrored(grid) if banner["symmetric"] else grid


def _mirrored(grid: Grid) -> Grid:
    """Add the half of a symmetric matrix that its file leaves out."""
    off_diagonal = np.flatnonzero(to_mask(grid.column(0) != grid.column(1)))
    origins = np.r_[np.arange(grid.height), off_diagonal]
    parts = [
        part
        for at, other in enumerate((1, 0, 2)[: grid.width])
        for part in (grid.column(at), grid.column(other).gather(off_diagonal))
    ]
    cells = pl.concat(parts, rechunk=True)
    return replace(grid, cells=cells, height=len(origins), where=lambda row: grid.where(origins[row]))


def _damaged(reason: str) -> ServiceError:
    return ServiceError("unreadable_file", f"the Matrix Market file is damaged or cut short: {reason}")
