"""Reads delimited text in a way that can be written back byte for byte.

A CSV library forgets how a field was quoted and padded, which line it was on, and whether a row was
short. So the text is cut by one regular expression, run by polars, into pieces that add up to the file:
each is a field as written, with the separator or line end that follows it.
"""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from service.errors import ServiceError
from service.ingest.formats.dialect import find_delimiter, stated_delimiter
from service.ingest.formats.encoding import Encoding
from service.ingest.formats.formulas import unescape_formulas
from service.ingest.formats.rows import Rows, find_table
from service.ingest.grid import Edits, Grid, flags
from service.ingest.options import ReadOptions
from service.limits import Limits
from solver.types import Array

PADDING = " \t\xa0\x00"
_DOUBLED = r'"(?:[^"]|"")*"'
_BACKSLASHED = r'"(?:[^"\\]|\\(?s:.))*"'
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w"\r\n])"?[\r\n]')


@dataclass(frozen=True)
class _Pieces:
    written: pl.Series
    fields: pl.Series
    """Each piece without its padding and what follows it, but with its quotes."""
    ends_row: Array
    quoted: Array
    misquoted: Array


def read_delimited(text: str, encoding: Encoding, options: ReadOptions, limits: Limits) -> Grid:
    declared = _SEPARATOR_LINE.match(text)
    if declared and options.skip_rows is None:
        options = options.model_copy(update={"skip_rows": 1})
    delimiter = _delimiter(text, declared[1] if declared else None, options)
    fields = text.count(delimiter) + max(text.count("\n"), text.count("\r"))
    limits.check("max_cells", fields, f"the count of {fields:,} fields", 413)

    ended = text.endswith(("\n", "\r"))
    whole = pl.Series([text if ended else text + "\n"])
    pieces, backslashed = _cut(whole, delimiter, _DOUBLED), False
    if '\\"' in text and pieces.misquoted.any():
        other = _cut(whole, delimiter, _BACKSLASHED)
        if other.misquoted.sum() < pieces.misquoted.sum():
            pieces, backslashed = other, True

    ends = np.flatnonzero(pieces.ends_row).astype(np.int32) + 1
    starts = np.r_[np.int32(0), ends[:-1]]
    lines = _lines(pieces, starts)
    if delimiter != "::":  # Files with this separator do not quote, so a quote is just a character.
        _refuse_open_quote(pieces, starts, lines, options.skip_rows or 0)
    written = pieces.written

    def rewrite(edits: Edits) -> bytes:
        at = starts[edits.rows] + edits.columns
        changed = _respell(written.gather(at), edits.text, delimiter, grid.read_as.get("decimal", "."))
        result: str = written.clone().scatter(at, changed).str.join("").item()
        return encoding.encode(result if ended else result[:-1])

    cells = _cells(pieces, _leftovers(pieces, ends, ends - starts), backslashed)
    grid = find_table(
        Rows(unescape_formulas(cells) if "'" in text else cells, starts, ends - starts, lines, rewrite),
        options,
        limits,
    )
    grid.read_as["delimiter"] = delimiter
    return grid


def _delimiter(text: str, declared: str | None, options: ReadOptions) -> str:
    if options.delimiter is not None:
        return stated_delimiter(options.delimiter)
    if options.skip_rows:
        text = re.split(r"\r\n|\r|\n", text[: 2**20], maxsplit=options.skip_rows)[-1]
    return declared or find_delimiter(text)


def _separator(delimiter: str) -> str:
    return r"[ \t]*(?:\r\n|\n|\r)|[ \t]+" if delimiter == " " else rf"{pl.escape_regex(delimiter)}|\r\n|\n|\r"


def _cut(whole: pl.Series, delimiter: str, quoting: str) -> _Pieces:
    spaced, marked = rf"[ \t]*(?:{quoting}|[^ \t\r\n]*)", rf"(?: *{quoting} *|[^\r\n]*?)"
    field = spaced if delimiter == " " else marked
    written: pl.Series = whole.str.extract_all(f"{field}(?:{_separator(delimiter)})")[0]
    piece = pl.first()
    frame = written.to_frame().select(
        ends_row=piece.str.ends_with("\n") | piece.str.ends_with("\r"),
        fields=piece.str.strip_suffix(delimiter).str.strip_chars(PADDING + "\r\n"),
    )
    fields = frame["fields"]
    opened = np.flatnonzero(flags(fields.str.starts_with('"')))
    quoted, misquoted = np.zeros(len(fields), bool), np.zeros(len(fields), bool)
    quoted[opened] = flags(fields.gather(opened).str.contains(f"^{quoting}$"))
    misquoted[opened] = ~quoted[opened]
    return _Pieces(written, fields, flags(frame["ends_row"]), quoted, misquoted)


def _lines(pieces: _Pieces, starts: Array) -> Array:
    lines = np.arange(1, len(starts) + 1)
    at = np.flatnonzero(pieces.quoted)
    if len(at):
        breaks = pieces.fields.gather(at).str.count_matches("\n", literal=True).to_numpy()
        lines += np.r_[0, np.cumsum(breaks, dtype=np.int64)][np.searchsorted(at, starts)]
    return lines


def _refuse_open_quote(pieces: _Pieces, starts: Array, lines: Array, skipped: int) -> None:
    at = np.flatnonzero(pieces.misquoted)
    uneven = at[pieces.fields.gather(at).str.count_matches('"', literal=True).to_numpy() % 2 == 1]
    found = lines[np.searchsorted(starts, uneven, side="right") - 1]
    if (found > skipped).any():
        raise ServiceError(
            "unclosed_quote",
            f"line {found[found > skipped][0]}: a field opens a quote and does not end by closing it; "
            'inside quotes, write a quote as ""',
        )


def _leftovers(pieces: _Pieces, ends: Array, counts: Array) -> Array:
    """A file that went through spreadsheets with different separators has a last column of the other's."""
    last: Array = ends[counts == counts.max()] - 1
    empty = flags(pieces.fields.gather(last).str.strip_chars(",;") == "")
    return last if empty.all() else last[:0]


def _cells(pieces: _Pieces, leftovers: Array, backslashed: bool) -> pl.Series:
    field = cell = pl.first()
    if pieces.quoted.any():
        inner = field.str.strip_prefix('"').str.strip_suffix('"')
        escapes = {'\\"': '"', "\\\\": "\\"} if backslashed else {'""': '"'}
        cell = pl.when(pl.lit(pl.Series(pieces.quoted))).then(inner.str.replace_many(escapes)).otherwise(cell)
    fields = pieces.fields.clone().scatter(leftovers, None) if len(leftovers) else pieces.fields
    cells = fields.to_frame().select(cell)
    return cells.select(pl.when(field != "").then(field)).to_series()


def _respell(old: pl.Series, numbers: pl.Series, delimiter: str, decimal: str) -> pl.Series:
    """Put numbers in place of fields, keeping each field's padding, quotes and separator."""
    piece, number = pl.col("old"), pl.col("new").fill_null("").str.replace(".", decimal, literal=True)
    needs_quotes = number.str.contains(delimiter, literal=True) | ((number == "") & (delimiter == " "))
    quote = pl.when(piece.str.contains('^ *"') | needs_quotes).then(pl.lit('"')).otherwise(pl.lit(""))
    before, after = piece.str.extract("^( *)"), piece.str.extract(f"({_separator(delimiter)})$")
    frame = pl.DataFrame({"old": old, "new": numbers})
    return frame.select(pl.concat_str(before, quote, number, quote, after)).to_series()
