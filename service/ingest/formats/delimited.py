"""Reads delimited text in a way that can be written back byte for byte.

One regular expression, run by polars, splits the text into tokens that concatenate to the file. Each is a
field as written, with the delimiter or line end after it. The libraries cannot do this job:

- `polars.read_csv` and `csv.reader` drop the quotes, so neither can write a file back as it was. Both take
  only a delimiter of one character, which rules out `::`.
- `polars.read_csv` also reads a short row as if it ended in empty fields, does not say which row is too
  long, fails on a quote escaped by a backslash, and cannot take both a lone CR and an LF as line ends.

Large ratings files that need none of this do go to `polars.read_csv`; see `ingest.fast_csv`.
"""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.formats.dialect import find_delimiter, stated_delimiter
from service.ingest.formats.encoding import Encoding
from service.ingest.formats.formulas import unescape_formulas
from service.ingest.formats.rows import Rows, find_table
from service.ingest.grid import Edits, Grid, to_mask
from service.ingest.options import ReadOptions
from service.limits import Limits
from solver.types import Array

PADDING = " \t\xa0\x00"
_DOUBLED_QUOTES = r'"(?:[^"]|"")*"'
_BACKSLASH_QUOTES = r'"(?:[^"\\]|\\(?s:.))*"'
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w"\r\n])"?[\r\n]')


@dataclass(frozen=True)
class _Tokens:
    """One entry for each field of the file.

    `raw` is the token as written. `fields` is that without padding and delimiter, but with its quotes. A
    field that starts with a quote is `quoted` if it is well formed, and otherwise `misquoted`.
    """

    raw: pl.Series
    fields: pl.Series
    ends_row: Array
    quoted: Array
    misquoted: Array


def read_delimited(
    text: str, encoding: Encoding, options: ReadOptions, limits: Limits, gap: tuple[int, int] = (0, 0)
) -> Grid:
    """If `text` is part of a file, `gap` is the line after which some are left out, and how many."""
    declared = _SEPARATOR_LINE.match(text)
    if declared and options.skip_rows is None:
        options = options.model_copy(update={"skip_rows": 1})
    delimiter = _delimiter(text, declared[1] if declared else None, options)
    fields = text.count(delimiter) + max(text.count("\n"), text.count("\r"))
    limits.check("max_cells", fields, f"the count of {fields:,} fields", 413)

    ends_in_newline = text.endswith(("\n", "\r"))
    whole = pl.Series([text if ends_in_newline else text + "\n"])
    tokens, backslashed = _tokenize(whole, delimiter, _DOUBLED_QUOTES), False
    if '\\"' in text and tokens.misquoted.any():
        other = _tokenize(whole, delimiter, _BACKSLASH_QUOTES)
        if other.misquoted.sum() < tokens.misquoted.sum():
            tokens, backslashed = other, True

    ends = np.flatnonzero(tokens.ends_row).astype(np.int32) + 1
    starts = np.r_[np.int32(0), ends[:-1]]
    lines = _line_numbers(tokens, starts)
    lines[lines > gap[0]] += gap[1]
    if delimiter != "::":  # Files with this separator do not quote, so a quote is just a character.
        _refuse_open_quote(tokens, starts, lines, options.skip_rows or 0)
    raw = tokens.raw

    def rewrite(edits: Edits) -> bytes:
        at = starts[edits.rows] + edits.columns
        copied = raw.gather(np.where(edits.sources < 0, at, starts[edits.sources] + edits.columns))
        changed = _replace_fields(raw.gather(at), copied, edits, delimiter, read_as.get("decimal", "."))
        result: str = raw.clone().scatter(at, changed).str.join("").item()
        return encoding.encode(result if ends_in_newline else result[:-1])

    cells = _cells(tokens, _stray_last_fields(tokens, ends, ends - starts), backslashed)
    cells = unescape_formulas(cells) if "'" in text else cells
    # With one column, "" is how a hole is told from a blank line.
    written = tokens.quoted[starts] & (len(starts) == len(cells))
    grid = find_table(Rows(cells, starts, ends - starts, lines, rewrite, written), options, limits)
    read_as = grid.read_as  # If `rewrite` held the grid, that cycle would keep every token in memory.
    read_as["delimiter"] = delimiter
    return grid


def _delimiter(text: str, declared: str | None, options: ReadOptions) -> str:
    if options.delimiter is not None:
        return stated_delimiter(options.delimiter)
    if options.skip_rows:
        text = re.split(r"\r\n|\r|\n", text[: 2**20], maxsplit=options.skip_rows)[-1]
    return declared or find_delimiter(text)


def _separator(delimiter: str) -> str:
    """A pattern for what ends a field. A space as the delimiter means any run of spaces and tabs."""
    return r"[ \t]*(?:\r\n|\n|\r)|[ \t]+" if delimiter == " " else rf"{pl.escape_regex(delimiter)}|\r\n|\n|\r"


def _tokenize(whole: pl.Series, delimiter: str, quoting: str) -> _Tokens:
    spaced, delimited = rf"[ \t]*(?:{quoting}|[^ \t\r\n]*)", rf"(?: *{quoting} *|[^\r\n]*?)"
    field = spaced if delimiter == " " else delimited
    raw: pl.Series = whole.str.extract_all(f"{field}(?:{_separator(delimiter)})")[0]
    token = pl.first()
    frame = raw.to_frame().select(
        ends_row=token.str.ends_with("\n") | token.str.ends_with("\r"),
        fields=token.str.strip_suffix(delimiter).str.strip_chars(PADDING + "\r\n"),
    )
    fields = frame["fields"]
    opened = np.flatnonzero(to_mask(fields.str.starts_with('"')))
    quoted, misquoted = np.zeros(len(fields), bool), np.zeros(len(fields), bool)
    quoted[opened] = to_mask(fields.gather(opened).str.contains(f"^{quoting}$"))
    misquoted[opened] = ~quoted[opened]
    return _Tokens(raw, fields, to_mask(frame["ends_row"]), quoted, misquoted)


def _line_numbers(tokens: _Tokens, starts: Array) -> Array:
    """The line on which each row starts, counting the line breaks inside quoted fields."""
    lines = np.arange(1, len(starts) + 1)
    at = np.flatnonzero(tokens.quoted)
    if len(at):
        breaks = tokens.fields.gather(at).str.count_matches("\n", literal=True).to_numpy()
        lines += np.r_[0, np.cumsum(breaks, dtype=np.int64)][np.searchsorted(at, starts)]
    return lines


def _refuse_open_quote(tokens: _Tokens, starts: Array, lines: Array, skipped: int) -> None:
    at = np.flatnonzero(tokens.misquoted)
    unclosed = at[tokens.fields.gather(at).str.count_matches('"', literal=True).to_numpy() % 2 == 1]
    found = lines[np.searchsorted(starts, unclosed, side="right") - 1]
    if (found > skipped).any():
        raise ServiceError(
            "unclosed_quote",
            f"line {found[found > skipped][0]}: a field opens a quote and does not end by closing it; "
            'inside quotes, write a quote as ""',
        )


def _stray_last_fields(tokens: _Tokens, ends: Array, counts: Array) -> Array:
    """The positions of the last column's fields if they hold only commas and semicolons.

    Saving a file in spreadsheets with different delimiters leaves such a column.
    """
    last: Array = ends[counts == counts.max()] - 1
    empty = to_mask(tokens.fields.gather(last).str.strip_chars(",;") == "")
    return last if empty.all() else last[:0]


def _cells(tokens: _Tokens, stray: Array, backslashed: bool) -> pl.Series:
    """The fields without their quotes and escapes. Empty and `stray` ones are null."""
    field = cell = pl.first()
    if tokens.quoted.any():
        inner = field.str.strip_prefix('"').str.strip_suffix('"')
        escapes = {'\\"': '"', "\\\\": "\\"} if backslashed else {'""': '"'}
        cell = pl.when(pl.lit(pl.Series(tokens.quoted))).then(inner.str.replace_many(escapes)).otherwise(cell)
    fields = tokens.fields.clone().scatter(stray, None) if len(stray) else tokens.fields
    cells = fields.to_frame().select(cell)
    return cells.select(pl.when(field != "").then(field)).to_series()


def _replace_fields(
    old: pl.Series, copied: pl.Series, edits: Edits, delimiter: str, decimal: str
) -> pl.Series:
    """Edit tokens, keeping each one's padding, quotes and separator. `copied` are the sources' tokens."""
    token, text, end = pl.col("old"), pl.col("new").fill_null(""), f"({_separator(delimiter)})$"
    text = pl.when("literal").then(text).otherwise(text.str.replace(".", decimal, literal=True))
    needs_quotes = text.str.contains(delimiter, literal=True) | ((text == "") & (delimiter == " "))
    quote = pl.when(token.str.contains('^ *"') | needs_quotes).then(pl.lit('"')).otherwise(pl.lit(""))
    field = pl.concat_str(token.str.extract("^( *)"), quote, text, quote)
    frame = pl.DataFrame({"old": old, "new": edits.text, "literal": edits.literal, "copied": copied})
    if (edits.sources >= 0).any():
        field = (
            pl.when(pl.lit(pl.Series(edits.sources >= 0)))
            .then(pl.col("copied").str.replace(end, ""))
            .otherwise(field)
        )
    return frame.select(pl.concat_str(field, token.str.extract(end))).to_series()
