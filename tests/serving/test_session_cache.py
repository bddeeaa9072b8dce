"""A kept session is given only for data in which its user has done exactly the same."""

from service.serving import session_cache
from service.serving.dataset import Dataset
from service.serving.session_cache import SessionCache


def test_a_session_outlives_the_writes_of_others_but_not_its_users_own(store):
    def after(known, kind, user):
        row = [user, "x", 4.0, 1.7e9, "view"]
        store.log.append("d", kind, [row if kind == "events" else row[:4]])
        return Dataset.read(store, "d", known)

    cache, data = SessionCache(), after(after(None, "ratings", "ann"), "events", "ann")
    for kind in ("events", "ratings", "events", "ratings"):
        kept = object(), [1]
        cache.put(data, "ann", *kept)
        earlier = after(after(data, "events", "bo"), "ratings", "bo")
        assert cache.get(earlier, "ann") == kept
        assert cache.get(earlier, "bo") is None

        data = after(after(earlier, kind, "ann"), "events", "bo")
        assert cache.get(data, "ann") is None
        cache.put(data, "ann", *kept)
        assert cache.get(earlier, "ann") is None, "a slow request may still hold the earlier data"


def test_it_starts_again_when_full(store, monkeypatch):
    monkeypatch.setattr(session_cache, "_MOST_INTERACTIONS", 500)
    store.log.append("d", "ratings", [["ann", "x", 4.0, None]])
    cache, data, users = SessionCache(), Dataset.read(store, "d", None), ["ann", "bo", "cy"]
    for user in users:
        cache.put(data, user, object(), range(300))
    assert [user for user in users if cache.get(data, user)] == ["cy"]
