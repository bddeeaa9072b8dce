"""Requests about events."""

from pydantic import BaseModel, Field

from service.api.schemas.common import PageQuery
from service.api.schemas.datasets import DeleteQuery, Id
from service.api.schemas.lists import Window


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


class EventsQuery(PageQuery):
    user: str | None = Field(default=None, min_length=1, description="Only this user's events.")
    item: str | None = Field(default=None, min_length=1, description="Only this item's events.")
    event: str | None = Field(default=None, min_length=1, description="Only events of this type.")
    details: bool = Field(default=False, description="Add each item's features, such as its title.")


class TimelineQuery(BaseModel):
    window: Window = Field(
        default="all", description="A number and s, m, h, d or w; or `all`.", examples=["7d"]
    )


class EventsDeleteQuery(DeleteQuery):
    event: str | None = Field(default=None, min_length=1, examples=["view"])
