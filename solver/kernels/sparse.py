"""Passes over the observed entries of rows `start` to `stop`.

Row i owns entries `indptr[i]` to `indptr[i + 1]`, and `index` holds their columns. Dense matrices are
padded (`simd.padded`). Entries go four at a time, so that a row's own vectors are loaded once for
the four and their sums overlap. A short last group repeats its final entry with weight zero.
"""

import numpy as np

from solver.kernels.simd import compiled, fma, lane_sum, lanes, load, splat, splat_at, store
from solver.types import Array

GRAM_CHUNK = 64
"""Entries gathered at a time, few enough to stay in the first-level cache."""


@compiled
def _offsets(index: Array, k: int, last: int, width: int) -> tuple[int, int, int, int]:
    return (
        index[k] * width,
        index[min(k + 1, last)] * width,
        index[min(k + 2, last)] * width,
        index[min(k + 3, last)] * width,
    )


@compiled
def _weights(weights: Array, k: int, last: int) -> tuple[float, float, float, float]:
    zero = weights.dtype.type(0)
    return (
        weights[k],
        weights[k + 1] if k + 1 <= last else zero,
        weights[k + 2] if k + 2 <= last else zero,
        weights[k + 3] if k + 3 <= last else zero,
    )


@compiled
def dots(start: int, stop: int, indptr: Array, index: Array, left: Array, right: Array, out: Array) -> None:
    """out[k] = left[i] . right[j]"""
    width = left.shape[1]
    for i in range(start, stop):
        row, last = i * width, indptr[i + 1] - 1
        for k in range(indptr[i], last + 1, 4):
            a, b, c, d = _offsets(index, k, last, width)
            sa = sb = sc = sd = splat(left, 0)
            for x in range(0, width, lanes(left)):
                own = load(left, row + x)
                sa = fma(own, load(right, a + x), sa)
                sb = fma(own, load(right, b + x), sb)
                sc = fma(own, load(right, c + x), sc)
                sd = fma(own, load(right, d + x), sd)
            out[k] = lane_sum(sa)
            out[min(k + 1, last)] = lane_sum(sb)
            out[min(k + 2, last)] = lane_sum(sc)
            out[min(k + 3, last)] = lane_sum(sd)


@compiled
def gather(
    start: int, stop: int, indptr: Array, index: Array, weights: Array, dense: Array, out: Array
) -> None:
    """out[i] += weights[k] * dense[j]"""
    width = dense.shape[1]
    for i in range(start, stop):
        row, last = i * width, indptr[i + 1] - 1
        for k in range(indptr[i], last + 1, 4):
            a, b, c, d = _offsets(index, k, last, width)
            wa, wb, wc, wd = _weights(weights, k, last)
            ta, tb, tc, td = splat(out, wa), splat(out, wb), splat(out, wc), splat(out, wd)
            for x in range(0, width, lanes(dense)):
                s = fma(tb, load(dense, b + x), fma(ta, load(dense, a + x), load(out, row + x)))
                store(out, row + x, fma(td, load(dense, d + x), fma(tc, load(dense, c + x), s)))


@compiled
def scatter(
    start: int, stop: int, indptr: Array, index: Array, weights: Array, dense: Array, out: Array
) -> None:
    """out[j] += weights[k] * dense[i]"""
    width = dense.shape[1]
    for i in range(start, stop):
        row, last = i * width, indptr[i + 1] - 1
        for k in range(indptr[i], last + 1, 4):
            a, b, c, d = _offsets(index, k, last, width)
            wa, wb, wc, wd = _weights(weights, k, last)
            ta, tb, tc, td = splat(out, wa), splat(out, wb), splat(out, wc), splat(out, wd)
            for x in range(0, width, lanes(dense)):
                own = load(dense, row + x)
                store(out, a + x, fma(ta, own, load(out, a + x)))
                store(out, b + x, fma(tb, own, load(out, b + x)))
                store(out, c + x, fma(tc, own, load(out, c + x)))
                store(out, d + x, fma(td, own, load(out, d + x)))


@compiled
def normal(
    start: int,
    stop: int,
    indptr: Array,
    index: Array,
    weights: Array,
    designs: tuple[Array, Array],
    moves: tuple[Array, Array],
    out_rows: Array,
    out_cols: Array,
) -> None:
    """J'WJ p in one pass: with t = weights[k] * (du[i] . v[j] + u[i] . dv[j]), add t v[j] and t u[i]."""
    (u, v), (du, dv) = designs, moves
    width = u.shape[1]
    for i in range(start, stop):
        row, last = i * width, indptr[i + 1] - 1
        for k in range(indptr[i], last + 1, 4):
            a, b, c, d = _offsets(index, k, last, width)
            sa = sb = sc = sd = splat(u, 0)
            for x in range(0, width, lanes(u)):
                own, move = load(u, row + x), load(du, row + x)
                sa = fma(own, load(dv, a + x), fma(move, load(v, a + x), sa))
                sb = fma(own, load(dv, b + x), fma(move, load(v, b + x), sb))
                sc = fma(own, load(dv, c + x), fma(move, load(v, c + x), sc))
                sd = fma(own, load(dv, d + x), fma(move, load(v, d + x), sd))
            wa, wb, wc, wd = _weights(weights, k, last)
            ta, tb = splat(u, wa * lane_sum(sa)), splat(u, wb * lane_sum(sb))
            tc, td = splat(u, wc * lane_sum(sc)), splat(u, wd * lane_sum(sd))
            for x in range(0, width, lanes(u)):
                own = load(u, row + x)
                s = fma(tb, load(v, b + x), fma(ta, load(v, a + x), load(out_rows, row + x)))
                store(out_rows, row + x, fma(td, load(v, d + x), fma(tc, load(v, c + x), s)))
                store(out_cols, a + x, fma(ta, own, load(out_cols, a + x)))
                store(out_cols, b + x, fma(tb, own, load(out_cols, b + x)))
                store(out_cols, c + x, fma(tc, own, load(out_cols, c + x)))
                store(out_cols, d + x, fma(td, own, load(out_cols, d + x)))


@compiled
def _add_lower_products(left: Array, right: Array, count: int, block: Array) -> None:
    """block += left[:count]' right[:count] on and below the diagonal, in tiles of 4 x 2 vectors."""
    width, step = block.shape[1], lanes(block)
    for a in range(0, width, 4):
        for x in range(0, a + 4, 2 * step):
            y = min(x + step, width - step)  # The last tile of a row may cover one vector twice.
            at, to = a * width + x, a * width + y
            s0, s1 = load(block, at), load(block, at + width)
            s2, s3 = load(block, at + 2 * width), load(block, at + 3 * width)
            t0, t1 = load(block, to), load(block, to + width)
            t2, t3 = load(block, to + 2 * width), load(block, to + 3 * width)
            for line in range(0, count * width, width):
                p, q = load(right, line + x), load(right, line + y)
                f0, f1 = splat_at(left, line + a), splat_at(left, line + a + 1)
                s0, t0, s1, t1 = fma(f0, p, s0), fma(f0, q, t0), fma(f1, p, s1), fma(f1, q, t1)
                f2, f3 = splat_at(left, line + a + 2), splat_at(left, line + a + 3)
                s2, t2, s3, t3 = fma(f2, p, s2), fma(f2, q, t2), fma(f3, p, s3), fma(f3, q, t3)
            store(block, at, s0)
            store(block, at + width, s1)
            store(block, at + 2 * width, s2)
            store(block, at + 3 * width, s3)
            store(block, to, t0)
            store(block, to + width, t1)
            store(block, to + 2 * width, t2)
            store(block, to + 3 * width, t3)


@compiled
def grams(
    start: int, stop: int, indptr: Array, index: Array, weights: Array, dense: Array, out: Array
) -> None:
    """out[i] = sum of weights[k] * outer(dense[j], dense[j]). `out` need not be padded."""
    width, size = dense.shape[1], out.shape[1]
    block = np.empty((width, width), dense.dtype)
    plain, weighted = np.empty((GRAM_CHUNK, width), dense.dtype), np.empty((GRAM_CHUNK, width), dense.dtype)
    zero = splat(dense, 0)
    for i in range(start, stop):
        for x in range(0, width * width, lanes(dense)):
            store(block, x, zero)
        for first in range(indptr[i], indptr[i + 1], GRAM_CHUNK):
            count = min(GRAM_CHUNK, indptr[i + 1] - first)
            for n in range(count):
                source, weight = index[first + n] * width, splat_at(weights, first + n)
                for x in range(0, width, lanes(dense)):
                    part = load(dense, source + x)
                    store(plain, n * width + x, part)
                    store(weighted, n * width + x, fma(weight, part, zero))
            _add_lower_products(weighted, plain, count, block)
        for a in range(size):
            for b in range(a + 1):
                out[i, a, b] = out[i, b, a] = block[a, b]


@compiled
def transpose(indptr: Array, index: Array, col_indptr: Array, rows: Array, order: Array) -> None:
    """List the entries by column: their `rows`, and their places in row `order`."""
    free = col_indptr[:-1].copy()
    for i in range(len(indptr) - 1):
        for k in range(indptr[i], indptr[i + 1]):
            place = free[index[k]]
            rows[place], order[place] = i, k
            free[index[k]] = place + 1


@compiled
def totals(index: Array, values: Array, out: Array) -> None:
    """out[index[k]] += values[k]"""
    for k in range(len(index)):
        out[index[k]] += values[k]
