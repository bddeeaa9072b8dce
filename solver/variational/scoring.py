"""Scores a state on the held-out entries, and calibrates its error bars there."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from solver.evaluation.holdout import baseline_rmse
from solver.report import Validation
from solver.types import Array
from solver.variational.posterior import Data, State
from solver.variational.selection import HeldOut

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
NORMAL_WIDTHS = ndtri(0.5 + LEVELS / 2)
NORMAL_WEIGHT = 50
"""How many held-out entries it takes to count as much as the assumption of normal errors."""


@dataclass(frozen=True)
class Calibration:
    inflation: float = 1.0
    stretches: Array = field(default_factory=lambda: np.ones(len(LEVELS)))


def score(
    data: Data, held: HeldOut, state: State, unit: float, limits: tuple[float, float]
) -> tuple[Validation, Calibration]:
    """Predictions are clipped to `limits`, as served. Entries that would be set aside are not scored."""
    comm, fitted = held.entries.comm, state.predict(held.entries)
    usable = np.ones(len(fitted), bool)
    if data.screen is not None:
        usable = ~state.suspects(data.screen, held.entries, held.values - fitted, held.on_scale)
    entries, values = held.entries.take(usable), held.values[usable]
    if not entries.count:
        return Validation(), Calibration()
    errors = values - np.clip(fitted[usable], *limits)
    sizes = np.concatenate(comm.all_gather(np.abs(errors) / np.sqrt(state.variances(entries))))
    train = data.entries if state.kept is None else data.entries.take(state.kept)
    train_values = data.values if state.kept is None else data.values[state.kept]
    # Each half is judged by the other half's calibration, or coverage would be 90% by construction.
    halves = sizes[::2], sizes[1::2]
    covered = sum(
        np.count_nonzero(own <= _widths(other)[LEVELS == 0.9]) for own, other in (halves, halves[::-1])
    )
    validation = Validation(
        count=len(sizes),
        rmse=unit * float(np.sqrt(entries.mean(np.square(errors)))),
        baseline_rmse=unit * baseline_rmse(train, train_values, entries, values),
        coverage=int(covered) / len(sizes),
    )
    inflation = float(np.sqrt((np.square(sizes).sum() + NORMAL_WEIGHT) / (len(sizes) + NORMAL_WEIGHT)))
    return validation, Calibration(inflation, _widths(sizes) / (inflation * NORMAL_WIDTHS))


def _widths(sizes: Array) -> Array:
    if not len(sizes):
        return np.asarray(NORMAL_WIDTHS)
    blended = len(sizes) * np.quantile(sizes, LEVELS) + NORMAL_WEIGHT * NORMAL_WIDTHS
    return np.asarray(blended / (len(sizes) + NORMAL_WEIGHT))
