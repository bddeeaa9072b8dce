"""Merging users."""

from pydantic import ConfigDict, Field

from service.api.schemas.common import Strict
from service.api.schemas.queries import AnyId


class MergeIn(Strict):
    model_config = ConfigDict(json_schema_extra={"examples": [{"from": "visitor-81", "into": "ann"}]})

    source: AnyId = Field(alias="from", description="The user who is gone afterwards.")
    into: AnyId = Field(description="The user who stays, and may be new.")
