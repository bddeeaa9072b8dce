"""Queries of a model, and their replies."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from service.api.schemas.common import LARGEST_OFFSET, NOT_BOOLEAN, Basis, Page, PageQuery, Strict

# The readers' own rules for ids and values apply, so that a query names an id just as an upload does.
_ID: dict[str, Any] = {"anyOf": [{"type": "string", "minLength": 1}, {"type": "integer"}]}
AnyId = Annotated[Any, WithJsonSchema(_ID)]
AnyValue = Annotated[Any, WithJsonSchema({"type": "number"})]

Level = Annotated[float, Field(gt=0, lt=1, description="The share of true values that an interval holds.")]
Count = Annotated[int, Field(ge=1, description="How many to list."), NOT_BOOLEAN]
Offset = Annotated[
    int, Field(ge=0, le=LARGEST_OFFSET, description="How many of the best to skip."), NOT_BOOLEAN
]
Details = Annotated[bool, Field(description="Add features, such as titles, and where it applies error bars.")]
Features = Annotated[dict[str, Any] | None, Field(description="With `details`; null when there are none.")]


class PairQuery(BaseModel):
    user: str = Field(min_length=1, examples=["ann"])
    item: str = Field(min_length=1, examples=["heat"])
    level: Level = 0.9


class PairsIn(Strict):
    pairs: list[tuple[AnyId, AnyId]] = Field(fail_fast=True, examples=[[["ann", "heat"], ["bo", "heat"]]])
    level: Level = 0.9


class Prediction(BaseModel):
    user: str
    item: str
    value: float
    std: float | None
    low: float | None
    high: float | None
    user_basis: Basis
    item_basis: Basis


class Predictions(BaseModel):
    model: int
    predictions: list[Prediction]


class Listing(BaseModel):
    k: Count = 10
    offset: Offset = 0
    exclude_seen: bool = Field(
        default=True,
        description="Leave out what the user has seen. Unless given, the dataset's setting applies.",
    )
    order: Literal["relevance", "value"] = Field(
        default="relevance", description="What the user would choose and like, or the highest prediction."
    )
    details: Details = False
    level: Level = 0.9


class RecommendQuery(Listing):
    user: str = Field(min_length=1, examples=["ann"])


class NarrowedListing(Listing, Strict):
    candidates: list[AnyId] | None = Field(default=None, description="Choose among these items only.")
    exclude: list[AnyId] = Field(default=[], description="Never suggest these items.")
    filter: dict[str, Any] | None = Field(default=None, description="Conditions on the items' features.")


_VISITOR_EVENT = {
    "type": "object",
    "required": ["item"],
    "properties": {
        "item": _ID,
        "event": {"type": ["string", "null"], "description": "Its type, such as `view` or `purchase`."},
        "timestamp": {
            "type": ["number", "string", "null"],
            "description": "Without it, the event follows the one before.",
        },
        "value": {"type": ["number", "null"], "description": "A quantity or a duration."},
    },
}


class RecommendIn(NarrowedListing):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"user": "ann", "k": 5, "filter": {"genres": "Drama"}, "details": True},
                {"ratings": [["heat", 5], ["alien", 2]]},
                {"events": ["heat", {"item": "alien", "event": "purchase"}]},
            ]
        }
    )

    user: AnyId | None = Field(default=None, description="Leave out for a visitor.")
    ratings: Annotated[list[tuple[AnyId, AnyValue]], Field(fail_fast=True)] | None = Field(
        default=None, description="Item and value. They count for this request only, on top of the user's."
    )
    events: list[Annotated[Any, WithJsonSchema({"anyOf": [_VISITOR_EVENT, _ID]})]] | None = Field(
        default=None, description="Events or plain item ids, oldest first. They count for this request only."
    )
    features: dict[str, Any] | list[Any] | None = Field(
        default=None, description="The user's features, by column name or in the table's order."
    )


class BatchIn(NarrowedListing):
    model_config = ConfigDict(json_schema_extra={"examples": [{"users": ["ann", "bo"], "k": 5}]})

    users: list[AnyId]


class Suggestion(BaseModel):
    item: str
    score: float = Field(description="What the list is sorted by.")
    value: float = Field(description="The predicted rating.")
    std: float | None = None
    low: float | None = None
    high: float | None = None
    features: Features = None


class Suggestions(BaseModel):
    user: str | None = Field(description="Null for a visitor.")
    user_basis: Basis
    items: list[Suggestion]


class Recommendations(Suggestions):
    model: int


class BatchResults(BaseModel):
    model: int
    results: list[Suggestions]


class ExplainQuery(BaseModel):
    user: str = Field(min_length=1, examples=["ann"])
    item: str = Field(min_length=1, examples=["heat"])
    k: Count = 5
    details: Details = False


class Reason(BaseModel):
    item: str
    value: float = Field(description="The user's rating of this item, or 1 if they have only events on it.")
    weight: float = Field(description="Its pull on the suggestion; negative when it holds it back.")
    features: Features = None


class Explanation(BaseModel):
    model: int
    user: str
    item: str
    ratings: list[Reason]
    signals: dict[str, float] = Field(description="How much each kind of signal raises the item's log odds.")


class SimilarQuery(BaseModel):
    item: str | None = Field(default=None, min_length=1, examples=["heat"])
    user: str | None = Field(default=None, min_length=1)
    k: Count = 10
    offset: Offset = 0
    details: Details = False


class SimilarItem(BaseModel):
    item: str
    score: float
    features: Features = None


class SimilarItems(BaseModel):
    model: int
    item: str
    item_basis: Basis
    items: list[SimilarItem]


class SimilarUser(BaseModel):
    user: str
    score: float
    features: Features = None


class SimilarUsers(BaseModel):
    model: int
    user: str
    user_basis: Basis
    users: list[SimilarUser]


class OutliersQuery(PageQuery):
    limit: int = Field(default=10_000, ge=1, le=100_000, description="The most entries in this page.")
    details: Details = False


class Outlier(BaseModel):
    user: str
    item: str
    value: float
    expected: float
    features: Features = None


class Outliers(Page):
    model: int
    outliers: list[Outlier]
