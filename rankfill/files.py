"""Writes a file whole or not at all."""

import gzip
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from rankfill.errors import ServiceError


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """A failure leaves any earlier file intact. `.gz` compresses."""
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
