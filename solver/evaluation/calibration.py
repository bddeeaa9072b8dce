"""Sizes intervals from held-out z-scores: absolute errors over their predicted standard deviations."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from solver.evaluation.metrics import GROSS
from solver.types import Array

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
NORMAL_WIDTHS = ndtri(0.5 + LEVELS / 2)
NORMAL_STRENGTH = 50
"""The assumption of normal errors counts as much as this many held-out entries."""
FEWEST_TO_TILT, TILT_STRENGTH = 300, 1000
"""The assumption that no tilt is needed counts as much as the second."""


@dataclass(frozen=True)
class Tilt:
    """Corrects deviations that differ too little from each other, or too much.

    Each is multiplied by its ratio to the `typical` one, to the power `slope`.
    """

    slope: float
    typical: float

    @classmethod
    def fit(cls, z_scores: Array, std: Array) -> "Tilt":
        """So that the widest and the narrowest third of the 90% intervals cover alike."""
        logs, count = np.log(std), len(std)
        if count < FEWEST_TO_TILT:
            return cls(0.0, 1.0)
        narrow, _, wide = np.array_split(np.argsort(logs), 3)
        low, high = (np.quantile(z_scores[part], 0.9) + 1e-9 for part in (narrow, wide))
        slope = np.log(high / low) / max(logs[wide].mean() - logs[narrow].mean(), 0.1)
        return cls(
            float(np.clip(slope, -0.25, 0.5) * count / (count + TILT_STRENGTH)), float(np.exp(logs.mean()))
        )

    def factors(self, std: Array) -> Array:
        return np.asarray((std / self.typical) ** self.slope)


@dataclass(frozen=True)
class Calibration:
    """`inflation` multiplies the standard deviation. An interval that covers `LEVELS[k]` is then
    `stretches[k]` times as wide as normal errors would need."""

    inflation: float = 1.0
    stretches: Array = field(default_factory=lambda: np.ones(len(LEVELS)))
    tilt: Tilt | None = None

    @classmethod
    def fit(cls, z_scores: Array) -> "Calibration":
        # One gross error must not set every deviation.
        capped = (
            np.minimum(z_scores, GROSS * max(np.quantile(z_scores, 0.68), 1)) if len(z_scores) else z_scores
        )
        inflation = float(
            np.sqrt((np.square(capped).sum() + NORMAL_STRENGTH) / (len(capped) + NORMAL_STRENGTH))
        )
        return cls(inflation, _half_widths(z_scores) / (inflation * NORMAL_WIDTHS))


def cross_fitted_hits(z_scores: Array, possible: Array, halves: Array) -> Array:
    """Mark the entries inside their 90% interval, with each of the two `halves` calibrated on the other.

    No interval holds a value that is not `possible`.
    """
    widths = (_half_widths(z_scores[possible & other])[LEVELS == 0.9] for other in (~halves, halves))
    return np.asarray(possible & (z_scores <= np.where(halves, *widths)))


def _half_widths(z_scores: Array) -> Array:
    if not len(z_scores):
        return np.asarray(NORMAL_WIDTHS)
    blended = len(z_scores) * np.quantile(z_scores, LEVELS) + NORMAL_STRENGTH * NORMAL_WIDTHS
    return np.asarray(blended / (len(z_scores) + NORMAL_STRENGTH))
