"""Predictions, explanations and outliers."""

from pydantic import Field

from rankfill.replies.common import Basis, Features, Listing, Page, Reply


class Prediction(Reply):
    user: str
    item: str
    value: float
    std: float | None
    low: float | None
    high: float | None
    user_basis: Basis
    item_basis: Basis


class Predictions(Listing[Prediction]):
    _FIELD = "predictions"

    model: int
    predictions: list[Prediction]


class Reason(Reply):
    item: str
    value: float = Field(description="The user's rating of this item, or 1 if they have only events on it.")
    weight: float = Field(description="Its pull on the suggestion; negative when it holds it back.")
    features: Features = None


class Explanation(Reply):
    model: int
    user: str
    item: str
    ratings: list[Reason]
    signals: dict[str, float] = Field(description="How much each kind of signal raises the item's log odds.")


class Outlier(Reply):
    user: str
    item: str
    value: float
    expected: float
    features: Features = None


class Outliers(Page):
    model: int
    outliers: list[Outlier]
