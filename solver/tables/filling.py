"""Fits a table and fills that same table, which lets the order of its rows and its shape help."""

from dataclasses import dataclass, replace

import numpy as np

from solver.options import Options
from solver.report import Progress
from solver.tables.completion import FeaturePair
from solver.tables.draws import Sampler
from solver.tables.ensemble import begin
from solver.tables.model import TableFit, fit_table, is_stacked
from solver.tables.relations import implied_cells
from solver.tables.scaling import Scaling
from solver.tables.settings import SETTINGS
from solver.tables.transpose import rows_are_series, transpose_back
from solver.types import Array


@dataclass(frozen=True)
class Filling:
    """The filled `numbers` with their `std`, the `codes` with their `probability`, and draws of both."""

    fit: TableFit
    numbers: Array
    std: Array
    codes: Array
    probability: Array
    draws: list[tuple[Array, Array]]


def fill_table(
    numbers: Array,
    codes: Array,
    wanted: tuple[Array, Array],
    options: Options,
    progress: Progress,
    features: FeaturePair,
    draws: int,
) -> Filling:
    """As `fit_table` takes them. A named method and a transposed table do without the categories."""
    scaling, stacked = Scaling.of(numbers), is_stacked(options)
    transposed = stacked and not any(features) and not wanted[1].any() and rows_are_series(numbers, scaling)
    if stacked and not transposed:
        return _fill(numbers, codes, wanted, options, progress, features, draws)
    oriented = np.ascontiguousarray(numbers.T) if transposed else numbers
    every = np.ones(oriented.shape[1], bool), np.zeros(0, bool)
    found = _fill(oriented, np.empty((len(oriented), 0), np.int32), every, options, progress, features, draws)
    if transposed:
        found = _transposed_back(found, numbers, scaling)
    drawn = [(each, codes) for each, _ in found.draws]
    return replace(found, codes=codes, probability=np.full(codes.shape, np.nan), draws=drawn)


def _fill(
    numbers: Array,
    codes: Array,
    wanted: tuple[Array, Array],
    options: Options,
    progress: Progress,
    features: FeaturePair,
    draws: int,
) -> Filling:
    fit = fit_table(numbers, codes, wanted, options, progress, features)
    tick = begin(progress, "filling", 0.9 if draws else 1.0)
    filled, std = fit.model.fill(numbers, fit.scaled, tick)
    levels, drawn = fit.model.fill_levels(fit.scaled, tick), []
    if draws:
        rng, tick = np.random.default_rng([options.seed, 1]), begin(progress, "drawing", 1.0)
        sampler = Sampler(fit.model, numbers, fit.scaled, rng, tick)
        drawn = [sampler.draw(filled, std) for _ in range(draws)]
    if is_stacked(options) and 0 < numbers.size <= SETTINGS.small_cells:
        implied = implied_cells(numbers)
        for each in (filled, *(sample for sample, _ in drawn)):
            np.copyto(each, implied, where=~np.isnan(implied) & (fit.model.scaling.spread > 0))
    return Filling(fit, filled, std, *levels, drawn)


def _transposed_back(found: Filling, numbers: Array, scaling: Scaling) -> Filling:
    fit = found.fit
    fit = replace(
        fit,
        trusted=fit.trusted.T,
        suspects=replace(fit.suspects, rows=fit.suspects.cols, cols=fit.suspects.rows),
        held_out=fit.held_out and replace(fit.held_out, rows=fit.held_out.cols, cols=fit.held_out.rows),
    )
    filled, std = transpose_back(found.numbers, found.std, numbers, scaling)
    drawn = [(transpose_back(each, found.std, numbers, scaling)[0], codes) for each, codes in found.draws]
    return replace(found, fit=fit, numbers=filled, std=std, draws=drawn)
