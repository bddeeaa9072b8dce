"""The scorer: a prior score, corrected by a small network that is fitted to what users took next.

    score = prior(x) + w . z + v . relu(W z + b),      z = the inputs x on a logarithmic scale

It maximises the likelihood of a softmax over each question's candidates. With few questions the
correction is shrunk away, and with none the prior serves alone.

References
----------
Kingma and Ba (2015). Adam: a method for stochastic optimization. ICLR.
Bengio and Senecal (2008). Adaptive importance sampling to accelerate training of a neural probabilistic
language model. IEEE Transactions on Neural Networks 19(4).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.kernels import network
from solver.kernels.signals import (
    AFFINITY,
    AFTER,
    BEFORE,
    CONTENT,
    DISLIKED,
    OWN,
    OWN_FACTS,
    PROFILE,
    SEQUENCE,
    SIGNALS,
    TREND,
)
from solver.ranking.settings import SETTINGS
from solver.types import Array

F32 = np.float32

_PRIOR = np.zeros((2, SIGNALS), F32)
"""The weights of the relative signals in the prior's two sums: for the item, and against it."""
for _group, _weight in ((AFTER, 1.0), (BEFORE, 0.5), (CONTENT, 0.7), (AFFINITY, 1.0)):
    _PRIOR[0, _group : _group + DISLIKED], _PRIOR[1, _group + DISLIKED] = (
        _weight,
        _weight * SETTINGS.dislike_penalty / 2,
    )
_PRIOR[0, SEQUENCE:PROFILE], _PRIOR[0, PROFILE], _PRIOR[0, TREND:OWN], _PRIOR[0, OWN:] = 0.5, 2.0, 0.4, 2.0


def prior_scores(inputs: Array) -> Array:
    last_weights = inputs[OWN_FACTS + 2]
    return network.prior(
        inputs[SIGNALS:], _PRIOR, SETTINGS.prior_sharpness, last_weights, 3 * SETTINGS.dislike_penalty
    )


class Examples(NamedTuple):
    """A sample of some questions' candidates. `inputs` has a column for each; the rest a row a question."""

    inputs: Array
    offsets: Array
    """The prior score, less the log of the chance of being sampled."""
    gains: Array


@dataclass(frozen=True)
class Scorer:
    """The network reads the `used` inputs: those that varied in training."""

    used: Array
    knees: Array
    hidden: Array
    bias: Array
    output: Array
    linear: Array

    def __post_init__(self) -> None:
        # numba compiles again for a read-only array, which is what a stored one is.
        vars(self).update({name: np.array(array) for name, array in vars(self).items()})

    @classmethod
    def prior(cls) -> "Scorer":
        return cls(np.zeros(0, np.int64), *(np.zeros(shape, F32) for shape in (0, (0, 0), 0, 0, 0)))

    def __call__(self, inputs: Array) -> Array:
        squashed = network.squash(inputs, self.used, self.knees)
        return prior_scores(inputs) + network.forward(
            squashed, self.hidden, self.bias, self.output, self.linear
        )


def fit_scorer(parts: list[Examples], seed: int, steps: int) -> Scorer:
    if not (questions := sum(len(part.gains) for part in parts)):
        return Scorer.prior()
    stride = (1 + questions * SETTINGS.sampled // 20_000) | 1
    some = np.concatenate([part.inputs[:, ::stride] for part in parts], axis=1)
    sizes = np.abs(some)
    used = np.flatnonzero(sizes.max(axis=1) > sizes.min(axis=1) + 1e-20)
    knees = np.array([0.1 * np.median(row[row > 1e-20]) for row in sizes[used]], F32)
    some = network.squash(np.ascontiguousarray(some), used, knees)
    mean, deviation = some.mean(axis=1), some.std(axis=1) + F32(0.1)
    z, at = np.ones((questions * SETTINGS.sampled, len(used) + 1), F32), 0  # The last input is the bias's.
    for part in parts:
        count = part.inputs.shape[1]
        z[at : at + count, :-1] = (network.squash(part.inputs, used, knees).T - mean) / deviation
        at += count
    offsets, gains = (np.concatenate([part[field] for part in parts]) for field in (1, 2))
    hidden, output, linear = _adam(z.reshape(*gains.shape, -1), offsets, gains, seed, steps)
    weights = np.ascontiguousarray(hidden[:-1].T / deviation)
    return Scorer(used, knees, weights, hidden[-1] - weights @ mean, output, linear[:-1] / deviation)


def _adam(z: Array, offsets: Array, gains: Array, seed: int, steps: int) -> list[Array]:
    (questions, sampled, width), units, rng = z.shape, SETTINGS.hidden_units, np.random.default_rng(seed)
    batch = min(SETTINGS.batch, questions)
    steps = min(steps, 20 + 30 * questions // batch)
    masses = gains.sum(axis=1, keepdims=True)
    targets, importance = gains / masses, np.minimum(masses, 1)
    parameters = np.zeros((width + 1) * units + width, F32)
    hidden, output, linear = np.split(parameters, np.cumsum([width * units, units]))
    hidden = hidden.reshape(width, units)
    hidden[:-1] = rng.normal(0, width**-0.5, (width - 1, units))
    first, second = np.zeros((2, len(parameters)), F32)
    for step in range(1, steps + 1):
        picked = rng.integers(0, questions, batch)
        x = z[picked].reshape(batch * sampled, width)
        active = x @ hidden
        np.maximum(active, 0, out=active)
        scores = (active @ output + x @ linear).reshape(batch, sampled) + offsets[picked]
        odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
        error = (
            (odds / odds.sum(axis=1, keepdims=True) - targets[picked]) * (importance[picked] / batch)
        ).ravel()
        inner = (active > 0) * error[:, None]
        gradient = np.concatenate([(x.T @ inner * output).ravel(), error @ active, error @ x])
        gradient += SETTINGS.shrinkage / questions * parameters
        first += 0.1 * (gradient - first)
        second += 0.01 * (gradient * gradient - second)
        rate = SETTINGS.learning_rate * (1 - step / steps) / (1 - 0.9**step)
        parameters -= rate * first / (np.sqrt(second / (1 - 0.99**step)) + 1e-8)
        parameters[np.abs(parameters) < 1e-8] = 0
    return [hidden, output, linear]
