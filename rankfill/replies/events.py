"""Replies about events."""

from datetime import datetime
from typing import Any

from pydantic import Field

from rankfill.replies.common import Page, ReadAs, Reply


class Event(Reply):
    user: str
    item: str
    event: str
    timestamp: float | None = Field(description="Epoch seconds, or a position.")
    value: float | None
    features: dict[str, Any] | None = Field(default=None, description="The item's, with `details=true`.")


class EventsAccepted(Reply):
    accepted: int = Field(description="Events stored.")
    skipped: int = Field(description="Rows with a missing id, and events already past `keep_events_days`.")
    revision: int | None = Field(description="Null in a dry run.")
    read_as: ReadAs
    preview: list[Event] | None = Field(default=None, description="The first events, in a dry run.")


class EventsPage(Page):
    events: list[Event]


class Timeline(Reply):
    interval: str | None = Field(
        description="Chosen to suit the span, such as `1h`, `1d` or `1mo`. Null if no event has a date."
    )
    starts: list[datetime] = Field(description="When each interval starts, by the calendar of UTC.")
    counts: dict[str, list[int]] = Field(description="For each type of event, its count in each interval.")
    undated: int = Field(description="Events that are left out for having only a position, or no time.")
    stray: int = Field(description="Events that are left out for a date far from all the rest.")


class EventsDeleted(Reply):
    deleted: int = Field(description="How many events there were to delete.")
