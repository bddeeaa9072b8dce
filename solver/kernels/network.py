"""The scorer's network, for inputs with a column for each candidate."""

import numpy as np

from solver.kernels.simd import compiled
from solver.types import Array

F32 = np.float32
ONE = np.int32(127 << 23)
"""The bits of 1.0."""


@compiled
def squash(inputs: Array, used: Array, knees: Array) -> Array:
    """sign(x) log2(1 + |x| / knee) of the `used` rows, with the logarithm linear between powers of two."""
    out = np.empty((len(used), inputs.shape[1]), F32)
    bits = out.view(np.int32)
    for row, source in enumerate(used):
        given, scale = inputs[source], F32(1) / knees[row]
        for c in range(len(given)):
            out[row, c] = F32(1) + abs(given[c]) * scale
        for c in range(len(given)):
            out[row, c] = np.copysign(F32(bits[row, c] - ONE) * F32(2.0**-23), given[c])
    return out


@compiled
def prior(relative: Array, weights: Array, sharpness: float, last_weights: Array, penalty: float) -> Array:
    """`sharpness * log(0.2 + weights[0] @ x) - weights[1] @ x`, with x the positive part of `relative`.

    An item that the user last gave a negative weight loses `penalty`.
    """
    sums = np.zeros((2, relative.shape[1]), F32)
    for f in range(weights.shape[1]):
        for j in range(relative.shape[1]):
            sums[0, j] += weights[0, f] * max(relative[f, j], F32(0))
            sums[1, j] += weights[1, f] * max(relative[f, j], F32(0))
    for j, weight in enumerate(last_weights):
        sums[1, j] += F32(penalty) * (weight < 0)
    scores: Array = F32(sharpness) * np.log(F32(0.2) + sums[0]) - sums[1]
    return scores


@compiled
def forward(squashed: Array, hidden: Array, bias: Array, output: Array, linear: Array) -> Array:
    """`output @ relu(hidden @ squashed + bias) + linear @ squashed`. `hidden` has a multiple of four rows."""
    count = squashed.shape[1]
    scores, units = np.zeros(count, F32), np.empty((4, count), F32)
    p, q, r, s = units[0], units[1], units[2], units[3]
    for h in range(0, len(hidden), 4):
        p[:], q[:], r[:], s[:] = bias[h], bias[h + 1], bias[h + 2], bias[h + 3]
        for f in range(len(squashed)):
            x, a, b, c, d = squashed[f], hidden[h, f], hidden[h + 1, f], hidden[h + 2, f], hidden[h + 3, f]
            for j in range(count):
                p[j] += a * x[j]
                q[j] += b * x[j]
                r[j] += c * x[j]
                s[j] += d * x[j]
        for unit in range(4):
            for j in range(count):
                scores[j] += output[h + unit] * max(units[unit, j], F32(0))
    for f in range(len(squashed)):
        for j in range(count):
            scores[j] += linear[f] * squashed[f, j]
    return scores
