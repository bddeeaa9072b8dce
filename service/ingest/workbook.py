"""Reads a sheet of an xlsx workbook, and changes cells in place so that styles and other sheets survive."""

import io
import posixpath
import re
import zipfile
import zlib
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from service.errors import ServiceError
from service.ingest.grid import Edits, Grid, listing, no_rows, show
from service.ingest.options import ReadOptions
from service.ingest.rows import Rows, find_table
from service.limits import Limits

_ROW = re.compile(r"<((?:\w+:)?)row\b([^<>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(r"<((?:\w+:)?)c\b([^<>]*?)(?:/>|>.*?</\1c>)", re.DOTALL)
_PLACE = re.compile(r"""\br=["']([A-Za-z]*)(\d+)""")
_STYLE = re.compile(r"""\ss=["']\d+["']""")
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, ElementTree.ParseError, fastexcel.FastExcelError),
    *(pl.exceptions.PolarsError, EOFError, LookupError, RuntimeError, ValueError),
)


def read_workbook(data: bytes, options: ReadOptions, limits: Limits) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)
            if "xl/workbook.xml" not in archive.namelist():
                detail = "this zip archive is not an xlsx workbook; send the file inside it, plain or gzipped"
                raise ServiceError("unsupported_format", detail, 415)
            # Python stops at each part's declared size and checks its sum; the sheet reader would not.
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
            parts = _sheet_parts(archive)
            name, frame, left = _first_table(data, archive, parts, options, limits)
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0][:200]
        raise ServiceError("unreadable_file", f"the workbook is damaged or cut short: {reason}") from error

    def rewrite(edits: Edits) -> bytes:
        out = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
            for part in dict.fromkeys(old.namelist()):
                content = old.read(part)
                new.writestr(
                    part, _edit_sheet(content.decode(), edits, left) if part == parts[name] else content
                )
        return out.getvalue()

    height, width = frame.shape
    by_row = (np.arange(height)[:, None] + height * np.arange(width)).ravel()
    cells = pl.concat(frame.get_columns()).gather(by_row).str.strip_chars().replace("", None)
    index = np.arange(height, dtype=np.int32)
    grid = find_table(
        Rows(cells, index * width, np.full(height, width), index + 1, rewrite), options, limits, "row"
    )
    grid.read_as |= {"sheet": name, "sheets": list(parts)}
    if len(parts) > 1 and options.sheet is None:
        grid.warnings.append(f"only the sheet {show(name)} was read; the option sheet chooses another")
    return grid


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's place in the archive by its name, hidden sheets last."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
    parts = {}
    for sheet in sorted(sheets, key=lambda sheet: sheet.get("state", "visible") != "visible"):
        link = [value for key, value in sheet.attrib.items() if key.endswith("}id")].pop()
        parts[sheet.attrib["name"]] = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
    return parts


def _first_table(
    data: bytes, archive: zipfile.ZipFile, parts: dict[str, str], options: ReadOptions, limits: Limits
) -> tuple[str, pl.DataFrame, int]:
    """The chosen sheet, or the first with a table: its name, its cells as text, and its first column."""
    names = list(parts)
    if options.sheet is not None:
        choices = {str(position): name for position, name in enumerate(names, 1)} | {n: n for n in names}
        if options.sheet not in choices:
            raise ServiceError("invalid_option", f"sheet={show(options.sheet)} is not among {listing(names)}")
        names = [choices[options.sheet]]
    reader, lengths = fastexcel.read_excel(data), _shared_lengths(archive)
    for name in names:
        _check_extent(archive.read(parts[name]).decode(), lengths, limits)
        sheet = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if sheet.height and (sheet.width > 1 or name == names[-1]):
            exact = pl.DataFrame(reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="float"))
            columns = [_precise(text, exact[text.name]) for text in pl.DataFrame(sheet)]
            return name, pl.DataFrame(columns), sheet.selected_columns[0].absolute_index
    raise no_rows()


def _precise(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """The sheet reader rounds numbers to nine decimals when it gives them as text."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text)


def _matches(xml: str, pattern: str) -> pl.Series:
    found: pl.Series = pl.Series([xml]).str.extract_all(pattern)[0]
    return found


def _shared_lengths(archive: zipfile.ZipFile) -> pl.Series:
    part = "xl/sharedStrings.xml"
    xml = archive.read(part).decode() if part in archive.namelist() else ""
    entries = _matches(xml, r"(?s)<(?:\w+:)?si\b(?:\s*/>|.*?</(?:\w+:)?si>)")
    return entries.str.len_bytes().cast(pl.Int64)


def _check_extent(xml: str, shared_lengths: pl.Series, limits: Limits) -> None:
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


def _edit_sheet(xml: str, edits: Edits, left: int) -> str:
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
