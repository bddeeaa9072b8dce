"""Reads and writes the files named on the command line, where `-` is standard input or output."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from rankfill import files

STANDARD = Path("-")


def read_file(path: Path) -> bytes:
    return sys.stdin.buffer.read() if path == STANDARD else path.read_bytes()


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """Write atomically, so that a failure leaves any earlier file intact. `.gz` compresses."""
    if path == STANDARD:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with files.writing(path) as file:
        yield file


def csv_of(header: list[str], rows: list[list[Any]]) -> bytes:
    """CSV in which text stays text in a spreadsheet."""
    import polars as pl

    from service.ingest import frame_csv

    return frame_csv(pl.DataFrame(rows, header, orient="row", infer_schema_length=None))
