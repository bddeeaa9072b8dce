"""Values that are words, numbers that are no grades, odd ids, and repeated pairs."""

import random

import pytest

from tests.ingest.reading import events, ratings, refusal


def graded(values, name="rating"):
    return f"user,item,{name}\n" + "".join(f"u{n // 3},i{n},{value}\n" for n, value in enumerate(values))


def warnings(found):
    return " ".join(found.read_as["warnings"])


@pytest.mark.parametrize("name", ["rating", "feedback", "would_buy_again", "x"])
@pytest.mark.parametrize(
    "pair",
    [
        *("true/false", "TRUE/FALSE", "Yes/No", "Y/N", "ja/nein", "up/down", "like/dislike", "+/-", "👍/👎"),
        *("thumbs_up/thumbs_down", "Recommended/Not Recommended", "relevant/irrelevant", "not bad/bad"),
    ],
)
def test_opposite_words_are_one_and_zero(pair, name):
    good, bad = pair.split("/")
    found = ratings(graded([bad, good, good, bad], name))
    assert found.frame["value"].to_list() == [0, 1, 1, 0]
    assert f"{good!r} as 1 and {bad!r} as 0" in warnings(found)


def test_opposites_in_json_and_with_no_header():
    records = [{"user": "a", "item": "x", "voted_up": True}, {"user": "a", "item": "y", "voted_up": False}]
    for data in (records, "u1,i1,true\nu1,i2,false\n", "u1,i1,like\nu1,i2,dislike\n"):
        assert ratings(data).frame["value"].to_list() == [1, 0]


@pytest.mark.parametrize(
    "words", [["love", "like", "dislike", "hate"], ["fresh", "rotten"], ["yes", "no", "maybe"]]
)
def test_other_words_are_refused_with_no_advice_to_flatten_them(words):
    detail = refusal(ratings, graded(words)).detail
    assert ("word_values" in detail, "none" in detail) == (True, False)


@pytest.mark.parametrize(
    ("values", "mark"),
    [
        ([0, 7, 8, 9, 10, 0], "0"),
        ([0] * 30 + [1, 2, 3, 4, 5] + [3, 4, 5] * 5, "0"),
        ([-1, 1, 2, 3, 4, 5], "-1"),
        ([-1, 0, 1, 2, 3], "-1"),
        ([-999, 1.5, 2, 4], "-999"),
        ([-9.5, 0, 3.2, 8.8, 99], "99"),
        ([1, 2, 3, 4, 5] * 4 + [9], "9"),
        ([0, 1, 2, 3, 4, 5] * 9, None),
        ([0, 1] * 9, None),
        ([-1, 1] * 9, None),
        ([-1, 0, 1] * 9, None),
        ([0, 20, 40, 60, 80, 99], None),
        ([0] * 90 + [1] * 20 + [2] * 5 + [3], None),
    ],
)
def test_a_value_off_the_scale_is_kept_and_warned_of(values, mark):
    found = ratings(graded(values))
    assert found.frame["value"].to_list() == values
    assert f"unrated={mark};" in warnings(found) if mark else not warnings(found)


def test_a_return_among_quantities_is_no_mark():
    assert not warnings(ratings(graded([-1, 2, 6, 4, 99], "quantity")))


@pytest.mark.parametrize("odd", ["501.0", "NULL", "\\N", "(not set)", "1.23457E+12"])
def test_odd_ids_stay_as_typed_with_a_warning(odd):
    for found in (
        ratings(f"user,item\nann,jam\n{odd},jam\n"),
        events({"events": [{"user": "a", "item": odd}]}),
    ):
        assert odd in found.frame.row(-1)
        assert repr(odd) in warnings(found)


@pytest.mark.parametrize("count", [50, 20_000])
def test_the_latest_rating_of_a_pair_wins_and_the_last_breaks_ties(count):
    rng = random.Random(count)
    given = [
        (f"u{rng.randrange(count // 9)}", f"i{rng.randrange(5)}", n, rng.choice(["", 1, 2, 3]))
        for n in range(count)
    ]
    wanted = {row[:2]: row[2] for row in sorted(given, key=lambda row: row[3] or 0)}
    found = ratings(
        "user,item,value,timestamp\n" + "".join(f"{u},{i},{v},{t}\n" for u, i, v, t in given)
    ).without_repeats()
    assert sorted(row[:3] for row in found.frame.rows()) == sorted((*pair, n) for pair, n in wanted.items())
    assert found.merged == count - len(wanted)
