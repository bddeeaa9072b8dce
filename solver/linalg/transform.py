"""The logarithm under which skewed values, such as play counts, are fitted."""

from dataclasses import dataclass

import numpy as np

from solver.types import Array

LARGEST_LOG = 300.0


@dataclass(frozen=True)
class LogTransform:
    """A value x is fitted as log(1 + x / offset). A prediction is then the median of what may be seen."""

    offset: float

    def forward(self, values: Array | float) -> Array:
        return np.asarray(np.log1p(np.maximum(values, 0) / self.offset))

    def inverse(self, logs: Array) -> Array:
        return np.asarray(self.offset * np.expm1(np.clip(logs, 0, LARGEST_LOG), dtype=np.float64))

    def std(self, logs: Array, std: Array) -> Array:
        """Of the value, if its logarithm is normal."""
        variance = np.minimum(np.square(std), 100)
        return np.asarray((self.inverse(logs) + self.offset) * np.sqrt(np.expm1(variance) * np.exp(variance)))

    def log_slope(self, logs: Array) -> Array:
        """The logarithm of the derivative of `inverse`."""
        return np.asarray(logs + np.log(self.offset))
