"""Replies about datasets, their ratings and their features."""

from typing import Any

from pydantic import Field

from rankfill.replies.common import Page, ReadAs, Reply


class FeatureSize(Reply):
    rows: int
    columns: int


class FeatureSizes(Reply):
    users: FeatureSize | None
    items: FeatureSize | None


class EventTypeSummary(Reply):
    count: int
    weight: float


class Dataset(Reply):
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


class DatasetPage(Page):
    datasets: list[Dataset]


class Rating(Reply):
    user: str
    item: str
    value: float
    timestamp: float | None = Field(description="Epoch seconds.")
    features: dict[str, Any] | None = Field(default=None, description="The item's, with `details=true`.")


class Accepted(Reply):
    accepted: int = Field(description="Rows read, repeated pairs included.")
    merged: int = Field(default=0, description="Of those, the rows that another of the same pair replaced.")
    skipped: int = Field(default=0, description="Rows left out, as the reading options asked.")
    unrated: int = Field(default=0, description="Rows stored as events, by the option `unrated`.")
    revision: int | None = Field(description="Null in a dry run.")
    read_as: ReadAs
    preview: list[Rating] | None = Field(default=None, description="The first rows, in a dry run.")


class RatingsPage(Page):
    ratings: list[Rating]


class Deleted(Reply):
    deleted: int = Field(description="How many ratings there were to delete.")
    deleted_events: int = Field(default=0, description="How many events went with them, if any did.")


class FeatureColumn(Reply, json_schema_extra=None):
    name: str
    type: str
    used: bool = Field(description="False for a column that is kept for display and left out of fits.")


class FeatureRow(Reply):
    id: str
    features: dict[str, Any]


class FeatureSummary(FeatureSize):
    """The whole table, as it now stands."""

    schema_: list[FeatureColumn] = Field(alias="schema", description="How each column was read.")


class FeaturesAccepted(FeatureSummary):
    matched: int = Field(default=0, description="How many of the upload's ids have a rating or an event.")
    read_as: ReadAs
    preview: list[FeatureRow] | None = Field(default=None, description="The first rows, in a dry run.")


class FeaturesDeleted(FeatureSummary):
    deleted: int = Field(description="How many rows there were to delete.")


class FeaturesPage(FeatureSummary, Page):
    features: list[FeatureRow]


class Entry(Reply):
    id: str
    ratings: int
    events: int
    features: dict[str, Any] | None = None


class UsersPage(Page):
    users: list[Entry]


class ItemsPage(Page):
    items: list[Entry]


class Merged(Reply):
    ratings: int = Field(description="How many the first user had.")
    events: int
    features: bool = Field(description="Whether the first user had a row of features.")
    revision: int
