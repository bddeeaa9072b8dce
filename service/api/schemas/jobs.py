"""Requests about jobs."""

from typing import Annotated

from pydantic import ConfigDict, Field, StrictBool
from pydantic_core import to_json

from rankfill.replies.jobs import Status
from service.api.schemas.common import NOT_BOOLEAN, PageQuery, Strict
from service.fit_options import fit_options_model
from service.imputation import ImputeOptions
from service.ingest import ReadOptions
from service.placement import MOST_SHARDS, Engine

_FINGERPRINTED = (
    "method",
    "rank",
    "regularization",
    "outliers",
    "warm_start",
    "max_iterations",
    "tolerance",
    "seed",
    "variant",
    "engine",
    "shards",
)
"""A stored idempotency fingerprint has these fields in this order, then any others that are not default."""


class JobOptions(fit_options_model(Strict, NOT_BOOLEAN, check_minimum=True)):  # type: ignore[misc]
    model_config = ConfigDict(json_schema_extra={"examples": [{}, {"method": "gnmr", "rank": 2}]})

    warm_start: StrictBool = Field(default=True, description="Start from the active model.")
    engine: Engine = Field(
        default="auto", description="`auto` uses Ray if the fit is too large for a worker."
    )
    shards: Annotated[int, Field(ge=1, le=MOST_SHARDS), NOT_BOOLEAN] | None = Field(
        default=None, description="How many Ray actors share the users, if the fit runs on Ray."
    )

    def fingerprint(self) -> bytes:
        return to_json(
            {name: getattr(self, name) for name in _FINGERPRINTED} | self.model_dump(exclude_defaults=True)
        )


class ImputeQuery(ReadOptions, ImputeOptions):
    pass


class TableIn(ImputeOptions):
    model_config = ConfigDict(extra="allow")

    values: list[list[float | str | bool | None]] = Field(
        examples=[[[1, 2, 3], [2, None, 6], [3, 6, None], [4, 8, 12]]]
    )


class JobsQuery(PageQuery):
    limit: int = Field(default=100, ge=1, le=1000, description="The most entries in this page.")
    dataset: str | None = None
    status: Status | None = None
