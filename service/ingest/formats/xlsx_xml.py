"""Measures and edits the XML of an xlsx sheet, with regular expressions, where the libraries cannot.

- Measuring. fastexcel gives a sheet's size only after loading it, even with `n_rows=1`. Loading allocates
  the whole rectangle that the values span, and a copy of a shared string for each cell that uses it, so a
  file of 5 kB can take 300 MB.
- Editing. fastexcel only reads, and XlsxWriter only writes new workbooks. ElementTree drops namespace
  declarations that only `mc:Ignorable` refers to, and minidom takes many times the time and memory.
"""

import re
import zipfile
from collections.abc import Iterator
from typing import TypeAlias
from xml.sax.saxutils import escape

import polars as pl

from service.ingest.grid import Edits
from service.limits import Limits

_ROW = re.compile(r"<((?:\w+:)?)row\b([^<>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(r"<((?:\w+:)?)c\b([^<>]*?)(?:/>|>.*?</\1c>)", re.DOTALL)
_REFERENCE = re.compile(r"""\br=["']([A-Za-z]*)(\d+)""")
_STYLE = re.compile(r"""\ss=["']\d+["']""")
_TYPE = re.compile(r"""\st=["']\w+["']""")
_VALUE = re.compile(r"<((?:\w+:)?(?:v|is))\b.*</\1>", re.DOTALL)

_Content: TypeAlias = tuple[str, str]
"""A cell's type attribute, and the element that holds its value."""


def _matches(xml: str, pattern: str) -> pl.Series:
    found: pl.Series = pl.Series([xml]).str.extract_all(pattern)[0]
    return found


def shared_string_lengths(archive: zipfile.ZipFile) -> pl.Series:
    """The size in bytes of each entry in the workbook's table of shared strings."""
    part = "xl/sharedStrings.xml"
    xml = archive.read(part).decode() if part in archive.namelist() else ""
    entries = _matches(xml, r"(?s)<(?:\w+:)?si\b(?:\s*/>|.*?</(?:\w+:)?si>)")
    return entries.str.len_bytes().cast(pl.Int64)


def check_sheet_size(xml: str, shared_lengths: pl.Series, limits: Limits) -> None:
    """Refuse a sheet whose rectangle of cells, or whose shared strings once copied, pass the limits."""
    used = (
        _matches(xml, r"""<(?:\w+:)?c\s[^<>]*[^/<>]>""")
        .str.extract_groups(_REFERENCE.pattern)
        .struct.unnest()
    )
    letters, rows = used.drop_nulls().get_columns()
    if len(rows):
        width = max(_column_number(name[:7]) for name in letters.unique())
        height = max(int(row[:12]) for row in rows.unique())
        limits.check("max_cells", height * width, f"a sheet of {height:,} rows by {width:,} columns", 413)
    shared = _matches(xml, r"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>[0-9]+""").str.extract("([0-9]+)$")
    size = int(shared_lengths.gather(shared.cast(pl.Int64)).sum())
    limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)


def _column_number(letters: str) -> int:
    """A is 1, Z is 26 and AA is 27."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def _column_letters(number: int) -> str:
    return _column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""


def edit_sheet(xml: str, edits: Edits, first_column: int) -> str:
    """Write into cells, keeping their styles. `edits` counts columns from `first_column`."""
    source_rows = set((edits.sources + 1).tolist())
    sources = {number: _cells(row[3] or "") for number, row in _rows(xml) if number in source_rows}
    wanted: dict[int, dict[int, _Content]] = {}
    for row, column, text, literal, source in zip(
        edits.rows + 1,
        edits.columns + first_column + 1,
        edits.text,
        edits.literal,
        edits.sources + 1,
        strict=True,
    ):
        content = _content_of(sources[source][column]) if source else _new_content(text, literal)
        wanted.setdefault(int(row), {})[int(column)] = content
    pieces, done = [], 0
    for number, row in _rows(xml):
        if number in wanted:
            cells = _edit_cells(row[3] or "", row[1], number, wanted[number])
            attributes = re.sub(r'\sspans="[^"]*"', "", row[2])
            pieces += [xml[done : row.start()], f"<{row[1]}row{attributes}>{cells}</{row[1]}row>"]
            done = row.end()
    return "".join([*pieces, xml[done:]])


def _rows(xml: str) -> Iterator[tuple[int, re.Match[str]]]:
    number = 0
    for row in _ROW.finditer(xml):
        reference = _REFERENCE.search(row[2])
        number = int(reference[2]) if reference else number + 1
        yield number, row


def _cells(xml: str) -> dict[int, str]:
    """The cells of a row, by column number."""
    cells, column = {}, 0
    for cell in _CELL.finditer(xml):
        reference = _REFERENCE.search(cell[2])
        column = _column_number(reference[1]) if reference else column + 1
        cells[column] = cell[0]
    return cells


def _new_content(text: str | None, literal: bool) -> _Content:
    return (' t="str"' if literal else ""), "" if text is None else f"<v>{escape(text)}</v>"


def _content_of(cell: str) -> _Content:
    """Without its formula, if it has one."""
    kind, value = _TYPE.search(cell.partition(">")[0]), _VALUE.search(cell)
    return kind[0] if kind else "", value[0] if value else ""


def _edit_cells(xml: str, prefix: str, row: int, wanted: dict[int, _Content]) -> str:
    cells = _cells(xml)
    for column, (kind, value) in wanted.items():
        old = cells.get(column, "")
        style = _STYLE.search(old.partition(">")[0])
        # Other parts of a workbook list its formulas, so a formula stays and only its last result changes.
        formula = re.search(rf"<{prefix}f\b(?:[^<>]*/>|.*?</{prefix}f>)", old, re.DOTALL)
        content = (formula[0] if formula else "") + re.sub("(</?)v>", rf"\1{prefix}v>", value)
        attributes = f'r="{_column_letters(column)}{row}"{style[0] if style else ""}{kind}'
        cells[column] = f"<{prefix}c {attributes}>{content}</{prefix}c>"
    return "".join(cells[column] for column in sorted(cells))
