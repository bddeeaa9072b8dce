import numpy as np
import pytest

from service.features import matching_rows
from tests.ingest.reading import refusal


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ({}, ["007", "b", "c", "d"]),
        ({"genres": "Crime"}, ["007", "c"]),
        ({"genres": "Crim"}, []),
        ({"genres": ["Comedy", "Crime"]}, ["007", "b", "c"]),
        ({"genres": {"all": ["Crime", "Drama"]}}, ["007"]),
        ({"genres": {"ne": "Drama"}}, ["c", "d"]),
        ({"year": {"gte": 1990, "lt": 2010}}, ["007", "b"]),
        ({"year": 2000}, ["b"]),
        ({"year": None}, ["c"]),
        ({"studio": {"exists": True}, "genres": "Drama"}, ["007", "b"]),
        ({"released": {"gt": "2000-01-31"}}, ["d"]),
        ({"released": {"gte": 2000}}, ["b", "d"]),
        ({"title": {"contains": "THE"}}, ["007"]),
    ],
)
def test_filters(films, conditions, expected):
    assert np.array(films.ids)[matching_rows(films, conditions)].tolist() == expected


@pytest.mark.parametrize(
    "conditions",
    [
        {"genre": "x"},
        {"year": {"over": 1}},
        {"year": "old"},
        {"genres": {"gt": 1}},
        {"year": {}},
        {"title": [[1]]},
    ],
)
def test_a_filter_that_cannot_apply_is_refused(films, conditions):
    assert refusal(matching_rows, films, conditions).code == "invalid_filter"
