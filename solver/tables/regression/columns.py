"""Fits each column's regressions, and gives their predictions by name."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver.tables.categories import HOLE, Probabilities, likeliest, one_hot
from solver.tables.regression.forest import Forest
from solver.tables.regression.inputs import Design, Inputs, Moments, Rows, with_rare_levels
from solver.tables.regression.kernel import GaussianProcess
from solver.tables.regression.linear import CrossTable, Discriminant, LevelMeans, MixedModel
from solver.tables.regression.votes import Votes
from solver.tables.scaled_table import ScaledTable
from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction, Tick
from solver.types import Array

NUMBER_MODELS = ("mixed", "forest", "process")


@dataclass(frozen=True)
class _Shared:
    """What the regressions of all the columns have in common."""

    sources: Array
    counts: Array
    """Of each category's levels."""
    grouped: Array
    """The categories that have too many levels for indicators."""
    moments: Moments | None
    trees: int
    kernel_rows: int
    rng: np.random.Generator


class _Regression:
    """What numbers and categories share: the inputs, the forest and the Gaussian process."""

    def _fit(
        self, shared: _Shared, rows: Rows, source: int, targets: Array, payload: Array | Probabilities
    ) -> tuple[Array, Array]:
        """Fit the inputs and the forest to the table's column `source`. Return the rows' inputs."""
        self.inputs = Inputs.choose(rows.design, shared.sources != source, targets, shared.moments)
        self.grouped = shared.grouped[shared.grouped != source - rows.numeric]
        self.level_means = [LevelMeans(rows.codes[:, k], shared.counts[k], targets) for k in self.grouped]
        pairs, (completed, _) = (
            zip(self.level_means, self.grouped, strict=True),
            self.inputs.apply(rows.design),
        )
        encoded = np.hstack([completed, *(each.out_of_fold(rows.codes[:, k], targets) for each, k in pairs)])
        self.forest = Forest(encoded, targets, payload, shared.trees, shared.rng)
        own, means = np.split(self.forest.importances, [completed.shape[1]])
        self.importances = np.r_[own, means.reshape(len(self.grouped), targets.shape[1]).sum(axis=1)]
        return completed, encoded

    def _fit_process(self, shared: _Shared, rows: Rows, completed: Array, targets: Array) -> None:
        """The kernel weighs each input by its importance in the forest, a little evened out."""
        few, weights = slice(shared.kernel_rows), self.importances**0.75
        self.process = GaussianProcess(completed[few], rows.codes[few, self.grouped], weights, targets[few])

    def _apply(self, rows: Rows) -> tuple[Array, Array, Array]:
        """The completed inputs, those with the level means beside them, and each row's ignorance.

        Ignorance is the cube of the share of the inputs' importance that is only guessed. The models take a
        guess for a fact, so without it they would be sure of a row that lacks all that matters.
        """
        completed, variance = self.inputs.apply(rows.design)
        pairs = zip(self.level_means, self.grouped, strict=True)
        encoded = np.hstack([completed, *(each.predict(rows.codes[:, k]) for each, k in pairs)])
        guessed = np.c_[np.minimum(variance, 1), rows.codes[:, self.grouped] == HOLE]
        return completed, encoded, (guessed @ self.importances / self.importances.sum()) ** 3


class NumberRegression(_Regression):
    def __init__(self, shared: _Shared, rows: Rows, col: int, raw: Array) -> None:
        """`raw` is the column as the table has it. The design may have its logarithm."""
        target = rows.design[:, col]
        centred = (target - target.mean())[:, None]
        completed, _ = self._fit(shared, rows, col, centred, np.c_[raw, raw**2, target, target**2])
        self.mixed = MixedModel(completed, rows.codes[:, self.grouped], shared.counts[self.grouped], target)
        self._fit_process(shared, rows, completed, centred)

    def predict(self, rows: Rows) -> list[Prediction]:
        """As `NUMBER_MODELS` lists them. All but the forest's are on the scale of the design."""
        (completed, encoded, ignorance), codes = self._apply(rows), rows.codes[:, self.grouped]
        raw, raw_squares, mean, squares = self.forest.predict(encoded).T
        variance = np.maximum(squares - mean**2, ignorance + 1e-6)
        return [
            Prediction(self.mixed.predict(completed, codes), variance),
            Prediction(raw, np.maximum(raw_squares - raw**2, ignorance + 1e-6)),
            Prediction(self.mixed.intercept + self.process.predict(completed, codes)[:, 0], variance),
        ]


class CategoryRegression(_Regression):
    def __init__(self, shared: _Shared, rows: Rows, source: int) -> None:
        target, count, width = rows.codes[:, source], int(shared.counts[source]), SETTINGS.target_width
        own = one_hot(target, count)
        shares = own.mean(axis=0)
        self.count, self.common = count, np.argsort(-shares, kind="stable")[: SETTINGS.candidate_levels]
        self.shares = shares[self.common]
        # A random projection keeps the levels about equally far apart, in fewer dimensions.
        embedding = np.eye(count) if count <= width else shared.rng.normal(size=(count, width))
        targets = embedding[target] - shares @ embedding
        completed, encoded = self._fit(shared, rows, rows.numeric + source, targets, own)
        self.discriminant = Discriminant(encoded, target, count)
        self._fit_process(shared, rows, completed, own[:, self.common].toarray() - self.shares)

        sources = np.r_[shared.sources[self.inputs.columns], rows.numeric + self.grouped]
        weights = np.bincount(sources, self.importances[len(self.importances) - len(sources) :], rows.width)
        few = slice(2 * shared.kernel_rows)
        self.votes = Votes(rows.cells()[few], weights**1.5, target[few], count)
        self.others = np.delete(np.arange(len(shared.counts)), source)
        codes, counts = rows.codes[:, self.others], shared.counts[self.others]
        self.cross_table = CrossTable(codes, counts, target, count) if len(counts) else None

    def predict(self, rows: Rows) -> list[Probabilities]:
        """The levels' shares come first."""
        completed, encoded, ignorance = self._apply(rows)
        forest, smooth = (
            self.forest.predict(encoded),
            self.process.predict(completed, rows.codes[:, self.grouped]),
        )
        shares = likeliest(np.tile(self.shares, (len(encoded), 1)), self.common, self.count)
        found = [
            forest,
            self.discriminant.predict(encoded),
            likeliest(np.maximum(smooth + self.shares, 0), self.common, self.count),
            self.cross_table.predict(rows.codes[:, self.others], forest) if self.cross_table else forest,
            self.votes.predict(rows.cells()),
        ]
        unsure, sure = sp.diags_array(ignorance) @ shares, sp.diags_array(1 - ignorance)
        return [shares, *(unsure + sure @ each for each in found)]


@dataclass(frozen=True)
class Regressions:
    design: Design
    numbers: dict[int, NumberRegression]
    categories: dict[int, CategoryRegression]

    def predict_numbers(
        self, table: ScaledTable, rows: Array, cols: Array, fallback: Prediction, tick: Tick
    ) -> dict[str, Prediction]:
        """Each model's prediction of the holes `(rows, cols)`. `fallback` serves the columns without one."""
        found = {name: Prediction(*np.array(fallback)) for name in NUMBER_MODELS}
        for col, regression in self.numbers.items():
            for cells in _blocks(np.flatnonzero(cols == col), SETTINGS.kernel_rows[True]):
                tick()
                each = regression.predict(self.design.apply(table, rows[cells]))
                for name, predicted in zip(NUMBER_MODELS, each, strict=True):
                    if name != "forest":
                        predicted = self.design.logarithms.invert(predicted, cols[cells])
                    found[name].mean[cells], found[name].variance[cells] = predicted
        return found

    def predict_levels(self, table: ScaledTable, rows: Array, source: int) -> list[Probabilities]:
        """Each model's probabilities for these rows of one categorical column."""
        regression = self.categories[source]
        blocks = _blocks(rows, max(2 * SETTINGS.kernel_rows[True], regression.count))
        parts = [regression.predict(self.design.apply(table, block)) for block in blocks]
        return [sp.vstack(each, "csr") for each in zip(*parts, strict=True)]


def fit_regressions(
    table: ScaledTable, numbers: Array, categories: Array, rng: np.random.Generator, tick: Tick, final: bool
) -> Regressions:
    """For these numeric and categorical columns. Unless `final`, with fewer trees and rows, to validate."""
    design, counts, order = Design.of(table), table.level_counts, rng.permutation(len(table.values))
    sources, moments = design.sources, None
    if 0 < len(sources) <= SETTINGS.full_covariance_width[0]:
        moments = Moments.of(design.apply(table, order[: SETTINGS.moment_rows]).design, SETTINGS.input_steps)
    spare = np.sqrt(np.clip(10 / (len(numbers) + len(categories)), 1, 2.5))
    sizes = (
        SETTINGS.trees[final] * (2 if len(order) <= SETTINGS.tree_rows[0] else 1),
        int(spare * SETTINGS.kernel_rows[final]),
    )
    shared = _Shared(sources, counts, with_rare_levels(table.codes, design.indicators), moments, *sizes, rng)
    most = np.clip(SETTINGS.rows_per_level * counts.max(), *SETTINGS.regression_rows)
    most = min(most, max(500, SETTINGS.training_size[1] // max(len(sources), 1)))

    found = Regressions(design, {}, {})
    for col in numbers.tolist():
        tick()
        rows = order[~np.isnan(table.values[order, col])][:most]
        found.numbers[col] = NumberRegression(shared, design.apply(table, rows), col, table.values[rows, col])
    for source in categories.tolist():
        tick()
        rows = order[table.codes[order, source] != HOLE][:most]
        found.categories[source] = CategoryRegression(shared, design.apply(table, rows), source)
    return found


def _blocks(cells: Array, numbers_per_cell: int) -> list[Array]:
    size = max(1, SETTINGS.block_size // numbers_per_cell)
    return [cells[start : start + size] for start in range(0, len(cells), size)]
