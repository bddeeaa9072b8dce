"""Mends what a power cut can do to Valkey's append-only file.

A file system may record a file's new length before its data, which leaves zeros at the end. Valkey drops a
last command that is merely cut short, but refuses to start on zeros. A write is acknowledged only after
`fsync`, so those bytes held no acknowledged write.
"""

import logging
import os
import re
import shutil
import time
from pathlib import Path

logger = logging.getLogger(__name__)

_BLOCK_BYTES = 2**16


def cut_zero_tail(directory: Path) -> None:
    """In a data directory that no server is using. The file as it was found is kept beside its folder."""
    path = _last_file(directory / "appendonlydir")
    if path is None or (readable := _length_without_zeros(path)) == (size := path.stat().st_size):
        return
    copy = directory / f"{path.name}.{time.time_ns()}.damaged"
    try:
        shutil.copy(path, copy)
        _sync(copy)
        _sync(directory)
    except OSError:
        copy.unlink(missing_ok=True)
        raise
    os.truncate(path, readable)
    _sync(path)
    logger.warning(
        "the append-only file ended in zeros, as after a power cut; they are cut off, and a copy is kept",
        extra={"file": str(path), "bytes": size - readable, "copy": str(copy)},
    )


def _last_file(folder: Path) -> Path | None:
    """The one that was being appended to: the manifest's last of type `i`, for incremental."""
    manifest = folder / "appendonly.aof.manifest"
    listed = manifest.read_text(errors="replace") if manifest.is_file() else ""
    names = re.findall(r"^file (\S+) seq \d+ type i\b", listed, re.MULTILINE)
    return folder / names[-1] if names and (folder / names[-1]).is_file() else None


def _length_without_zeros(path: Path) -> int:
    """A whole command ends in a line break, so a sound file loses nothing."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(end - _BLOCK_BYTES, 0))
            if kept := len(file.read(end - start).rstrip(b"\0")):
                return start + kept
            end = start
    return 0


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
