"""The recommender as a notebook uses it."""

import copy
import doctest
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp

import rankfill
from rankfill.frames import to_polars
from rankfill.library import running
from solver.report import Step
from tests.api.shop import kinds
from tests.library.frames import film_catalogue, film_ratings, shop_catalogue, shop_events

pytestmark = pytest.mark.filterwarnings("ignore:items. kept for display")


@pytest.fixture(scope="module")
def films():
    return rankfill.Recommender().fit(film_ratings(), items=film_catalogue())


@pytest.fixture(scope="module")
def shop():
    return rankfill.Recommender().fit(events=shop_events(), items=shop_catalogue())


def test_pandas_goes_in_and_comes_out_with_its_own_ids_and_index(films):
    found = films.recommend(np.int64(0), k=5)
    assert (list(found.columns), found["item"].dtype, set(found["item"] % 2)) == (["item", "score"], int, {0})
    pairs = pd.DataFrame({"film": [100.0, 101, 999], "other": 1, "member": [0, 0, 0]}, index=["c", "a", "b"])
    predicted = films.predict(pairs, level=0.5)
    assert list(predicted.columns) == ["user", "item", "value", "std", "low", "high"]
    assert (list(predicted.index), list(predicted["item"])) == (["c", "a", "b"], [100, 101, 999])
    assert predicted["value"]["c"] > 4 > 2 > predicted["value"]["a"]
    assert (predicted["low"] > films.predict(pairs)["low"])["b"]
    assert isinstance(films.predict(to_polars(pairs)), pl.DataFrame)


def test_details_and_the_other_frames(films):
    found = films.recommend(0, k=2, pin=[101], exclude_seen=False, details=True)
    assert found.loc[0, ["item", "moved_by", "genre", "year"]].tolist() == [101, ["pin"], "Horror", 1981]
    assert (found["low"] < found["value"]).all()
    batch = films.recommend_batch(pd.Series([0, 1]), k=3)
    assert (list(batch["user"]), list(batch["rank"])) == ([0, 0, 0, 1, 1, 1], [1, 2, 3] * 2)
    assert list(batch["item"][3:]) == list(films.recommend(1, 3)["item"])
    assert set(films.similar(100, 5)["item"] % 2) == set(films.similar_users(0, 5)["user"] % 2) == {0}
    assert films.explain(0, batch["item"][0])["weight"].is_monotonic_decreasing
    assert films.recommend(0, candidates=[]).shape == (0, 2)


@pytest.mark.parametrize("kind", ["polars", "lazy", "path", "sparse", "rows"])
def test_every_kind_of_source_gives_the_same_model(kind, tmp_path):
    frame = film_ratings()
    frame.to_csv(tmp_path / "r.csv", index=False)
    source = {
        "polars": to_polars(frame),
        "lazy": to_polars(frame).lazy(),
        "path": tmp_path / "r.csv",
        "sparse": sp.csr_array((frame["stars"], (frame["member"], frame["film"]))),
        "rows": list(frame.itertuples(index=False)),
    }[kind]
    expected, found = (
        rankfill.Recommender(max_iterations=8).fit(each).recommend(3) for each in (frame, source)
    )
    assert isinstance(found, pl.DataFrame)
    assert found["item"].dtype == (pl.String if kind == "path" else pl.Int64)
    assert found["item"].cast(int).to_list() == list(expected["item"])


def test_new_events_ratings_and_items_count_with_no_refit(shop):
    shop = copy.copy(shop)
    assert kinds(shop.recommend(events=["yarn0", {"item": "yarn1"}], k=5)["item"]) == {"yarn"}
    shop.add_events(pd.DataFrame({"customer": "new", "sku": ["bike0", "bike1"]}))
    assert kinds(shop.recommend("new", k=5)["item"]) == {"bike"}
    shop.add_features("items", pl.DataFrame({"sku": ["new_tea"], "kind": ["tea"], "brand": ["A"]}))
    assert kinds(shop.similar("new_tea", 3)["item"]) == {"tea"}
    shop.add_events([{"user": f"fan{n}", "item": "new_tea"} for n in range(50)])
    assert shop.popular(1, details=True)[["item", "count"]].values.tolist() == [["new_tea", 50]]
    assert shop.report.model == 1
    assert shop.add_ratings([("new", "tea0", 5)]).refit().report.model == 2


def test_outliers_are_listed():
    frame = film_ratings()
    frame.loc[7, "stars"] = 450
    found = rankfill.Recommender().fit(frame).outliers()
    assert found.iloc[0].tolist()[:3] == frame.loc[7].tolist()


def test_awkward_pandas_columns_convert_without_pyarrow():
    frame = pd.DataFrame(
        {
            "nullable": pd.array([1, None], "Int64"),
            "flag": pd.array([True, None], "boolean"),
            "text": pd.array(["a", None], "string"),
            "level": pd.Categorical([None, 7]),
            "mixed": [1, "b"],
            "tags": [("x", "y"), None],
            "took": pd.to_timedelta([90, None], unit="s"),
            "day": pd.to_datetime(["2020-01-02", None]),
            3: [np.nan, 0.5],
        },
        index=["p", "q"],
    )
    first, second = to_polars(frame).rows()
    assert first[:8] == ("p", 1, True, "a", None, "1", ["x", "y"], 90)
    assert second == ("q", None, None, None, 7, "b", None, None, None, 0.5)


def test_a_column_of_embeddings_places_a_new_item():
    catalogue = shop_catalogue()[["sku", "kind"]]
    catalogue.loc[len(catalogue)] = ["new_yarn", "yarn"]
    rng = np.random.default_rng(0)
    centres = {kind: rng.standard_normal(16) for kind in ("tea", "yarn", "bike")}
    catalogue["vector"] = [centres[kind] + 0.1 * rng.standard_normal(16) for kind in catalogue.pop("kind")]
    model = rankfill.Recommender().fit(events=shop_events(), items=catalogue)
    assert kinds(model.similar("new_yarn", 3)["item"]) == {"yarn"}


def test_errors_name_the_column_and_leave_the_model_as_it_was(films):
    frame, before = film_ratings().astype({"stars": object}), films.recommend(0)
    frame.loc[5, "stars"] = "lots"
    for attempt, words in (
        (lambda: films.fit(frame), ["ratings", "stars", "lots"]),
        (lambda: films.fit(film_ratings(), user_column="nobody"), ["nobody", "member"]),
        (lambda: films.fit(42), ["ratings", "int"]),
        (films.fit, ["ratings, events"]),
        (lambda: films.predict(pd.DataFrame({"a": [1], "b": [1], "c": [1]})), ["'member' and 'film'"]),
        (lambda: films.recommend(0, filter={"hue": "red"}), ["'hue'", "'genre'"]),
        (lambda: films.recommend(0, fliter={}), ["fliter"]),
        (lambda: rankfill.Recommender(rank=-1), ["rank"]),
    ):
        with pytest.raises(rankfill.InvalidInput) as caught:
            attempt()
        assert all(word in str(caught.value) for word in words), caught.value
    assert films.recommend(0).equals(before)
    with pytest.raises(rankfill.ServiceError, match="not fitted"):
        rankfill.Recommender().recommend(0)
    with pytest.raises(TypeError, match="factors"):
        rankfill.Recommender(factors=3)


def test_warnings_point_at_the_callers_line_and_speak_python(films, shop):
    with pytest.warns(UserWarning, match="pass it as events=") as caught:
        rankfill.Recommender(max_iterations=2).fit(pd.concat([film_ratings()] * 2))
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="nothing is known of the user 'typo'"):
        films.recommend("typo")
    with pytest.warns(UserWarning, match="no values"):
        shop.predict([("u0", "tea0")])


def test_reprs(films, shop):
    assert repr(shop) == "<Recommender of 60 users, 36 items, 360 events>"
    assert f"{films.report.validation.rmse:.4g}" in repr(films.report)
    assert "RMSE" not in repr(shop.report) + shop._repr_html_()
    assert f"{shop.report.validation.ndcg:.3f}" in shop._repr_html_()
    assert "<script>" not in films.report.model_copy(update={"warnings": ["<script>"]})._repr_html_()


def test_a_long_fit_shows_a_bar_and_ctrl_c_stops_it(monkeypatch, capsys, request):
    # A process that a shell put in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(running, "_QUIET_SECONDS", 0)
    ended, drawn = threading.Event(), threading.Event()

    class Watched(running.tqdm):
        def display(self, *arguments, **options):
            super().display(*arguments, **options)
            if self.n:
                drawn.set()

    def work(on_step):
        try:
            on_step(Step("selecting", 1, 0.4))
            drawn.wait(60)
            os.kill(os.getpid(), signal.SIGINT)
            for _ in range(6000):
                time.sleep(0.01)
                on_step(Step("selecting", 2, 0.4))
        except Exception:
            ended.set()

    monkeypatch.setattr(running, "tqdm", Watched)
    with pytest.raises(KeyboardInterrupt):
        running.with_progress(work, shown=True)
    assert ended.wait(60)
    assert "selecting  40%" in capsys.readouterr().err


def test_it_can_be_pickled_before_and_after_a_fit(films):
    assert pickle.loads(pickle.dumps(films)).recommend(0).equals(films.recommend(0))
    assert pickle.loads(pickle.dumps(rankfill.Recommender(rank=1))).fit(film_ratings()).report.rank == 1


def test_pandas_is_optional():
    script = """if True:
        import sys
        sys.modules["pandas"] = sys.modules["pyarrow"] = None
        import rankfill
        model = rankfill.Recommender().fit([("a", "x", 5), ("b", "x", 5), ("b", "y", 4)])
        print(model.recommend("a")["item"][0])
    """
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "y\n"


@pytest.mark.parametrize("name", rankfill.__all__)
def test_public_names_are_documented_and_their_examples_run(name):
    thing, runner = getattr(rankfill, name), doctest.DocTestRunner()
    assert thing.__doc__
    runner.run(doctest.DocTestParser().get_doctest(thing.__doc__, {name: thing}, name, None, 0))
    assert not runner.failures
