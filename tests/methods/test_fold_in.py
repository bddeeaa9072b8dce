"""A row that is solved after the fit obeys the fit's loss and constraints."""

import numpy as np
import pytest

from solver import Model, Options, Problem
from solver.fitting import fit_values
from solver.model.predictor import History, Predictor
from solver.problem import Features
from solver.registry import METHODS

RNG = np.random.default_rng(0)
ROW_FEATURES, COL_FEATURES = RNG.standard_normal((120, 6)), RNG.standard_normal((80, 6))
TRUTH = ROW_FEATURES @ RNG.standard_normal((6, 3)) @ RNG.standard_normal((3, 6)) @ COL_FEATURES.T
TRUTH /= TRUTH.std()
SEEN, NOISE, COLS = RNG.random(TRUTH.shape) < 0.35, RNG.standard_normal(TRUTH.shape), np.arange(80)
NEW = np.flatnonzero(~SEEN[0])[0]


def fitted(noise, features=False, **options):
    given = {"row_features": ROW_FEATURES, "col_features": COL_FEATURES} if features else {}
    values = TRUTH + noise * NOISE
    model = fit_values(Problem(*np.nonzero(SEEN), values[SEEN], **given), Options(**options)).model
    return Predictor(Model.from_arrays(model.to_arrays())), values[0, SEEN[0]]


def after_rating(predictor, own, value, **context):
    profile = predictor.fold_in(History(np.r_[COLS[SEEN[0]], NEW], np.r_[own, value]), **context)
    return predictor.values(profile, 0, COLS)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_mistyped_value_hardly_moves_its_row(method, noise):
    predictor, own = fitted(noise, method=method)
    before = predictor.model.predict(0, COLS)
    for row in (0, -1):
        assert np.abs(after_rating(predictor, own, 450, row=row) - before).max() < 0.1
    alone = [predictor.fold_in(History(np.array([NEW]), np.array([value]))) for value in (450.0, -450.0)]
    assert predictor.values(alone[0], 0, COLS) == pytest.approx(predictor.values(alone[1], 0, COLS))


@pytest.mark.parametrize(
    "options", [{"method": "auto"}, {"method": "rgnmr"}, {"method": "gnmr", "outliers": 0.02}]
)
def test_a_robust_fit_also_ignores_a_wrong_value_that_is_on_the_scale(options):
    predictor, own = fitted(0.05, **options)
    before = predictor.model.predict(0, COLS)
    assert np.abs(after_rating(predictor, own, TRUTH[0, NEW] + 3) - before).max() < 0.05
    changed = after_rating(predictor, -own, -TRUTH[0, NEW], row=0)
    assert np.abs(changed + before).max() < 0.2


def test_without_outliers_every_value_counts():
    predictor, own = fitted(0.1, outliers="none")
    assert np.abs(after_rating(predictor, own, 450) - predictor.model.predict(0, COLS)).max() > 1


@pytest.mark.parametrize("method", ["gnimc", "rgnmr"])
def test_a_row_stays_in_the_span_of_its_features(method):
    predictor, own = fitted(0.3, features=True, method=method, rank=3)
    features, before = Features(ROW_FEATURES[:1]), predictor.model.predict(0, COLS)
    assert after_rating(predictor, own, TRUTH[0, NEW] + 0.3, row=0, features=features) == pytest.approx(
        before
    )
    visitor = predictor.fold_in(History(COLS[:0], np.zeros(0)), features=features)
    assert predictor.values(visitor, 0, COLS) == pytest.approx(before)
