"""Holds the ids and lists of a query to the service's limits."""

from collections.abc import Sequence

from service.ingest import read_id
from service.limits import Limits


def read_ids(given: Sequence[object], field: str, limits: Limits) -> list[str]:
    check_length(given, field, limits)
    return [read_id(value, limits, f"{field}[{at}]") for at, value in enumerate(given)]


def read_pairs(given: Sequence[tuple[object, object]], limits: Limits) -> list[tuple[str, str]]:
    return [
        (read_id(user, limits, f"pairs[{at}][0]"), read_id(item, limits, f"pairs[{at}][1]"))
        for at, (user, item) in enumerate(given)
    ]


def check_length(given: Sequence[object], field: str, limits: Limits) -> None:
    if given:
        limits.check("max_pairs", len(given), f"{field}: a list of {len(given):,}")


def check_k(k: int, limits: Limits) -> None:
    if k > limits.max_k:
        limits.check("max_k", k, f"k={k}")
