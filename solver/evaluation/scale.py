"""What kind of values a matrix holds: a rating scale, measurements, or one constant."""

from dataclasses import dataclass

import numpy as np

from solver.linalg.communicator import Communicator
from solver.types import Array

SAMPLE = 100_000
MOST_LEVELS = 101
"""More distinct values than this count as continuous."""
FENCE = 4.0
"""Robust standard deviations from the median, past which a continuous value starts as a suspect."""


@dataclass(frozen=True)
class Scale:
    """`low` and `high` bound the values that raise no suspicion by their size alone."""

    low: float
    high: float
    centre: float
    spread: float
    """With `centre`, the mean and deviation of the values within those bounds. Zero for a constant."""
    discrete: bool
    bounded: bool
    """Plainly a rating scale, so that no true value lies outside `low` to `high`."""
    liked: float
    """The value from which a rating is in the upper half."""

    @property
    def value_range(self) -> tuple[float, float] | None:
        return (self.low, self.high) if self.bounded else None

    def holds(self, values: Array) -> Array:
        return (values >= self.low) & (values <= self.high)


def read_scale(values: Array, comm: Communicator, *, screen: bool = True) -> Scale:
    """With `screen` off, every value is taken at its word."""
    picked = values
    if len(values) > SAMPLE:
        picked = values[np.random.default_rng(0).integers(0, len(values), SAMPLE)]
    sample = np.sort(np.concatenate(comm.all_gather(picked)))
    levels, counts = np.unique(sample, return_counts=True)
    discrete = len(levels) <= MOST_LEVELS and len(sample) >= 3 * len(levels)
    low, high = -np.inf, np.inf
    if screen and len(sample) >= 50:
        low, high = _level_fence(sample, levels) if discrete else _value_fence(sample)

    inside = values[(values >= low) & (values <= high)]
    parts = np.array(comm.all_gather((inside.min(initial=np.inf), inside.max(initial=-np.inf), len(inside))))
    low, high, count = float(parts[:, 0].min()), float(parts[:, 1].max()), parts[:, 2].sum()
    centre = low + float(sum(comm.all_gather((inside - low).sum()))) / count
    # Dividing by the span first keeps the squares of very small values from vanishing.
    span = (high - low) or 1.0
    spread = span * float(np.sqrt(sum(comm.all_gather(np.square((inside - centre) / span).sum())) / count))

    trusted = (levels >= low) & (levels <= high)
    levels, counts = levels[trusted], counts[trusted]
    bounded = _fills_a_grid(levels) if discrete else _piles_at_both_ends(np.repeat(levels, counts))
    share_from = 1 - (counts.cumsum() - counts) / counts.sum()
    liked = levels[1:][np.abs(share_from[1:] - 0.5).argmin()] if len(levels) > 1 else low
    return Scale(low, high, centre, spread, discrete, bounded, float(liked))


def _level_fence(sample: Array, levels: Array) -> tuple[float, float]:
    """Walk out from the bulk as far as the levels stay close, so that a rarely used grade is trusted."""
    first, last = np.searchsorted(levels, np.quantile(sample, [0.1, 0.9], method="nearest"))
    if first == last:
        return -np.inf, np.inf
    gaps = np.diff(levels)
    wide = np.flatnonzero(gaps > max(3.5 * gaps[first:last].min(), levels[last] - levels[first]))
    below, above = wide[wide < first], wide[wide >= last]
    return (
        float(levels[below[-1]] + gaps[below[-1]] / 2) if len(below) else -np.inf,
        float(levels[above[0]] + gaps[above[0]] / 2) if len(above) else np.inf,
    )


def _value_fence(sample: Array) -> tuple[float, float]:
    lower, median, upper = np.quantile(sample, [0.1, 0.5, 0.9])
    reach = FENCE * (upper - lower) / 2.563  # The 10th to 90th percentile of a normal distribution.
    return (median - reach, median + reach) if reach > 0 else (-np.inf, np.inf)


def _fills_a_grid(levels: Array) -> bool:
    """Evenly spaced grades, most of them in use, like 1 to 5 in halves."""
    if len(levels) < 2:
        return False
    places = (levels - levels[0]) / np.diff(levels).min()
    return bool(np.allclose(places, places.round(), atol=1e-6) and len(levels) >= 0.6 * (places[-1] + 1))


def _piles_at_both_ends(sample: Array) -> bool:
    """A slider: plenty of values right up to each end, where measurements would tail off."""
    near = 0.06 * (sample[-1] - sample[0])
    lower, upper = np.quantile(sample, [0.01, 0.99])
    return bool(len(sample) >= 1000 and lower - sample[0] < near and sample[-1] - upper < near)
