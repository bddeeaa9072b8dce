"""Measures and edits the XML of a sheet."""

import re
import zipfile

import polars as pl

from service.ingest.grid import Edits
from service.limits import Limits

_ROW = re.compile(r"<((?:\w+:)?)row\b([^<>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(r"<((?:\w+:)?)c\b([^<>]*?)(?:/>|>.*?</\1c>)", re.DOTALL)
_PLACE = re.compile(r"""\br=["']([A-Za-z]*)(\d+)""")
_STYLE = re.compile(r"""\ss=["']\d+["']""")


def _matches(xml: str, pattern: str) -> pl.Series:
    found: pl.Series = pl.Series([xml]).str.extract_all(pattern)[0]
    return found


def shared_string_lengths(archive: zipfile.ZipFile) -> pl.Series:
    part = "xl/sharedStrings.xml"
    xml = archive.read(part).decode() if part in archive.namelist() else ""
    entries = _matches(xml, r"(?s)<(?:\w+:)?si\b(?:\s*/>|.*?</(?:\w+:)?si>)")
    return entries.str.len_bytes().cast(pl.Int64)


def check_sheet_size(xml: str, shared_lengths: pl.Series, limits: Limits) -> None:
    """The sheet reader fills the whole rectangle up to the farthest value, and copies each shared text."""
    used = _matches(xml, r"""<(?:\w+:)?c\s[^<>]*[^/<>]>""").str.extract_groups(_PLACE.pattern).struct.unnest()
    letters, rows = used.drop_nulls().get_columns()
    if len(rows):
        width = max(_column_number(name[:7]) for name in letters.unique())
        height = max(int(row[:12]) for row in rows.unique())
        limits.check("max_cells", height * width, f"a sheet of {height:,} rows by {width:,} columns", 413)
    shared = _matches(xml, r"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>[0-9]+""").str.extract("([0-9]+)$")
    size = int(shared_lengths.gather(shared.cast(pl.Int64)).sum())
    limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _column_letters(number: int) -> str:
    return _column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""


def edit_sheet(xml: str, edits: Edits, left: int) -> str:
    wanted: dict[int, dict[int, str | None]] = {}
    for row, column, text in zip(edits.rows.tolist(), edits.columns.tolist(), edits.text, strict=True):
        wanted.setdefault(row + 1, {})[left + column + 1] = text
    number = 0

    def edit(row: re.Match[str]) -> str:
        nonlocal number
        place = _PLACE.search(row[2])
        number = int(place[2]) if place else number + 1
        if number not in wanted:
            return row[0]
        cells = _edit_cells(row[3] or "", row[1], number, wanted[number])
        attributes = re.sub(r'\sspans="[^"]*"', "", row[2])
        return f"<{row[1]}row{attributes}>{cells}</{row[1]}row>"

    return _ROW.sub(edit, xml)


def _edit_cells(xml: str, prefix: str, row: int, wanted: dict[int, str | None]) -> str:
    cells, column = {}, 0
    for cell in _CELL.finditer(xml):
        place = _PLACE.search(cell[2])
        column = _column_number(place[1]) if place else column + 1
        cells[column] = cell[0]
    for column, text in wanted.items():
        old = cells.get(column, "")
        style = _STYLE.search(old.partition(">")[0])
        # Other parts of a workbook list its formulas, so a formula stays and only its last result changes.
        formula = re.search(rf"<{prefix}f\b(?:[^<>]*/>|.*?</{prefix}f>)", old, re.DOTALL)
        content = (formula[0] if formula else "") + ("" if text is None else f"<{prefix}v>{text}</{prefix}v>")
        place_and_style = f'r="{_column_letters(column)}{row}"{style[0] if style else ""}'
        cells[column] = f"<{prefix}c {place_and_style}>{content}</{prefix}c>"
    return "".join(cells[column] for column in sorted(cells))
