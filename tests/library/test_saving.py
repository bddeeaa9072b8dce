"""Saved recommenders, including one that is kept from the format's first version."""

import json
import zipfile
from pathlib import Path

import pytest

import rankfill
from tests.library.frames import film_catalogue, film_ratings

KEPT = Path(__file__).parents[1] / "compatibility/recommender-1"

pytestmark = pytest.mark.filterwarnings("ignore:items. kept for display")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    model = rankfill.Recommender(value_range=(2, 4), event_weights={"peek": 2}, seed=3)
    model.fit(film_ratings(), items=film_catalogue()).add_events(
        [{"user": 500, "item": 101, "event": "peek"}]
    )
    model.save(path := tmp_path_factory.mktemp("saved") / "films.rankfill")
    return model, path


def test_it_comes_back_whole_and_can_go_on(saved):
    model, again = saved[0], rankfill.Recommender.load(saved[1])
    for ask in (
        lambda m: m.recommend(500, details=True),
        lambda m: m.predict([(0, 100)]),
        lambda m: m.popular(),
    ):
        assert ask(again).equals(ask(model))
    assert (again.report, repr(again)) == (model.report, repr(model))
    assert again.predict([(0, 100)])["value"][0] == 4
    assert again.refit().report.warm_started


def test_a_file_of_format_1_gives_its_recorded_answers():
    model, recorded = (
        rankfill.Recommender.load(KEPT / "films.rankfill"),
        json.loads((KEPT / "answers.json").read_text()),
    )
    assert list(model.recommend(0, filter={"year": {"gt": 1985}})["item"]) == recorded["recommend"]
    assert list(model.related(100, 5)["item"]) == recorded["related"]
    assert list(model.predict([(0, 100), (1, 100)])["low"]) == pytest.approx(recorded["low"], rel=1e-4)
    assert model.refit().report.warm_started


@pytest.mark.parametrize("harm", ["empty", "cut", "flipped", "pickle", "newer"])
def test_a_bad_file_is_refused_by_name(saved, tmp_path, harm):
    data, path = saved[1].read_bytes(), tmp_path / "bad.rankfill"
    flipped = data[:5000] + bytes([data[5000] ^ 1]) + data[5001:]
    path.write_bytes({"cut": data[:-100], "flipped": flipped, "pickle": b"\x80\x04K\x01."}.get(harm, b""))
    if harm == "newer":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("rankfill-recommender.json", '{"format": 2}')
    with pytest.raises(
        rankfill.InvalidInput, match=r"bad\.rankfill.*" + ("newer" if harm == "newer" else "damaged")
    ):
        rankfill.Recommender.load(path)
