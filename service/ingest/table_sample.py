"""Reads a large delimited file a part at a time, and keeps a sample of its rows that has any fault it has.

The whole file as a grid takes some forty times its size. Checking the sample instead takes very little.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.cells.numbers import ParsedNumbers, parse_numbers
from service.ingest.columns import LEADING_ZERO, table_grid
from service.ingest.formats.delimited import read_delimited
from service.ingest.formats.source import Source
from service.ingest.grid import Grid, to_mask
from service.ingest.options import ReadOptions
from solver.types import Array

PART_CHARS = 2**18
_SAMPLE_CHARS = 2**18
_MAX_QUOTED_LINES = 200


@dataclass(frozen=True)
class Sample:
    """The `grid` stands for a table of so many `rows`, if it is read with these `options`."""

    grid: Grid
    rows: int
    options: ReadOptions


def sample_table(source: Source, ids: pl.Series | None = None) -> Sample | None:
    """Raise what the format's reader would. None if the file has to be read whole.

    The sample has evenly spaced rows, the last row, and the first to hold each of these: in each column, a
    cell that is no number and one with a leading zero; anywhere, a number, and one of the `ids`.
    """
    if source.format != "csv" or source.fence or len(source.text) <= 2 * _SAMPLE_CHARS:
        return None
    kept, lines, rows, stride = [], [], 0, len(source.text) // _SAMPLE_CHARS
    head: Grid | None = None
    for part in _parts(source):
        if head is None:
            head, (words, given) = part, np.zeros((2, part.width), np.int64)
            seen = np.zeros((2, part.width), bool)
        if part.width != head.width or part.lines is None:
            return None
        repeated = int(part is not head)
        numbers, chosen = _numbers(part, source.options), np.zeros(part.height, bool)
        zeros = to_mask(part.cells.str.contains(LEADING_ZERO)).reshape(numbers.values.shape)
        for mask, earlier in zip((numbers.invalid, zeros), seen, strict=True):
            chosen[mask.argmax(axis=1)[mask.any(axis=1) & ~earlier]] = True
            earlier |= mask.any(axis=1)
        chosen[_first_row(~np.isnan(numbers.values))] = chosen[::stride] = chosen[-1] = True
        if ids is not None:
            chosen[_first_row(to_mask(part.cells.is_in(ids.implode())).reshape(zeros.shape))] = True
        chosen[:repeated], chosen[: 3 * (1 - repeated)] = False, True
        at = np.flatnonzero(chosen)
        # As Python's strings, since a selection of polars' would keep the whole part in memory.
        cells = part.cells.gather((np.arange(part.width)[:, None] * part.height + at).ravel()).to_numpy()
        kept.append(cells.reshape(part.width, -1))
        lines.append(part.lines[at])
        words, given = words + numbers.text_counts, given + (~numbers.missing).sum(axis=1)
        rows += part.height - repeated
    assert head is not None
    line = np.concatenate(lines)
    joined = pl.Series(np.hstack(kept).ravel().tolist(), dtype=pl.String)
    grid = replace(head, cells=joined, height=len(line), lines=line, where=lambda row: f"line {line[row]}")
    # A sample could tip a column that is only just text into being numbers with faults.
    close = [f"{at + 1}:category" for at in np.flatnonzero((2 * words > given) & (10 * words < 9 * given))]
    types = ",".join(filter(None, [*close, source.options.types])) or None
    return Sample(grid, rows, source.options.model_copy(update={"types": types}))


def _parts(source: Source) -> Iterator[Grid]:
    """Each part after the first starts with the table's first row again, which sets its width."""
    text, limits = source.text, source.limits
    start = _cut(text, 0)
    head = table_grid(replace(source, text=text[:start]))
    delimiter = head.read_as["delimiter"]
    fields = text.count(delimiter) + text.count("\n")
    limits.check("max_cells", fields, f"the count of {fields:,} fields", 413)
    yield head
    if head.lines is None or start == len(text):
        return
    top_lines = int(head.lines[1]) - 1 if head.height > 1 else text.count("\n", 0, start)
    top = "".join(line + "\n" for line in text[:start].split("\n", top_lines)[:top_lines])
    layout = {"delimiter": delimiter, "header": head.named, "skip_rows": head.read_as["skip_rows"]}
    options, lines_above = source.options.model_copy(update=layout), text.count("\n", 0, start)
    while start < len(text):
        end = _cut(text, start)
        gap = top_lines, lines_above - top_lines
        part = read_delimited(top + text[start:end], source.encoding, options, limits, gap)
        part.read_as |= source.describe()
        yield part
        start, lines_above = end, lines_above + text.count("\n", start, end)


def _cut(text: str, start: int) -> int:
    """The end of the part that begins at `start`: that of a line, outside quotes."""
    first = end = text.find("\n", start + PART_CHARS) + 1 or len(text)
    quotes = text.count('"', start, end)
    for _ in range(_MAX_QUOTED_LINES):
        if quotes % 2 == 0:
            return end
        after = text.find("\n", end) + 1 or len(text)
        quotes, end = quotes + text.count('"', end, after), after
    return first  # The odd quote is an inch mark or the like.


def _numbers(part: Grid, options: ReadOptions) -> ParsedNumbers:
    try:
        return parse_numbers(part, range(part.width), options)
    except ServiceError:  # Another part may settle the decimal mark.
        return parse_numbers(part, range(part.width), options.model_copy(update={"decimal": "."}))


def _first_row(mask: Array) -> Array:
    """Of a mask of columns x rows, if it marks any."""
    return np.flatnonzero(mask.any(axis=0))[:1]
