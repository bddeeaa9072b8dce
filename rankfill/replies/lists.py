"""The four lists."""

from typing import Literal

from pydantic import Field

from rankfill.replies.common import Basis, Features, Listing, Reply

Rule = Literal["pin", "boost", "max_per", "diversity", "explore"]


class _Listed(Reply):
    score: float = Field(description="What the list is sorted by, before pins, diversity and exploration.")
    features: Features = None
    moved_by: list[Rule] = Field(default=[], description="With `details`: the rules that moved it.")


class _Warned(Reply):
    warnings: list[str] = Field(default=[], description="What in the request had no effect, if anything.")


class ListedItem(_Listed):
    item: str


class Suggestion(ListedItem):
    value: float = Field(description="The predicted rating.")
    std: float | None = None
    low: float | None = None
    high: float | None = None


class Suggestions(Listing[Suggestion]):
    user: str | None = Field(description="Null for a visitor.")
    user_basis: Basis
    items: list[Suggestion]


class Recommendations(Suggestions, _Warned):
    model: int


class BatchResults(Listing[Suggestions], _Warned):
    _FIELD = "results"

    model: int
    results: list[Suggestions]


class PopularItem(ListedItem):
    count: int = Field(description="Its events and ratings in the window.")


class PopularItems(Listing[PopularItem], _Warned):
    window: str = Field(description="As asked, or `all` if the log has no clock.")
    since: float | None = Field(description="The window's start in epoch seconds; null for `all`.")
    until: float | None
    items: list[PopularItem]


class RelatedItems(Listing[ListedItem], _Warned):
    model: int
    items: list[ListedItem]


class SimilarItem(ListedItem):
    """Its score is a similarity, from -1 to 1 before any boost."""


class SimilarItems(Listing[SimilarItem], _Warned):
    model: int
    item: str
    item_basis: Basis
    items: list[SimilarItem]


class SimilarUser(_Listed):
    user: str


class SimilarUsers(Listing[SimilarUser], _Warned):
    _FIELD = "users"

    model: int
    user: str
    user_basis: Basis
    users: list[SimilarUser]
