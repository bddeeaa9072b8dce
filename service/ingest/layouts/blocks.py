"""Reads rows that are grouped under headings such as `7:`, as in the Netflix Prize files."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from service.ingest.formats.source import Source
from service.ingest.grid import Grid, column_names

_HEADING = r'^[ \t]*([^\s,;:|"]+):[ \t]*\r?$'
_HEADINGS = re.compile(_HEADING, re.MULTILINE)
_CHARS_EXAMINED = 2**16


def is_blocks(text: str) -> bool:
    """One heading that is a word, such as `Ratings:`, is only a title."""
    head = text[:_CHARS_EXAMINED].lstrip()
    first = _HEADINGS.match(head)
    if first is None or "\r" in head.replace("\r\n", "").rstrip("\r"):
        return False
    following = head[first.end() :].lstrip()
    several = not _HEADINGS.match(following) and _HEADINGS.search(following) is not None
    return first[1].isdecimal() or several


def read_blocks(source: Source) -> Grid:
    """Each row gets its heading as the second column, which is the item's place."""
    source.limits.check("max_cells", count := source.text.count("\n"), f"the count of {count:,} lines", 413)
    lines = pl.Series([source.text]).str.split("\n")[0]
    headings = lines.str.extract(_HEADING)
    rows = lines.scatter(np.flatnonzero(headings.is_not_null().to_numpy()), "")
    options = source.options.model_copy(update={"header": False, "skip_rows": 0, "columns": None})
    grid = replace(source, text=rows.str.join("\n").item(), options=options).grid()
    assert grid.lines is not None
    items = headings.forward_fill().gather(np.minimum(grid.lines - 1, len(headings) - 1))
    cells = pl.concat([grid.column(0), items, grid.cells.slice(grid.height)], rechunk=True)
    grid.warnings.append(
        "each heading, such as " + repr(f"{items[0]}:"[:60]) + ", was read as column 2 of the rows below it"
    )
    grid.read_as["layout"] = "blocks"
    return replace(grid, cells=cells, names=column_names([None] * (grid.width + 1)))
