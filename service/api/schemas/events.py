"""Events, and the replies about them."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field, field_validator

from service.api.schemas.common import Page, PageQuery
from service.api.schemas.datasets import DeleteQuery, Id, ReadAs
from service.serving.lists.popular import window_seconds


class EventIn(BaseModel):
    user: Id
    item: Id
    event: str | None = Field(default=None, description="Its type, such as `view` or `purchase`.")
    timestamp: float | str | None = Field(
        default=None, description="Epoch seconds, a date, or a position. Without it, the server's time."
    )
    value: float | None = Field(default=None, description="A quantity or a duration.")


class EventsIn(BaseModel):
    events: list[EventIn] = Field(min_length=1, examples=[[{"user": "ann", "item": "heat", "event": "view"}]])


class Event(BaseModel):
    user: str
    item: str
    event: str
    timestamp: float | None = Field(description="Epoch seconds, or a position.")
    value: float | None
    features: dict[str, Any] | None = Field(default=None, description="The item's, with `details=true`.")


class EventsAccepted(BaseModel):
    accepted: int = Field(description="Events stored.")
    skipped: int = Field(description="Rows with a missing id, and events already past `keep_events_days`.")
    revision: int | None = Field(description="Null in a dry run.")
    read_as: ReadAs
    preview: list[Event] | None = Field(default=None, description="The first events, in a dry run.")


class EventsQuery(PageQuery):
    user: str | None = Field(default=None, min_length=1, description="Only this user's events.")
    item: str | None = Field(default=None, min_length=1, description="Only this item's events.")
    event: str | None = Field(default=None, min_length=1, description="Only events of this type.")
    details: bool = Field(default=False, description="Add each item's features, such as its title.")


class EventsPage(Page):
    events: list[Event]


class TimelineQuery(BaseModel):
    window: str = Field(default="all", description="A number and s, m, h, d or w; or `all`.", examples=["7d"])

    @field_validator("window")
    @classmethod
    def _readable(cls, window: str) -> str:
        window_seconds(window)
        return window


class Timeline(BaseModel):
    interval: str | None = Field(
        description="Chosen to suit the span, such as `1h`, `1d` or `1mo`. Null if no event has a date."
    )
    starts: list[datetime] = Field(description="When each interval starts, by the calendar of UTC.")
    counts: dict[str, list[int]] = Field(description="For each type of event, its count in each interval.")
    undated: int = Field(description="Events that are left out for having only a position, or no time.")
    stray: int = Field(description="Events that are left out for a date far from all the rest.")


class EventsDeleteQuery(DeleteQuery):
    event: str | None = Field(default=None, min_length=1, examples=["view"])


class EventsDeleted(BaseModel):
    deleted: int = Field(description="How many events there were to delete.")
