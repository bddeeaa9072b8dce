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
ID_ROLES: tuple[Role, Role] = ("user", "item")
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
_TYPE_SUFFIX = re.compile(r":(token|float)(_seq)?$")
"""RecBole's files put each column's type after its name."""
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")
_KEY_SUFFIX = re.compile(
    "(id|uuid|guid|key|no|nr|num|number|nummer|code|ref|hash|pseudo|unique|uri|url|slug|handle|address)*$"
)
_LABEL_SUFFIX = re.compile("(name|title|description|desc)$")
_PERSON = re.compile("e?mail|login|anonymous|cookie|household|guest|patron|learner|kunden|cliente")
_ORDER = re.compile(
    "order|invoice|transaction|txn|receipt|basket|cart|ticket|bill|checkout|purchase|sale|booking|session|"
    "visit|review|interaction"
)
_MONEY = re.compile(
    "(unit|sub)?(price|cost|total)|revenue|sales|spend|spent|paid|profit|tax|taxes|discount|shipping|fee|"
    "usd|eur|gbp|preis|prix|precio"
)
_ATTRIBUTE = re.compile(
    "title|description|genres?|category|categories|tags?|type|year|age|gender|sex|colou?r|size|brand|country|"
    "city|state|region|zip|status|currency|language|occupation|department|stock|avg|average|mean"
)
_ORDINAL = re.compile("order|rank|position|pos|sequence|seq|step|line|index|hour|dow|weekday|week|month")
_OPINION = re.compile(
    "like|love|recommend|vote|thumb|enjoy|favou?r|click|bought|buy|purchas|relevan|positive|good|interest|"
    "satisf|approv|feedback|reaction|opinion|sentiment|response|answer|correct|watched|target|outcome"
)


def normalize(name: str) -> str:
    """`Movie-ID`, `movie_id` and `movieId` all become `movieid`."""
    return re.sub(r"[\W_]", "", _TYPE_SUFFIX.sub("", name).casefold())


def words(name: str) -> list[str]:
    """`Lineitem SKU`, `lineitem_sku` and `lineitemSku` all become `lineitem`, `sku`."""
    return [word.casefold() for word in _WORD.findall(_TYPE_SUFFIX.sub("", name[:200]))]


def subject(name: str) -> str:
    """What a column identifies: `track` for `spotify_track_uri`, `trackid` and `trackName`."""
    parts = words(name)
    while len(parts) > 1 and (_KEY_SUFFIX.fullmatch(parts[-1]) or _LABEL_SUFFIX.fullmatch(parts[-1])):
        parts.pop()
    last = parts[-1] if parts else ""
    known = last in _RANKS["user"] or last in _RANKS["item"]
    return last if known else re.sub("(?<=...)(id|nr|no|number|nummer|code|name)$", "", last)


def hints_at(name: str, role: Role) -> bool:
    """Whether a longer name, such as `buyer_email` or `Lineitem sku`, speaks of a user or of an item."""
    word = subject(name)
    if role == "user":
        return _RANKS["user"].get(word, 2) < 2 or bool(_PERSON.fullmatch(word))
    return word.removeprefix("line") in _RANKS["item"] and word not in ("title", "col", "column")


def is_label(name: str) -> bool:
    """Whether the name suggests what a thing is called, and not its id."""
    return bool(_LABEL_SUFFIX.search(normalize(name)))


def is_order(name: str) -> bool:
    """Whether the name suggests the id of an order, a session or a review, which has one user."""
    return bool(_ORDER.fullmatch(subject(name)))


def is_money(name: str) -> bool:
    return any(map(_MONEY.fullmatch, words(name)))


def is_attribute(name: str) -> bool:
    """Whether the name suggests a fact about a user or an item, such as `age` or `unit_price`."""
    parts = words(name)
    return is_money(name) or any(map(_ATTRIBUTE.fullmatch, parts[:1] + parts[-1:]))


def is_serial(name: str) -> bool:
    """Whether the name suggests numbers that count off or label rows, as `order_number` and `rank` do."""
    parts = words(name) or [""]
    keyed = bool(parts[-1] and _KEY_SUFFIX.fullmatch(parts[-1])) or is_id(name)
    glued = subject(name) != parts[-1] and is_order(name)
    return keyed or glued or bool(_ORDINAL.fullmatch(parts[-1]))


def is_opinion(name: str) -> bool:
    """Whether true in this column would speak for the item, as in `would_recommend`."""
    return bool(_OPINION.search(normalize(name)))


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
    return (2.5 if "timestamp" in word else 3) if timed and not is_attribute_date(name) else None


def is_grade(name: str) -> bool:
    """Whether the name suggests an opinion, such as `rating`, and not a count."""
    rank = role_rank(name, "value")
    return rank is not None and rank < 2


def mentions_grade(name: str) -> bool:
    """Whether a longer name, such as `review_overall` or `stars_given`, speaks of a grade."""
    parts = words(name)
    return any(_RANKS["value"].get(word, 2) < 2 for word in parts) and not {"count", "num"} & {*parts}


def is_amount(name: str) -> bool:
    """Whether the name suggests an event's quantity or duration."""
    return bool(_AMOUNT.fullmatch(normalize(name)))


def is_attribute_date(name: str) -> bool:
    """Whether a date belongs to the user or the item, and not to the rating."""
    return bool(re.search("releas|publi|birth|born|dob|signup|join|regist", normalize(name)))


def is_total(label: str) -> bool:
    """Whether a spreadsheet would put this label on a row or a column of totals."""
    return normalize(label) in ("total", "totals", "grandtotal")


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
