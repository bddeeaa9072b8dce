"""Reads dates and times in their usual spellings, as epoch seconds. A time without a zone is UTC.

Polars parses ISO 8601 here. Its inference of other formats is not enough: it fails on `03/31/2024`,
`31-Mar-2024` and a column of mixed formats, and silently reads `01/02/2024` with the day first.
"""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.cells import epochs
from service.ingest.cells.missing import is_missing
from service.ingest.grid import to_mask
from service.ingest.messages import show
from service.ingest.options import ReadOptions
from solver.types import Array

MakeError = Callable[[str, int, str], ServiceError]
"""Makes an error from its code, the row and the problem."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PART = rf"[0-9]{{1,4}}|(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE_TIME = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<a>{_PART})(?:st|nd|rd|th)?(?P<gap>[-/. ]) ?"
    rf"(?P<b>{_PART})(?:st|nd|rd|th)?[-/., ] ?(?P<c>[0-9]{{1,4}})"
    r"(?:(?:T|,? +)(?P<hour>[01]?[0-9]|2[0-3])[:.](?P<minute>[0-5][0-9])"
    r"(?:[:.](?P<second>[0-5][0-9](?:[.,][0-9]+)?))?\s?(?P<am_pm>[ap]m)?)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>[01][0-9]):?(?P<minutes>[0-5][0-9])?)?$"
)
_COMMA_EPOCH = r"^([0-9]{9,}),([0-9]+)$"
_SAMPLE_ROWS = 200
_ISO = {
    r"\d{4}-\d\d-\d\d": "%Y-%m-%d",
    r"\d{4}-\d\d-\d\d [\d:.]+": "%Y-%m-%d %H:%M:%S%.f",
    r"\d{4}-\d\d-\d\dT[\d:.]+": "%Y-%m-%dT%H:%M:%S%.f",
    r"\d{4}-\d\d-\d\dT[\d:.]+Z": "%Y-%m-%dT%H:%M:%S%.fZ",
}
_POSITIONS = {"ymd": ("a", "b", "c"), "dmy": ("c", "b", "a"), "mdy": ("c", "a", "b")}
"""For each order, the groups of `_DATE_TIME` that are the year, the month and the day."""


def are_dates(cells: pl.Series) -> bool:
    """Whether most of the first cells are spelled like dates, and not like version numbers."""
    sample = cells.drop_nulls().head(_SAMPLE_ROWS).str.strip_chars()
    dated = sample.str.contains(_DATE_TIME) & sample.str.contains(r"[0-9]{4}|[A-Za-z]{3}|/[0-9]+/[0-9]{2}\b")
    return 2 * int(dated.sum()) > len(sample)


def are_not_dates(cells: pl.Series) -> Array:
    """A mask of the cells that hold a word such as TBA, or the 0000-00-00 that databases use for no date."""
    return to_mask(cells.str.contains(r"^[^0-9]+$|^0000-00-00"))


def years_as_dates(cells: pl.Series) -> pl.Series:
    """Where dates are expected, 1995 is a year and not a count of seconds."""
    return cells.str.replace(r"^([0-9]{4})$", "${1}-01-01")


def parse_times(cells: pl.Series, options: ReadOptions, error: MakeError) -> Array:
    """Parse numbers and dates alike. The result is NaN where a cell is missing."""
    if cells.head(_SAMPLE_ROWS).str.contains(_COMMA_EPOCH).any():
        cells = cells.str.replace(_COMMA_EPOCH, "${1}.${2}")
    numbers = cells.cast(pl.Float64, strict=False).to_numpy(writable=True)
    textual = np.flatnonzero(np.isnan(numbers) & cells.is_not_null().to_numpy())
    seconds = _from_numbers(cells, numbers, options, error)
    if len(textual):
        iso = _from_iso(cells.gather(textual))
        seconds[textual] = iso
        textual = textual[np.isnan(iso)]
        textual = textual[~is_missing(cells.gather(textual), options)]
    if len(textual):
        text = cells.gather(textual).str.strip_chars()
        seconds[textual] = _from_text(text, options, lambda code, at, why: error(code, int(textual[at]), why))
    return seconds


def _from_numbers(cells: pl.Series, numbers: Array, options: ReadOptions, error: MakeError) -> Array:
    """Read numbers as epoch times, as YYYYMMDD, or as a spreadsheet's serial days."""
    too_large = np.flatnonzero(np.abs(numbers) >= epochs.MAX_EPOCH)
    if len(too_large):
        raise error(
            "invalid_time", int(too_large[0]), f"{show(cells[int(too_large[0])])} is too large for a time"
        )
    if options.date_format == "spreadsheet":
        return epochs.from_spreadsheet(numbers)
    if options.date_format != "epoch" and any(
        epochs.all_within(numbers, span) for span in epochs.AMBIGUOUS_RANGES
    ):
        first = int(np.argmax(~np.isnan(numbers)))
        compact = _seconds(cells.str.to_datetime("%Y%m%d", strict=False, time_unit="us"))
        if (
            np.array_equal(np.isnan(compact), np.isnan(numbers))
            and numbers[first] > epochs.SPREADSHEET_DAYS[1]
        ):
            return compact
        if numbers[first] <= epochs.SPREADSHEET_DAYS[1] and "e" not in cells[first]:
            raise error(
                "ambiguous_date",
                first,
                f"{show(cells[first])} could be a spreadsheet's day number or seconds since 1970; "
                "set the option date_format to spreadsheet or epoch",
            )
    return epochs.to_seconds(numbers)


def _seconds(moments: pl.Series) -> Array:
    seconds: Array = moments.dt.epoch("us").cast(pl.Float64).to_numpy() / 1e6
    return seconds


def _from_iso(text: pl.Series) -> Array:
    """The fast path: parse in the ISO 8601 layout of the first cell. NaN for a cell in any other."""
    for pattern, layout in _ISO.items():
        if re.fullmatch(pattern, text[0]):
            seconds = _seconds(text.str.to_datetime(layout, strict=False, time_unit="us", cache=False))
            return np.where(to_mask(text.str.contains("^[0-9]{4}-")), seconds, np.nan)
    return np.full(len(text), np.nan)


def _from_text(text: pl.Series, options: ReadOptions, error: MakeError) -> Array:
    """Parse any spelling. Dates such as 31/03/2024 decide the order of those such as 01/02/2024."""
    parts = text.str.extract_groups(_DATE_TIME).struct.unnest()
    by_order = {order: _in_order(parts, order) for order in _POSITIONS}
    year_first = to_mask(parts["a"].str.contains("^[0-9]{4}$"))
    month_first = to_mask(parts["a"].str.contains("^[A-Za-z]"))
    month_second = to_mask(parts["b"].str.contains("^[A-Za-z]"))
    seconds = np.select([year_first, month_first], [by_order["ymd"], by_order["mdy"]], by_order["dmy"])

    ambiguous = np.flatnonzero(to_mask(parts["a"].is_not_null()) & ~(year_first | month_first | month_second))
    if options.date_format in _POSITIONS:
        seconds[ambiguous] = by_order[options.date_format][ambiguous]
    elif len(ambiguous):
        as_dmy, as_mdy = by_order["dmy"][ambiguous], by_order["mdy"][ambiguous]
        dmy_votes = int(np.isnan(as_mdy).sum()) - int(np.isnan(as_dmy).sum())
        differ = ambiguous[np.abs(as_dmy - as_mdy) > 0]
        # Where dots separate the parts, the day comes first everywhere.
        if dmy_votes == 0 and len(differ) and parts["gap"][int(differ[0])] != ".":
            raise error(
                "ambiguous_date",
                int(differ[0]),
                f"{show(text[int(differ[0])])} could have the day or the month first; "
                "set the option date_format to dmy or mdy",
            )
        seconds[ambiguous] = as_mdy if dmy_votes < 0 else as_dmy

    invalid = np.flatnonzero(np.isnan(seconds))
    if len(invalid):
        problem = f"{show(text[int(invalid[0])])} is not a date or time; write it like 2024-03-31 18:30:00"
        raise error("invalid_time", int(invalid[0]), problem)
    return seconds


def _in_order(parts: pl.DataFrame, order: str) -> Array:
    """Epoch seconds if the dates are in this order, such as "dmy". NaN where that gives no date."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    y, m, d = _POSITIONS[order]
    short = number(y) + pl.when(number(y) < 69).then(2000).otherwise(1900)
    year = (
        pl.when(pl.col(y).str.len_bytes() == 4)
        .then(number(y))
        .when(pl.col(y).str.len_bytes() == 2)
        .then(short)
    )
    by_name = {name: position for position, name in enumerate(_MONTHS, 1)}
    named = (
        pl.col(m).str.head(3).str.to_lowercase().replace_strict(by_name, default=None, return_dtype=pl.Int64)
    )
    written = pl.format("{}-{}-{}", year.cast(pl.String).str.zfill(4), number(m).fill_null(named), number(d))
    day = written.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)

    am_pm, hour = pl.col("am_pm").str.to_lowercase(), number("hour").fill_null(0)
    hour = pl.when(am_pm.is_null()).then(hour).otherwise(hour % 12 + 12 * (am_pm == "pm").cast(pl.Int64))
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    zone = (number("hours") * 60 + number("minutes").fill_null(0)).fill_null(0)
    zone *= pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    total = day * 86_400 + (hour * 60 + number("minute").fill_null(0) - zone) * 60 + second
    return parts.select(total).to_series().to_numpy()
