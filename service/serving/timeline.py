"""How many events of each type there were in each interval of time."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl

from service.ingest import is_clock_time
from service.store import EventTable
from solver.linalg.communicator import SingleShard
from solver.ranking.reading import DAY, horizon_of, latest_plausible
from solver.types import Array

MOST_INTERVALS = 100
_YEAR = 365 * DAY
_SECONDS = {
    "1m": 60,
    "10m": 600,
    "1h": 3600,
    "6h": DAY / 4,
    "1d": DAY,
    "1w": 7 * DAY,
    "1mo": _YEAR / 12,
    "1y": _YEAR,
    "100y": 100 * _YEAR,
}
"""Intervals as polars names them, and roughly how long each is."""
_LAST_DATE = 2e11
"""The year 8307. An interval must end before 10000, where Python's dates do."""


def timeline(events: EventTable, seconds: float) -> dict[str, Any]:
    """For the `seconds` up to the newest plausible time, in calendar intervals of UTC."""
    times, dated = events.times, is_clock_time(events.times)
    plausible = _plausible(times, dated)
    left_out = {"undated": int((~dated).sum()), "stray": int(dated.sum() - plausible.sum())}
    if not plausible.any():
        return {"interval": None, "starts": [], "counts": {}, **left_out}
    end = float(times.max(where=plausible, initial=0))
    shown = plausible & (times > end - seconds)
    first = max(float(times.min(where=plausible, initial=end)), end - seconds)
    interval = next(name for name, length in _SECONDS.items() if end - first < length * (MOST_INTERVALS - 2))
    ends = pl.Series([datetime.fromtimestamp(time, UTC) for time in (first, end)]).dt.truncate(interval)
    starts = pl.datetime_range(ends[0], ends[1], interval, eager=True)
    places = starts.dt.epoch("s").to_numpy().searchsorted(times[shown], "right") - 1
    cells = events.type_codes[shown].astype(np.int64) * len(starts) + places
    counts = np.bincount(cells, minlength=len(events.types) * len(starts)).reshape(-1, len(starts))
    return {
        "interval": interval,
        "starts": starts.dt.strftime("%Y-%m-%dT%H:%M:%SZ").to_list(),
        "counts": {name: row.tolist() for name, row in zip(events.types, counts, strict=True) if row.any()},
        **left_out,
    }


def _plausible(times: Array, dated: Array) -> Array:
    """Neither what the ranker takes for a mistake in the future, nor a few dates long before all the rest."""
    plausible = dated & (times <= min(latest_plausible(horizon_of([times], SingleShard())), _LAST_DATE))
    if not plausible.any():
        return plausible
    kept = times[plausible]
    early, late = np.quantile(kept[:: 1 + len(kept) // 10_000], [0.01, 0.99], method="nearest")
    return np.asarray(plausible & (times >= early - 10 * (late - early) - _YEAR))
