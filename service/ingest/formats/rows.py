"""Finds the table among the rows of a text file or a sheet, past titles, blank rows and repeated headers."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.formats import header
from service.ingest.grid import Edits, Grid, column_names, to_mask
from service.ingest.messages import no_rows
from service.ingest.options import ReadOptions
from service.limits import Limits
from solver.types import Array


@dataclass(frozen=True)
class Rows:
    """Row `r` is the `counts[r]` cells from `starts[r]` on, and begins on line `lines[r]` of the file.

    `rewrite` takes edits whose rows are numbered as here. `written` marks rows that count even if empty.
    """

    cells: pl.Series
    starts: Array
    counts: Array
    lines: Array
    rewrite: Callable[[Edits], bytes]
    written: Array | bool = False


def find_table(rows: Rows, options: ReadOptions, limits: Limits, unit: str = "line") -> Grid:
    """Detect the header and refuse ragged rows. `unit` is the word for a row in messages."""
    if not len(rows.cells):
        raise no_rows()
    position = np.arange(1, len(rows.cells) + 1, dtype=np.int32) - np.repeat(rows.starts, rows.counts)
    position *= rows.cells.is_not_null().to_numpy()
    # A row's extent is its length without the empty cells at its end.
    extents = np.maximum.reduceat(position, rows.starts)
    kept = np.flatnonzero(((extents > 0) | rows.written) & (rows.lines > (options.skip_rows or 0)))
    if not extents[kept].any():
        raise no_rows()

    top = kept[: header.HEAD_ROWS]
    spans = [
        range(rows.starts[row], rows.starts[row] + rows.counts[row])[: header.HEAD_COLUMNS] for row in top
    ]
    leading = iter(rows.cells.gather([at for span in spans for at in span]).to_list())
    head = [header.shortened(islice(leading, len(span))) for span in spans]
    if header.is_commented(head[0], head[-1]):
        del head[0][0]
        rows.starts[top[0]] += 1
        rows.counts[top[0]] -= 1
        extents[top[0]] -= 1
    start, named = header.find_header(
        head, rows.lines[top].tolist(), options.header, options.skip_rows is None
    )
    first, body = kept[start], kept[start + named :]
    if named and start + 1 < len(head) and _is_rule(head[start + 1]):
        body = body[1:]
    if not len(body):
        raise ServiceError("empty_input", "the input is empty: it has a header and no rows of data")

    # Trailing delimiters make no column, unless some row has a name or a value there.
    width = int(min(rows.counts[first], extents[kept[start:]].max()))
    limits.check("max_feature_width", width - 1, f"the width of {width:,} columns")
    ragged = body[(rows.counts[body] < width) | (extents[body] > width)]
    if len(ragged):
        advice = (
            "add the missing field, or quote one that holds the separator "
            "(the options delimiter and skip_rows set the separator and the lines above the table)"
        )
        if 3 * len(ragged) > len(body) and len(np.unique(extents[kept[start:]])) > 2:
            advice = (
                "the rows have many lengths: if they are lists, such as baskets, write a row for each entry, "
                "and if not, check the option delimiter"
            )
        raise ServiceError(
            "ragged_rows",
            f"{unit} {rows.lines[ragged[0]]} has {rows.counts[ragged[0]]} fields, but {unit} "
            f"{rows.lines[first]} has {width}; {advice}",
        )

    labels = rows.cells.slice(rows.starts[first], width).to_list() if named else [None] * width
    repeats = _repeated_headers(rows, body, labels) if named else []
    body = np.delete(body, repeats)
    if not len(body):
        raise no_rows()
    cells = rows.cells.gather((np.arange(width, dtype=np.int32)[:, None] + rows.starts[body]).ravel())
    lines, rewrite = rows.lines[body], rows.rewrite
    grid = Grid(
        cells,
        len(body),
        column_names(labels),
        named,
        where=lambda row: f"{unit} {lines[row]}",
        rewrite=lambda edits: rewrite(edits.moved(body)),
        read_as={"skip_rows": int(rows.lines[first]) - 1},
        lines=lines,
    )
    if start:
        grid.warnings.append(f"what is above {unit} {rows.lines[first]} was passed over as a title")
    if repeats:
        grid.warnings.append(f"{len(repeats):,} repeats of the header were passed over")
    inner = slice(first, body[-1])
    grid.read_as["empty_rows"] = int(((extents[inner] == 0) & (rows.counts[inner] > 1)).sum())
    return grid


def _is_rule(row: header.Row) -> bool:
    """Whether this is the line of dashes that Markdown and database shells put under a header."""
    return all(re.fullmatch(r":?-{3}[-+]*:?", cell) for cell in row if cell is not None)


def _repeated_headers(rows: Rows, body: Array, labels: list[str | None]) -> list[int]:
    """The positions in `body` of rows that equal the header, as in files that were concatenated."""
    same = np.arange(len(body))
    for column, label in enumerate(labels):
        same = same[to_mask(rows.cells.gather(rows.starts[body[same]] + column).eq_missing(label))]
        if not len(same):
            break
    return list(same)
