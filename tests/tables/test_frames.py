"""`TableImputer` on pandas and polars frames."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from solver import TableImputer
from tests.tables.samples import low_rank, with_holes

GRAMS = {"crow": 500, "swan": 9000, "wren": 10}


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(0)
    names = rng.choice(list(GRAMS), 60)
    frame = pd.DataFrame(
        {
            "ring": [f"r{n}" for n in range(60)],
            "bird": pd.Categorical(names),
            "grams": pd.array([round(GRAMS[name] * rng.uniform(0.9, 1.1)) for name in names], "Int64"),
            "swims": pd.array(names == "swan", "boolean"),
            "seen": pd.date_range("2024-01-01", periods=60),
        },
        index=range(100, 160),
    )
    holed = frame.copy()
    for row, column in enumerate(frame.columns):
        holed.iloc[row, row] = None if column != "seen" else pd.NaT
    return frame, holed


@pytest.fixture(scope="module")
def fitted(birds):
    return TableImputer(fill="all", add_indicator=True).set_output(transform="pandas").fit(birds[1])


def test_a_pandas_frame_keeps_its_index_and_dtypes(birds, fitted):
    truth, holed = birds
    filled = pickle.loads(pickle.dumps(fitted)).transform(holed)
    pd.testing.assert_frame_equal(filled[["bird", "swims"]], truth[["bird", "swims"]])
    pd.testing.assert_frame_equal(filled[["ring", "seen"]], holed[["ring", "seen"]])
    assert filled["grams"].iloc[2] == pytest.approx(truth["grams"].iloc[2], rel=0.2, abs=50)
    assert list(filled.columns[5:]) == [f"missingindicator_{name}" for name in holed]
    np.testing.assert_array_equal(filled.iloc[:, 5:], holed.isna())


def test_new_rows_may_have_unseen_levels_and_other_dtypes(birds, fitted):
    new = (
        birds[0].head(2).assign(bird=pd.Categorical(["goose", None]), grams=[None, 9100], swims=[True, pd.NA])
    )
    filled = fitted.transform(new)
    assert (list(filled["bird"]), list(filled["swims"])) == (["goose", "swan"], [True, True])
    assert filled["grams"].iloc[0] > 5000
    with pytest.raises(ValueError, match="'grams' should hold numbers"):
        fitted.transform(new.assign(grams="heavy"))
    with pytest.raises(ValueError, match="fitted on a frame"):
        fitted.transform(np.zeros((1, 5)))


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(list(GRAMS))])
def test_a_polars_frame_keeps_its_dtypes(dtype):
    names = list(GRAMS) * 8
    truth = pl.DataFrame({"bird": pl.Series(names, dtype=dtype), "grams": [GRAMS[name] for name in names]})
    holed = truth.with_columns(pl.Series("bird", [None, *names[1:]], dtype))
    imputer = TableImputer(fill="all").set_output(transform="polars")
    filled = imputer.fit_transform(holed)
    assert (filled["bird"].to_list(), filled["bird"].dtype) == (names, dtype)
    assert imputer.transform(holed.head(1))["bird"].to_list() == ["crow"]
    assert imputer.set_output(transform="pandas").transform(holed)["bird"].tolist() == names


def test_by_default_categories_predict_and_keep_their_holes(birds):
    filled, std = TableImputer().fit(birds[1]).transform_with_std(birds[1])
    assert filled.dtype == object
    assert np.isnan(filled[1, 1])
    np.testing.assert_array_equal(np.argwhere(std > 0), [[2, 2]])


def test_a_frame_of_numbers_is_filled_as_its_array_is():
    table = with_holes(np.c_[low_rank(40, 2, 1, 0.1), np.arange(40) % 2])
    frame = pd.DataFrame(table).astype({0: "Float64", 2: "boolean"})
    np.testing.assert_array_equal(TableImputer().fit_transform(frame), TableImputer().fit_transform(table))


@pytest.mark.parametrize(
    ("keep", "expected"), [(None, [[4, np.nan, 8]]), (True, [[4, 0, 8]]), (False, [[4, 8]])]
)
def test_an_empty_column_is_kept_zeroed_or_dropped(keep, expected):
    x = np.arange(30.0)
    imputer = TableImputer(keep_empty_features=keep).fit(np.c_[x, x * np.nan, 2 * x])
    np.testing.assert_allclose(imputer.transform([[4, np.nan, np.nan]]), expected, atol=0.01)
    assert len(imputer.get_feature_names_out()) == len(expected[0])
