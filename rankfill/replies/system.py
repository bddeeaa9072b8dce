"""The service's health."""

from typing import Literal

from pydantic import Field

from rankfill.replies.common import Reply


class Health(Reply):
    status: Literal["ok"]


class Readiness(Health):
    workers: int = Field(description="Workers alive.")
    warnings: list[str]
