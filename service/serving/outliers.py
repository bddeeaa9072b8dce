"""The ratings that a fit set aside."""

from typing import Any

import numpy as np

from service.serving.recommender import Recommender
from solver.types import COLS, ROWS


def outliers(recommender: Recommender, window: slice) -> tuple[int, list[dict[str, Any]]]:
    """How many there are, and those in `window`. One that has since been deleted or corrected is left out."""
    found, alignment, view = (
        recommender.alignment.model.stored.model.outliers,
        recommender.alignment,
        recommender.data.ratings,
    )
    users, items = recommender.users.names, recommender.items.names
    stored = alignment.base.values_at(
        alignment.in_base[ROWS][found.rows], alignment.in_base[COLS][found.cols]
    )
    for at in np.flatnonzero(np.isin(found.rows, recommender.users.find(view.overlay))).tolist():
        cell = view.overlay[users[found.rows[at]]].get(items[found.cols[at]], (stored[at],))
        stored[at] = np.nan if cell is None else cell[0]
    # A model may hold its values in single precision.
    standing = np.flatnonzero(np.isclose(stored, found.values, rtol=1e-5, atol=0))
    columns = (found.rows, found.cols, stored, found.expected)
    return len(standing), [
        {"user": users[row], "item": items[col], "value": value, "expected": expected}
        for row, col, value, expected in zip(*(c[standing[window]].tolist() for c in columns), strict=True)
    ]
