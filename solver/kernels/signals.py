"""Loops that turn a user's history into a rough score for every item, and into inputs for the scorer.

A history is summed under three weightings: its last moment, 1 / (1 + steps back), and all alike. A
*signal* is how strongly one item table links such a sum to an item.
"""

from typing import NamedTuple

import numpy as np

from solver.kernels.item_tables import TrendArrays
from solver.kernels.simd import CACHE_LINE, compiled, prefetch
from solver.types import Array

F32 = np.float32
WIDTH = 64
"""Of each item embedding. Scanning two of them for every item is much of a request's time."""
LAST, RECENT, WHOLE, DISLIKED = range(4)
"""The weightings of a history. The fourth is over what the user disliked."""
FACTORS, SEQUENCE_IN, SEQUENCE_OUT = range(3)
"""The embeddings of an item: implicit factors, and the two sides of the factorised transitions."""

# Where each group of signals starts. The first four have one for each weighting.
AFTER, BEFORE, CONTENT, AFFINITY, SEQUENCE, PROFILE, TREND, OWN = 0, 4, 8, 12, 16, 18, 19, 24
SIGNALS = 26
# The inputs are the signals, then the same relative to their largest, then these facts.
OWN_FACTS = 2 * SIGNALS
"""The ticks and the steps since the user last took the item, and that interaction's weight."""
FITTED_FACTS = 4
ITEM_FACTS = OWN_FACTS + 3
"""The item's row of `ItemArrays.facts`, then the ticks since anyone first and last took it."""
USER_FACTS = ITEM_FACTS + FITTED_FACTS + 2
"""The history's length and distinct items; its last moment's size, the ticks since, and its weight."""
SHOWS_REPEATS = USER_FACTS + 5
INPUTS = SHOWS_REPEATS + 1
LEAST = F32(1e-12)
AHEAD = 2
"""The links of the history item so many places on are fetched from memory while this one's are added."""


def _rows(*signals: int, facts: range = range(0)) -> list[int]:
    return [*signals, *(SIGNALS + signal for signal in signals), *facts]


INPUT_GROUPS = {
    "taken_next": _rows(*range(AFTER, AFTER + 3), *range(BEFORE, BEFORE + 3), SEQUENCE, SEQUENCE + 1),
    "similar_users": _rows(*range(AFFINITY, AFFINITY + 3)),
    "item_features": _rows(*range(CONTENT, CONTENT + 3)),
    "user_features": _rows(PROFILE),
    "popularity": _rows(*range(TREND, OWN), facts=range(ITEM_FACTS, USER_FACTS)),
    "repeats": _rows(OWN, OWN + 1, facts=range(OWN_FACTS, ITEM_FACTS)),
    "dislikes": _rows(*range(AFTER + DISLIKED, SEQUENCE, 4)),
}
"""The kinds of signal that an explanation names, and the inputs of each."""


class Sparse(NamedTuple):
    """A compressed sparse row matrix."""

    indptr: Array
    indices: Array
    weight: Array


class ItemArrays(NamedTuple):
    """What a fit learned of the items. Those past its end are new, and have at most `tokens`.

    Embedding e of item j is `codes[e, j] * scales[e, j]`. Its tokens are row `token_rows[j]` of `tokens`, or
    none for -1. `postings` list each token's strongest items, which leaves out those `added` since the fit.
    `own_half_life` decays a user's own repeats, and `mix` weighs the groups of signals in the rough score.
    """

    after: Sparse
    before: Sparse
    codes: Array
    scales: Array
    facts: Array
    tokens: Sparse
    token_rows: Array
    postings: Sparse
    added: Array
    inverse_gram: Array
    own_half_life: float
    mix: Array


class Summary(NamedTuple):
    """One history. `weights` and `own` have a row for each of its distinct `items`, newest first.

    `own` is the summed weight, the same decayed, the ticks and the steps since the last time, and that
    time's weight. `token_weights[token_slots[t]]` is token t's sum under each weighting.
    """

    items: Array
    weights: Array
    own: Array
    token_slots: Array
    token_weights: Array
    tokens: Array
    context: Array


@compiled
def summarise(
    arrays: ItemArrays,
    cols: Array,
    times: Array,
    weights: Array,
    clock: Array,
    most_described: int,
) -> Summary:
    """`cols` are in order of `times`. `clock` holds the log's times; a tick is a place among them."""
    slots, items, count = np.zeros(len(arrays.token_rows), np.int32), np.empty(len(cols), np.int32), 0
    sums, own = np.zeros((len(cols), 4), F32), np.zeros((len(cols), 5), F32)
    back = ago = basket = 0
    decay, disliked = F32(1), F32(0)
    for k in range(len(cols) - 1, -1, -1):
        if k == len(cols) - 1 or times[k] != times[k + 1]:
            back = len(cols) - 1 - k
            ago = len(clock) - np.searchsorted(clock, times[k], "right") if len(clock) else back
            decay = F32(np.exp2(-min(ago / arrays.own_half_life, 30)))
        if not slots[cols[k]]:
            items[count], own[count, 2], own[count, 3], own[count, 4] = cols[k], 1 + ago, 1 + back, weights[k]
            slots[cols[k]] = count = count + 1
        at, weight = slots[cols[k]] - 1, weights[k]
        basket += back == 0
        own[at, 0] += weight
        own[at, 1] += weight * decay
        if weight < 0:
            sums[at, DISLIKED] -= weight / (1 + back)
            disliked -= weight / (1 + back)
        elif own[at, 4] >= 0:  # A later dislike cancels what came before it.
            sums[at, LAST] += weight * (back == 0)
            sums[at, RECENT] += weight / (1 + back)
            sums[at, WHOLE] += weight
    sums, totals = sums[:count], np.full(4, LEAST)
    for at in range(count):
        sums[at, WHOLE] = np.sqrt(sums[at, WHOLE])
        for weighting in range(DISLIKED):
            totals[weighting] += sums[at, weighting]
    totals[DISLIKED] = totals[RECENT] + disliked
    for at in range(count):
        for weighting in range(4):
            sums[at, weighting] /= totals[weighting]

    indptr, index, strength = arrays.tokens
    rows, room = np.empty(min(count, most_described), np.int32), 1
    for at in range(len(rows)):
        rows[at] = row = arrays.token_rows[items[at]]
        room += indptr[row + 1] - indptr[max(row, 0)]
    token_slots, tokens = np.zeros(len(arrays.postings.indptr), np.int16), np.empty(room, np.int32)
    token_weights, found = np.zeros((room, 4), F32), 1
    for at, row in enumerate(rows):
        for k in range(indptr[row] if row >= 0 else 0, indptr[row + 1]):
            if not token_slots[index[k]]:
                token_slots[index[k]], tokens[found], found = found, index[k], found + 1
            for weighting in range(4):
                token_weights[token_slots[index[k]], weighting] += sums[at, weighting] * strength[k]
    context = np.zeros(5, F32)
    if count:
        context[0], context[1], context[2] = len(cols), count, basket
        context[3], context[4] = own[0, 2], own[0, 4]
    return Summary(items[:count], sums, own[:count], token_slots, token_weights, tokens[:found], context)


@compiled
def query_vectors(arrays: ItemArrays, summary: Summary, profile: Array) -> Array:
    """Rows for the affinity under four weightings, the sequence under two, and the user's features."""
    sums, codes, scales, weights = np.zeros((6, WIDTH), F32), arrays.codes, arrays.scales, summary.weights
    for at, item in enumerate(summary.items):
        for row in range(6 if item < codes.shape[1] else 0):
            embedding = FACTORS if row < 4 else SEQUENCE_IN
            weight = weights[at, row % 4] * scales[embedding, item]
            if weight:
                for a in range(WIDTH):
                    sums[row, a] += weight * F32(codes[embedding, item, a])
    vectors = np.zeros((7, WIDTH), F32)
    for row in range(4):
        for b in range(WIDTH):
            for a in range(WIDTH):
                vectors[row, a] += sums[row, b] * arrays.inverse_gram[b, a]
    for a in range(WIDTH):
        vectors[4, a], vectors[5, a], vectors[6, a] = sums[4, a], sums[5, a], profile[a]
    return vectors


@compiled
def rough_scores(arrays: ItemArrays, summary: Summary, vectors: Array, trends: TrendArrays) -> Array:
    """A mixture of distributions over the items, one for each group of signals.

    So an item that leads in any one group is a candidate.
    """
    count, fitted, mix = len(arrays.token_rows), arrays.codes.shape[1], arrays.mix
    rough, part = np.zeros(count, F32), np.zeros(count, F32)
    combined = (
        _unit(vectors[RECENT]) + _unit(vectors[WHOLE]) + _unit(vectors[6]) / F32(1 + summary.context[0])
    )
    for group, embedding, vector in ((0, FACTORS, combined), (1, SEQUENCE_OUT, vectors[4] + vectors[5])):
        if mix[group] and vector.any():
            _scan(arrays.codes[embedding], arrays.scales[embedding], _unit(vector), part)
            _add_distribution(rough, part, mix[group], summary.items)
    for at, item in enumerate(summary.items):
        weight = summary.weights[at, LAST] + summary.weights[at, RECENT] + summary.weights[at, WHOLE]
        if at + AHEAD < len(summary.items) and summary.items[at + AHEAD] < fitted:
            _prefetch_row(arrays.after, summary.items[at + AHEAD])
            _prefetch_row(arrays.before, summary.items[at + AHEAD])
        if item < fitted:
            _scatter(arrays.after, item, weight, part)
            _scatter(arrays.before, item, weight / 2, part)
    _add_distribution(rough, part, mix[2], summary.items)
    if len(summary.tokens) > 1:
        by_token, sums = np.zeros(len(summary.tokens), F32), summary.token_weights
        for slot in range(1, len(summary.tokens)):
            by_token[slot] = sums[slot, LAST] + sums[slot, RECENT] + sums[slot, WHOLE]
            _scatter(arrays.postings, summary.tokens[slot], by_token[slot], part)
        for item in arrays.added:
            row, part[item] = arrays.token_rows[item], 0
            for k in range(arrays.tokens.indptr[row], arrays.tokens.indptr[row + 1]):
                part[item] += (
                    by_token[summary.token_slots[arrays.tokens.indices[k]]] * arrays.tokens.weight[k]
                )
        _add_distribution(rough, part, mix[3], summary.items)
    for column in range(2):
        total = LEAST
        for at in range(len(summary.items)):
            total += max(summary.own[at, column], F32(0))
        for at, item in enumerate(summary.items):
            rough[item] += mix[4] * max(summary.own[at, column], F32(0)) / total
    for h in range(len(trends.totals)):
        if trends.totals[h]:
            counts, scale = trends.counts[h], mix[5] / trends.totals[h]
            for j in range(count):
                rough[j] += F32(counts[j] * scale + 1e-30)
    return rough


@compiled
def describe(
    arrays: ItemArrays,
    summary: Summary,
    vectors: Array,
    trends: TrendArrays,
    now: int,
    candidates: Array,
    anchors: int,
    shows_repeats: bool,
) -> Array:
    """The scorer's inputs, with a column for each of the distinct `candidates`.

    Relative signals are measured against the first `anchors`, so the others do not affect each other.
    """
    count, fitted = len(candidates), arrays.codes.shape[1]
    out, slots = np.zeros((INPUTS, count), F32), np.zeros(len(arrays.token_rows), np.int16)
    for c, item in enumerate(candidates):
        slots[item] = c + 1
        prefetch(arrays.facts, item * FITTED_FACTS)
    for graph, first in ((arrays.after, AFTER), (arrays.before, BEFORE)):
        _link(graph, summary, slots, out[first : first + 4])
    for at, item in enumerate(summary.items):
        for column in range(5 if slots[item] else 0):
            out[OWN + column if column < 2 else OWN_FACTS + column - 2, slots[item] - 1] = summary.own[
                at, column
            ]
    if len(summary.tokens) > 1:
        _token_products(arrays.tokens, arrays.token_rows, summary, candidates, out[CONTENT : CONTENT + 4])
    for embedding, first, last, at in (
        (FACTORS, 0, 4, AFFINITY),
        (SEQUENCE_OUT, 4, 6, SEQUENCE),
        (FACTORS, 6, 7, PROFILE),
    ):
        if vectors[first:last].any():
            _products(
                arrays.codes[embedding], arrays.scales[embedding], vectors[first:last], candidates, out[at:]
            )
    facts, (counts, totals, first_ticks, last_ticks), plain = arrays.facts, trends, len(trends.totals) - 1
    for c, item in enumerate(candidates):
        for fact in range(FITTED_FACTS if item < fitted else 0):
            out[ITEM_FACTS + fact, c] = facts[item, fact]
        out[TREND + plain, c] = counts[plain, item]
        if now:
            for h in range(plain):
                out[TREND + h, c] = counts[h, item] / (totals[h] + 1e-300) + 1e-30
            out[USER_FACTS - 2, c] = now - max(first_ticks[item], 0)
            out[USER_FACTS - 1, c] = now - max(last_ticks[item], 0)
    for at, fact in enumerate(summary.context):
        out[USER_FACTS + at] = fact
    out[SHOWS_REPEATS] = F32(shows_repeats)
    for signal in range(SIGNALS if anchors else 0):
        largest = LEAST
        # What speaks against an item is measured on the scale of what speaks for the best.
        liked = signal - DISLIKED + RECENT if signal < SEQUENCE and signal % 4 == DISLIKED else signal
        for c in range(anchors):
            largest = max(largest, out[signal, c], out[liked, c])
        if largest > LEAST:
            for c in range(count):
                out[SIGNALS + signal, c] = min(max(out[signal, c] / largest, F32(-2)), F32(4))
    return out


@compiled
def _link(graph: Sparse, summary: Summary, slots: Array, out: Array) -> None:
    """out[w, c] sums the history's links, under weighting w, to the item whose slot is c + 1."""
    (indptr, index, strength), weights = graph, summary.weights
    sums, hits = np.zeros((out.shape[1] + 1, 4), F32), np.empty(0, np.uint64)
    for at, item in enumerate(summary.items):
        if item >= len(indptr) - 1:
            continue
        if indptr[item + 1] - indptr[item] > len(hits):
            hits = np.empty(indptr[item + 1] - indptr[item], np.uint64)
        # Which links reach a candidate is unpredictable, so they are gathered without a branch.
        found = np.uint64(0)
        for k in range(np.uint64(indptr[item]), np.uint64(indptr[item + 1])):
            hits[found] = k
            found += np.uint64(slots[np.uint32(index[k])] != 0)
        for hit in range(found):
            k = hits[hit]
            slot, link = np.uint16(slots[np.uint32(index[k])]), strength[k]
            for weighting in range(4):
                sums[slot, weighting] += weights[at, weighting] * link
    for weighting in range(4):
        for c in range(out.shape[1]):
            out[weighting, c] = sums[c + 1, weighting]


@compiled
def _token_products(tokens: Sparse, rows: Array, summary: Summary, candidates: Array, out: Array) -> None:
    (indptr, index, strength), slots, weights = tokens, summary.token_slots, summary.token_weights
    for c, item in enumerate(candidates):
        p = q = r = s = F32(0)
        for k in range(
            np.uint64(indptr[rows[item]] if rows[item] >= 0 else 0), np.uint64(indptr[rows[item] + 1])
        ):
            slot, own = np.uint16(slots[np.uint32(index[k])]), strength[k]
            p, q = p + own * weights[slot, 0], q + own * weights[slot, 1]
            r, s = r + own * weights[slot, 2], s + own * weights[slot, 3]
        out[0, c], out[1, c], out[2, c], out[3, c] = p, q, r, s


@compiled
def _products(codes: Array, scales: Array, vectors: Array, candidates: Array, out: Array) -> None:
    """out[v, c] is vector v times the embedding of candidate c, if it has one."""
    for c, item in enumerate(candidates):
        for v in range(len(vectors) if item < len(codes) else 0):
            total, j = F32(0), np.uint64(item)
            for a in range(WIDTH):
                total += vectors[v, a] * F32(codes[j, a])
            out[v, c] = total * scales[j]


@compiled
def _unit(vector: Array) -> Array:
    unit: Array = vector / (np.sqrt((vector * vector).sum()) + LEAST)
    return unit


@compiled
def _scan(codes: Array, scales: Array, vector: Array, out: Array) -> None:
    """out[j] is proportional to embedding j times the unit `vector`. Integer products are faster."""
    whole, flat = (vector * F32(32767)).astype(np.int16), codes.ravel()
    for j in range(len(codes)):
        total = np.int32(0)
        for a in range(WIDTH):
            total = np.int32(total + np.int32(whole[a]) * np.int32(flat[j * WIDTH + a]))
        out[j] = F32(total) * scales[j]


@compiled
def _scatter(matrix: Sparse, row: int, weight: float, out: Array) -> None:
    for k in range(np.uint64(matrix.indptr[row]), np.uint64(matrix.indptr[row + 1])):
        out[np.uint32(matrix.indices[k])] += F32(weight) * matrix.weight[k]


@compiled
def _prefetch_row(matrix: Sparse, row: int) -> None:
    for k in range(matrix.indptr[row], matrix.indptr[row + 1], CACHE_LINE // 4):
        prefetch(matrix.indices, k)
        prefetch(matrix.weight, k)


@compiled
def _add_distribution(rough: Array, part: Array, weight: float, seen: Array) -> None:
    """Add the square of the positive `part`, scaled so that the items not `seen` gain `weight`. Clear it."""
    total = F32(0)
    for j in range(len(part)):
        value = max(part[j], F32(0))
        part[j] = value = value * value
        total += value
    unseen = total
    for j in seen:
        unseen -= part[j]
    scale = F32(weight) / (max(unseen, F32(0.01) * total) + F32(1e-30))
    for j in range(len(part)):
        rough[j] += scale * part[j]
        part[j] = 0
