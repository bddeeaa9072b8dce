"""Events, and the replies about them."""

from typing import Any

from pydantic import BaseModel, Field

from service.api.schemas.common import Page, PageQuery
from service.api.schemas.datasets import DeleteQuery, Id, ReadAs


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


class EventsDeleteQuery(DeleteQuery):
    event: str | None = Field(default=None, min_length=1, examples=["view"])


class EventsDeleted(BaseModel):
    deleted: int = Field(description="How many events there were to delete.")
