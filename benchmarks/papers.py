"""Reproduces the five papers: prints each result beside its target, and draws recovery curves.

    python -m benchmarks.papers [--instances 10] [ROW ...]

A ROW selects the rows whose name starts with it, such as `gnimc` or `curves`. Errors are relative, over
the whole matrix, and are medians over the instances. Fits use the default regularization unless the row
says otherwise, and no fit is told the number of outliers.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import instances as make
from benchmarks.instances import Instance
from benchmarks.recovery_curves import draw_curves
from solver import estimate_rank, gnimc, gnmr, optspace, rgnmr, risro
from solver.gauss_newton.context import Context
from solver.gauss_newton.restarts import from_random
from solver.methods.gnmr import METHOD as GNMR
from solver.model import Fit
from solver.options import Options
from solver.problem import Problem
from solver.report import Progress, Step
from solver.sensing.matrices import Recovery, matrix_sensing, trace_regression
from solver.sensing.phase import phase_retrieval
from solver.types import Pair

Outcome = tuple[str, bool]
"""What was measured, and whether it meets the target."""
Generate = Callable[[int], Instance]
QUADRATIC = 1.5
"""The least order of convergence that counts as quadratic: 1 is linear."""
MOTION = {"dino_trimmed": (4, 1.084673), "giraffe": (6, 0.322795)}


@dataclass(frozen=True)
class Row:
    name: str
    setting: str
    target: str
    measure: Callable[[range], Outcome]


def summary(errors: list[float], target: float, orders: list[float] | None = None) -> Outcome:
    text = f"{np.median(errors):.1e} ({sum(error < target for error in errors)}/{len(errors)} under)"
    met = bool(np.median(errors) < target)
    if orders:
        return f"{text}, order {np.median(orders):.1f}", met and bool(np.median(orders) > QUADRATIC)
    return text, met


def recovery(
    name: str, setting: str, target: float, generate: Generate, fit: Callable[[Problem], Fit]
) -> Row:
    def measure(seeds: range) -> Outcome:
        return summary([case.model_error(fit(case.problem()).model) for case in map(generate, seeds)], target)

    return Row(name, setting, f"{target:.0e}", measure)


def quadratic(name: str, setting: str, run: Callable[[int], tuple[float, list[float]]]) -> Row:
    """`run` gives an instance's error and its relative residuals."""

    def measure(seeds: range) -> Outcome:
        runs = [run(seed) for seed in seeds]
        return summary(
            [error for error, _ in runs], 1e-10, [make.convergence_order(path) for _, path in runs]
        )

    return Row(name, setting, "1e-10, quadratic", measure)


def risro_run(generate: Generate, seed: int) -> tuple[float, list[float]]:
    case = generate(seed)
    steps: list[Step] = []
    fit = risro(case.problem(), 3, regularization=0, on_step=steps.append)
    size = np.linalg.norm(case.truth[0]) / np.sqrt(np.prod(case.shape))
    return case.model_error(fit.model), [(step.train_rmse or 0.0) / size for step in steps]


def scored(recovered: Recovery, truth: Pair) -> tuple[float, list[float]]:
    return make.relative_error(recovered.factors, truth), list(recovered.residuals)


def sensing_run(method: Callable[..., Recovery], condition: float, seed: int) -> tuple[float, list[float]]:
    operator, measured, truth = make.sensing(seed, (100, 100), make.risro_spectrum(3, condition), 1500)
    return scored(method(operator, measured, 3), truth)


def phase_run(seed: int) -> tuple[float, list[float]]:
    vectors, intensities, truth = make.phases(seed, 1200, 6000)
    return scored(phase_retrieval(vectors, intensities), truth)


def motion(name: str, seeds: range) -> Outcome:
    """A fit restarts by itself, so the share is given for whole fits and for single random starts."""
    rank, best = MOTION[name]
    problem = make.motion(name)
    if problem is None:
        return "not run: the data is not in RANKFILL_DATASETS", False
    fits = np.array([gnmr(problem, rank, regularization=0, seed=seed).report.train_rmse for seed in seeds])
    context, rng = (
        Context(problem, GNMR, Options(method="gnmr", rank=rank, regularization=0), Progress()),
        np.random.default_rng(1),
    )
    starts = np.array(
        [from_random(context, rank, rng).residual_rms * context.unit for _ in range(3 * len(seeds))]
    )
    hits = [int(np.isclose(found, best, rtol=5e-5, atol=0).sum()) for found in (fits, starts)]
    text = f"{np.median(fits):.6f} ({hits[0]}/{len(fits)} fits, {hits[1]}/{len(starts)} single starts)"
    return text, bool(np.isclose(np.median(fits), best, rtol=5e-5, atol=0))


def noise_slope(seeds: range) -> Outcome:
    levels = np.array([1e-6, 1e-4, 1e-2])
    cases = [make.inductive(seed, (1000, 1000), (20, 20), make.even_spectrum(10, 10), 1.5) for seed in seeds]
    errors = [
        np.median(
            [case.model_error(gnimc(make.add_noise(case, 0, level).problem(), 10).model) for case in cases]
        )
        for level in levels
    ]
    slope = np.polyfit(np.log(levels), np.log(errors), 1)[0]
    return f"slope {slope:.2f}: {', '.join(f'{error:.1e}' for error in errors)}", bool(abs(slope - 1) < 0.1)


def ranks(generate: Generate, expected: int, seeds: range) -> Outcome:
    hits = sum(estimate_rank(generate(seed).problem()) == expected for seed in seeds)
    return f"{expected} in {hits}/{len(seeds)}", hits == len(seeds)


def gnmr_rows() -> Iterator[Row]:
    for size, rank, condition, ratio in ((1000, 5, 10, 1.5), (600, 7, 100, 1.2)):
        setting = f"{size} x {size}, rank {rank}, condition {condition}, oversampling {ratio}"
        generate = partial(
            make.completion, shape=(size, size), rank=rank, oversampling=ratio, condition=condition
        )
        yield recovery(f"gnmr-{size}", setting, 1e-4, generate, partial(gnmr, rank=rank))
    yield Row(
        "gnmr-sensing",
        "100 x 100, rank 3, 1,500 measurements",
        "1e-10",
        lambda seeds: summary([sensing_run(matrix_sensing, 1, seed)[0] for seed in seeds], 1e-10),
    )
    for name, (rank, best) in MOTION.items():
        yield Row(f"gnmr-{name}", f"rank {rank}, unregularised", f"RMS {best}", partial(motion, name))


def gnimc_rows() -> Iterator[Row]:
    def inductive(
        shape: tuple[int, int], widths: tuple[int, int], spectrum: object, ratio: float
    ) -> Generate:
        return lambda seed: make.inductive(seed, shape, widths, np.asarray(spectrum), ratio)

    for condition in (1, 10, 100, 1000, 10000):
        setting = f"1000 x 1000, d 20, rank 10, oversampling 1.2, condition {condition}"
        generate = inductive((1000, 1000), (20, 20), make.even_spectrum(10, condition), 1.2)
        yield recovery("gnimc-1000", setting, 1e-4, generate, partial(gnimc, rank=10))
    setting = "20000 x 1000, d 100 and 50, rank 5, oversampling 1.5"
    generate = inductive((20000, 1000), (100, 50), make.even_spectrum(5, 10), 1.5)
    yield recovery("gnimc-20000", setting, 1e-4, generate, partial(gnimc, rank=5))
    yield Row("gnimc-noise", "1000 x 1000, oversampling 1.5, noise 1e-6, 1e-4, 1e-2", "slope 1", noise_slope)
    # Oversampling 750 is 0.1% of the entries.
    generate = inductive((30000, 10000), (30, 20), [5, 4, 3, 2, 1, 0.2, 0.1, 0.08, 0.06, 0.03], 750)
    yield Row(
        "gnimc-rank", "30000 x 10000, d 30 and 20, 0.1% seen", "5 every time", partial(ranks, generate, 5)
    )


def rgnmr_rows() -> Iterator[Row]:
    def corrupted(sampler: Callable[..., Instance], ratio: float, condition: float) -> Generate:
        return lambda seed: make.corrupt(sampler(seed, (3200, 400), 5, ratio, condition), seed, 0.05)

    for setting, generate, rank in (
        ("oversampling 6", corrupted(make.completion, 6, 2), 5),
        ("oversampling 12, condition 100", corrupted(make.completion, 12, 100), 5),
        ("oversampling 12, rank given as 7", corrupted(make.completion, 12, 2), 7),
        ("oversampling 12, rank given as 10", corrupted(make.completion, 12, 2), 10),
        ("oversampling 12, power-law sampling", corrupted(make.power_law, 12, 2), 5),
        ("oversampling 12, all three at once", corrupted(make.power_law, 12, 100), 10),
    ):
        yield recovery(
            "rgnmr", f"3200 x 400, 5% outliers, {setting}", 1e-3, generate, partial(rgnmr, rank=rank)
        )


def risro_rows() -> Iterator[Row]:
    for condition in (1, 50, 500):
        run = partial(risro_run, partial(make.risro_completion, size=500, rank=3, condition=condition))
        yield quadratic("risro-completion", f"500 x 500, rank 3, 12,000 entries, condition {condition}", run)
    for condition in (1, 50, 100):
        run = partial(risro_run, partial(make.robust_pca, size=100, rank=3, condition=condition))
        yield quadratic("risro-pca", f"100 x 100, rank 3, 2% corrupted, condition {condition}", run)
    for condition in (1, 50, 500):
        run = partial(sensing_run, trace_regression, condition)
        yield quadratic("risro-trace", f"100 x 100, rank 3, 1,500 measurements, condition {condition}", run)
    yield quadratic("risro-phase", "1,200 unknowns, 6,000 measurements", phase_run)


def optspace_rows() -> Iterator[Row]:
    uniform = partial(make.completion, shape=(1000, 1000), rank=3, oversampling=6, condition=1.2)
    yield recovery(
        "optspace", "1000 x 1000, rank 3, oversampling 6", 1e-4, uniform, partial(optspace, rank=3)
    )
    skewed = partial(make.heavy_tailed, size=10000, spectrum=np.array([1.2, 1.1, 1.0]), mean_degree=30)
    yield Row(
        "optspace-trim", "10000 x 10000, degrees falling as k^-3", "3 every time", partial(ranks, skewed, 3)
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW")
    parser.add_argument("--instances", type=int, default=10)
    arguments = parser.parse_args()
    seeds, wanted = range(arguments.instances), tuple(arguments.rows) or ("",)
    rows = [*gnmr_rows(), *gnimc_rows(), *rgnmr_rows(), *risro_rows(), *optspace_rows()]
    rows = [row for row in rows if row.name.startswith(wanted)]
    if not seeds or not (rows or "curves".startswith(wanted)):
        parser.error("nothing to run: name a method or `curves`, and ask for at least one instance")

    print("| Row | Setting | Target | Measured | Met | Seconds in all |\n|---|---|---|---|---|---|")
    with threadpool_limits(1):
        for row in rows:
            began = time.perf_counter()
            text, met = row.measure(seeds)
            cells = row.name, row.setting, row.target, text, "yes" if met else "NO"
            print(f"| {' | '.join(cells)} | {time.perf_counter() - began:.0f} |", flush=True)
        if "curves".startswith(wanted):
            print(f"\nRecovery against oversampling: {draw_curves(seeds)}")


if __name__ == "__main__":
    main()
