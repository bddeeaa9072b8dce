import doctest
import pickle

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from solver.tables import estimator, imputer
from solver.tables.estimator import TableImputer
from tests.tables.samples import error, low_rank, with_holes


@parametrize_with_checks([TableImputer(), TableImputer(add_indicator=True, keep_empty_features=False)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("module", [imputer, estimator])
def test_the_docstring_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


def test_new_rows_are_filled_in_a_pipeline_that_survives_pickling():
    truth = low_rank(300, 10, 2, 0.05)
    holed, target = with_holes(truth), truth.sum(axis=1)
    pipeline = pickle.loads(
        pickle.dumps(make_pipeline(TableImputer(), LinearRegression()).fit(holed[:200], target[:200]))
    )
    assert error(pipeline[0].transform(holed[200:]), truth[200:], holed[200:]) < 0.2
    assert pipeline.score(holed[200:], target[200:]) > 0.99


def test_a_table_without_holes_teaches_how_to_fill_later_ones():
    truth = low_rank(130, 8, 2)
    holed = with_holes(truth[100:], 0.1)
    filled, std = TableImputer().fit(truth[:100]).transform_with_std(holed)
    assert error(filled, truth[100:], holed) < 1e-4
    np.testing.assert_array_equal(np.isnan(std), ~np.isnan(holed))
