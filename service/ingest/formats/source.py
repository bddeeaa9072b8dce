"""Recognises an upload's format from its content, and hands it to that format's reader."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from rankfill.errors import ServiceError
from service.ingest.formats.compression import decompress, unzip
from service.ingest.formats.delimited import read_delimited
from service.ingest.formats.encoding import Encoding, decode
from service.ingest.formats.json_table import JsonDocuments, read_json_table
from service.ingest.formats.parquet import read_parquet
from service.ingest.formats.wrapping import Fenced, find_fence, without_comments
from service.ingest.formats.xlsx import read_xlsx
from service.ingest.grid import Edits, Grid
from service.ingest.messages import no_rows
from service.ingest.options import Format, ReadOptions
from service.limits import Limits

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[\]{"]|(-?\d[\d.eE+-]*|null|true|false|NaN)\s*,))')
_JSON_BELOW = re.compile(r'\s*+(?:[^\n{]++\n\s*+){1,3}\{ *"[^"\n]*" *:.*\}[ \r]*$', re.MULTILINE)
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an xls or password-protected workbook",
    rb"%PDF-": "a PDF",
    rb"\x28\xb5\x2f\xfd|\xfd7zXZ|BZh\d1AY|7z\xbc\xaf|Rar!\x1a|\x1f\x8b": "compressed, and not once with gzip",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"(?s:.{257})ustar[\x00 ]": "a tar archive",
    rb"\x93NUMPY|ARROW1\x00|SQLite format|\x89HDF": "in a binary format",
    rb"(?i)\s*<(!doctype|html|\?xml)": "HTML or XML",
}
_UNSUPPORTED_STARTS = [(re.compile(pattern), what) for pattern, what in _UNSUPPORTED.items()]
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]|\x00(?![\x00\s,;|\"])")


@dataclass(frozen=True)
class Source:
    """An upload, decompressed and decoded. `text` and `encoding` mean nothing for binary formats."""

    data: bytes
    format: Format
    text: str
    encoding: Encoding
    compression: Literal["gzip", "zip"] | None
    options: ReadOptions
    limits: Limits
    fence: Fenced | None = None
    """If set, `text` is what the fence holds, below a blank line for each line above that."""

    @cached_property
    def documents(self) -> JsonDocuments:
        return JsonDocuments.parse(
            without_comments(self.text), self.encoding, self.format == "jsonl", self.limits
        )

    @property
    def is_json(self) -> bool:
        return self.format in ("json", "jsonl")

    def describe(self) -> dict[str, Any]:
        """The format, compression and encoding, for the reply's `read_as`."""
        found: dict[str, Any] = {"format": self.format, "compression": self.compression}
        if self.is_json:
            found["format"] = "jsonl" if self.documents.is_jsonl else "json"
        return found if self.format in ("parquet", "xlsx") else found | {"encoding": self.encoding.name}

    def grid(self) -> Grid:
        """Read the table with its format's reader."""
        if self.format == "parquet":
            grid = read_parquet(self.data, self.limits)
        elif self.format == "xlsx":
            grid = read_xlsx(self.data, self.options, self.limits)
        elif self.is_json:
            grid = read_json_table(self.documents, self.options, self.limits)
        else:
            grid = read_delimited(self.text, self.encoding, self.options, self.limits)
        grid.read_as |= self.describe() | grid.read_as
        grid.rename(self.options)
        if self.encoding.guessed:
            grid.warnings.append(
                f"the text is not UTF-8 and was read as {self.encoding.name}; "
                "if letters look wrong, set the option encoding"
            )
        if self.fence is not None:
            self._keep_fence(grid, self.fence)
        return grid

    def _keep_fence(self, grid: Grid, fence: Fenced) -> None:
        """Warn of what the fence leaves out, and make the grid write that back."""
        if len((fence.above + fence.below).split()) > 2:
            grid.warnings.append("what is outside the first Markdown fence was passed over")
        inner = grid.rewrite

        def rewrite(edits: Edits) -> bytes:
            inside = inner(edits).removeprefix(self.encoding.bom).decode(self.encoding.name)
            return self.encoding.encode(fence.above + inside.lstrip("\n") + fence.below)

        grid.rewrite = rewrite


def open_source(
    data: bytes, options: ReadOptions, limits: Limits, content_type: str | None, filename: str | None
) -> Source:
    """Decompress and decode an upload, and detect its format.

    The content decides, because curl and browsers often send a misleading content type.
    """
    content = decompress(data, limits)
    compression: Literal["gzip", "zip"] | None = None if content is data else "gzip"
    if options.format != "xlsx" and (member := unzip(content, limits)) is not None:
        content, filename, compression = decompress(member[0], limits), member[1], "zip"
    binary: Format | None = "xlsx" if content.startswith(b"PK\x03\x04") else None
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or content[4:5] == b"\x15"):
        binary = "parquet"
    stated = options.format or binary
    if stated in ("parquet", "xlsx"):
        return Source(content, stated, "", Encoding("utf-8"), compression, options, limits)

    for pattern, what in _UNSUPPORTED_STARTS:
        if pattern.match(content, 0, 300):
            raise _unsupported(what)
    charset = re.search(r'(?i)charset="?([\w-]+)', content_type or "")
    # Many clients claim UTF-8 or Latin-1 for anything, so only another charset is believed.
    claimed = charset[1] if charset and not re.match("(?i)utf-?8|iso-8859-1$|us-ascii", charset[1]) else None
    text, encoding = decode(content, options.encoding or claimed)
    if fence := find_fence(text):
        text = "\n" * fence.above.count("\n") + fence.inside
    head = text[:4000]
    first_line = head.lstrip().partition("\n")[0]
    if (
        len(_CONTROL.findall(first_line)) > len(first_line) // 20 or head.startswith("\0")
    ) and options.delimiter is None:
        raise _unsupported("not text")
    if not text or text.isspace():
        raise no_rows()
    found = stated or _text_format(head, content_type or "", filename or "")
    return Source(content, found, text, encoding, compression, options, limits, fence)


def _text_format(head: str, content_type: str, filename: str) -> Format:
    hint = f"{content_type.partition(';')[0].strip()} {filename}".lower()
    if re.search(r"(ndjson|jsonl|json-?lines)( |$|\.gz$)", hint):
        return "jsonl"
    # A line of text above JSON is refused as JSON, and not split at its commas.
    head = without_comments(head)
    return (
        "json"
        if _JSON_START.match(head) or _JSON_BELOW.match(head) or re.search(r"[/+.]json( |$|\.gz$)", hint)
        else "csv"
    )


def _unsupported(what: str) -> ServiceError:
    detail = f"the file is {what}; send delimited text, JSON, Parquet or xlsx, plain, gzipped or zipped"
    return ServiceError("unsupported_format", detail, 415)
