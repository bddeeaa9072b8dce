"""Recognises a row of units below the header, as instruments and spreadsheets write it."""

import re

import numpy as np

from service.ingest.cells.missing import is_missing
from service.ingest.formats.header import HEAD_ROWS
from service.ingest.grid import Grid, to_mask
from service.ingest.options import ReadOptions

_DASH = r"^[\[(]?[-\u2013\u2014]{1,2}[\])]?$"
_NUMBER = r"^[^\p{L}0-9/\[]{0,3}[0-9][^\p{L}/]*([eE][-+]?[0-9]+)?$|^(?i:[-+]?inf)"
_LABEL = re.compile(r"(?i)\W*(units?|einheit(en)?|unités?|unidad(es)?)?\W*")


def has_units(grid: Grid, options: ReadOptions) -> bool:
    """Whether the first row has words, or dashes that no other row has, above the numbers. If so, warn."""
    if not grid.named or grid.height < 3 or grid.read_as["format"] not in ("csv", "xlsx"):
        return False
    rows = min(grid.height, HEAD_ROWS)
    cells = grid.cells.gather((np.arange(grid.width)[:, None] * grid.height + np.arange(rows)).ravel())
    number, dash, missing = (
        mask.reshape(grid.width, rows)
        for mask in (
            *(to_mask(cells.str.contains(each)) for each in (_NUMBER, _DASH)),
            is_missing(cells, options),
        )
    )
    numeric = 2 * number[:, 1:].sum(axis=1) > (~missing[:, 1:]).sum(axis=1)
    if not numeric.any() or number[numeric, 0].any():
        return False
    words, first = numeric & ~missing[:, 0], cells.gather_every(rows)
    unlabelled = all(_LABEL.fullmatch(cell or "") for cell in first.filter(~numeric))
    lone_dashes = dash[numeric, 0].any() and not dash[:, 1:].any()
    found = (words.sum() >= max(2, numeric.sum() / 2)) or (unlabelled and (words.any() or lone_dashes))
    # A word that recurs in its column, such as `lost`, marks a hole.
    found = found and not any(
        (grid.column(at) == first[at]).sum() > 1 for at in np.flatnonzero(words).tolist()
    )
    if found:
        grid.warnings.append(f"{grid.where(0)} holds units and was left as it is")
    return bool(found)
