"""Reads a pair of opposite words, such as true and false or liked and not liked, as 1 and 0."""

import re
from collections.abc import Collection

from service.event_types import usual_weight

_TRUTHS = (
    "true/false t/f yes/no y/n on/off ja/nein oui/non si/no sí/no sim/não wahr/falsch vrai/faux "
    "verdadero/falso vero/falso да/нет 是/否"
)
_OPINIONS = (
    "like/dislike liked/disliked love/hate loved/hated up/down thumbsup/thumbsdown thumbup/thumbdown "
    "upvote/downvote upvoted/downvoted positive/negative pos/neg good/bad accept/reject accepted/rejected "
    "approved/rejected pass/fail right/wrong correct/wrong happy/sad +/- 👍/👎"
)
_NEGATION = re.compile("(not|non|no|dis|un|ir|in)(.+)")


def _values(pairs: str) -> dict[str, float]:
    return {word: 1.0 - side for pair in pairs.split() for side, word in enumerate(pair.split("/"))}


_TRUTH_VALUES = _values(_TRUTHS)
_VALUES = _TRUTH_VALUES | _values(_OPINIONS)


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.casefold()) or cell.strip()[:1]


def are_truths(cells: Collection[str]) -> bool:
    """Whether the words only say yes or no, so that their column's name has to say to what."""
    return all(_key(cell) in _TRUTH_VALUES for cell in cells)


def opposites(cells: Collection[str]) -> dict[str, float] | None:
    """1 or 0 for each of the distinct `cells`, or None unless they are the sides of one pair."""
    keys = {cell: _key(cell) for cell in cells}
    distinct = set(keys.values())
    values = {key: _VALUES.get(key) for key in distinct}
    for key in distinct:
        if (negated := _NEGATION.fullmatch(key)) and negated[2] in distinct:
            plain = _VALUES.get(negated[2], float((usual_weight(negated[2]) or 0) >= 0))
            values |= {negated[2]: plain, key: 1 - plain}
    # Love, like, dislike and hate are a scale, which two values would flatten.
    if not cells or (len(set(values.values())) < len(distinct) and not are_truths(cells)):
        return None
    found = {cell: value for cell, key in keys.items() if (value := values[key]) is not None}
    return found if len(found) == len(keys) else None
