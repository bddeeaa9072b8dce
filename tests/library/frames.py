"""The films and the shop of the API's tests, as frames with a user's own names and ids."""

import pandas as pd

from tests.api.films import GENRES, ITEMS, ratings
from tests.api.shop import KINDS, clicks


def film_ratings():
    rows = [(int(user[1:]), 100 + int(item[1:]), value) for user, item, value in ratings()]
    return pd.DataFrame(rows, columns=["member", "film", "stars"])


def film_catalogue():
    rows = [(100 + i, f"The <b>film</b> number {i}", GENRES[i % 2], 1980 + i) for i in range(ITEMS)]
    frame = pd.DataFrame(rows, columns=["film", "title", "genre", "year"])
    return frame.astype({"genre": "category", "year": "Int64"}).set_index("film")


def shop_events():
    frame = pd.DataFrame(clicks()).rename(columns={"user": "customer", "item": "sku"})
    when = pd.to_datetime(frame.pop("timestamp"), unit="s", utc=True).dt.tz_convert("Asia/Tokyo")
    return frame.assign(when=when, action=["view", "view", "purchase"] * (len(frame) // 3))


def shop_catalogue():
    rows = [(f"{kind}{n}", kind, "ABC"[n % 3]) for kind in KINDS for n in range(12)]
    return pd.DataFrame(rows, columns=["sku", "kind", "brand"])
