"""The library and the service give the same answers for the same frames."""

from dataclasses import fields

import pytest

import rankfill
from rankfill import options
from service.api.schemas import lists
from service.ingest import ReadOptions
from solver.options import Options
from tests.library.frames import shop_catalogue, shop_events

RULES = {
    "boost": [{"filter": {"brand": "A"}, "by": 3}],
    "max_per": {"kind": 5},
    "diversity": 0.3,
    "pin": ["bike1"],
}


def test_lists_predictions_and_reports_agree_before_and_after_new_events(service, name):
    events, catalogue = shop_events(), shop_catalogue()
    ratings = events[::2].drop(columns="action").assign(stars=[1 + n % 5 for n in range(180)])
    local = rankfill.Recommender(exclude_seen=False).fit(ratings, events=events[:300], items=catalogue)
    with rankfill.Client(service.url) as client:
        remote = client.dataset(name)
        remote.configure(auto_fit=False, exclude_seen=False)
        remote.add_ratings(ratings)
        remote.add_events(events[:300])
        remote.add_features("items", catalogue)
        assert remote.fit().result.validation == local.report.validation

        for later in (events[300:], None):
            for rules in ({}, RULES):
                for method, arguments, more in (
                    ("recommend", ["u1"], {}),
                    ("recommend", [], {"events": ["yarn0"], "ratings": [("tea0", 1)]}),
                    ("popular", [], {"window": "1h"}),
                    ("related", [["tea0", "tea1"]], {}),
                    ("similar", ["tea0"], {}),
                ):
                    ours, theirs = (
                        getattr(side, method)(*arguments, **more, **rules) for side in (local, remote)
                    )
                    assert list(ours["item"]) == [entry.item for entry in theirs]
                    assert list(ours["score"]) == pytest.approx([entry.score for entry in theirs], rel=1e-4)
            pairs = [("u1", "tea0"), ("nobody", "bike3")]
            assert list(local.predict(pairs)["high"]) == pytest.approx(
                [each.high for each in remote.predict(pairs)]
            )
            if later is not None:
                local.add_events(later)
                remote.add_events(later)


def test_the_keyword_options_keep_up_with_the_services():
    assert set(options.Reading.__annotations__) == set(ReadOptions.model_fields)
    assert set(options.Fitting.__annotations__) == {field.name for field in fields(Options)}
    for ours, theirs in (
        (options.Rules, lists.ListIn),
        (options.Visiting, lists.RecommendIn),
        (options.Counting, lists.PopularIn),
    ):
        assert set(ours.__annotations__) == set(theirs.model_fields) - {"k", "user"}
