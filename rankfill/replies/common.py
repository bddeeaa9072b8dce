"""What several replies share."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar, overload

from pydantic import BaseModel, ConfigDict, Field

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}"
"""Of a dataset."""

Basis = Literal["ratings", "features", "none"]
Features = Annotated[dict[str, Any] | None, Field(description="With `details`; null when there are none.")]
ReadAs = Annotated[
    dict[str, Any], Field(description="How the file was understood: format, columns and so on.")
]

T = TypeVar("T")


def _without_open_end(schema: dict[str, Any]) -> None:
    """JSON Schema allows further properties anyway, and saying so clutters generated types."""
    schema.pop("additionalProperties", None)


class Reply(BaseModel):
    # A newer service's further fields are kept. Building the validators can wait, which keeps imports quick.
    model_config = ConfigDict(extra="allow", defer_build=True, json_schema_extra=_without_open_end)

    def to_dict(self) -> dict[str, Any]:
        """As the service sent it."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)


class Listing(Reply, Generic[T]):
    """A reply that can be used as the list that it holds."""

    _FIELD: ClassVar[str] = "items"

    def __iter__(self) -> Iterator[T]:  # type: ignore[override]
        return iter(self[:])

    def __len__(self) -> int:
        return len(getattr(self, self._FIELD))

    @overload
    def __getitem__(self, at: int) -> T: ...
    @overload
    def __getitem__(self, at: slice) -> list[T]: ...
    def __getitem__(self, at: int | slice) -> Any:
        return getattr(self, self._FIELD)[at]


class Page(Reply):
    total: int = Field(description="Entries in all pages.")
    next_offset: int | None = Field(description="The `offset` of the next page; null on the last.")


class Problem(Reply):
    """An error, as RFC 9457 lays it out."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Conflict"])
    status: int = Field(examples=[409])
    code: str = Field(description="Stable, for programs to branch on.", examples=["no_model"])
    detail: str = Field(description="The cause, for people.", examples=["dataset 'films' has no model yet"])
    request_id: str = Field(description="Finds this request in the service's log.")
