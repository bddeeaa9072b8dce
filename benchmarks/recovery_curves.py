"""Draws how often each method recovers a matrix, against the oversampling ratio."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import instances as make
from solver import gnimc, gnmr, optspace, rgnmr, risro
from solver.model import Fit

OUTPUT = Path(__file__).parent / "output" / "recovery.png"
SHAPE, RANK, CONDITION, WIDTH = (100, 100), 8, 10, 20
RECOVERED = 1e-4


def plain(seed: int, ratio: float) -> make.Instance:
    return make.completion(seed, SHAPE, RANK, ratio, CONDITION)


def with_features(seed: int, ratio: float) -> make.Instance:
    return make.inductive(seed, SHAPE, (WIDTH, WIDTH), make.even_spectrum(RANK, CONDITION), ratio)


def with_outliers(seed: int, ratio: float) -> make.Instance:
    return make.corrupt(plain(seed, ratio), seed, 0.05)


def share_recovered(
    method: Callable[..., Fit], generate: Callable[[int, float], make.Instance], ratio: float, seeds: range
) -> float:
    cases = [generate(seed, ratio) for seed in seeds]
    return float(
        np.mean([case.model_error(method(case.problem(), RANK).model) < RECOVERED for case in cases])
    )


def draw_curves(seeds: range) -> Path:
    from matplotlib.figure import Figure  # Only the picture needs it.

    few = (1.02, 1.05, 1.1, 1.2, 1.4, 1.8)
    curves = {
        "GNMR": (gnmr, plain, few, "o"),
        f"GNIMC, {WIDTH} features a side": (gnimc, with_features, few, "s"),
        "RISRO": (partial(risro, outliers="none"), plain, few, "^"),
        "OptSpace": (optspace, plain, few, "v"),
        "RGNMR, 5% outliers": (rgnmr, with_outliers, (1.2, 1.4, 1.6, 1.8, 2.2, 3.0), "D"),
    }
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for label, (method, generate, ratios, marker) in curves.items():
        shares = [share_recovered(method, generate, ratio, seeds) for ratio in ratios]
        points = (f"{share:.0%} at {ratio}" for share, ratio in zip(shares, ratios, strict=True))
        print(f"{label}: {', '.join(points)}", flush=True)
        axes.plot(ratios, shares, marker=marker, label=label, alpha=0.8)
    axes.set(
        xscale="log", xlabel="Entries per degree of freedom", ylabel=f"Share recovered to {RECOVERED:.0e}"
    )
    axes.set_xticks([1, 1.2, 1.5, 2, 3], ["1", "1.2", "1.5", "2", "3"])
    axes.minorticks_off()
    axes.set_ylim(-0.05, 1.05)
    axes.set_title(
        f"{SHAPE[0]} x {SHAPE[1]}, rank {RANK}, condition {CONDITION}, {len(seeds)} instances a point"
    )
    axes.legend()
    OUTPUT.parent.mkdir(exist_ok=True)
    figure.savefig(OUTPUT, dpi=150)
    return OUTPUT
