"""Requests for predictions, explanations and outliers."""

from typing import Annotated, Any

from pydantic import BaseModel, Field, WithJsonSchema

from service.api.schemas.common import NOT_BOOLEAN, PageQuery, Strict

# The readers' own rules for ids and values apply, so that a query names an id just as an upload does.
ID_SCHEMA: dict[str, Any] = {"anyOf": [{"type": "string", "minLength": 1}, {"type": "integer"}]}
AnyId = Annotated[Any, WithJsonSchema(ID_SCHEMA)]
AnyValue = Annotated[Any, WithJsonSchema({"type": "number"})]

Level = Annotated[float, Field(gt=0, lt=1, description="The share of true values that an interval holds.")]
Count = Annotated[int, Field(ge=1, description="How many to list."), NOT_BOOLEAN]
Details = Annotated[bool, Field(description="Add features, such as titles, and where it applies error bars.")]


class PairQuery(BaseModel):
    user: str = Field(min_length=1, examples=["ann"])
    item: str = Field(min_length=1, examples=["heat"])
    level: Level = 0.9


class PairsIn(Strict):
    pairs: list[tuple[AnyId, AnyId]] = Field(fail_fast=True, examples=[[["ann", "heat"], ["bo", "heat"]]])
    level: Level = 0.9


class ExplainQuery(BaseModel):
    user: str = Field(min_length=1, examples=["ann"])
    item: str = Field(min_length=1, examples=["heat"])
    k: Count = 5
    details: Details = False


class OutliersQuery(PageQuery):
    limit: int = Field(default=10_000, ge=1, le=100_000, description="The most entries in this page.")
    details: Details = False
