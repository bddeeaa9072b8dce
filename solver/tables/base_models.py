"""The base models of one view of a table, each sized to its budget of work."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from solver.tables.factors import Factors, fit_factors
from solver.tables.mixture import Mixture, fit_gaussian, fit_mixture, row_work
from solver.tables.neighbours import Neighbours
from solver.tables.scaled_table import ScaledTable, training_rows
from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction, Tick
from solver.tables.views import View
from solver.types import Array


@dataclass(frozen=True)
class BaseModels:
    view: View
    factors: Factors
    gaussian: Mixture | None
    mixtures: list[Mixture]
    neighbours: Neighbours | None

    def predict(self, table: ScaledTable, rows: Array, cols: Array, tick: Tick) -> dict[str, Prediction]:
        """Each model's prediction of the holes `(rows, cols)`, by name."""
        view, units = self.view, table.units
        if view.transposed:
            table, rows, cols = table.transposed, cols, rows
        order = np.argsort(rows, kind="stable")
        distinct, starts, at = np.unique(rows[order], return_index=True, return_inverse=True)
        starts, size = np.r_[starts, len(rows)], self.factors.block_rows
        found: dict[str, Prediction] = {}
        for start in range(0, len(distinct), size):
            part = slice(starts[start], starts[min(start + size, len(distinct))])
            cells, block = order[part], view.apply(table, distinct[start : start + size])
            for name, predicted in self._predict_block(block, at[part] - start, cols[cells], tick).items():
                mean, variance = found.setdefault(name, Prediction(np.empty(len(rows)), np.empty(len(rows))))
                mean[cells], variance[cells] = view.invert(predicted, table, rows[cells], cols[cells])
        if view.kind in ("context", "detrended"):
            interpolated = table.interpolated(view.stride)[rows, cols]
            found["interpolation"] = Prediction(interpolated, found["linear"].variance)
        if view.transposed and units:
            found = {name: units.by_column(each, cols, rows) for name, each in found.items()}
        return {view.prefix + name: each for name, each in found.items()}

    def _predict_block(self, block: Array, rows: Array, cols: Array, tick: Tick) -> dict[str, Prediction]:
        def predict(model: Factors | Mixture) -> Prediction:
            tick()
            mean, variance = model.predict(block)
            return Prediction(mean[rows, cols], variance[rows, cols])

        found = {"linear": predict(self.gaussian or self.factors)}
        if self.mixtures:
            found["mixture"] = Prediction(*np.mean([predict(each) for each in self.mixtures], axis=0))
        if self.neighbours:
            found["near"], found["far"] = self.neighbours.predict(block, rows, cols, found["linear"], tick)
        return found


def fit_base_models(
    table: ScaledTable, view: View, wanted: Container[str] | None, rng: np.random.Generator, tick: Tick
) -> BaseModels:
    """Fit the `wanted` models in full. None, for validation, fits them all with fewer mixtures."""

    def wants(*names: str) -> bool:
        return not factors.exact and (wanted is None or any(view.prefix + name in wanted for name in names))

    table = table.transposed if view.transposed else table
    sample = view.apply(table, training_rows(table.values, rng))
    (rows, cols), all_rows, work = sample.shape, len(table.values), row_work(sample)
    always, at_most = SETTINGS.full_covariance_width
    affordable = work * (SETTINGS.em_steps * rows + all_rows) <= SETTINGS.gaussian_work
    full = cols <= always or (cols <= min(at_most, 2 * rows) and affordable)
    # Under a full covariance the factors are only a prior, and fewer rows will do for that.
    few = sample[training_rows(sample, rng, few=True)] if full else sample
    factors = fit_factors(few, rng, tick, view.budget)
    gaussian = fit_gaussian(sample, factors, tick) if full else None

    mixtures: list[Mixture] = []
    if gaussian and wants("mixture"):
        start = gaussian.e_step(sample)
        budget = view.budget * SETTINGS.mixture_work / (work * (SETTINGS.em_steps * rows + all_rows / 4))
        budget, most = (budget / 2, SETTINGS.validation_mixtures) if wanted is None else (budget, np.inf)
        for count in SETTINGS.components:
            if count <= min(budget, rows / SETTINGS.min_sample) and len(mixtures) < most:
                mixtures.append(fit_mixture(sample, gaussian, start, count, rng, tick))
                budget -= count

    neighbours = None
    known = int(min(rows, SETTINGS.neighbour_work / all_rows / (1 + cols / 100)))
    enough = known >= max(SETTINGS.min_sample, min(rows, 1000))
    if wants("near", "far") and view.kind in ("plain", "context") and enough:
        sample = sample[np.sort(rng.permutation(rows)[:known])]
        linear = (gaussian or factors).predict(sample).mean
        neighbours = Neighbours(sample, np.where(np.isnan(sample), linear, sample))
    return BaseModels(view, factors, gaussian, mixtures, neighbours)
