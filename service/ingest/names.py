"""Recognises what a column holds from its name."""

import re
from typing import Literal

import polars as pl

Kind = Literal["ratings", "events"]
Role = Literal["user", "item", "value", "timestamp", "event"]

ROLES: dict[Kind, tuple[Role, ...]] = {
    "ratings": ("user", "item", "value", "timestamp"),
    "events": ("user", "item", "value", "timestamp", "event"),
}
SCHEMAS = {
    kind: pl.Schema((role, pl.Float64 if role in ("value", "timestamp") else pl.String) for role in roles)
    for kind, roles in ROLES.items()
}
"""The columns of each kind of row, in order."""

# Within a role, an earlier tier wins: `rating` is the value even beside `count`.
_TIERS: dict[Role, tuple[str, ...]] = {
    "user": (
        "user uid",
        "customer cust client member visitor reviewer rater account person profile subscriber viewer "
        "listener reader player student shopper buyer consumer usuario utilisateur benutzer nutzer kunde",
        "session row",
    ),
    "item": (
        "item iid",
        "movie film product book isbn asin sku song track article place business restaurant game anime joke "
        "video recipe hotel course app content beer wine show stockcode producto produit produkt artikel",
        "artist album post page title col column",
    ),
    "value": (
        "value rating",
        "ratings score stars star rate overall grade vote val preference bewertung puntuacion valor wert",
        "count plays playcount clicks views weight quantity qty amount purchases liked like label",
    ),
    "timestamp": (
        "timestamp ts datetime unixtime unixtimestamp epoch",
        "date ratedat createdat eventtime unixreviewtime datum fecha",
        "time created updatedat when day",
    ),
}
_RANKS = {
    role: {word: rank for rank, tier in enumerate(tiers) for word in tier.split()}
    for role, tiers in _TIERS.items()
}
_EVENT_TIERS = (
    "event eventtype eventname",
    "action actiontype behavior behaviour behaviortype behaviourtype interaction interactiontype activity "
    "activitytype feedback feedbacktype eventaction verb ereignis aktion evento",
)
_EVENT_RANKS = {word: rank for rank, tier in enumerate(_EVENT_TIERS) for word in tier.split()}
_AMOUNT = re.compile(
    "eventvalue|.*(quantity|qty|duration)|(ms|seconds?|secs|minutes)(played|watched)?|watchtime"
)
_DESCRIPTIVE = re.compile(
    "name|key|code|genres?|category|categories|tags?|type|kind|group|year|age|gender|sex|colou?r|brand|"
    "country|city|region|price|description"
)


def normalize(name: str) -> str:
    """`Movie-ID`, `movie_id` and `movieId` all become `movieid`."""
    return re.sub(r"[\W_]", "", name.casefold())


def role_rank(name: str, role: Role) -> float | None:
    """How well a name suits a role, lower being better, or None if it does not."""
    word = normalize(name)
    if role == "event":
        return _EVENT_RANKS.get(word)
    ranks = _RANKS[role]
    if role in ("user", "item"):
        stem = re.sub("^id|(id|idx|index|key|no|number|code)$", "", word)
        if word in ranks or stem in ranks:
            return ranks[word] + 0.25 if word in ranks else ranks[stem]
        stem = re.sub("(name|title)$", "", word)
        return ranks[stem] + 0.5 if stem in ranks else None
    if word in ranks:
        return ranks[word]
    if role == "value":
        return 1.5 if word.endswith(("rating", "score", "stars")) else None
    timed = re.search("timestamp|(?<!up)(?<!candi)date$", word) or re.search("(_at|[a-z]At)$", name)
    return 3 if timed and not is_attribute_date(name) else None


def is_grade(name: str) -> bool:
    """Whether the name suggests an opinion, such as `rating`, and not a count."""
    rank = role_rank(name, "value")
    return rank is not None and rank < 2


def is_amount(name: str) -> bool:
    """Whether the name suggests an event's quantity or duration."""
    return bool(_AMOUNT.fullmatch(normalize(name)))


def is_attribute_date(name: str) -> bool:
    """Whether a date belongs to the user or the item, and not to the rating."""
    return bool(re.search("releas|publi|birth|born|dob|signup|join|regist", normalize(name)))


def is_row_index(name: str) -> bool:
    """Whether this is what pandas, R or a spreadsheet calls its row numbers."""
    return normalize(name) in ("", "index", "idx", "unnamed0", "rowid", "rownames", "rownumber")


def is_id(name: str) -> bool:
    """Whether the name suggests an id of any kind, such as `order_id`."""
    return bool(re.search(r"(?i:(^|[\W_])id$|^id[\W_])|[a-z](Id|ID)$", name)) or is_entity_id(name)


def is_entity_id(name: str) -> bool:
    """Whether the name can only mean the id of a user or an item."""
    word = normalize(name)
    stem = word.removesuffix("id")
    known = stem in _RANKS["user"] or stem in _RANKS["item"]
    return word in ("id", "ids", "user", "item", "uid", "iid", "sku", "isbn", "asin") or (
        known and stem != word
    )


def is_code(name: str) -> bool:
    """Whether the column's digits are labels, not amounts."""
    return is_id(name) or normalize(name) in (
        "zip",
        "zipcode",
        "postcode",
        "postalcode",
        "phone",
        "ean",
        "upc",
    )


def is_free_text(name: str) -> bool:
    """Whether the name suggests a title, a description or the like."""
    return bool(
        re.fullmatch("(movie|book|item|product|original)?(title|name)|description|url", normalize(name))
    )


def is_common_name(name: str) -> bool:
    """Whether the text is a common column name, and so suggests a header."""
    named = any(role_rank(name, role) is not None for role in _TIERS)
    return named or is_id(name) or bool(_DESCRIPTIVE.fullmatch(normalize(name)))
