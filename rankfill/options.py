"""The keyword options that the library and the clients share. They have the HTTP API's names and meanings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

Id: TypeAlias = str | int
Side: TypeAlias = Literal["users", "items"]


class Reading(TypedDict, total=False):
    """How to read a file or a frame. What is left out is worked out from it."""

    user_column: str
    item_column: str
    value_column: str
    timestamp_column: str
    event_column: str
    id_column: str
    types: str
    layout: Literal["long", "wide"]
    word_values: str
    unrated: str
    skip_missing_ids: bool
    integer_ids: bool
    missing: str
    date_format: str
    format: str
    encoding: str
    delimiter: str
    decimal: str
    header: bool
    skip_rows: int
    sheet: str
    columns: str


class Fitting(TypedDict, total=False):
    method: str
    rank: int | Literal["auto"]
    regularization: float | Literal["auto"]
    outliers: float | Literal["auto", "none"]
    transform: Literal["auto", "none", "log"]
    max_iterations: int
    tolerance: float
    seed: int
    variant: str


class Settings(TypedDict, total=False):
    exclude_seen: bool
    event_weights: Mapping[str, float]
    value_range: tuple[float, float] | None


class Boost(TypedDict):
    filter: Mapping[str, Any]
    by: float


class Rules(TypedDict, total=False):
    """What every list takes beside `k`."""

    offset: int
    details: bool
    filter: Mapping[str, Any]
    candidates: Iterable[Id]
    exclude: Iterable[Id]
    boost: Sequence[Boost]
    pin: Iterable[Id]
    max_per: Mapping[str, int]
    diversity: float
    explore: float


class Suggesting(Rules, total=False):
    order: Literal["relevance", "value"]
    exclude_seen: bool
    exclude_events: Iterable[str]
    level: float


class Visiting(Suggesting, total=False):
    """Also what is known of a visitor, which counts for one list and is not stored."""

    events: Iterable[Id | Mapping[str, Any]]
    ratings: Iterable[tuple[Id, float]]
    features: Mapping[str, Any]


class Counting(Rules, total=False):
    window: str
    event: str


def cart(items: Id | Iterable[Id]) -> dict[str, Any]:
    """The field of a request for related items."""
    return {"items": items} if isinstance(items, Iterable) and not isinstance(items, str) else {"item": items}
