"""Finds the candidates of many past moments in one call, as a request at each of them would have."""

from typing import NamedTuple

import numpy as np

from solver.kernels.item_tables import TrendArrays, add_to_trends
from solver.kernels.signals import INPUTS, ItemArrays, describe, query_vectors, rough_scores, summarise
from solver.kernels.simd import compiled
from solver.kernels.top_k import largest
from solver.types import Array

RECENT_TREND = 2
"""Which of the half-lives stands for recent popularity among the baselines."""


class Past(NamedTuple):
    """A log in users' order, whose `usable` part may be history, and the stream that feeds the trends."""

    cols: Array
    times: Array
    weights: Array
    gains: Array
    usable: Array
    stream_cols: Array
    stream_times: Array
    stream_ticks: Array


class Asked(NamedTuple):
    """Question q has the history `known[q, 0]:known[q, 1]` of the log, and the stream up to `visible[q + 1]`.

    The answer is what the stage holds of the log's part `wanted[q, 0]:wanted[q, 1]`.
    """

    known: Array
    wanted: Array
    visible: Array
    shows_repeats: Array
    profiles: Array


class Found(NamedTuple):
    """For each question: the `candidates`, padded with -1, their `inputs`, and their `gains`.

    `baselines` are the top ten of all time, of lately, and of the user's own, also padded.
    """

    candidates: Array
    inputs: Array
    gains: Array
    baselines: Array


@compiled
def find_candidates(
    arrays: ItemArrays,
    past: Past,
    asked: Asked,
    answers: Array,
    trends: TrendArrays,
    half_lives: Array,
    reference: int,
    sizes: tuple[int, int, int, int],
    with_baselines: bool,
) -> Found:
    """`trends` stand at `visible[0]`, and are moved on. `answers` marks the stage's part of the log.

    `sizes` are the numbers of candidates, of anchors, of interactions in a history, and of those described.
    """
    (most, anchors, most_history, most_described), count = sizes, len(asked.known)
    items, visible = len(arrays.token_rows), asked.visible
    out = Found(
        np.full((count, most), -1),
        np.zeros((INPUTS, count, most), np.float32),
        np.zeros((count, most), np.float32),
        np.full((count, 3, 10), -1),
    )
    hidden, gains = np.empty(items, np.bool_), np.zeros(items, np.float32)
    cols, times = np.empty(most_history, np.int32), np.empty(most_history)
    weights = np.empty(most_history, np.float32)
    for q in range(count):
        new = slice(visible[q], visible[q + 1])
        add_to_trends(trends, past.stream_cols[new], past.stream_ticks[new], half_lives, reference)
        counts, rows = trends.counts[-1], arrays.token_rows
        for j in range(items):
            hidden[j] = (rows[j] < 0) & (counts[j] == 0)
        first = most_history
        for k in range(asked.known[q, 1] - 1, asked.known[q, 0] - 1, -1):
            if past.usable[k]:
                hidden[past.cols[k]] |= not asked.shows_repeats[q]
                if first:
                    first -= 1
                    cols[first], times[first], weights[first] = past.cols[k], past.times[k], past.weights[k]
        clock = past.stream_times[: visible[q + 1]]
        summary = summarise(arrays, cols[first:], times[first:], weights[first:], clock, most_described)
        vectors = query_vectors(arrays, summary, asked.profiles[q])
        best = largest(rough_scores(arrays, summary, vectors, trends), hidden, min(most, items))[0]
        inputs = describe(
            arrays,
            summary,
            vectors,
            trends,
            len(clock),
            best,
            min(anchors, len(best)),
            asked.shows_repeats[q],
        )
        for f in range(INPUTS):
            for c in range(len(best)):
                out.inputs[f, q, c] = inputs[f, c]
        for k in range(asked.wanted[q, 0], asked.wanted[q, 1]):
            gains[past.cols[k]] = max(gains[past.cols[k]], past.gains[k] * answers[k])
        for c, item in enumerate(best):
            out.candidates[q, c], out.gains[q, c] = item, gains[item]
        for k in range(asked.wanted[q, 0], asked.wanted[q, 1]):
            gains[past.cols[k]] = 0
        if with_baselines:
            own = np.zeros(items)
            for at, item in enumerate(summary.items):
                own[item] = summary.own[at, 0] - 1e-6 * at  # The newer wins a tie.
            for baseline, scores in enumerate((counts, trends.counts[RECENT_TREND], own)):
                for place, item in enumerate(largest(scores, hidden, min(10, items))[0]):
                    out.baselines[q, baseline, place] = item if scores[item] > 0 else -1
    return out
