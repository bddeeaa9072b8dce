"""Carries a mask of a table's rows over to the items that have those rows."""

import numpy as np

from solver.kernels.simd import compiled
from solver.types import Array


@compiled
def choose_by_row(mask: Array, rows: Array, outcomes: Array, out: Array) -> None:
    """out[j] is `outcomes[1]` if `rows[j]` is a row that the mask marks, and otherwise `outcomes[0]`."""
    for j, row in enumerate(rows):
        out[j] = outcomes[np.uint8(mask[row]) if 0 <= row < len(mask) else 0]
