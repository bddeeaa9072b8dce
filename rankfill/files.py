"""Reads and writes the files named on the command line, where `-` is standard input or output."""

import gzip
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from rankfill.errors import ServiceError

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
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f".rankfill-{os.urandom(6).hex()}.part")
    try:
        opened = draft.open("xb")
    except OSError as error:
        raise ServiceError("file_error", f"cannot write {path}: {error.strerror}") from error
    try:
        with opened:
            if target.exists():
                shutil.copymode(target, draft)
            if path.suffix.lower() == ".gz":
                with gzip.GzipFile(path.name, "wb", 6, opened) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield opened
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def csv_of(header: list[str], rows: list[list[Any]]) -> bytes:
    """CSV in which text stays text in a spreadsheet."""
    import polars as pl

    from service.ingest import frame_csv

    return frame_csv(pl.DataFrame(rows, header, orient="row", infer_schema_length=None))
