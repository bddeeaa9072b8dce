"""A request's rules, and what they come to for one state of the items."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from service.features import check_column
from service.ingest.messages import listing
from service.serving.lists.choices import Choices
from solver.types import Array

LARGEST_BOOST = 1e9
FEW_INTERACTIONS = 2, 0.25
"""An item is worth exploring with at most so many interactions, or this fraction of the average item's."""


@dataclass(frozen=True)
class Rules:
    candidates: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    filter: Mapping[str, Any] | None = None
    boost: Sequence[tuple[Mapping[str, Any], float]] = ()
    pin: Sequence[str] = ()
    max_per: Mapping[str, int] = field(default_factory=dict)
    diversity: float = 0.0
    explore: float = 0.0


class Plan(NamedTuple):
    """Rules as arrays over the columns of `choices`. One plan serves every list of a batch."""

    choices: Choices
    rules: Rules
    allowed: Array | None
    boosts: Array | None
    pins: Sequence[int]
    little_known: Array | None
    """A mask of the items for `explore`."""
    warnings: list[str]

    @classmethod
    def of(cls, rules: Rules, choices: Choices) -> "Plan":
        for column in rules.max_per:
            check_column(choices.features("max_per"), column, "max_per")
        warnings: list[str] = []
        allowed = _allowed(rules, choices)
        pins = _pins(rules.pin, choices, allowed, warnings) if rules.pin else ()
        if rules.diversity and choices.directions is None and choices.table is None:
            warnings.append("diversity did nothing: it needs item features or a fitted model")
        little_known = _little_known(choices) if rules.explore else None
        return cls(choices, rules, allowed, _boosts(rules, choices), pins, little_known, warnings)


def _allowed(rules: Rules, choices: Choices) -> Array | None:
    allowed = choices.passing(rules.filter, "filter") if rules.filter else None
    for names, wanted in ((rules.candidates, True), (rules.exclude or None, False)):
        if names is not None:
            passing, cols = np.full(len(choices.hidden), not wanted), choices.find(names)
            passing[cols[cols >= 0]] = wanted
            allowed = passing if allowed is None else allowed & passing
    return allowed


def _boosts(rules: Rules, choices: Choices) -> Array | None:
    boosts = None
    for at, (conditions, by) in enumerate(rules.boost):
        outcomes = np.array([1, min(max(by, 1 / LARGEST_BOOST), LARGEST_BOOST)], np.float32)
        if conditions:
            factors = choices.passing(conditions, f"boost[{at}].filter", outcomes)
        else:
            factors = np.full(len(choices.hidden), outcomes[1])
        boosts = factors if boosts is None else np.clip(boosts * factors, 1 / LARGEST_BOOST, LARGEST_BOOST)
    return boosts


def _pins(names: Sequence[str], choices: Choices, allowed: Array | None, warnings: list[str]) -> list[int]:
    """A row of features is enough to be pinned, even if the model can make nothing of it."""
    cols = dict(zip(names, choices.find(names).tolist(), strict=True))
    known = {
        name: col
        for name, col in cols.items()
        if col >= 0 and (not choices.hidden[col] or choices.table_rows[col] >= 0)
    }
    if unknown := [name for name in cols if name not in known]:
        warnings.append(f"pin: nothing is known of {listing(unknown)}")
    return [col for col in known.values() if allowed is None or allowed[col]]


def _little_known(choices: Choices) -> Array:
    counts, (few, fraction) = choices.interactions, FEW_INTERACTIONS
    return counts <= max(few, fraction * counts.sum() / max(int(np.count_nonzero(counts)), 1))
