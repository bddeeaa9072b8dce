"""Requests for predictions, explanations and outliers, and their replies."""

from typing import Annotated, Any

from pydantic import BaseModel, Field, WithJsonSchema

from service.api.schemas.common import NOT_BOOLEAN, Basis, Page, PageQuery, Strict

# The readers' own rules for ids and values apply, so that a query names an id just as an upload does.
ID_SCHEMA: dict[str, Any] = {"anyOf": [{"type": "string", "minLength": 1}, {"type": "integer"}]}
AnyId = Annotated[Any, WithJsonSchema(ID_SCHEMA)]
AnyValue = Annotated[Any, WithJsonSchema({"type": "number"})]

Level = Annotated[float, Field(gt=0, lt=1, description="The share of true values that an interval holds.")]
Count = Annotated[int, Field(ge=1, description="How many to list."), NOT_BOOLEAN]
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
