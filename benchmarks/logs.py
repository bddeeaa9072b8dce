"""The real logs, and two ways to ask what happens next in them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.ratings import DATASETS

WINDOWS, REPLAYED, MOST_QUESTIONS = 5, 0.1, 500


class Question(NamedTuple):
    """With the log's first `visible` rows stored, `user` goes on to take the items `wanted`."""

    visible: int
    user: str
    wanted: set[str]


class Round(NamedTuple):
    """A model is fitted on the first `fitted` rows, and is then asked the questions in turn."""

    fitted: int
    questions: list[Question]


@dataclass(frozen=True)
class Log:
    folder: str
    route: str = "events"
    repeats: bool = False
    """Whether an item that the user took before may be suggested, and counts as a hit."""
    first_only: bool = False
    catalogue: bool = True
    has_clock: bool = True

    def rows(self) -> pl.DataFrame:
        """In the order in which they are stored."""
        path = DATASETS / "events" / self.folder / "events.csv.gz"
        rows = pl.read_csv(path, schema_overrides={"user": pl.String, "item": pl.String})
        rows = rows.sort("timestamp", maintain_order=True)
        return rows.unique(["user", "item"], keep="first", maintain_order=True) if self.first_only else rows

    def items(self) -> bytes | None:
        path = DATASETS / "events" / self.folder / "items.csv"
        return path.read_bytes() if self.catalogue and path.exists() else None

    def test(self) -> tuple[pl.DataFrame, list[Round]]:
        rows = self.rows()
        return (rows, list(replay(rows, WINDOWS))) if self.has_clock else leave_last_out(rows)

    def validation(self) -> tuple[pl.DataFrame, list[Round]]:
        """The same, in one round, on what is left without the rows that the test asks about."""
        rows = self.rows()
        if not self.has_clock:
            return leave_last_out(rows.filter(_from_the_end() > 0))
        rows = rows.head(int(len(rows) * (1 - REPLAYED)))
        return rows, list(replay(rows, WINDOWS))[-1:]


LOGS = {
    "movietweetings": Log("movietweetings", route="ratings"),
    "online-retail": Log("online-retail", repeats=True),
    "deskdrop": Log("deskdrop", repeats=True),
    "deskdrop-first": Log("deskdrop", first_only=True),
    "beauty": Log("beauty", has_clock=False),
    "beauty-ids": Log("beauty", has_clock=False, catalogue=False),
}


def replay(rows: pl.DataFrame, windows: int) -> Iterator[Round]:
    """Cut the end of the log into windows, and ask about one random moment of each of some users in each."""
    times, rng = rows["timestamp"].to_numpy(), np.random.default_rng(0)
    places = [int(len(rows) * (1 - REPLAYED + REPLAYED * window / windows)) for window in range(windows)]
    edges = [*np.searchsorted(times, times[places]).tolist(), len(rows)]
    for start, end in pairwise(edges):
        moments = rows[start:end].group_by("user", "timestamp").agg("item").sort("user", "timestamp")
        moments = moments[rng.permutation(len(moments))].unique("user", keep="first", maintain_order=True)
        asked = moments.head(MOST_QUESTIONS).sort("timestamp", "user").rows()
        yield Round(
            start, [Question(int(times.searchsorted(time)), user, set(items)) for user, time, items in asked]
        )


def leave_last_out(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[Round]]:
    """Fit without each user's last two rows, store the first of those, and ask for the second."""
    fitted, stored, last = (
        rows.filter(place) for place in (_from_the_end() > 1, _from_the_end() == 1, _from_the_end() == 0)
    )
    questions = [
        Question(len(fitted) + len(stored), user, {item}) for user, item in last["user", "item"].rows()
    ]
    return pl.concat([fitted, stored]), [Round(len(fitted), questions)]


def _from_the_end() -> pl.Expr:
    return pl.int_range(pl.len()).reverse().over("user")
