import math
from datetime import UTC, datetime

import polars as pl
import pytest

from service.serving.timeline import MOST_INTERVALS, timeline
from service.store import EventTable

DAY = 86_400
MARCH = datetime(2021, 3, 1, tzinfo=UTC).timestamp()


def counted(times, types="view", seconds=math.inf):
    frame = pl.DataFrame({"timestamp": pl.Series(times, dtype=pl.Float64), "event": types})
    frame = frame.with_columns(user=pl.lit("u"), item=pl.lit("i"), value=None)
    return timeline(EventTable.from_frame(frame), seconds)


def test_events_are_counted_by_type_in_calendar_intervals():
    times = [MARCH + 400 * DAY, MARCH + 40 * DAY, MARCH, MARCH + 31 * DAY - 1, MARCH + 800 * DAY]
    found = counted(times, ["view", "buy", "view", "view", "view"])
    assert (found["interval"], found["starts"][:2]) == (
        "1mo",
        ["2021-03-01T00:00:00Z", "2021-04-01T00:00:00Z"],
    )
    assert (found["counts"]["view"][:2], found["counts"]["buy"][:2]) == ([2, 0], [0, 1])
    assert found["counts"]["view"][-1] == 1


@pytest.mark.parametrize("span", [0, 59, 5879, 5881, DAY, 97.9 * DAY, 98 * DAY, 2979 * DAY, 9000 * DAY])
def test_every_event_is_in_one_of_a_few_intervals(span):
    found = counted([MARCH - 0.5 - span * at / 49 for at in range(50)])
    assert sum(found["counts"]["view"]) == 50
    assert len(found["starts"]) <= MOST_INTERVALS


def test_absurd_dates_and_positions_neither_stretch_the_span_nor_move_the_window():
    times = [MARCH + 3600 * at for at in range(240)] + [9e10, 2e8, 3, None, -5]
    found = counted(times)
    assert (found["starts"][0], found["stray"], found["undated"]) == ("2021-03-01T00:00:00Z", 2, 3)
    assert sum(found["counts"]["view"]) == 240
    assert sum(counted(times, seconds=DAY)["counts"]["view"]) == 24


def test_a_log_that_lies_wholly_in_the_future_is_drawn():
    assert sum(counted([9e10, 9e10 + DAY])["counts"]["view"]) == 2


@pytest.mark.parametrize("times", [[], [None, None], [1, 2, 3]])
def test_a_log_with_no_clock_has_no_intervals(times):
    found = counted(times, ["view"] * len(times) or pl.Series(dtype=pl.String))
    assert found == {"interval": None, "starts": [], "counts": {}, "undated": len(times), "stray": 0}
