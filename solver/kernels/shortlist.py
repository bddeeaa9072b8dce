"""The steps of one request, each in a single call, since it cannot afford many."""

import numpy as np

from solver.kernels.item_tables import TrendArrays
from solver.kernels.signals import ItemArrays, describe, query_vectors, rough_scores, summarise
from solver.kernels.simd import compiled, prefetch
from solver.kernels.top_k import largest
from solver.types import Array


@compiled
def shortlist(
    arrays: ItemArrays,
    session: tuple[Array, Array, Array, Array],
    trends: TrendArrays,
    clock: Array,
    hidden: Array,
    barred: Array,
    boosts: Array,
    sizes: tuple[int, int, int, int],
    shows_repeats: bool,
) -> tuple[Array, int, Array, Array, Array, Array]:
    """Describe the *anchors*, the best items not `hidden`, and the candidates, the best not `barred`.

    Candidates are chosen after any `boosts` multiply the rough scores. `sizes` are the numbers of
    candidates, of anchors, of items wanted, and of history items described.

    Returns the described items, how many of the first are anchors, which are no candidates, and their
    inputs. Then come the further items wanted, in rough order, and their rough scores as fractions of the
    last candidate's.
    """
    (cols, times, weights, profile), (most, most_anchors, wanted, most_described) = session, sizes
    summary = summarise(arrays, cols, times, weights, clock, most_described)
    vectors = query_vectors(arrays, summary, profile)
    rough, plain = rough_scores(arrays, summary, vectors, trends), barred is hidden and not len(boosts)
    anchors = largest(rough, hidden, 0 if plain else most_anchors)[0]
    for item, boost in enumerate(boosts):
        rough[item] *= boost
    ordered, values = largest(rough, barred, min(max(wanted, most), len(rough)))
    anchors = ordered[:most_anchors] if plain else anchors
    described, unlisted = np.empty(most + most_anchors, np.int64), np.zeros(most + most_anchors, np.bool_)
    for at, item in enumerate(anchors):
        described[at], unlisted[at] = item, not plain
    count = len(anchors)
    for item in ordered[len(anchors) if plain else 0 : most]:
        place = count
        for at in range(0 if plain else len(anchors)):
            place = at if anchors[at] == item else place
        described[place], unlisted[place], count = item, False, count + (place == count)
    described = described[:count]
    inputs = describe(arrays, summary, vectors, trends, len(clock), described, len(anchors), shows_repeats)
    for at in range(most, len(values)):
        values[at] /= values[most - 1] + 1e-45
    return described, len(anchors), unlisted[:count], inputs, ordered[most:], values[most:]


@compiled
def best_first(
    described: Array, scores: Array, anchors: int, unlisted: Array, boosts: Array, k: int
) -> tuple[Array, Array]:
    """The best k of the described items but the `unlisted`, and their boosted odds against the anchors."""
    peak, total, boosted = scores[:anchors].max(), 0.0, scores.copy()
    for at, item in enumerate(described):
        total += np.exp(scores[at] - peak) if at < anchors else 0.0
        boosted[at] += np.log(boosts[item]) if len(boosts) else 0.0
    best, odds = largest(boosted, unlisted, min(k, len(described)))
    for place, at in enumerate(best):
        best[place], odds[place] = described[at], np.exp(min(odds[place] - peak, 80.0)) / total
    return best, odds


@compiled
def log_likes(embeddings: Array, cols: Array, weights: Array, exponent: float) -> Array:
    """`exponent` times the log of the logistic function of `weights @ [embedding, 1]`, for each of `cols`."""
    out = np.empty(len(cols), np.float32)
    for col in cols:
        prefetch(embeddings, col * embeddings.shape[1])
    for at, col in enumerate(cols):
        log_odds = weights[-1]
        for a in range(len(weights) - 1):
            log_odds += weights[a] * embeddings[col, a]
        rest = np.log1p(np.exp(np.float32(-abs(log_odds))))
        out[at] = exponent * max(min(log_odds, 0.0) - rest, -1e30)
    return out
