"""Writes CSV that loads back as the same data, and that a spreadsheet will not run as formulas."""

import polars as pl

from service.ingest.cells.epochs import AMBIGUOUS_RANGES
from service.ingest.formats.formulas import escape_formulas

_NEEDS_QUOTES = r'["\r\n,;|\t]|::|^[\s\x00]|[\s\x00]$'


def frame_csv(frame: pl.DataFrame, header: bool = True, separator: str = ",") -> bytes:
    """Write any frame of text and numbers. Call it on successive slices to stream a large one."""
    fields = frame.with_columns(_field(pl.col(pl.String)))
    body = fields.write_csv(include_header=False, separator=separator, quote_style="never")
    if not header:
        return body.encode()
    names = pl.DataFrame({"name": frame.columns}).select(_field(pl.col("name"))).to_series()
    return (separator.join(names) + "\n" + body).encode()


def interactions_csv(frame: pl.DataFrame, header: bool = True) -> bytes:
    """Write ratings or events. Timestamps are epoch seconds, and null or NaN where unknown."""
    seconds = pl.col("timestamp").cast(pl.Float64).fill_nan(None)
    # The reader could take 45000 or 20240331 for a date. With the suffix e0 it reads them as seconds.
    ambiguous = pl.any_horizontal(seconds.is_between(low, high) for low, high in AMBIGUOUS_RANGES)
    written = seconds.cast(pl.String).str.strip_suffix(".0")
    time = pl.when(ambiguous).then(written + "e0").otherwise(written)
    rows = frame.with_columns(_field(pl.col(pl.String)), timestamp=time)
    return rows.write_csv(include_header=header, quote_style="never").encode()


def _field(text: pl.Expr) -> pl.Expr:
    safe = escape_formulas(text)
    quoted = '"' + safe.str.replace_all('"', '""', literal=True) + '"'
    return pl.when(text.str.contains(_NEEDS_QUOTES)).then(quoted).otherwise(safe).name.keep()
