"""Random low-rank problems, generated as the five papers describe, and the error against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.ratings import DATASETS
from solver.model import Model
from solver.problem import Problem
from solver.types import Array, Pair


@dataclass(frozen=True)
class Instance:
    """The matrix `truth[0] @ truth[1].T`, seen at `(rows, cols)` as `values`."""

    truth: Pair
    rows: Array
    cols: Array
    values: Array
    features: tuple[Array | None, Array | None] = (None, None)
    corrupted: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.truth[0]), len(self.truth[1])

    def problem(self) -> Problem:
        left, right = self.features
        return Problem(self.rows, self.cols, self.values, self.shape, row_features=left, col_features=right)

    def error(self, factors: Pair) -> float:
        return relative_error(factors, self.truth)

    def model_error(self, model: Model) -> float:
        parts = model.factors()
        left = np.c_[parts["user_factors"], parts["user_bias"] + parts["mean"], np.ones(self.shape[0])]
        return self.error((left, np.c_[parts["item_factors"], np.ones(self.shape[1]), parts["item_bias"]]))


def relative_error(factors: Pair, truth: Pair) -> float:
    """Frobenius error over the whole matrix. QR keeps it accurate down to rounding level."""

    def norm(left: Array, right: Array) -> float:
        return float(np.linalg.norm(np.linalg.qr(left, mode="r") @ np.linalg.qr(right, mode="r").T))

    return norm(np.c_[factors[0], truth[0]], np.c_[factors[1], -truth[1]]) / norm(*truth)


def isometry(rng: np.random.Generator, count: int, width: int) -> Array:
    return np.asarray(np.linalg.qr(rng.standard_normal((count, width)))[0])


def low_rank(rng: np.random.Generator, shape: tuple[int, int], spectrum: Array) -> Pair:
    return isometry(rng, shape[0], len(spectrum)) * spectrum, isometry(rng, shape[1], len(spectrum))


def even_spectrum(rank: int, condition: float) -> Array:
    return np.linspace(condition, 1, rank)


def risro_spectrum(rank: int, condition: float) -> Array:
    return np.r_[3.0, 3.0 / condition ** (np.arange(2, rank + 1) / rank)]


def observe(truth: Pair, places: Array) -> Instance:
    rows, cols = np.divmod(np.sort(places), len(truth[1]))
    return Instance(truth, rows, cols, np.einsum("ka,ka->k", truth[0][rows], truth[1][cols]))


def uniform_places(rng: np.random.Generator, shape: tuple[int, int], count: int, least: int = 0) -> Array:
    """Draw `count` flat indices again and again until every row and column has `least` of them."""
    for _ in range(200_000):
        places = rng.choice(shape[0] * shape[1], count, replace=False, shuffle=False)
        indices = zip(np.divmod(places, shape[1]), shape, strict=True)
        if all(np.bincount(index, minlength=size).min() >= least for index, size in indices):
            return places
    raise ValueError(f"{count} entries are too few to put {least} in every row and column")


def completion(
    seed: int, shape: tuple[int, int], rank: int, oversampling: float, condition: float = 1.0
) -> Instance:
    rng = np.random.default_rng(seed)
    truth = low_rank(rng, shape, even_spectrum(rank, condition))
    return observe(truth, uniform_places(rng, shape, int(oversampling * rank * (sum(shape) - rank)), rank))


def inductive(
    seed: int, shape: tuple[int, int], widths: tuple[int, int], spectrum: Array, oversampling: float
) -> Instance:
    rng, rank = np.random.default_rng(seed), len(spectrum)
    features = isometry(rng, shape[0], widths[0]), isometry(rng, shape[1], widths[1])
    core = low_rank(rng, widths, spectrum)
    places = uniform_places(rng, shape, round(oversampling * rank * (sum(widths) - rank)))
    return replace(observe((features[0] @ core[0], features[1] @ core[1]), places), features=features)


def power_law(
    seed: int, shape: tuple[int, int], rank: int, oversampling: float, condition: float
) -> Instance:
    """Entry (i, j) is seen with a probability proportional to (i j)^(-2/3)."""
    rng = np.random.default_rng(seed)
    truth = low_rank(rng, shape, even_spectrum(rank, condition))
    chance = np.outer(*(np.arange(1, size + 1) ** (-2 / 3) for size in shape))
    chance *= oversampling * rank * (sum(shape) - rank) / chance.sum()
    return observe(truth, np.flatnonzero(rng.random(shape) < chance))


def heavy_tailed(seed: int, size: int, spectrum: Array, mean_degree: float) -> Instance:
    """A row has k entries with a probability proportional to k^-3.

    The factors are random signs, because OptSpace's model asks for bounded entries.
    """
    rng = np.random.default_rng(seed)
    left, right = rng.choice([-1.0, 1.0], (2, size, len(spectrum)))
    truth = left * spectrum, right
    degrees = np.minimum(np.round(mean_degree / 2 * (1 + rng.pareto(2, size))), size).astype(int)
    indices = [row * size + rng.choice(size, degree, replace=False) for row, degree in enumerate(degrees)]
    return observe(truth, np.concatenate(indices))


def corrupt(instance: Instance, seed: int, share: float) -> Instance:
    """Add to `share` of the entries a uniform number as large as the matrix's largest entry."""
    rng, count = np.random.default_rng([seed, 1]), len(instance.values)
    largest = np.abs(instance.truth[0] @ instance.truth[1].T).max()
    corrupted = np.sort(rng.choice(count, int(share * count), replace=False))
    values = instance.values.copy()
    values[corrupted] += rng.uniform(-largest, largest, len(corrupted))
    return replace(instance, values=values, corrupted=corrupted)


def add_noise(instance: Instance, seed: int, level: float) -> Instance:
    """Add Gaussian noise whose deviation is `level` times the entries' root mean square."""
    noise = np.random.default_rng([seed, 2]).standard_normal(len(instance.values))
    return replace(instance, values=instance.values + level * np.sqrt(np.mean(instance.values**2)) * noise)


def risro_completion(seed: int, size: int, rank: int, condition: float) -> Instance:
    rng = np.random.default_rng(seed)
    truth = low_rank(rng, (size, size), risro_spectrum(rank, condition))
    return observe(truth, uniform_places(rng, (size, size), 8 * size * rank))


def motion(name: str) -> Problem | None:
    """Tracked image points, or None when the real data sets are absent."""
    path = DATASETS / "motion" / f"{name}.csv"
    if not path.exists():
        return None
    rows, cols, values = np.loadtxt(path, delimiter=",", skiprows=1).T
    return Problem(rows.astype(int), cols.astype(int), values)


def robust_pca(seed: int, size: int, rank: int, condition: float, share: float = 0.02) -> Instance:
    """Every entry is seen, and each is hit by N(0, 100) with probability `share`."""
    rng = np.random.default_rng(seed)
    whole = observe(low_rank(rng, (size, size), risro_spectrum(rank, condition)), np.arange(size * size))
    hit = rng.random(size * size) < share
    values = whole.values + hit * rng.normal(0, 10, size * size)
    return replace(whole, values=values, corrupted=np.flatnonzero(hit))


def sensing(seed: int, shape: tuple[int, int], spectrum: Array, count: int) -> tuple[Array, Array, Pair]:
    """Gaussian measurement matrices, what they measure, and the true factors."""
    rng = np.random.default_rng(seed)
    truth, operator = low_rank(rng, shape, spectrum), rng.standard_normal((count, *shape))
    return operator, np.tensordot(operator, truth[0] @ truth[1].T), truth


def phases(seed: int, size: int, count: int) -> tuple[Array, Array, Pair]:
    """Gaussian vectors, their squared products with a unit vector x, and the factors of x x'."""
    rng = np.random.default_rng(seed)
    x, vectors = isometry(rng, size, 1), rng.standard_normal((count, size))
    return vectors, np.square(vectors @ x[:, 0]), (x, x)


def convergence_order(residuals: Sequence[float]) -> float:
    """How many times more digits a step gains than the one before, at the end: 1 is linear, 2 quadratic.

    Steps that land at rounding level are left out, because it cuts their gain short.
    """
    gains = -np.diff(np.log([residual for residual in residuals if residual > 1e-13]))
    return float(gains[-1] / gains[-2])
