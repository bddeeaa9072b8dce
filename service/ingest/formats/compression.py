"""Unpacks gzip, and a zip archive of one file, within the limit on size."""

import gzip
import io
import zipfile
import zlib

from rankfill.errors import ServiceError
from service.ingest.messages import listing
from service.limits import Limits

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)
"""What `zipfile` raises on a damaged archive."""


def decompress(data: bytes, limits: Limits) -> bytes:
    """Return the content of a gzip file, or the same object if it is not gzip."""
    limits.check("max_body_bytes", len(data), f"the size of {len(data):,} bytes", 413)
    if not data.startswith(b"\x1f\x8b"):
        return data
    # A gzip file ends with its uncompressed size. If that is over the limit, the content is counted but not
    # kept, so a bomb takes no memory. It cannot be refused outright: in a truncated file the size is wrong.
    keep = int.from_bytes(data[-4:], "little") <= limits.max_body_bytes
    content, size = io.BytesIO(), 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(2**20):
                size += len(chunk)
                limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)
                if keep:
                    content.write(chunk)
    except (OSError, EOFError, zlib.error) as error:
        raise ServiceError("unreadable_file", f"the gzip data is damaged or cut short: {error}") from error
    return content.getvalue() if keep else gzip.decompress(data)


def unzip(data: bytes, limits: Limits) -> tuple[bytes, str] | None:
    """The content and the name of the one file in a zip archive. None for a workbook, or anything else."""
    if not data.startswith(b"PK\x03\x04"):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return None
            # Archivers add folders and hidden files, such as __MACOSX/._ratings.csv.
            files = [
                entry
                for entry in archive.infolist()
                if entry.filename.rpartition("/")[2][:1] not in ("", ".")
            ]
            if len(files) != 1:
                detail = (
                    f"this zip archive holds {len(files):,} files and is not an xlsx workbook: "
                    f"{listing([entry.filename for entry in files], 6)}; "
                    "send one file, as it is or alone in an archive"
                )
                raise ServiceError("unsupported_format", detail, 415)
            check_entries(files, limits)
            with archive.open(files[0]) as stream:
                return stream.read(files[0].file_size), files[0].filename
    except ZIP_ERRORS as error:
        detail = f"the zip archive or workbook is damaged or cut short: {str(error)[:200]}"
        raise ServiceError("unreadable_file", detail) from error


def check_entries(entries: list[zipfile.ZipInfo], limits: Limits) -> None:
    """Refuse what cannot be unpacked safely: `zipfile` bounds its output for deflate alone."""
    size = sum(entry.file_size for entry in entries)
    limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)
    for entry in entries:
        if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            detail = "this zip archive has a password, or a compression other than deflate; unpack it first"
            raise ServiceError("unsupported_format", detail, 415)
