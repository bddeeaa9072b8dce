"""Pieces that several routes share."""

from typing import Annotated, Any, Literal

from fastapi import Header, Path
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from rankfill.replies.common import NAME_PATTERN

DATASET = "/v1/datasets/{name}"
LARGEST_OFFSET = 2**31
LONGEST_KEY = 255

Name = Annotated[
    str,
    Path(
        pattern=f"^{NAME_PATTERN}$",
        description="Letters, digits, `.`, `_` and `-`, starting with a letter or digit.",
        examples=["films"],
    ),
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        min_length=1,
        max_length=LONGEST_KEY,
        description="Makes a retry safe: a repeat of this request gets the first reply and changes nothing.",
    ),
]
Side = Literal["users", "items"]


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


NOT_BOOLEAN = BeforeValidator(_not_boolean)
"""Bodies keep their numbers as text, so they are validated leniently, which would take true for 1."""


class Strict(BaseModel):
    """A request in which a misspelt name is an error, since ignoring it would change the meaning."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class PageQuery(BaseModel):
    limit: int = Field(default=1000, ge=1, le=100_000, description="The most entries in this page.")
    offset: int = Field(default=0, ge=0, le=LARGEST_OFFSET, description="How many entries to skip.")

    @property
    def window(self) -> slice:
        return slice(self.offset, self.offset + self.limit)

    def page_fields(self, total: int) -> dict[str, Any]:
        """The fields of `Page`, for this page of a list of `total` entries."""
        end = self.offset + self.limit
        return {"total": total, "next_offset": end if end < total else None}
