"""Predictions and suggestions from a model that nothing has changed."""

import numpy as np
import pytest

from tests.api.films import ITEMS, USERS, is_comedy, items, ok, ratings, refused, taste


def seen_by(user):
    return {item for who, item, _ in ratings() if who == user}


def test_predictions_find_the_structure_and_keep_the_order_asked(films):
    pairs = [(user, item) for item in range(ITEMS) for user in range(USERS)]
    found = films.post("/predictions", pairs=[[f"u{u}", f"i{i}"] for u, i in pairs])["predictions"]
    assert [(p["user"], p["item"]) for p in found] == [(f"u{u}", f"i{i}") for u, i in pairs]
    assert np.std([p["value"] - taste(*pair) for p, pair in zip(found, pairs, strict=True)]) < 0.3
    assert all(1 <= p["low"] <= p["value"] <= p["high"] <= 5 and p["std"] > 0 for p in found)
    assert films.predict("u5", "i0") == pytest.approx(found[5])


def test_a_higher_level_widens_the_interval(films):
    narrow, wide = (films.post("/predictions", pairs=[["u0", "i0"]], level=level) for level in (0.5, 0.99))
    assert wide["predictions"][0]["low"] < narrow["predictions"][0]["low"]


def test_unknown_ids_get_a_fallback_and_numbers_are_ids(films):
    body = b'{"pairs": [["u0", "nothing"], [12345678901234567890123, "i0"], [7, 8]]}'
    found = ok(films.client.post(f"{films.path}/predictions", content=body))["predictions"]
    bases = [(p["user"], p["user_basis"], p["item_basis"]) for p in found]
    assert bases == [
        ("u0", "ratings", "none"),
        ("12345678901234567890123", "none", "ratings"),
        ("7", "none", "none"),
    ]
    assert found[2]["value"] == pytest.approx(3, abs=0.5)
    assert len(films.top("nobody")) == 10


@pytest.mark.parametrize("order", ["relevance", "value"])
def test_suggestions_are_unseen_sorted_and_paged_stably(films, order):
    whole = films.get("/recommendations", user="u0", k=1000, order=order)
    assert set(items(whole)) == {f"i{i}" for i in range(ITEMS)} - seen_by("u0")
    assert all(map(is_comedy, items(whole)[:5]))
    scores = [entry["score"] for entry in whole["items"]]
    assert scores == sorted(scores, reverse=True)
    pages = [films.top("u0", k=7, offset=offset, order=order) for offset in range(0, 49, 7)]
    assert [item for page in pages for item in page] == items(whole)
    assert len(films.top("u0", k=1000, exclude_seen=False, order=order)) == ITEMS


def test_details_add_titles_and_the_predictions_error_bars(films):
    (entry,) = films.get("/recommendations", user="u1", k=1, details=True)["items"]
    prediction = films.predict("u1", entry["item"])
    assert entry["features"]["genre"] == "Horror"
    assert all(entry[key] == pytest.approx(prediction[key]) for key in ("value", "std", "low", "high"))


def test_candidates_exclusions_and_filters_narrow_the_same_list(films):
    def top(**narrowing):
        return items(films.post("/recommendations", user="u0", k=100, exclude_seen=False, **narrowing))

    whole = top()
    assert top(candidates=["i1", "i2", "i2", "nothing"]) == ["i2", "i1"]
    assert top(candidates=[]) == []
    assert items(films.post("/recommendations?user=u0&exclude_seen=false", k=2)) == whole[:2]
    assert top(exclude=[whole[0], "nothing"]) == whole[1:]
    recent_horror = [item for item in whole if not is_comedy(item) and int(item[1:]) >= 30]
    assert top(filter={"genre": "Horror", "year": {"gte": 2010}}) == recent_horror
    reply = films.client.post(f"{films.path}/recommendations", json={"user": "u0", "filter": {"gnre": "x"}})
    refused(reply, 422, "invalid_filter", "gnre")


def test_a_visitor_is_placed_by_ratings_or_features_and_not_stored(films):
    before = films.get()
    fan = films.post(
        "/recommendations", ratings=[["i1", 5], ["i3", 5], ["i0", 1], ["i2", 1], ["new", 5]], k=5
    )
    assert (fan["user"], fan["user_basis"]) == (None, "ratings")
    assert not any(map(is_comedy, items(fan)))
    assert not {"i1", "i3"} & set(items(fan))
    for age, comedies in (("young", 5), ("old", 0)):
        found = films.post("/recommendations", features={"age": age}, k=5, order="value")
        assert (found["user_basis"], sum(map(is_comedy, items(found)))) == ("features", comedies)
    assert films.get() == before


@pytest.mark.parametrize("sent", [{"ratings": [["i0", 1e99], ["i1", -1e99]]}, {"ratings": [["i0", 1e30]]}])
def test_absurd_values_never_give_a_number_that_is_not_finite(films, sent):
    found = films.post("/recommendations", details=True, **sent)["items"]
    assert len(found) == 10
    assert all(entry[key] is not None for entry in found for key in ("score", "value", "std"))


def test_a_batch_holds_what_single_requests_give(films):
    users = ["u1", "nobody", "u2", "u1"] * 150
    batch = films.post("/recommendations/batch", users=users, k=3)
    assert [result["user"] for result in batch["results"]] == users
    singles = {user: films.top(user, k=3) for user in set(users)}
    assert all(items(result) == singles[result["user"]] for result in batch["results"])
    assert films.post("/recommendations/batch", users=[]) == {"model": 1, "results": []}


def test_neighbours_share_a_taste(films):
    found = films.get("/similar", item="i0", k=5, details=True)["items"]
    assert [entry["features"]["genre"] for entry in found] == ["Comedy"] * 5
    assert items(films.get("/similar", item="i0", k=2, offset=3)) == [entry["item"] for entry in found[3:]]
    users = [entry["user"] for entry in films.get("/similar", user="u1")["users"]]
    assert "u1" not in users
    assert [int(user[1:]) % 2 for user in users] == [1] * 10
    assert films.get("/similar", item="nothing")["items"] == []
    refused(films.client.get(f"{films.path}/similar"), 422, "invalid_request", "item or user")


def test_a_suggestion_is_explained_by_the_users_own_ratings(films):
    (item,) = films.top("u0", k=1)
    reasons = films.get("/explanations", user="u0", item=item, k=3, details=True)["ratings"]
    assert len(reasons) == 3
    assert all(["u0", reason["item"], reason["value"]] in ratings() for reason in reasons)
    assert reasons[0]["weight"] >= reasons[1]["weight"] >= reasons[2]["weight"] > 0
    assert films.get("/explanations", user="nobody", item=item)["ratings"] == []


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        ("/predictions?user=u0", "item"),
        ("/predictions?user=u0&item=i0&level=1", "level"),
        ("/predictions?user=u0&item=i0&level=nan", "level"),
        ("/recommendations?user=u0&k=0", "k"),
        ("/recommendations?user=u0&order=best", "order"),
    ],
)
def test_a_bad_query_names_its_parameter(films, route, cause):
    refused(films.client.get(films.path + route), 422, "invalid_request", f"{cause}: ")


def test_a_bad_pair_is_named_by_its_index(films):
    path = f"{films.path}/predictions"
    refused(films.client.post(path, json={"pairs": [["u", "i"], ["u"]]}), 422, "invalid_request", "pairs[1]")
    refused(films.client.post(path, json={"pairs": [["u", "i"], ["u", None]]}), 422, "invalid_id", "pairs[1]")


def test_a_dataset_without_a_model_says_how_to_fit_one(empty):
    refused(empty.client.get(f"{empty.path}/recommendations?user=u"), 404, "dataset_not_found")
    empty.rate(["u", "i", 1])
    for route in ("/predictions?user=u&item=i", "/recommendations?user=u", "/similar?item=i", "/outliers"):
        refused(empty.client.get(empty.path + route), 409, "no_model", f"POST {empty.path}/jobs")
