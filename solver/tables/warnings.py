"""What the caller should know about a fill."""

from collections.abc import Sequence

import numpy as np

from solver.tables.result import Imputation
from solver.tables.rules import Rules
from solver.tables.scaling import EXACT
from solver.tables.settings import SETTINGS
from solver.types import Array

COPIED_FEATURES = "Some row features only repeat the table's own columns, so they were left out."


def warnings_about(
    table: Array, result: Imputation, rules: Rules, set_aside: int, names: Sequence[str] | None
) -> list[str]:
    given, found = ~np.isnan(table), []
    counts, scores = given.sum(axis=0), result.validation
    holed = rules.filled & (counts < len(table))
    low, high = np.fmin.reduce(table, axis=0), np.fmax.reduce(table, axis=0)
    margin, uncertain = SETTINGS.notable_reach * (high - low), result.std > EXACT * (high - low)
    above, below = result.filled > high + margin, result.filled < low - margin
    far = uncertain & ((above & np.isinf(rules.high)) | (below & np.isinf(rules.low)))
    by_column = {
        "These columns have no values and were left empty: {}.": holed & (counts == 0),
        "These columns have under three values, so their fills are guesses: {}.": (
            holed & (counts > 0) & (counts < 3)
        ),
        "These columns have fills well outside the range of their given cells, where a relation may not "
        "hold: {}. Those fills have wider deviations; the option bounds sets limits.": far.any(axis=0),
        "These columns have given cells outside their bounds, which stay as they are: {}.": (
            (low < rules.low) | (high > rules.high)
        ),
    }
    for message, chosen in by_column.items():
        if chosen.any():
            found.append(message.format(_listed(np.flatnonzero(chosen), names)))
    if table.shape[1] > 1 and (blank := int((~given.any(axis=1)).sum())):
        found.append(f"{blank:,} of the rows have no values, so their fills rest on other rows alone.")
    if set_aside:
        found.append(
            f"{set_aside:,} given cells look badly wrong. They are unchanged, but did not inform the fill."
            if set_aside > 1
            else "One given cell looks badly wrong. It is unchanged, but did not inform the fill."
        )
    if not holed.any():
        numeric = np.array_equal(rules.filled, ~rules.categorical)
        found.append(f"The {'numeric columns' if numeric else 'columns to fill'} have no holes.")
    elif scores.rmse is None and scores.error_rate is None:
        found.append("Too few cells vary to measure the error of the fill.")
    numbers = (holed & ~rules.categorical).any() and not set_aside
    if numbers and _no_better(scores.rmse, scores.baseline_rmse):
        found.append("On held-out cells the fill was no better than each column's mean.")
    if _no_better(scores.error_rate, scores.baseline_error_rate):
        found.append("On held-out cells the categories' fill was no better than each one's commonest level.")
    return found


def _no_better(error: float | None, baseline: float | None) -> bool:
    return error is not None and baseline is not None and error > 0.98 * baseline


def _listed(cols: Array, names: Sequence[str] | None) -> str:
    shown = ", ".join(repr(names[j]) if names else str(j) for j in cols[:8])
    return shown + (f" and {len(cols) - 8:,} more" if len(cols) > 8 else "")
