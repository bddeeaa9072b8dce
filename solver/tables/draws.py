"""Random completions of a table, for multiple imputation.

Each draw fits a Gaussian to a bootstrap sample of the rows, which carries the uncertainty of the model, and
draws a row's holes jointly from it. That is all for a column that is not skewed, and that the Gaussian
predicts as well as the stack of base models does. In the others, the Gaussian's z-score is applied to the
stack's fill and standard deviation. Categories are drawn first, column by column, each given those before it.

References
----------
Honaker and King (2010). What to do about missing values in time-series cross-section data. American Journal
of Political Science 54(2).
"""

import numpy as np

from solver.tables.categories import HOLE, Indicators
from solver.tables.factors import fit_factors
from solver.tables.logarithms import Logarithms
from solver.tables.mixture import Mixture, fit_gaussian
from solver.tables.model import TableModel
from solver.tables.scaled_table import ScaledTable, training_rows
from solver.tables.settings import SETTINGS
from solver.tables.types import Tick
from solver.types import Array


class _Bootstrap:
    """A Gaussian over some standardised `columns`, and its refits to resampled rows."""

    def __init__(self, columns: Array, rng: np.random.Generator, tick: Tick) -> None:
        self.sample, self.rng, self.tick = columns[training_rows(columns, rng)], rng, tick
        self.factors = fit_factors(self.sample[training_rows(self.sample, rng, few=True)], rng, tick)
        self.gaussian = fit_gaussian(self.sample, self.factors, tick, converge=True)

    def refit(self) -> Mixture:
        rows = self.rng.integers(len(self.sample), size=len(self.sample))
        return fit_gaussian(self.sample[rows], self.factors, self.tick, converge=True)


class Sampler:
    """Draws the holes of one table. `numbers` are its numeric columns, and `scaled` is what `model` reads."""

    def __init__(
        self, model: TableModel, numbers: Array, scaled: ScaledTable, rng: np.random.Generator, tick: Tick
    ) -> None:
        self.model, self.numbers, self.scaled, self.rng, self.tick = model, numbers, scaled, rng, tick
        self.indicators = Indicators.of(scaled.codes, SETTINGS.max_indicators)
        width, most = len(model.modelled), SETTINGS.full_covariance_width[0]
        self.linear = model.ensemble.linear_suffices & ~Logarithms.of(scaled.values).chosen[:width]
        self.blocks = np.array_split(np.arange(width), max(1, -(-width // most)))
        designs = (self._design(block, scaled.codes) for block in self.blocks)
        self.bootstraps = [_Bootstrap(design, rng, tick) for design in designs if design.shape[1]]

    def draw(self, filled: Array, std: Array) -> tuple[Array, Array]:
        """The numbers and the codes of one completion. `filled` and `std` are the stack's."""
        refits, codes = [each.refit() for each in self.bootstraps], self.scaled.codes.copy()
        for source in self.rng.permutation(self.model.ensemble.filled_categories).tolist():
            self._draw_levels(codes, source, refits[0] if refits else None)
        if not np.array_equal(codes, self.scaled.codes):
            filled, std = self.model.fill(self.numbers, self.scaled.with_codes(codes), self.tick)
        drawn, scaling = filled.copy(), self.model.scaling
        for block, bootstrap, refit in zip(self.blocks, self.bootstraps, refits, strict=False):
            design, cols = self._design(block, codes), self.model.modelled[block]
            mean, variance, sample = (
                each[:, : len(block)]
                for each in (*bootstrap.gaussian.predict(design), refit.sample(design, self.rng))
            )
            spread, linear = np.sqrt(variance), self.linear[block]
            found = _shifted(
                np.where(linear, scaling.centre[cols] + scaling.unit[cols] * mean, filled[:, cols]),
                np.where(linear, scaling.unit[cols] * spread, std[:, cols]),
                (sample - mean) / spread,
                scaling.low[cols] >= 0,
            )
            drawn[:, cols] = np.where(
                np.isnan(self.numbers[:, cols]) & ~np.isnan(found), found, filled[:, cols]
            )
        return drawn, codes

    def _design(self, block: Array, codes: Array) -> Array:
        features = self.scaled.values[:, len(self.model.modelled) :]
        return np.hstack([self.scaled.values[:, block], features, self.indicators.apply(codes)])

    def _draw_levels(self, codes: Array, source: int, refit: Mixture | None) -> None:
        rows = np.flatnonzero(codes[:, source] == HOLE)
        if not len(rows):
            return
        self.tick()
        probabilities = self.model.ensemble.predict_levels(self.scaled.with_codes(codes), rows, source)
        log_odds = np.zeros(probabilities.nnz)
        if refit:
            # Under a Gaussian, an indicator's log odds move by the change in its mean over its variance.
            design = self._design(self.blocks[0], codes)[rows]
            mean, variance = self.bootstraps[0].gaussian.predict(design)
            shifts = ((refit.predict(design).mean - mean) / variance)[:, -len(self.indicators.levels) :]
            cells = np.repeat(np.arange(len(rows)), np.diff(probabilities.indptr))
            for k in np.flatnonzero(self.indicators.sources == source):
                at = probabilities.indices == self.indicators.levels[k]
                log_odds[at] = np.clip(shifts[cells[at], k] / self.indicators.spread[k], -2, 2)
        # The largest of the log probabilities plus Gumbel noise is a draw from them.
        probabilities.data = probabilities.data * np.exp(log_odds + self.rng.gumbel(size=len(log_odds)))
        codes[rows, source] = probabilities.argmax(axis=1)


def _shifted(mean: Array, std: Array, z_scores: Array, positive: Array) -> Array:
    """`mean + std * z_scores`. Near zero in a `positive` column, the log-normal with the same two moments."""
    normal, floor = mean + std * z_scores, np.maximum(mean, 1e-3 * std) + 1e-300
    log_variance = np.log1p(np.square(std / floor))
    log_normal = floor * np.exp(np.sqrt(log_variance) * np.clip(z_scores, -4, 4) - log_variance / 2)
    not_negative = np.where(mean < 3 * std, log_normal, np.maximum(normal, 0))
    return np.asarray(np.where(positive, not_negative, normal))
