"""How much each type of event says that a user wants an item, unless the dataset sets its own weight."""

import re
from functools import lru_cache

UNTYPED = "interaction"
"""The type of an event that came without one."""

_WORDS = {
    1.0: "view viewed pageview pv viewitem productview productviewed detail detailview visit open click "
    "clicked select selectitem play played listen watch watched read stream",
    2.0: "share shared comment commented commentcreated follow download complete completed finish",
    3.0: "like liked love upvote thumbsup favorite favourite fav bookmark save saved wishlist addtowishlist "
    "cart addtocart addcart addedtocart addtobasket productadded",
    4.0: "checkout begincheckout",
    5.0: "purchase purchased buy bought order ordered ordercompleted transaction conversion subscribe",
    -1.0: "skip skipped dismiss dismissed unlike unfollow unfavorite unfavourite unsave removefromwishlist",
    -2.0: "removefromcart removedfromcart removecart removefrombasket productremoved cancel cancelled "
    "canceled unsubscribe",
    -3.0: "dislike disliked downvote thumbsdown hate hide hidden notinterested block report",
    -5.0: "return returned refund refunded",
}
_WEIGHTS = {word: weight for weight, words in _WORDS.items() for word in words.split()}


@lru_cache(maxsize=4096)
def usual_weight(event_type: str) -> float | None:
    """None for a word that is not known. `Add to cart`, `add_to_cart` and `addToCart` are one word."""
    return _WEIGHTS.get(re.sub(r"[\W_]", "", event_type.casefold()))
