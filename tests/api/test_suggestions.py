"""Lists that follow events as they happen, through the real server."""

import numpy as np
import pytest

from tests.api.conftest import READ_KEY
from tests.api.films import Dataset, items, ok, refused
from tests.api.shop import KINDS, NOW, REGIONS, WORDS, clicks, fitted, kinds


@pytest.fixture(scope="module")
def shop(service, client):
    """Never written to."""
    users = {f"u{user}": [REGIONS[KINDS[user % 3]]] for user in range(60)} | {"newcomer": ["south"]}
    return fitted(service, Dataset(client, f"shop-{NOW}"), users=(["region"], users))


def test_the_report_has_no_values_and_names_its_protocol(shop):
    result = shop.job["result"]
    assert (result["has_values"], result["validation"]["rmse"]) == (False, None)
    assert result["validation"]["protocol"] == "replay"
    assert result["validation"]["ndcg"] > 1.5 * result["validation"]["recent_ndcg"]


def test_a_visitors_session_shapes_the_list_and_is_not_stored(shop):
    before = shop.get()
    for events in (["yarn0", "nothing", "yarn1"], [{"item": "yarn0", "event": "cart"}, {"item": "yarn1"}]):
        reply = shop.post("/recommendations", events=events, k=5)
        assert (kinds(items(reply)), reply["user_basis"]) == ({"yarn"}, "ratings")
        assert not {"yarn0", "yarn1"} & set(items(reply))
    (best,) = shop.top("u0", k=1)
    assert best not in items(shop.post("/recommendations", user="u0", events=[best]))
    assert shop.get() == before
    reply = shop.client.post(f"{shop.path}/recommendations", json={"events": ["tea0", {"event": "view"}]})
    refused(reply, 422, reply.json()["code"], "events[1]")


def test_dislikes_push_their_kind_down(shop):
    events = [{"item": f"tea{n}", "event": "dislike"} for n in range(4)]
    assert "tea" not in kinds(items(shop.post("/recommendations", events=events, k=5)))


def test_a_purchase_outweighs_a_view(shop):
    for bought, viewed in (("tea", "bike"), ("bike", "tea")):
        pairs = (bought, "purchase"), (viewed, "view")
        events = [{"item": f"{kind}0", "event": event, "timestamp": NOW} for kind, event in pairs]
        assert kinds(items(shop.post("/recommendations", events=events, k=3))) == {bought}


def test_user_features_steer_someone_with_no_history(shop):
    for kind, region in REGIONS.items():
        reply = shop.post("/recommendations", features={"region": region}, k=5)
        assert (kinds(items(reply)), reply["user_basis"]) == ({kind}, "features")
    assert kinds(shop.top("newcomer", k=5)) == {"yarn"}


def test_an_explanation_names_the_users_events_and_the_signals(shop):
    reply = shop.get("/explanations", user="u1", item=shop.top("u1", k=1)[0], k=3)
    assert kinds(reason["item"] for reason in reply["ratings"]) == {"yarn"}
    assert reply["signals"]["item_features"] == 0
    assert reply["signals"]["taken_next"] + reply["signals"]["similar_users"] > 0


def test_an_event_shapes_the_next_list_on_every_replica(service, empty, replica_client):
    shop = fitted(service, empty)

    def on_replica(user):
        headers = {"Authorization": f"Bearer {READ_KEY}"}
        return items(ok(replica_client.get(f"{shop.path}/recommendations?user={user}&k=3", headers=headers)))

    on_replica("guest")
    for kind in KINDS:
        shop.post("/events", events=[{"user": f"guest-{kind}", "item": f"{kind}{n}"} for n in (0, 1)])
        assert kinds(on_replica(f"guest-{kind}")) == {kind}
        assert on_replica(f"guest-{kind}") == shop.top(f"guest-{kind}", k=3)
    shop.delete("/events", user="guest-tea")
    assert on_replica("guest-tea") == on_replica("guest")


def test_a_new_hit_is_suggested_without_a_fit_even_after_a_date_in_2099(service, empty):
    news = [
        {"user": f"u{at % 97}", "item": f"story{at // 30 + at * 7 % 3}", "timestamp": NOW - 60 * (900 - at)}
        for at in range(900)
    ]
    paper = fitted(service, empty, news)
    assert {int(name[5:]) for name in paper.top("nobody", k=2)} <= {29, 30, 31}
    paper.post("/events", events=[{"user": "u0", "item": "story0", "timestamp": "2099-01-01"}])
    for at in range(15):
        paper.post("/events", events=[{"user": f"u{at}", "item": "breaking"}])
    assert paper.top("nobody", k=1) == ["breaking"]
    assert "story0" not in paper.top("nobody", k=3)
    paper.delete("/ratings", item="breaking")
    assert "breaking" not in paper.top("nobody", k=100)


@pytest.mark.parametrize("described_by", ["tags", "title", "price", "embedding"])
def test_item_features_place_a_new_item_and_its_neighbours(service, empty, described_by):
    rng = np.random.default_rng(1)

    def row(kind, number):
        return {
            "tags": [f"{kind}|{('sale', 'gift')[number % 2]}"],
            "title": [f"A {WORDS[kind]} from our range, model {kind[0]}{number}"],
            "price": [10.0 ** KINDS.index(kind) * rng.uniform(1, 1.5)],
            "embedding": (np.repeat(np.array(KINDS) == kind, 3) + rng.normal(0, 0.2, 9)).tolist(),
        }[described_by]

    columns = [f"{described_by}{n}" for n in range(len(row("tea", 0)))]
    shop = fitted(service, empty, items=(columns, {f"{k}{n}": row(k, n) for k in KINDS for n in range(12)}))
    new = [f"new_{kind}" for kind in KINDS]
    shop.post("/features/items", ids=new, columns=columns, values=[row(kind, 20) for kind in KINDS])
    for user, kind in enumerate(KINDS):
        assert items(shop.post("/recommendations", user=f"u{user}", candidates=new))[0] == f"new_{kind}"
        assert kinds(items(shop.get("/similar", item=f"new_{kind}", k=3))) == {kind}


def test_repeats_count_where_seen_items_are_shown(service, empty):
    plays = [{"user": "fan", "item": item, "event": "play"} for item in ["tea0"] * 20 + ["bike0"]]
    shop = fitted(service, empty, clicks() + plays)
    listed = shop.top("fan", k=100, exclude_seen=False)
    assert listed.index("tea0") < listed.index("bike0")
    assert "tea0" not in shop.top("fan", k=100)
    ok(shop.client.put(shop.path, json={"exclude_seen": False}))
    assert shop.top("fan", k=100) == listed


def test_a_rollback_brings_back_the_old_models_lists(service, empty):
    shop = fitted(service, empty)
    before = shop.get("/recommendations", user="u0")
    service.fit(shop.name, seed=1, warm_start=False)
    assert shop.get("/recommendations", user="u0")["items"] != before["items"]
    shop.post("/models/1/activate")
    assert shop.get("/recommendations", user="u0") == before
