"""Which entries are held out, and the baseline that a model must beat on them."""

import numpy as np

from solver.linalg.entries import Entries
from solver.problem import Problem
from solver.types import COLS, ROWS, SIDES, Array, Pair

BIAS_RIDGE = 5.0


def pair_draws(problem: Problem) -> Array:
    """A number in [0, 1) for each entry that depends on its row's and column's keys alone.

    Holding out the entries below a threshold picks the same pairs in every fit, however the matrix grows.
    """
    row_keys, col_keys = (np.asarray(keys).astype(np.uint64) for keys in problem.keys)
    mixed = _mix(row_keys + np.uint64(1)).astype(np.uint32)[problem.rows]
    mixed ^= _mix(~col_keys).astype(np.uint32)[problem.cols]
    for multiplier in (0x85EBCA6B, 0xC2B2AE35):
        mixed *= np.uint32(multiplier)
        mixed ^= mixed >> np.uint32(15)
    return np.asarray((mixed >> np.uint32(8)).astype(np.float32) * np.float32(2.0**-24))


def _mix(keys: Array) -> Array:
    """The SplitMix64 finaliser."""
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(multiplier)
    return np.asarray(keys ^ (keys >> np.uint64(31)))


def rms(entries: Entries, per_entry: Array) -> float:
    return float(np.sqrt(entries.mean(np.square(per_entry))))


def fit_biases(entries: Entries, values: Array, sweeps: int = 3) -> tuple[float, Pair]:
    """The mean, and a ridge-shrunk bias for each row and column."""
    mean = entries.mean(values)
    sums = [entries.totals(side, values) - mean * entries.degrees[side] for side in SIDES]
    biases = [np.zeros(count) for count in entries.shape]
    for _ in range(sweeps):
        for side in (COLS, ROWS):
            others = entries.totals(side, biases[1 - side].take(entries.index(1 - side)))
            biases[side] = (sums[side] - others) / (entries.degrees[side] + BIAS_RIDGE)
    return mean, (biases[0], biases[1])


def baseline_rmse(train: Entries, train_values: Array, held: Entries, held_values: Array) -> float:
    mean, biases = fit_biases(train, train_values)
    return rms(held, mean + biases[0][held.rows] + biases[1][held.cols] - held_values)
