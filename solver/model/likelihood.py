"""The parts of the default estimator's model that fitting and fold-in must agree on."""

from dataclasses import dataclass

from solver.types import Array


@dataclass(frozen=True)
class Hyperparameters:
    """A stored model is folded into with today's values, so a change here shifts its answers a little."""

    noise_strength: tuple[float, float] = (10.0, 40.0)
    """How many entries' worth of evidence hold a row's and a column's noise factor near 1."""
    noise_exponent: float = 0.7
    """An entry's weight is its noise factor to minus this power. At 1, consistent raters count too much."""
    scale_strength: float = 10.0
    """How many coordinates' worth of evidence hold each embedding's prior scale near 1."""
    covariance_fraction: float = 0.92
    """Of the other side's covariance that enters the normal equations. At 1, weak factors shrink too hard."""


HYPERPARAMETERS = Hyperparameters()


def design(embeddings: Array) -> Array:
    """[v, 1] for each embedding [v, c]: what the other side's factors and bias multiply."""
    matrix = embeddings.copy()
    matrix[..., -1] = 1
    return matrix
