"""The four lists and their rules, through the real server."""

import json
from collections import Counter

import numpy as np
import pytest

from tests.api.conftest import READ_KEY
from tests.api.films import Dataset, items, ok, refused
from tests.api.shop import KINDS, NOW, clicks, fitted, kinds

NAMES = [f"{kind}{n}" for kind in KINDS for n in range(12)]
CATALOGUE = {name: [name.rstrip("0123456789"), "ABC"[at % 3], at % 4 > 0] for at, name in enumerate(NAMES)}
CATALOGUE |= {f"new_{kind}": [kind, "A", True] for kind in KINDS}
LISTS = {
    "recommendations": {"user": "u0"},
    "popular": {},
    "related": {"item": "tea0"},
    "similar": {"item": "tea0"},
}
every_list = pytest.mark.parametrize("route", LISTS)


@pytest.fixture(scope="module")
def shop(service, client):
    """Never written to."""
    bought = [{"user": "u0", "item": "yarn5", "event": "purchase", "timestamp": NOW - 50_000}]
    dataset = Dataset(client, f"lists-{NOW}")
    return fitted(service, dataset, bought + clicks(), items=(["kind", "brand", "stocked"], CATALOGUE))


def ask(shop, route, **options):
    """By POST, after checking that GET gives the same."""
    options = LISTS[route] | options
    reply = shop.post(f"/{route}", **options)
    query = {name: value if isinstance(value, str) else json.dumps(value) for name, value in options.items()}
    assert shop.get(f"/{route}", **query) == reply
    return reply


def moved(reply, rule):
    return [entry["item"] for entry in reply["items"] if rule in entry["moved_by"]]


@every_list
def test_filters_exclusions_and_candidates_keep_the_order_and_fill_the_page(shop, route):
    everything = items(ask(shop, route, k=99))
    stocked = [name for name in everything if CATALOGUE[name][2]]
    assert items(ask(shop, route, filter={"stocked": True}, k=20)) == stocked[:20]
    assert items(ask(shop, route, exclude=everything[:3])) == everything[3:13]
    assert items(ask(shop, route, candidates=everything[::-5])) == everything[::-5][::-1]


@every_list
def test_a_boost_raises_or_buries_what_passes_its_filter(shop, route):
    raised = ask(shop, route, boost=[{"filter": {"kind": "bike"}, "by": 1e9}], details=True)
    assert (kinds(items(raised)), moved(raised, "boost")) == ({"bike"}, items(raised))
    buried = ask(shop, route, boost=[{"filter": {"kind": "tea"}, "by": 1e-9}], details=True)
    assert ("tea" in kinds(items(buried)), moved(buried, "boost")) == (False, [])


@pytest.mark.parametrize("route", ["recommendations", "popular", "related"])
def test_boosts_multiply_the_odds(shop, route):
    boosts = [{"filter": {"brand": "A"}, "by": 3}, {"filter": {"kind": "tea"}, "by": 0.5}]
    plain = {entry["item"]: entry["score"] for entry in ask(shop, route, k=99)["items"]}
    found = ask(shop, route, k=99, boost=boosts)["items"]
    for entry in found:
        kind, brand, _ = CATALOGUE[entry["item"]]
        factor = (3 if brand == "A" else 1) * (0.5 if kind == "tea" else 1)
        assert entry["score"] == pytest.approx(factor * plain[entry["item"]], rel=1e-4)
    assert [entry["score"] for entry in found] == sorted((entry["score"] for entry in found), reverse=True)


@every_list
def test_pins_lead_unless_they_are_filtered_or_excluded(shop, route):
    rules = {"filter": {"stocked": True}, "exclude": ["bike2"], "details": True}
    plain = [name for name in items(ask(shop, route, k=12, **rules)) if name not in ("bike1", "new_yarn")]
    reply = ask(shop, route, pin=["bike1", "bike0", "bike2", "new_yarn", "bike1", "typo"], **rules)
    assert (items(reply), moved(reply, "pin")) == (["bike1", "new_yarn", *plain[:8]], ["bike1", "new_yarn"])
    assert reply["warnings"] == ["pin: nothing is known of 'typo'"]


@every_list
def test_a_cap_skips_only_what_it_must(shop, route):
    counts, expected = Counter(), []
    for name in items(ask(shop, route, k=99)):
        kind, brand, _ = CATALOGUE[name]
        if counts[kind] < 2 and counts[brand] < 3:
            counts.update([kind, brand])
            expected.append(name)
    reply = ask(shop, route, max_per={"kind": 2, "brand": 3}, details=True)
    assert items(reply) == expected
    assert expected[-1] in moved(reply, "max_per")
    assert expected[0] not in moved(reply, "max_per")


@pytest.mark.parametrize("route", ["recommendations", "related", "similar"])
def test_diversity_brings_in_other_kinds(shop, route):
    plain, varied = ask(shop, route, k=4), ask(shop, route, k=4, diversity=0.95, details=True)
    assert len(kinds(items(varied))) == 3 > len(kinds(items(plain)))
    assert items(varied)[0] == items(plain)[0]
    assert moved(varied, "diversity")
    assert ask(shop, route, k=4, diversity=0) == plain


@every_list
def test_exploration_gives_its_share_to_the_new_items_that_suit(shop, route):
    reply = ask(shop, route, k=4, explore=0.5, details=True)
    assert moved(reply, "explore") == items(reply)[::2]
    assert all(name.startswith("new_") for name in items(reply)[::2])
    assert route == "popular" or items(reply)[0] == "new_tea"


@every_list
def test_pages_fit_together_under_every_rule(shop, route):
    rules = {"pin": ["bike1"], "max_per": {"brand": 9}, "diversity": 0.4, "explore": 0.2}
    rules |= {"boost": [{"filter": {"brand": "B"}, "by": 2}], "exclude": ["yarn1"]}
    whole = items(ask(shop, route, k=99, **rules))
    pages = [items(ask(shop, route, k=7, offset=offset, **rules)) for offset in range(0, 35, 7)]
    assert [name for page in pages for name in page] == whole
    assert len(set(whole)) == len(whole) >= 25


@every_list
@pytest.mark.parametrize(
    "rule", [{"filter": {"hue": 1}}, {"max_per": {"hue": 1}}, {"boost": [{"filter": {"hue": 1}, "by": 2}]}]
)
def test_a_rule_on_an_unknown_column_lists_the_columns(shop, route, rule):
    reply = shop.client.post(f"{shop.path}/{route}", json=LISTS[route] | rule)
    refused(reply, 422, "invalid_filter", *rule, "'hue'", "'kind', 'brand', 'stocked'")


@pytest.mark.parametrize(
    ("route", "body", "named"),
    [
        ("popular", {"window": "week"}, "window"),
        ("popular", {"window": "0d"}, "window"),
        ("popular", {"windwo": "1d"}, "windwo"),
        ("popular", {"boost": [{"filter": {}, "by": -1}]}, "boost[0].by"),
        ("popular", {"boost": [{"filter": {}, "by": 1, "why": 1}]}, "boost[0].why"),
        ("popular", {"max_per": {"brand": 0}}, "max_per.brand"),
        ("popular", {"diversity": 2}, "diversity"),
        ("related", {}, "item or items"),
        ("related", {"item": "a", "items": ["b"]}, "not both"),
    ],
)
def test_bad_options_are_named(shop, route, body, named):
    refused(shop.client.post(f"{shop.path}/{route}", json=body), 422, "invalid_request", named)


def test_only_what_the_user_did_in_some_ways_is_excluded(shop):
    seen = {event["item"] for event in shop.get("/events", user="u0")["events"]}
    for extra in ({}, {"order": "value"}):
        found = set(items(ask(shop, "recommendations", k=99, exclude_events=["purchase"], **extra)))
        assert seen - found == {"yarn5"}
    visit = [{"item": "tea1", "event": "purchase"}, "tea2"]
    found = items(shop.post("/recommendations", events=visit, k=99, exclude_events=["purchase"]))
    assert set(CATALOGUE) - set(found) == {"tea1"}
    assert "'purchase'" in ask(shop, "recommendations", exclude_events=["purchased"])["warnings"][0]
    assert "yarn5" not in items(ask(shop, "recommendations", pin=["yarn5"]))


def test_a_batch_has_the_same_rules_and_warns_once(shop):
    rules = {"pin": ["bike1", "typo"], "max_per": {"brand": 2}}
    batch = shop.post("/recommendations/batch", users=["u0", "u1"], **rules)
    for found in batch["results"]:
        single = shop.post("/recommendations", user=found["user"], **rules)
        assert (found["items"], batch["warnings"]) == (single["items"], single["warnings"])


def test_rules_apply_to_the_order_by_value_and_to_similar_users(films):
    rules = {"boost": [{"filter": {"genre": "Horror"}, "by": 1e9}], "pin": ["i2"], "exclude_seen": False}
    found = items(films.post("/recommendations", user="u0", order="value", **rules))
    assert (found[0], {int(name[1:]) % 2 for name in found[1:]}) == ("i2", {1})
    users = films.post("/similar", user="u0", filter={"age": "old"})["users"]
    assert [int(entry["user"][1:]) % 2 for entry in users] == [1] * 10


def test_a_query_takes_lists_in_pieces_and_warns_of_what_it_cannot_use(shop):
    best = shop.top("u0", k=4)
    assert shop.top("u0", k=2, exclude=best[:2]) == best[2:]
    reply = shop.client.get(
        f"{shop.path}/recommendations?user=u0&fliter=1&limit=3&k=1&k=2&exclude=a,b&%0A%C3%A9=1"
    )
    said = ok(reply)["warnings"]
    assert items(reply.json()) == best[:2]
    for words in (("'fliter'", "'filter'"), ("'limit'", "'k'"), ("'k'", "last"), ("'a,b'", "JSON"), ("é",)):
        assert any(all(word in warning for word in words) for warning in said), words
    assert len(reply.headers.get_list("rankfill-warning")) == len(said)
    refused(
        shop.client.get(f"{shop.path}/popular?filter=kind:tea"), 422, "invalid_json", "filter must be JSON"
    )
    assert "warnings" not in shop.get("/recommendations", user="u0")


@pytest.mark.parametrize(
    ("route", "typo", "nearest"),
    [
        ("/events", "usr", "'user'"),
        ("/items", "serch", "'search'"),
        ("", "x", "none"),
        ("/models", "k", "'limit'"),
    ],
)
def test_every_get_warns_of_an_unknown_parameter(shop, route, typo, nearest):
    reply = shop.get(route, **{typo: 1})
    assert nearest in reply.pop("warnings")[0]
    assert reply == shop.get(route)


def test_an_export_warns_in_a_header_and_a_deletion_refuses(shop):
    reply = shop.client.get(f"{shop.path}/events?usr=u0", headers={"Accept": "text/csv"})
    assert "'user'" in reply.headers["rankfill-warning"]
    refused(shop.client.delete(f"{shop.path}/events?user=u0&evnt=x"), 422, "invalid_request", "evnt")


@every_list
def test_the_read_only_key_may_post_on_another_replica(shop, replica_client, route):
    key = {"Authorization": f"Bearer {READ_KEY}"}
    reply = replica_client.post(f"{shop.path}/{route}", json=LISTS[route], headers=key)
    assert items(ok(reply)) == items(ask(shop, route))


def test_related_finds_what_shares_baskets_and_what_follows_before_the_bestseller(service, empty):
    rng, events = np.random.default_rng(0), []
    for at in range(300):
        pair, time = rng.integers(20), NOW - 100 * at
        basket = [f"pot{pair}", f"lid{pair}", *["bag"] * (at % 5 < 3), f"odd{rng.integers(99)}"]
        events += [{"user": f"u{at}", "item": name, "timestamp": time} for name in basket]
        events.append({"user": f"u{at}", "item": f"refill{pair}", "timestamp": time + 50})
    fitted(service, empty, events)
    assert items(empty.get("/popular"))[0] == "bag"
    assert set(items(empty.get("/related", item="pot3", k=2))) == {"lid3", "refill3"}
    reply = empty.post("/related", items=["pot3", "lid3", "pot7", "typo"], k=500)
    assert set(items(reply)[:5]) >= {"refill3", "lid7", "refill7"}
    assert len(items(reply)) == empty.get()["items"] - 3
    assert "'typo'" in reply["warnings"][0]


@pytest.mark.parametrize("route", ["related", "similar"])
def test_an_item_with_features_alone_has_neighbours(shop, route):
    reply = shop.post(f"/{route}", item="new_yarn", k=4, filter={"stocked": True})
    assert (len(items(reply)), kinds(items(reply))) == (4, {"yarn"})


def event(item, ago, **more):
    return {"user": "ann", "item": item, "timestamp": 1.6e9 - ago, **more}


def counted(dataset, **query):
    return [(entry["item"], entry["count"]) for entry in dataset.get("/popular", **query)["items"]]


def test_popular_needs_no_model_and_ends_its_window_at_the_newest_plausible_time(empty):
    old, hated = [event("old", 9e5)] * 5, [event("hated", 0, event="dislike")] * 9
    recent = [event("week", 2e5)] * 3 + [event("day", 10, event="purchase")] * 2
    empty.post("/events", events=[*old, *hated, *recent, event("absurd", -4e9)])
    assert counted(empty)[:3] == [("week", 3), ("day", 2), ("old", 0)]
    assert counted(empty, window="24h")[:3] == [("day", 2), ("old", 0), ("week", 0)]
    assert counted(empty, window="all") == [("old", 5), ("week", 3), ("day", 2), ("absurd", 1), ("hated", 0)]
    assert counted(empty, event="dislike", k=1) == [("hated", 9)]
    reply = empty.get("/popular", event="purchase", window="1.5h")
    assert (reply["since"], reply["until"], reply["items"][0]["score"]) == (1.6e9 - 5400, 1.6e9, 2)
    empty.post("/events", events=[event("fresh", -5e5)])
    assert counted(empty)[:2] == [("day", 2), ("fresh", 1)]
    empty.delete("/events", item="fresh")
    assert counted(empty)[:2] == [("week", 3), ("day", 2)]


def test_popular_counts_liked_ratings_and_says_when_there_is_no_clock(empty):
    empty.rate(*([f"u{n}", "flop", 1] for n in range(9)), *([f"u{n}", "hit", 5] for n in range(4)))
    reply = empty.get("/popular", window="24h", diversity=0.5)
    assert (items(reply), reply["window"], len(reply["warnings"])) == (["hit", "flop"], "all", 2)
    assert "warnings" not in empty.get("/popular")
