"""The transposition, period and missing-mark rules on invented tables: where they apply, and where not."""

import numpy as np
import pytest
from scipy.signal import lfilter

from solver.tables import impute
from solver.tables.scaled_table import ScaledTable
from solver.tables.scaling import Scaling
from solver.tables.transpose import rows_are_series
from tests.ingest.reading import table as read_table
from tests.tables.samples import error, low_rank, with_holes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def autoregression(rng, shape, memory):
    """Series of unit variance, down the columns."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=shape), axis=0)


def cycles(rng, shape, period, wave, noise):
    phase = (np.arange(shape[0])[:, None] + rng.integers(0, period, shape[1])) % period
    waves = {
        "sawtooth": 3.5 * phase / period,
        "shifts": 2.0 * (phase < period / 3),
        "irregular": np.take_along_axis(autoregression(rng, (period, shape[1]), 0.8), phase, 0),
    }
    return waves[wave] + noise * rng.normal(size=shape)


def with_outages(rng, table, length):
    """Holes in vertical runs."""
    out = rng.random((len(table) // length + 1, table.shape[1])) < 0.15
    return np.where(np.repeat(out, length, axis=0)[: len(table)], np.nan, table)


def period_of(table):
    scaled = ScaledTable(Scaling.of(table).standardise(table, np.arange(table.shape[1])))
    return scaled.period() if scaled.serial else None


SERIES = {
    "prices": lambda rng: np.exp(0.03 * rng.normal(size=(120, 6)).cumsum(axis=0)) * np.geomspace(5, 200, 6),
    "temperatures": lambda rng: rng.normal(15, 8, 4) + 3 * autoregression(rng, (150, 4), 0.9),
    "counts": lambda rng: rng.poisson(np.geomspace(10, 300, 5) * (3 + cycles(rng, (90, 5), 15, "shifts", 0))),
    "spectra": lambda rng: 1 + np.exp(-np.square((np.arange(60)[:, None] - rng.uniform(0, 60, 10)) / 8)),
}
NOT_SERIES = {
    "unordered columns": lambda rng: 10 + low_rank(12, 200, 3, 0.3),
    "shuffled times": lambda rng: rng.permutation(SERIES["prices"](rng)).T,
    "rising units": lambda rng: (5 + low_rank(10, 80, 2, 0.1)) * np.geomspace(1, 1e6, 80),
    "short rows": lambda rng: SERIES["prices"](rng)[:30].T,
    "nearly square": lambda rng: 20 + autoregression(rng, (70, 50), 0.9).T,
    "already tall": SERIES["temperatures"],
}


@pytest.mark.parametrize("kind", SERIES)
def test_transposing_helps_when_the_rows_are_series(kind, rng, monkeypatch):
    truth = SERIES[kind](rng)
    holed = with_outages(rng, truth, 3)
    assert rows_are_series(holed.T, Scaling.of(holed.T))
    transposed = impute(holed.T).filled.T
    monkeypatch.setattr("solver.tables.filling.rows_are_series", lambda *_: False)
    assert error(transposed, truth, holed) < error(impute(holed.T).filled.T, truth, holed)


@pytest.mark.parametrize("kind", NOT_SERIES)
def test_other_tables_are_not_transposed(kind, rng):
    holed = with_holes(NOT_SERIES[kind](rng))
    assert not rows_are_series(holed, Scaling.of(holed))


@pytest.mark.parametrize(
    ("shape", "period", "wave", "noise"),
    [
        ((240, 2), 12, "sawtooth", 0.2),
        ((300, 1), 30, "shifts", 0.3),
        ((420, 3), 52, "irregular", 0.2),
        ((800, 2), 96, "irregular", 0.5),
    ],
)
def test_a_period_is_found_and_fills_outages(shape, period, wave, noise, rng, monkeypatch):
    truth = cycles(rng, shape, period, wave, noise)
    holed = with_outages(rng, truth, 5)
    assert period_of(holed) % period == 0
    periodic = impute(holed).filled
    monkeypatch.setattr(ScaledTable, "period", lambda _: None)
    assert error(periodic, truth, holed) < 0.9 * error(impute(holed).filled, truth, holed)


@pytest.mark.parametrize("shape", [(400, 4), (2000, 1)])
def test_walks_trends_and_noise_have_no_period(shape, rng):
    noise = rng.normal(size=shape)
    trend = np.linspace(0, 5, len(noise))[:, None] + noise
    for table in (noise, noise.cumsum(axis=0), trend, autoregression(rng, shape, 0.7)):
        assert period_of(with_holes(table)) is None


@pytest.mark.parametrize("false_period", [9, 40])
def test_a_false_period_does_no_harm(false_period, rng, monkeypatch):
    truth = autoregression(rng, (300, 2), 0.9)
    holed = with_holes(truth)
    usual = impute(holed).filled
    monkeypatch.setattr(ScaledTable, "period", lambda _: false_period)
    assert error(impute(holed).filled, truth, holed) < 1.03 * error(usual, truth, holed)


def read(values):
    lines = [",".join(f"c{j}" for j in range(values.shape[1])), *(",".join(map(str, row)) for row in values)]
    return read_table("\n".join(lines))


MEASUREMENTS = {
    "rainfall": lambda rng: rng.gamma(0.7, 9, (80, 3)).round(1),
    "temperatures": lambda rng: rng.normal(5, 6, (200, 6)).round(1),
    "counts": lambda rng: rng.poisson(400, (60, 12)),
}


@pytest.mark.parametrize("mark", [-99, -100, -300, -999, -999.9, -5000, -9999])
@pytest.mark.parametrize("kind", MEASUREMENTS)
def test_a_far_round_negative_mark_becomes_holes(kind, mark, rng):
    holed = with_holes(MEASUREMENTS[kind](rng), 0.1)
    found = read(np.nan_to_num(holed, nan=mark))
    np.testing.assert_array_equal(found.values, holed)
    assert found.read_as["missing"] == [str(mark)]


TRUE_VALUES = {
    "balances at their overdraft limit": lambda rng: np.maximum(rng.normal(0, 300, (100, 4)).round(), -200),
    "a fee in one column": lambda rng: np.c_[rng.choice([-200, 10, 35], 50), rng.poisson(9, (50, 3))],
    "signal strengths at their floor": lambda rng: np.maximum(rng.normal(-80, 15, (90, 5)).round(), -99),
    "a loss that is not round": lambda rng: rng.choice([-237, 12, 40], (50, 4)),
    "prices": lambda rng: rng.choice([5, 20, 999, 9999], (50, 4)),
}


@pytest.mark.parametrize("kind", TRUE_VALUES)
def test_a_repeated_true_value_is_kept(kind, rng):
    values = TRUE_VALUES[kind](rng)
    np.testing.assert_array_equal(read(values).values, values)


@pytest.mark.parametrize("mark", [9999, -32768])
def test_a_mark_that_the_reader_keeps_is_set_aside_by_the_fill(mark, rng):
    truth = (20 + low_rank(150, 6, 2, 0.2)).round(2)
    holed = with_holes(truth)
    marked = (rng.random(truth.shape) < 0.03) & ~np.isnan(holed)
    result = impute(read(np.where(marked, mark, holed)).values)
    assert marked[result.suspects.rows, result.suspects.cols].sum() == marked.sum()
    known = impute(np.where(marked, np.nan, holed))
    assert error(result.filled, truth, holed) < 1.1 * error(known.filled, truth, holed)
