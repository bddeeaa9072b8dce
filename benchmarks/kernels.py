"""The fused J'WJ p kernel against the machine's limits, and a top 10 against a matrix-vector product.

python -m benchmarks.kernels
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.ratings import generated
from benchmarks.speed import timed
from solver import Options, Problem, fit
from solver.kernels.signals import FACTORS
from solver.kernels.simd import aligned_zeros, compiled, fma, lane_sum, load, padded, splat
from solver.kernels.threads import set_threads
from solver.linalg.entries import Entries
from solver.model.predictor import History, Predictor
from solver.ranking.lists import Request
from solver.ranking.ranker import Ranker, Session
from solver.ranking.settings import SETTINGS
from solver.ranking.tables import Quantised
from solver.ranking.trends import Trends
from solver.types import COLS, ROWS, Array

WIDTH, CATALOGUE = 32, 1_000_000


@compiled
def multiply_adds(like: Array, rounds: int) -> float:
    """Ten independent chains of vector multiply-adds, which keep the arithmetic units full."""
    x = load(like, 0)
    a, b, c, d, e = load(like, 1), load(like, 2), load(like, 3), load(like, 4), load(like, 5)
    f, g, h, i, j = load(like, 6), load(like, 7), load(like, 8), load(like, 9), load(like, 10)
    for _ in range(rounds):
        a, b, c, d, e = fma(x, x, a), fma(x, x, b), fma(x, x, c), fma(x, x, d), fma(x, x, e)
        f, g, h, i, j = fma(x, x, f), fma(x, x, g), fma(x, x, h), fma(x, x, i), fma(x, x, j)
    return lane_sum(fma(fma(a, b, c), fma(d, e, f), fma(g, h, fma(i, j, x))))


@compiled
def read_through(buffer: Array, rounds: int) -> float:
    a = b = c = d = one = splat(buffer, 1)
    for _ in range(rounds):
        for x in range(0, len(buffer) - 31, 32):
            a, b = fma(load(buffer, x), one, a), fma(load(buffer, x + 8), one, b)
            c, d = fma(load(buffer, x + 16), one, c), fma(load(buffer, x + 24), one, d)
    return lane_sum(fma(a, b, fma(c, d, one)))


def fused_kernel(entries: Entries) -> None:
    rng = np.random.default_rng(0)
    u, v, du, dv = (
        padded(rng.standard_normal((count, WIDTH), np.float32), align=True) for count in entries.shape * 2
    )
    weights = rng.random(len(entries), np.float32)

    def product() -> None:
        entries.normal((u, v), (du, dv), weights)

    def two_products() -> None:
        other = pool.submit(product)
        product()
        other.result()

    def once(work: Callable[[], None], threads: int) -> float:
        set_threads(threads)
        return timed(work, 1)[0]

    # In turns, because a shared machine's speed drifts from one second to the next.
    with ThreadPoolExecutor(1) as pool:
        turns = [[once(product, 1), once(product, 2), once(two_products, 1)] for _ in range(301)]
    seconds = np.median(turns, axis=0)
    # The size of the three column tables that each entry visits.
    buffer = aligned_zeros((3 * v.size,), np.float32)
    buffer[:] = 1e-3
    peak = 160 * 10**7 / timed(lambda: multiply_adds(buffer, 10**7), 5)[0]
    bandwidth = 500 * buffer.nbytes / timed(lambda: read_through(buffer, 500), 5)[0]
    # An entry takes four multiply-adds per factor. It reads three column embeddings and writes one.
    flops, traffic = 8 * WIDTH * len(entries) / seconds[0], 16 * WIDTH * len(entries) / seconds[0]
    print(
        f"J'WJ p, one thread: {flops / 1e9:.0f} GFLOP/s, {flops / peak:.0%} of the peak of {peak / 1e9:.0f}; "
        f"{traffic / 1e9:.0f} GB/s, {traffic / bandwidth:.0%} of its cache level's {bandwidth / 1e9:.0f}"
    )
    print(
        f"two threads: {seconds[0] / seconds[1]:.2f}x, where two unrelated products "
        f"side by side get {2 * seconds[0] / seconds[2]:.2f}x from this machine"
    )


def top_ten(problem: Problem) -> None:
    """A fitted catalogue, grown by jittered copies of its items."""
    model, rng = fit(problem, Options(max_iterations=4)).model, np.random.default_rng(0)
    copied, own = np.arange(CATALOGUE) % model.shape[COLS], problem.rows == 0
    side, ranking, jitter = (
        model.sides[COLS],
        model.ranking,
        rng.uniform(0.5, 1, CATALOGUE).astype(np.float32),
    )

    def report(order: str, factors: Array, work: Callable[[], object]) -> None:
        product, ours = (timed(each, 21)[0] for each in (lambda: factors @ factors[0], work))
        print(
            f"top 10 of 1M by {order}: {1e3 * ours:.1f} ms, {ours / product:.2f}x a product with its factors"
        )

    numbers = {name: getattr(side, name)[copied] for name in ("degrees", "noise", "variance")}
    cols = replace(side, embeddings=side.embeddings[copied] * jitter[:, None], **numbers)
    predictor = Predictor(replace(model, sides=(model.sides[ROWS], cols)))
    user, history = predictor.fitted(ROWS, np.array([0])), History(problem.cols[own], problem.values[own])
    report("value", cols.embeddings, lambda: predictor.top(user, history, 10, order="value"))

    tables, added = ranking.tables, (0, CATALOGUE - model.shape[COLS])
    embeddings = Quantised(tables.embeddings.codes[:, copied], tables.embeddings.scales[:, copied] * jitter)
    after, before = (
        replace(g, indptr=np.pad(g.indptr, added, "edge")) for g in (tables.after, tables.before)
    )
    tables = replace(tables, after=after, before=before, embeddings=embeddings, facts=tables.facts[copied])
    half_lives = CATALOGUE * np.array(SETTINGS.half_lives)
    ranker, trends = Ranker.of(tables, None, half_lives), Trends(half_lives, cols.degrees)
    trends.add(rng.permutation(CATALOGUE).astype(np.int32), 1e9 + np.arange(CATALOGUE))
    session = Session(history.cols, np.arange(own.sum(), dtype=float), np.ones(own.sum(), np.float32))
    request = Request(ranker, ranking.scorer, trends, session, np.zeros(CATALOGUE, bool), False)
    report("relevance", np.ascontiguousarray(embeddings.vectors(FACTORS)), lambda: request.top(10))


if __name__ == "__main__":
    problem, _ = generated(1_000_000).indexed()
    with threadpool_limits(1, "blas"):
        fused_kernel(Entries.of(problem))
        top_ten(problem)
