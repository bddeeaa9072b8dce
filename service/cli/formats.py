"""Writes a table in the format that a file's name says."""

import io
import itertools
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal

from rankfill.errors import ServiceError

if TYPE_CHECKING:
    import polars as pl

Format = Literal["csv", "tsv", "json", "jsonl", "parquet", "xlsx", "npz"]

_FORMATS: dict[str, Format] = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".json": "json",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".xlsx": "xlsx",
}
_NOT_WRITTEN = (
    ".xls .xlsm .xlsb .ods .numbers .zip .tar .tgz .bz2 .xz .zst .lz4 .7z .rar .arrow .feather .ipc .avro "
    ".orc .h5 .hdf5 .npy .npz .mat .mtx .pkl .pickle .rds .rdata .sav .dta .db .sqlite .sql .duckdb "
    ".xml .html .htm .yaml .yml .toml .md .pdf .doc .docx"
)
"""Endings that promise some other format. Any ending that promises none, such as .txt, gets the default."""
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 2**20, 2**14, 2**15 - 1


def format_of(path: Path, *, factors: bool = False) -> Format:
    """The format to write, inside any `.gz`. A name that promises one which we cannot give is refused."""
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if factors and ending == ".npz":
        return "npz"
    if ending in _NOT_WRITTEN.split() or (factors and ending in _FORMATS):
        can = ".npz" if factors else ".csv, .tsv, .json, .jsonl, .parquet or .xlsx"
        raise ServiceError("unsupported_format", f"cannot write {path} as {ending}: end its name in {can}")
    return "npz" if factors else _FORMATS.get(ending, "csv")


def write_frame(frame: "pl.DataFrame", form: Format, file: IO[bytes]) -> None:
    """For a frame of text and numbers. In a spreadsheet, its text stays text."""
    from service.ingest import frame_csv

    if form == "xlsx":
        _write_workbook(frame, file)
    elif form == "parquet":
        frame.write_parquet(packed := io.BytesIO())
        file.write(packed.getbuffer())
    elif form in ("json", "jsonl"):
        file.write((frame.write_json() if form == "json" else frame.write_ndjson()).encode())
    else:
        file.write(frame_csv(frame, separator="\t" if form == "tsv" else ","))


def _write_workbook(frame: "pl.DataFrame", file: IO[bytes]) -> None:
    import xlsxwriter

    if frame.height >= _SHEET_ROWS or frame.width > _SHEET_COLUMNS:
        size = f"{frame.height:,} rows and {frame.width:,} columns"
        raise _too_large(f"a sheet holds {_SHEET_ROWS - 1:,} rows and {_SHEET_COLUMNS:,} columns, not {size}")
    with xlsxwriter.Workbook(packed := io.BytesIO(), {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, frame.width - 1, 16)
        for row, cells in enumerate(itertools.chain([frame.columns], frame.iter_rows())):
            for column, cell in enumerate(cells):
                if not isinstance(cell, str):
                    sheet.write(row, column, cell)
                elif len(cell) > _CELL_CHARACTERS:
                    raise _too_large(
                        f"a cell holds {_CELL_CHARACTERS:,} characters, and row {row + 1} has more"
                    )
                elif cell.startswith(
                    "<r>"
                ):  # XlsxWriter would take it for its own markup, and not escape it.
                    sheet.write_rich_string(row, column, "<", "r", cell[2:])
                else:
                    sheet.write_string(row, column, cell)
    file.write(packed.getbuffer())


def _too_large(why: str) -> ServiceError:
    return ServiceError("too_large", f"{why}: write .csv or .parquet")
