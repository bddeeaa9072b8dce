"""Times that are written as one number: epoch times, and a spreadsheet's serial days."""

import numpy as np

from solver.types import Array

SPREADSHEET_DAYS = (25_569, 73_050)
"""The years 1970 to 2099, as spreadsheets count days."""
COMPACT_DATES = (19_000_101, 20_991_231)
"""The years 1900 to 2099, as YYYYMMDD."""
AMBIGUOUS_RANGES = (SPREADSHEET_DAYS, COMPACT_DATES)
"""A number in one of these ranges may be a date, and not seconds since 1970."""
MAX_SECONDS = 1e11
"""The year 5138. A larger number counts smaller units."""
MAX_EPOCH = 1e20
"""Too large to be a time in any unit. In nanoseconds it is the year 5138."""
FIRST_CLOCK_TIME = 1e8
"""March 1973. A smaller time is taken as a position (1, 2, 3), which gives an order but no date."""


def is_clock_time(times: Array | float) -> Array:
    """Whether each time is a moment in epoch seconds. False for positions and for NaN."""
    clock: Array = np.greater_equal(times, FIRST_CLOCK_TIME)
    return clock


def max_abs(numbers: Array) -> float:
    """The largest magnitude, NaN aside."""
    return float(max(np.fmax.reduce(numbers, initial=0), -np.fmin.reduce(numbers, initial=0)))


def to_seconds(epoch: Array) -> Array:
    """Tell seconds from milli-, micro- and nanoseconds by size."""
    if not max_abs(epoch) >= MAX_SECONDS:
        return epoch
    size = np.abs(epoch)
    seconds: Array = epoch / np.select(
        [size >= 1e17, size >= 1e14, size >= MAX_SECONDS], [1e9, 1e6, 1e3], 1.0
    )
    return seconds


def from_spreadsheet(days: Array) -> Array:
    seconds: Array = np.round((days - SPREADSHEET_DAYS[0]) * 86_400, 3)
    return seconds


def all_within(numbers: Array, bounds: tuple[float, float]) -> bool:
    given = numbers[~np.isnan(numbers)]
    return bool(len(given) and given.min() >= bounds[0] and given.max() <= bounds[1])


def look_like_times(numbers: Array) -> bool:
    """Whether most are epoch times from 1973 to 2100, in any of the units."""
    seconds = to_seconds(numbers)
    return bool(2 * (is_clock_time(seconds) & (seconds <= 4.1e9)).sum() > len(seconds))
