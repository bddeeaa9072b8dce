import json

import numpy as np
import pytest
import scipy.sparse as sp

from service.features import FeatureEncoder
from tests.ingest.reading import LIMITS, features, refusal


def encoded(table, ids):
    return FeatureEncoder.from_json(FeatureEncoder.fit(table).to_json()).transform(table, ids)


def test_encoding_follows_ids_and_marks_holes():
    table = features("id,x,y,tags\na,1.5,10,p|q\nb,-2,,q\nc,0,20,\n")
    found = encoded(table, ["c", "nobody", "b", "a"])
    expected = [[0, 20, 0, 0, 0], [0, 0, 0, 0, 0], [-2, 15, 1, 0, 1], [1.5, 10, 0, 1, 1]]
    np.testing.assert_array_equal(found.dense(), expected)
    assert found.present.tolist() == [True, False, True, True]
    assert found.groups.tolist() == [0, 1, 1, 2, 2]


def test_complete_numbers_pass_through_exactly_as_one_group():
    matrix = np.random.default_rng(0).normal(size=(30, 12)) * np.logspace(-8, 8, 12)
    matrix[:, 3] = 1
    found = encoded(
        features({"ids": list(range(30)), "values": matrix.tolist()}), [str(n) for n in range(30)]
    )
    np.testing.assert_array_equal(found.matrix, matrix)
    assert set(found.groups) == {0}


@pytest.mark.parametrize("absent", ["0", ""])
def test_wide_sparse_tables_stay_sparse(absent):
    width = 1500
    lines = [f"i{n}," + ",".join("1" if at % 30 == n else absent for at in range(width)) for n in range(30)]
    table = features("\n".join(["id," + ",".join(f"w{at}" for at in range(width)), *lines]))
    matrix = encoded(table, table.ids).matrix
    assert sp.issparse(matrix)
    assert matrix.nnz == width


def test_an_old_encoder_reads_a_changed_table():
    encoder = FeatureEncoder.fit(features("id,x,y,kind\na,1,2,p\nb,3,4,q\n"))
    found = encoder.transform(features("id,kind,x,z\nc,new,5,1\nd,q,,1\n"), ["c", "d"])
    np.testing.assert_array_equal(found.dense(), [[5, 3, 0, 0], [2, 3, 0, 1]])


def test_nothing_usable_gives_no_features():
    assert encoded(features("id,title,kind\na,Up,film\nb,Heat,film\n"), ["a"]) is None


def test_a_visitor_is_encoded_like_a_stored_row(films):
    encoder = FeatureEncoder.fit(films)
    cells = films.rows("b")[0]
    for given in cells | {"genres": ["Drama", "Comedy"]}, list(cells.values()):
        np.testing.assert_array_equal(
            encoder.transform(encoder.row(given, LIMITS), ["row"]).dense(),
            encoder.transform(films, "b").dense(),
        )
    assert "'yaer'" in refusal(encoder.row, {"yaer": 1}, LIMITS).detail
    assert "'year'" in refusal(encoder.row, {"year": float("nan")}, LIMITS).detail
    assert refusal(encoder.row, [1], LIMITS).code == "ragged_rows"


STORED = {
    "names": ["x", "y", "tags"],
    "rules": [
        {
            "name": "x",
            "kind": "number",
            "mean": 2,
            "holes": True,
            "rare": False,
            "separator": None,
            "levels": [],
        },
        {
            "name": "y",
            "kind": "number",
            "mean": 5,
            "holes": True,
            "rare": True,
            "separator": None,
            "levels": [],
        },
        {
            "name": "tags",
            "kind": "tags",
            "mean": 0,
            "holes": False,
            "rare": False,
            "separator": "|",
            "levels": ["p", "q"],
        },
    ],
    "sparse": False,
}


def test_the_stored_names_never_change():
    encoder = FeatureEncoder.fit(features("id,x,y,tags\na,1,5,p|q\nb,3,,q\nc,,,p\n"))
    assert json.loads(encoder.to_json()) == STORED
    assert FeatureEncoder.from_json(json.dumps(STORED)) == encoder
