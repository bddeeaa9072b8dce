"""Rules on a catalogue that is far larger than the pool of candidates."""

from collections import Counter

import numpy as np
import polars as pl
import pytest

from service.features import FeatureTable
from service.serving.ids import Ids
from service.serving.lists.choices import Choices, Ranking
from service.serving.lists.pipeline import arrange
from service.serving.lists.rules import Plan, Rules

COUNT = 3000
RNG = np.random.default_rng(0)
IDS = Ids(pl.Series([f"i{n}" for n in range(COUNT)]))
SCORES = np.sort(RNG.lognormal(size=COUNT))[::-1].copy()
BRANDS = [f"b{n // 500}" for n in range(COUNT)]
TAGS = [sorted({f"t{tag}" for tag in RNG.integers(40, size=n % 3)}) for n in range(COUNT)]
TABLE = FeatureTable(
    IDS.names,
    {
        "brand": pl.Series(BRANDS),
        "tags": pl.Series(["|".join(tags) or None for tags in TAGS]),
        "price": np.arange(COUNT) // 700 + 0.1,
        "day": 86_400.0 * (np.arange(COUNT) // 700),
    },
    {"day": "date"},
)
INTERACTIONS = RNG.choice([1, 100], COUNT, p=[0.1, 0.9])
CHOICES = Choices(
    IDS.find, IDS.names.__getitem__, np.zeros(COUNT, bool), TABLE, np.arange(COUNT), INTERACTIONS, None
)
RANKING = Ranking.of(SCORES, CHOICES.hidden, np.zeros(0, int))


def listed(k, offset=0, **rules):
    return arrange(RANKING, Plan.of(Rules(**rules), CHOICES), offset, k).cols.tolist()


@pytest.mark.parametrize(
    "caps", [{"brand": 2}, {"brand": 300}, {"tags": 3}, {"price": 1}, {"day": 2, "tags": 1}]
)
def test_caps_reach_as_deep_as_they_must(caps):
    counts, expected = Counter(), []
    for col in range(COUNT):
        labels = {"brand": [BRANDS[col]], "tags": TAGS[col], "price": [col // 700], "day": [col // 700]}
        groups = [(name, label) for name in caps for label in labels[name]]
        if all(counts[group] < caps[group[0]] for group in groups):
            counts.update(groups)
            expected.append(col)
    assert listed(COUNT, max_per=caps) == expected


@pytest.mark.parametrize("seed", range(12))
def test_any_page_is_a_slice_of_one_list_that_holds_all_that_pass(seed):
    rng = np.random.default_rng(seed)
    options = {
        "filter": {"price": {"lt": 3}},
        "boost": [({"brand": "b3"}, 30.0)],
        "pin": ["i900", "i5"],
        "max_per": {"brand": 250},
        "diversity": rng.random(),
        "explore": rng.random(),
    }
    rules = {name: value for name, value in options.items() if rng.random() < 0.6}
    whole = listed(10**6, **rules)
    sizes = Counter(BRANDS[: 2100 if "filter" in rules else COUNT]).values()
    assert (
        len(set(whole)) == len(whole) == sum(min(size, 250 if "max_per" in rules else size) for size in sizes)
    )
    for offset, k in rng.integers(1, [700, 50], (4, 2)).tolist():
        assert listed(k, offset, **rules) == whole[offset : offset + k]


@pytest.mark.parametrize("share", [0.1, 0.25, 1])
def test_exploration_gets_its_share(share):
    found = listed(40, explore=share, exclude=[f"i{n}" for n in np.flatnonzero(INTERACTIONS[:60] == 1)])
    assert np.mean(INTERACTIONS[found] == 1) == share


def test_more_diversity_costs_score_and_shares_fewer_tags():
    lists = [listed(20, diversity=weight, filter={"tags": {"exists": True}}) for weight in (0, 0.3, 0.9)]
    repeats = [
        sum(n - 1 for n in Counter(tag for col in cols for tag in TAGS[col]).values()) for cols in lists
    ]
    assert repeats[0] > repeats[1] >= repeats[2]
    assert SCORES[lists[0]].sum() > SCORES[lists[1]].sum() > SCORES[lists[2]].sum()
