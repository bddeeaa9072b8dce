"""Requests about datasets, their ratings and their features."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, StrictBool, field_validator

from service.api.schemas.common import NOT_BOOLEAN, PageQuery, Strict
from service.ingest import ReadOptions

PREVIEW_ROWS = 20

Id = str | int
EventType = Annotated[str, Field(min_length=1, max_length=512)]


class DatasetSettings(Strict):
    """A setting that is left out keeps its value."""

    auto_fit: StrictBool = Field(default=True, description="Refit by itself after enough has changed.")
    value_range: tuple[float, float] | None = Field(
        default=None, description="Clip predictions to this lowest and highest value.", examples=[[1, 5]]
    )
    event_weights: dict[EventType, Annotated[float, Field(ge=-1e6, le=1e6), NOT_BOOLEAN]] = Field(
        default={},
        max_length=1000,
        description="Weights for types of event, in place of the usual ones. Replaces all those set before.",
        examples=[{"view": 1, "purchase": 10}],
    )
    keep_events_days: Annotated[float, Field(gt=0, le=1e6), NOT_BOOLEAN] | None = Field(
        default=None, description="Delete events that are older than this. Null keeps them for ever."
    )
    exclude_seen: StrictBool = Field(
        default=True,
        description="Whether suggestions leave out what the user has seen, unless a request says.",
    )

    @field_validator("value_range")
    @classmethod
    def _ascending(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds is not None and bounds[0] >= bounds[1]:
            raise ValueError("the lowest value must come first, and be below the highest")
        return bounds


class DatasetQuery(PageQuery):
    limit: int = Field(default=100, ge=1, le=1000, description="The most entries in this page.")


class UploadQuery(ReadOptions):
    dry_run: bool = Field(default=False, description="Read the file and show the result, but store nothing.")


class RatingIn(BaseModel):
    user: Id
    item: Id
    value: float
    timestamp: float | str | None = Field(default=None, description="Epoch seconds, or a date.")


class RatingsIn(BaseModel):
    ratings: list[tuple[Id, Id, float] | RatingIn] = Field(
        min_length=1, examples=[[["ann", "heat", 4.5], {"user": "bo", "item": "alien", "value": 3}]]
    )


class RatingsQuery(PageQuery):
    user: str | None = Field(default=None, min_length=1, description="Only this user's ratings.")
    order: Literal["id", "value", "time"] = Field(
        default="id", description="With `user`: by item id, highest value first, or newest first."
    )
    details: bool = Field(default=False, description="Add each item's features, such as its title.")


class DeleteQuery(Strict):
    user: str | None = Field(default=None, min_length=1, examples=["ann"])
    item: str | None = Field(default=None, min_length=1, examples=["heat"])


class FeaturesIn(BaseModel):
    ids: list[Id] = Field(examples=[["heat", "alien"]])
    values: list[list[Any]] = Field(examples=[[[1995, "Crime|Drama"], [1979, "Horror|Sci-Fi"]]])
    columns: list[str] | None = Field(default=None, examples=[["year", "genres"]])


class FeaturesDeleteQuery(Strict):
    id: str | None = Field(default=None, min_length=1, description="Only this id's row.")


class FeaturesQuery(PageQuery):
    id: str | None = Field(default=None, min_length=1, description="Only this id's row.")


class DirectoryQuery(PageQuery):
    search: str = Field(
        default="", max_length=200, description="Text to find, in any case, in the id or a text feature."
    )
    order: Literal["ratings", "id"] = Field(
        default="ratings", description="Most ratings, then most events, first, or by id."
    )
    details: bool = Field(default=False, description="Add each entry's features, such as its title.")
