"""Requests for the four lists."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, WithJsonSchema

from service.api.schemas.common import LARGEST_OFFSET, NOT_BOOLEAN, Strict
from service.api.schemas.queries import ID_SCHEMA, AnyId, AnyValue, Count, Details, Level
from service.serving.lists.popular import DEFAULT_WINDOW, window_seconds

Offset = Annotated[
    int, Field(ge=0, le=LARGEST_OFFSET, description="How many of the best to skip."), NOT_BOOLEAN
]
Share = Annotated[float, Field(ge=0, le=1), NOT_BOOLEAN]


def _readable(window: str) -> str:
    window_seconds(window)
    return window


Window = Annotated[str, AfterValidator(_readable)]


class Boost(Strict):
    filter: dict[str, Any] = Field(description="Conditions on the items' features.")
    by: Annotated[float, Field(gt=0, description="Multiplies their odds; below 1 it buries."), NOT_BOOLEAN]


class ListIn(Strict):
    """What every list takes."""

    k: Count = 10
    offset: Offset = 0
    details: Details = False
    candidates: list[AnyId] | None = Field(default=None, description="Choose among these items only.")
    exclude: list[AnyId] = Field(default=[], description="Never list these items.")
    filter: dict[str, Any] | None = Field(default=None, description="Conditions on the items' features.")
    boost: list[Boost] | None = Field(default=None, max_length=100, description="Favour or bury some items.")
    pin: list[AnyId] | None = Field(default=None, description="Put these first, unless filtered or excluded.")
    max_per: dict[str, Annotated[int, Field(ge=1), NOT_BOOLEAN]] | None = Field(
        default=None, description="For a feature, the most items that may share a value."
    )
    diversity: Share = Field(default=0, description="Trades score for items unlike those above.")
    explore: Share = Field(default=0, description="The share of the list for items with few events.")


class SuggestionsIn(ListIn):
    exclude_seen: bool = Field(
        default=True,
        description="Leave out what the user has seen. Unless given, the dataset's setting applies.",
    )
    exclude_events: list[AnyId] | None = Field(
        default=None,
        description="In place of `exclude_seen`: leave out only what the user did in these ways.",
    )
    order: Literal["relevance", "value"] = Field(
        default="relevance", description="What the user would choose and like, or the highest prediction."
    )
    level: Level = 0.9


_VISITOR_EVENT = {
    "type": "object",
    "required": ["item"],
    "properties": {
        "item": ID_SCHEMA,
        "event": {"type": ["string", "null"], "description": "Its type, such as `view` or `purchase`."},
        "timestamp": {
            "type": ["number", "string", "null"],
            "description": "Without it, the event follows the one before.",
        },
        "value": {"type": ["number", "null"], "description": "A quantity or a duration."},
    },
}


class RecommendIn(SuggestionsIn):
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
    events: list[Annotated[Any, WithJsonSchema({"anyOf": [_VISITOR_EVENT, ID_SCHEMA]})]] | None = Field(
        default=None, description="Events or plain item ids, oldest first. They count for this request only."
    )
    features: dict[str, Any] | list[Any] | None = Field(
        default=None, description="The user's features, by column name or in the table's order."
    )


class BatchIn(SuggestionsIn):
    model_config = ConfigDict(json_schema_extra={"examples": [{"users": ["ann", "bo"], "k": 5}]})

    users: list[AnyId]


class RecommendQuery(RecommendIn):
    user: str | None = Field(default=None, min_length=1, examples=["ann"])


class PopularIn(ListIn):
    window: Window = Field(
        default=DEFAULT_WINDOW,
        description="A number and s, m, h, d or w; or `all`. It ends at the log's newest plausible time.",
        json_schema_extra={"examples": ["24h"]},
    )
    event: AnyId | None = Field(default=None, description="Count this type alone, and not all but dislikes.")


class RelatedIn(ListIn):
    model_config = ConfigDict(json_schema_extra={"examples": [{"items": ["heat", "alien"], "k": 5}]})

    item: AnyId | None = Field(default=None, examples=["heat"])
    items: list[AnyId] | None = Field(default=None, description="A cart.")


class SimilarIn(ListIn):
    model_config = ConfigDict(json_schema_extra={"examples": [{"item": "heat", "k": 5}]})

    item: AnyId | None = None
    user: AnyId | None = Field(default=None, description="For similar users. The rules then apply to users.")


class SimilarQuery(SimilarIn):
    item: str | None = Field(default=None, min_length=1, examples=["heat"])
    user: str | None = Field(default=None, min_length=1)
