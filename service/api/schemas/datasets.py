"""Datasets, their ratings and their features."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, StrictBool, field_validator

from service.api.schemas.common import NOT_BOOLEAN, Page, PageQuery, Strict
from service.ingest import ReadOptions

PREVIEW_ROWS = 20

Id = str | int
EventType = Annotated[str, Field(min_length=1, max_length=512)]
ReadAs = Annotated[
    dict[str, Any], Field(description="How the file was understood: format, columns and so on.")
]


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


class FeatureSize(BaseModel):
    rows: int
    columns: int


class FeatureSizes(BaseModel):
    users: FeatureSize | None
    items: FeatureSize | None


class EventTypeSummary(BaseModel):
    count: int
    weight: float


class Dataset(BaseModel):
    name: str
    users: int = Field(description="Distinct users with a rating or an event.")
    items: int = Field(description="Distinct items with a rating or an event.")
    ratings: int = Field(description="Distinct pairs.")
    events: int
    event_types: dict[str, EventTypeSummary]
    revision: int = Field(description="Grows with every write.")
    model: int | None = Field(description="The version that is serving.")
    auto_fit: bool
    value_range: tuple[float, float] | None
    event_weights: dict[str, float]
    keep_events_days: float | None
    exclude_seen: bool
    features: FeatureSizes


class DatasetQuery(PageQuery):
    limit: int = Field(default=100, ge=1, le=1000, description="The most entries in this page.")


class DatasetPage(Page):
    datasets: list[Dataset]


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


class Rating(BaseModel):
    user: str
    item: str
    value: float
    timestamp: float | None = Field(description="Epoch seconds.")
    features: dict[str, Any] | None = Field(default=None, description="The item's, with `details=true`.")


class Accepted(BaseModel):
    accepted: int = Field(description="Rows read, repeated pairs included.")
    merged: int = Field(default=0, description="Of those, the rows that another of the same pair replaced.")
    skipped: int = Field(default=0, description="Rows left out, as the reading options asked.")
    unrated: int = Field(default=0, description="Rows stored as events, by the option `unrated`.")
    revision: int | None = Field(description="Null in a dry run.")
    read_as: ReadAs
    preview: list[Rating] | None = Field(default=None, description="The first rows, in a dry run.")


class RatingsQuery(PageQuery):
    user: str | None = Field(default=None, min_length=1, description="Only this user's ratings.")
    order: Literal["id", "value", "time"] = Field(
        default="id", description="With `user`: by item id, highest value first, or newest first."
    )
    details: bool = Field(default=False, description="Add each item's features, such as its title.")


class RatingsPage(Page):
    ratings: list[Rating]


class DeleteQuery(Strict):
    user: str | None = Field(default=None, min_length=1, examples=["ann"])
    item: str | None = Field(default=None, min_length=1, examples=["heat"])


class Deleted(BaseModel):
    deleted: int = Field(description="How many ratings there were to delete.")
    deleted_events: int = Field(default=0, description="How many events went with them, if any did.")


class FeaturesIn(BaseModel):
    ids: list[Id] = Field(examples=[["heat", "alien"]])
    values: list[list[Any]] = Field(examples=[[[1995, "Crime|Drama"], [1979, "Horror|Sci-Fi"]]])
    columns: list[str] | None = Field(default=None, examples=[["year", "genres"]])


class FeatureColumn(BaseModel, extra="allow"):
    name: str
    type: str
    used: bool = Field(description="False for a column that is kept for display and left out of fits.")


class FeatureRow(BaseModel):
    id: str
    features: dict[str, Any]


class FeatureSummary(FeatureSize):
    """The whole table, as it now stands."""

    schema_: list[FeatureColumn] = Field(alias="schema", description="How each column was read.")


class FeaturesAccepted(FeatureSummary):
    matched: int = Field(default=0, description="How many of the upload's ids have a rating or an event.")
    read_as: ReadAs
    preview: list[FeatureRow] | None = Field(default=None, description="The first rows, in a dry run.")


class FeaturesDeleteQuery(Strict):
    id: str | None = Field(default=None, min_length=1, description="Only this id's row.")


class FeaturesDeleted(FeatureSummary):
    deleted: int = Field(description="How many rows there were to delete.")


class FeaturesQuery(PageQuery):
    id: str | None = Field(default=None, min_length=1, description="Only this id's row.")


class FeaturesPage(FeatureSummary, Page):
    features: list[FeatureRow]


class DirectoryQuery(PageQuery):
    search: str = Field(
        default="", max_length=200, description="Text to find, in any case, in the id or a text feature."
    )
    order: Literal["ratings", "id"] = Field(
        default="ratings", description="Most ratings, then most events, first, or by id."
    )
    details: bool = Field(default=False, description="Add each entry's features, such as its title.")


class Entry(BaseModel):
    id: str
    ratings: int
    events: int
    features: dict[str, Any] | None = None


class UsersPage(Page):
    users: list[Entry]


class ItemsPage(Page):
    items: list[Entry]
