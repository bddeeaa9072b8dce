"""Times GNMR and GNIMC to a relative error of 1e-8, against plain SciPy versions of the papers' algorithms.

    python -m benchmarks.plain_scipy [--instances 3]

The plain versions build the Jacobian and hand it to LSQR, from the spectral start. They are stopped by
the true error, which costs them nothing, while ours must notice convergence itself. A plain run that
passes the time limit is stopped and reported as a bound.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr, svds
from threadpoolctl import threadpool_limits

from benchmarks import instances as make
from benchmarks.instances import Instance
from solver import gnimc, gnmr
from solver.kernels.threads import set_threads
from solver.model import Fit
from solver.types import Pair

GOAL = 1e-8
INNER_ITERATIONS = 1500
"""The GNMR paper's limit on LSQR in this setting."""
INNER_TOLERANCE = 1e-12


def plain_gnmr(case: Instance, rank: int) -> Iterator[Pair]:
    """The setting variant. It yields the fitted linearised matrix, which is the paper's estimate."""
    (height, width), count = case.shape, len(case.values)
    left, spectrum, right = svds(
        sp.csr_array((case.values, (case.rows, case.cols)), case.shape), rank, random_state=0
    )
    root = np.sqrt(spectrum * height * width / count)
    u, v = left * root, right.T * root
    places = np.c_[case.rows, height + case.cols][:, :, None] * rank + np.arange(rank)
    starts = np.arange(count + 1) * 2 * rank
    while True:
        slopes = np.c_[v[case.cols], u[case.rows]]
        jacobian = sp.csr_array((slopes.ravel(), places.ravel(), starts), (count, (height + width) * rank))
        target = case.values + np.sum(u[case.rows] * v[case.cols], axis=1)
        solution = lsqr(
            jacobian, target, atol=INNER_TOLERANCE, btol=INNER_TOLERANCE, iter_lim=INNER_ITERATIONS
        )[0]
        new_u, new_v = np.split(solution.reshape(-1, rank), [height])
        yield np.c_[new_u - u, u], np.c_[v, new_v]
        u, v = new_u, new_v


def plain_gnimc(case: Instance, rank: int) -> Iterator[Pair]:
    a, b = case.features
    assert a is not None
    assert b is not None
    row_features, col_features, count = a[case.rows], b[case.cols], len(case.values)
    left, spectrum, right = np.linalg.svd((row_features.T * case.values) @ col_features)
    root = np.sqrt(spectrum[:rank] * len(a) * len(b) / count)
    u, v = left[:, :rank] * root, right[:rank].T * root
    while True:
        au, bv = row_features @ u, col_features @ v
        parts = row_features[:, :, None] * bv[:, None], col_features[:, :, None] * au[:, None]
        jacobian = np.concatenate(parts, axis=1).reshape(count, -1)
        residual = case.values - np.sum(au * bv, axis=1)
        solution = lsqr(
            jacobian, residual, atol=INNER_TOLERANCE, btol=INNER_TOLERANCE, iter_lim=INNER_ITERATIONS
        )[0]
        du, dv = np.split(solution.reshape(-1, rank), [len(u)])
        u, v = u + du, v + dv
        yield a @ u, b @ v


@dataclass(frozen=True)
class Setting:
    name: str
    generate: Callable[[int], Instance]
    rank: int
    ours: Callable[..., Fit]
    plain: Callable[[Instance, int], Iterator[Pair]]
    target: int


def settings() -> list[Setting]:
    square, spectrum = (1000, 1000), partial(make.even_spectrum, condition=10)
    return [
        Setting(
            "GNMR 1000 x 1000, rank 5",
            lambda s: make.completion(s, square, 5, 1.5, 10),
            5,
            gnmr,
            plain_gnmr,
            100,
        ),
        Setting(
            "GNIMC 1000 x 1000, d 20, rank 10",
            lambda s: make.inductive(s, square, (20, 20), spectrum(10), 1.5),
            10,
            gnimc,
            plain_gnimc,
            30,
        ),
        Setting(
            "GNIMC 20000 x 1000, d 100 and 50, rank 5",
            lambda s: make.inductive(s, (20000, 1000), (100, 50), spectrum(5), 1.5),
            5,
            gnimc,
            plain_gnimc,
            30,
        ),
    ]


def time_plain(setting: Setting, case: Instance, limit: float) -> tuple[float, bool]:
    """Seconds spent, and whether the goal was reached in them."""
    steps, spent = setting.plain(case, setting.rank), 0.0
    while spent < limit:
        began = time.perf_counter()
        factors = next(steps)
        spent += time.perf_counter() - began
        if case.error(factors) <= GOAL:
            return spent, True
    return spent, False


def time_ours(setting: Setting, case: Instance) -> tuple[float, bool]:
    began = time.perf_counter()
    fit = setting.ours(case.problem(), setting.rank, regularization=0)
    return time.perf_counter() - began, case.model_error(fit.model) <= GOAL


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--instances", type=int, default=3)
    parser.add_argument("--limit", type=float, default=45, help="seconds for one plain run")
    arguments = parser.parse_args()
    set_threads(1)
    print("One thread each; medians; condition 10 and oversampling 1.5.\n")
    print("| Setting | Plain SciPy, s | Reached | Ours, s | Reached | Ratio | Target |")
    print("|---|---|---|---|---|---|---|")
    with threadpool_limits(1):
        for setting in settings():
            cases = [setting.generate(seed) for seed in range(arguments.instances)]
            time_ours(setting, cases[0])  # Loads the compiled kernels.
            ours = np.array([time_ours(setting, case) for case in cases])
            plain = np.array([time_plain(setting, case, arguments.limit) for case in cases])
            ratios = plain[:, 0] / np.where(ours[:, 1], ours[:, 0], np.inf)
            bound = "" if plain[:, 1].all() else "at least "
            print(
                f"| {setting.name} | {bound}{np.median(plain[:, 0]):.2f}"
                f" | {plain[:, 1].sum():.0f}/{len(cases)}"
                f" | {np.median(ours[:, 0]):.3f} | {ours[:, 1].sum():.0f}/{len(cases)}"
                f" | {bound}{np.median(ratios):.1f}x | {setting.target}x |",
                flush=True,
            )


if __name__ == "__main__":
    main()
