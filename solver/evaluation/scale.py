"""What kind of values a matrix contains: a rating scale, measurements, or one constant."""

from dataclasses import dataclass

import numpy as np

from solver.evaluation.outliers import INTERDECILE_RANGE
from solver.linalg.communicator import Communicator
from solver.types import Array

SAMPLE = 100_000
MOST_GRADES = 101
"""More distinct values than this count as continuous."""
FENCE = 4.0
"""Robust standard deviations from the median, past which a continuous value is off the scale."""


@dataclass(frozen=True)
class Scale:
    """Values from `low` to `high` are on the scale. Others may be outliers, by their size alone."""

    low: float
    high: float
    centre: float
    deviation: float
    """With `centre`, the mean and deviation of the values within those bounds. Zero for a constant."""
    discrete: bool
    bounded: bool
    """Plainly a rating scale, so that no true value lies outside `low` to `high`."""
    liked: float
    """The value from which a rating is in the upper half."""

    @property
    def value_range(self) -> tuple[float, float] | None:
        return (self.low, self.high) if self.bounded else None

    @property
    def is_open_ended(self) -> bool:
        """Whether these are measurements or counts, rather than ratings or clicks."""
        return bool(self.deviation) and not self.bounded

    def contains(self, values: Array) -> Array:
        return (values >= self.low) & (values <= self.high)


def read_scale(values: Array, comm: Communicator, *, screen: bool = True) -> Scale:
    """With `screen` off, every value is on the scale."""
    picked = values
    if len(values) > SAMPLE:
        picked = values[np.random.default_rng(0).integers(0, len(values), SAMPLE)]
    sample = np.sort(np.concatenate(comm.all_gather(picked)))
    grades, counts = np.unique(sample, return_counts=True)
    discrete = len(grades) <= MOST_GRADES and len(sample) >= 3 * len(grades)
    low, high = -np.inf, np.inf
    if screen and len(sample) >= 50:
        low, high = _grade_fence(sample, grades) if discrete else _value_fence(sample)

    inside = values[(values >= low) & (values <= high)]
    parts = np.array(comm.all_gather((inside.min(initial=np.inf), inside.max(initial=-np.inf), len(inside))))
    low, high, count = float(parts[:, 0].min()), float(parts[:, 1].max()), parts[:, 2].sum()
    centre = low + float(sum(comm.all_gather((inside - low).sum()))) / count
    # Dividing by the span first keeps the squares of very small values from vanishing.
    span = (high - low) or 1.0
    deviation = span * float(np.sqrt(sum(comm.all_gather(np.square((inside - centre) / span).sum())) / count))

    trusted = (grades >= low) & (grades <= high)
    grades, counts = grades[trusted], counts[trusted]
    are_counts = discrete and _tails_off(sample)
    bounded = _fills_a_grid(grades) if discrete else _piles_at_both_ends(np.repeat(grades, counts))
    fraction_from = 1 - (counts.cumsum() - counts) / counts.sum()
    liked = grades[1:][np.abs(fraction_from[1:] - 0.5).argmin()] if len(grades) > 1 else low
    return Scale(low, high, centre, deviation, discrete, bounded and not are_counts, float(liked))


def _grade_fence(sample: Array, grades: Array) -> tuple[float, float]:
    """The first wide gap on each side of the middle 80%. A grade inside is trusted, however rare."""
    first, last = np.searchsorted(grades, np.quantile(sample, [0.1, 0.9], method="nearest"))
    if first == last:
        return -np.inf, np.inf
    gaps = np.diff(grades)
    wide = np.flatnonzero(gaps > max(3.5 * gaps[first:last].min(), grades[last] - grades[first]))
    below, above = wide[wide < first], wide[wide >= last]
    return (
        float(grades[below[-1]] + gaps[below[-1]] / 2) if len(below) else -np.inf,
        float(grades[above[0]] + gaps[above[0]] / 2) if len(above) else np.inf,
    )


def _value_fence(sample: Array) -> tuple[float, float]:
    lower, median, upper = np.quantile(sample, [0.1, 0.5, 0.9])
    reach = FENCE * (upper - lower) / INTERDECILE_RANGE
    return (median - reach, median + reach) if reach > 0 else (-np.inf, np.inf)


def _fills_a_grid(grades: Array) -> bool:
    """Evenly spaced grades, most of them in use, like 1 to 5 in halves."""
    if len(grades) < 2:
        return False
    places = (grades - grades[0]) / np.diff(grades).min()
    return bool(np.allclose(places, places.round(), atol=1e-6) and len(grades) >= 0.6 * (places[-1] + 1))


def _tails_off(sample: Array) -> bool:
    """Like counts: whole numbers that run on past ten with hardly a gap, and are rare in their upper half."""
    top = np.quantile(sample, 0.998, method="lower")
    grades = np.unique(sample[sample <= top / 2])
    runs_on = sample[0] >= 0 and top > 10 and len(grades) >= 0.6 * (top / 2 - sample[0]) and len(grades) > 5
    return bool(runs_on and not (sample % 1).any() and np.mean(sample > top / 2) < 0.1)


def _piles_at_both_ends(sample: Array) -> bool:
    """Like a slider's values: 1% of them lie close to each end, where measurements would tail off."""
    near = 0.06 * (sample[-1] - sample[0])
    lower, upper = np.quantile(sample, [0.01, 0.99])
    return bool(len(sample) >= 1000 and lower - sample[0] < near and sample[-1] - upper < near)
