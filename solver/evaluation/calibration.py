"""Sizes intervals from held-out z-scores: absolute errors over their predicted standard deviations."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from solver.types import Array

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
NORMAL_WIDTHS = ndtri(0.5 + LEVELS / 2)
NORMAL_STRENGTH = 50
"""The assumption of normal errors counts as much as this many held-out entries."""


@dataclass(frozen=True)
class Calibration:
    """`inflation` multiplies the standard deviation. An interval that covers `LEVELS[k]` is then
    `stretches[k]` times as wide as normal errors would need."""

    inflation: float = 1.0
    stretches: Array = field(default_factory=lambda: np.ones(len(LEVELS)))

    @classmethod
    def fit(cls, z_scores: Array) -> "Calibration":
        inflation = float(
            np.sqrt((np.square(z_scores).sum() + NORMAL_STRENGTH) / (len(z_scores) + NORMAL_STRENGTH))
        )
        return cls(inflation, _half_widths(z_scores) / (inflation * NORMAL_WIDTHS))


def cross_fitted_coverage(z_scores: Array) -> float:
    """The fraction inside their 90% interval, when each half is judged by the other half's calibration."""
    halves = z_scores[::2], z_scores[1::2]
    covered = (own <= _half_widths(other)[LEVELS == 0.9] for own, other in (halves, halves[::-1]))
    return int(sum(map(np.count_nonzero, covered))) / len(z_scores)


def _half_widths(z_scores: Array) -> Array:
    if not len(z_scores):
        return np.asarray(NORMAL_WIDTHS)
    blended = len(z_scores) * np.quantile(z_scores, LEVELS) + NORMAL_STRENGTH * NORMAL_WIDTHS
    return np.asarray(blended / (len(z_scores) + NORMAL_STRENGTH))
