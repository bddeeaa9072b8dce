"""`rankfill.impute` gives a frame back as it came, with its holes filled."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import rankfill

ROWS = 240


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    size = rng.normal(50, 10, ROWS)
    columns = {
        "size": size.astype(np.float32),
        "rooms, in all": pd.array(np.rint(size / 10), "UInt8"),
        "price": [f"${1000 * each:,.2f}" for each in size],
        "band": pd.Categorical(np.where(size > 50, "large", "small"), ["small", "large", "unused"], True),
        "zone": pd.Categorical(np.where(size > 55, 7, 3)),
        "lift": pd.array(size > 45, "boolean"),
        "town": pd.Series(np.where(size > 52, "Ayr", "<b>Oban"), dtype=object),
        "tax": [Decimal(f"{each / 7:.2f}") for each in size],
        "sold": pd.date_range("2020-01-01", periods=ROWS, tz="Europe/Paris")[rng.permutation(ROWS)],
        2024: 2 * size + rng.normal(0, 1, ROWS),
    }
    return pd.DataFrame(columns).set_axis(pd.Index([f"h{row // 2}" for row in range(ROWS)], name="house"))


@pytest.fixture(scope="module")
def holed(truth):
    return truth.mask(np.random.default_rng(1).random(truth.shape) < 0.1)


@pytest.fixture(scope="module")
def result(holed):
    before = holed.copy()
    with pytest.warns(UserWarning, match="'sold' stay|outside the range"):
        found = rankfill.impute(holed, draws=2)
    pd.testing.assert_frame_equal(holed, before)
    assert "'sold' stay" in found.report.warnings[0]
    return found


def test_the_index_names_dtypes_and_given_cells_are_kept(holed, result):
    for frame in (result.filled, *result.draws):
        pd.testing.assert_series_equal(frame.dtypes, holed.dtypes)
        pd.testing.assert_frame_equal(frame.mask(holed.isna().to_numpy()), holed)
        assert frame.columns[frame.isna().any()].tolist() == ["sold"]
    assert len(result.draws) == 2
    assert not result.draws[0][2024].equals(result.draws[1][2024])


def test_the_fills_are_near_the_truth_and_in_each_columns_own_style(truth, holed, result):
    filled = result.filled
    assert (filled["size"] - truth["size"]).abs().max() < 1
    assert filled["price"].str.fullmatch(r"\$\d\d,\d{3}\.\d\d").all()
    assert {cell.as_tuple().exponent for cell in filled["tax"]} == {-2}
    for name in ("rooms, in all", "band", "zone", "lift", "town"):
        assert (filled[name] == truth[name])[holed[name].isna()].mean() > 0.8


def test_deviations_and_probabilities_stand_where_the_holes_were(holed, result):
    pd.testing.assert_frame_equal(result.std.notna(), holed.isna().assign(sold=False))
    assert 0.7 < result.std[2024].median() < 1.5
    assert result.std["band"].dropna().between(0.5, 1).all()


def test_the_report_reads_well_and_text_stays_text(result):
    band = next(column for column in result.report.columns if column.name == "band")
    assert band.error_rate < band.baseline_error_rate
    assert "rooms, in all" in repr(result)
    assert "by the commonest level" in repr(result.report)
    html = rankfill.impute(pl.DataFrame({"x": range(30), "<b>": [None, *range(29)]}))._repr_html_()
    assert "<td" in html
    assert "&lt;b&gt;" in html


def polars_table():
    x = np.random.default_rng(2).uniform(0, 100, 120)
    frame = pl.DataFrame(
        {"x": x, "n": x.round(), "side": np.where(x > 50, "up", "down"), "d": x, "f": x > 30}
    )
    frame = frame.cast({"n": pl.Int8, "side": pl.Enum(["up", "down"]), "d": pl.Decimal(8, 2)})
    row = pl.int_range(pl.len())
    return frame.with_columns(pl.when(row % 11 != at).then(name) for at, name in enumerate(frame.columns))


def test_a_polars_frame_is_filled_as_the_service_fills_it(service):
    frame = polars_table()
    found = rankfill.impute(frame.lazy(), round=True)
    assert found.filled.schema == frame.schema
    assert found.std.select(pl.all().is_not_null()).equals(frame.select(pl.all().is_null()))
    with rankfill.Client(service.url) as client:
        job = client.impute(frame, fill="all", round=True)
        served = pl.read_parquet(io.BytesIO(client.result(job.id)))
    assert found.filled["n", "side", "f"].equals(served["n", "side", "f"])
    np.testing.assert_allclose(found.filled["x"], served["x"])
    assert found.filled.null_count().sum_horizontal().item() == 0


def test_options_name_columns_by_their_own_labels():
    x = np.random.default_rng(3).uniform(0, 100, 90)
    frame = pd.DataFrame({1: x, "a:b": x, "code": np.where(x > 50, 30.0, 10), 0: x})
    frame.iloc[:9, 1], frame.iloc[9:18, 2], frame.iloc[18:27, 3] = -999, np.nan, np.nan
    frame.iloc[40, 0] = 1e6
    rules = {"fill": ["a:b", "code"], "types": {"code": "category"}, "bounds": {"a:b": (40, None)}}
    with pytest.warns(UserWarning, match="stay as they are: 'a:b'|One given cell"):
        found = rankfill.impute(frame, missing=-999, **rules)
    assert "'a:b'" in found.report.warnings[0]
    np.testing.assert_allclose(found.filled["a:b"][:9], np.maximum(x[:9], 40), atol=0.5)
    assert set(found.filled["code"]) == {10, 30}
    assert found.filled[0].isna().sum() == 9
    assert found.suspects.iloc[0][["row", "column"]].tolist() == [40, "1"]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (np.ones((3, 3)), {}, "solver.impute takes an array"),
        (polars_table(), {"fill": "y"}, "fill names 'y', but the columns are"),
        (polars_table(), {"bounds": {"side": (0, 1)}}, "'side', which is a category"),
        (polars_table(), {"draws": -1}, "draws"),
        (polars_table(), {"sead": 1}, "sead"),
        (polars_table().clear(), {}, "no rows"),
    ],
)
def test_bad_input_names_its_cause(frame, options, message):
    with pytest.raises(rankfill.InvalidInput, match=message):
        rankfill.impute(frame, **options)
