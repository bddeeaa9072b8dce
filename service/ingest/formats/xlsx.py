"""Reads a sheet of an xlsx workbook, and writes the workbook back with some cells changed.

fastexcel reads the cells. `xlsx_xml` does what it cannot: check a sheet's size first, and edit it.
"""

import io
import posixpath
import zipfile
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.formats.compression import ZIP_ERRORS, check_entries
from service.ingest.formats.rows import Rows, find_table
from service.ingest.formats.xlsx_xml import check_sheet_size, edit_sheet, shared_string_lengths
from service.ingest.grid import Edits, Grid
from service.ingest.messages import listing, no_rows, show
from service.ingest.options import ReadOptions
from service.limits import Limits

_CORRUPTION_ERRORS = (
    *ZIP_ERRORS,
    *(ElementTree.ParseError, fastexcel.FastExcelError, pl.exceptions.PolarsError, LookupError),
)


def read_xlsx(data: bytes, options: ReadOptions, limits: Limits) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_entries(archive.infolist(), limits)
            if "xl/workbook.xml" not in archive.namelist():
                detail = "this zip archive is not an xlsx workbook; send the file inside it, plain or gzipped"
                raise ServiceError("unsupported_format", detail, 415)
            # zipfile stops at each part's declared size and verifies its CRC, so false sizes are caught here.
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
            parts = _sheet_parts(archive)
            name, frame, first_column = _first_table(data, archive, parts, options, limits)
    except _CORRUPTION_ERRORS as error:
        reason = str(error).partition("\n")[0][:200]
        raise ServiceError("unreadable_file", f"the workbook is damaged or cut short: {reason}") from error

    def rewrite(edits: Edits) -> bytes:
        out = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
            for part in dict.fromkeys(old.namelist()):
                content = old.read(part)
                new.writestr(
                    part,
                    edit_sheet(content.decode(), edits, first_column) if part == parts[name] else content,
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
    """Each sheet's path in the zip archive, which fastexcel does not give, by name. Hidden ones last."""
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
    reader, lengths = fastexcel.read_excel(data), shared_string_lengths(archive)
    for name in names:
        check_sheet_size(archive.read(parts[name]).decode(), lengths, limits)
        sheet = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if sheet.height and (sheet.width > 1 or name == names[-1]):
            exact = pl.DataFrame(reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="float"))
            columns = [_restore_digits(text, exact[text.name]) for text in pl.DataFrame(sheet)]
            return name, pl.DataFrame(columns), sheet.selected_columns[0].absolute_index
    raise no_rows()


def _restore_digits(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """fastexcel rounds numbers to nine decimals as text, so those are taken from a read as floats."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text)
