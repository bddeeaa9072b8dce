"""Invented ratings and features, small but enough to fill every array that a model can store."""

import numpy as np

USERS, ITEMS = 50, 32
GENRES = ("Comedy", "Crime", "Drama", "Horror")

_random = np.random.default_rng(0)
USER_FACTORS, ITEM_FACTORS = _random.normal(size=(USERS + 2, 2)), _random.normal(size=(ITEMS + 3, 2))
"""The last two users and three items have features and no ratings."""
ROWS, COLS = np.nonzero(_random.random((USERS, ITEMS)) < 0.7)
EXACT = (USER_FACTORS[ROWS] * ITEM_FACTORS[COLS]).sum(axis=1)
NOISY = (EXACT + 0.1 * _random.normal(size=len(ROWS))).round(3)
CORRUPTED = np.where(np.arange(len(ROWS)) % 150 == 7, 40.0, NOISY)
STARS = (3 + 0.7 * EXACT + 0.4 * _random.normal(size=len(ROWS))).round().clip(1, 5)
STARS[100] = 50  # A typing error, for the outlier screen.
TIMES = 1_700_000_000 + _random.integers(0, 10**7, len(ROWS))


def ratings_csv(**columns):
    cells = zip(ROWS, COLS, *columns.values(), strict=True)
    lines = (",".join([f"u{row}", f"i{col}", *map(str, rest)]) for row, col, *rest in cells)
    return "\n".join([",".join(["user", "item", *columns]), *lines])


def item_features_csv():
    """One column of each type, and an empty cell."""
    lines = ["item,title,genres,studio,length,pace,released"]
    for item, (first, second) in enumerate(ITEM_FACTORS):
        genres = f"{GENRES[int(first > 0)]}|{GENRES[2 + int(second > 0)]}"
        length = "" if item == 4 else f"{100 + 20 * first:.0f}"
        released = f"{1970 + item}-0{1 + item % 9}-15"
        lines.append(f"i{item},Film {item},{genres},{'ABC'[item % 3]},{length},{second:.2f},{released}")
    return "\n".join(lines)


def user_features_csv():
    lines = (
        f"u{user},{40 + 10 * first:.0f},{'north' if second > 0 else 'south'}"
        for user, (first, second) in enumerate(USER_FACTORS)
    )
    return "\n".join(["user,age,region", *lines])


def table_csv():
    """Thirty rows with holes, and one wrong cell."""
    table = (10 + USER_FACTORS[:30] @ ITEM_FACTORS[:5].T).round(1).astype(str)
    table[np.arange(0, 30, 3), np.arange(10) % 5] = ""
    table[4, 2] = "900"
    return "\n".join(["id,a,b,c,d,e", *(",".join([f"r{row}", *cells]) for row, cells in enumerate(table))])
