import io
import json
import zipfile

import numpy as np

from service.features import FeatureTable, features_csv
from tests.ingest.reading import LIMITS, features, refusal


def test_merging_matches_ids_and_names(films):
    merged = films.merge(features("id,seen,genres,title\ne,1,Comedy,1917\nb,2,,Bank\n"), LIMITS)
    b, c, e = merged.rows("bce")
    assert (b["genres"], b["year"], b["seen"]) == (None, 2000, 2)
    assert c == films.rows("c")[0] | {"seen": None}
    assert (e["title"], e["year"], merged.type_of("genres"), merged.type_of("released")) == (
        "1917",
        None,
        "tags",
        "date",
    )
    assert films.rows("b")[0]["genres"] == "Comedy|Drama"


def test_rows_without_names_merge_by_position():
    table = features("id,x,y\na,1,2\n")
    assert table.merge(features({"ids": ["b"], "values": [[3, 4]]}), LIMITS).rows("b") == [{"x": 3, "y": 4}]
    assert refusal(table.merge, features({"ids": ["b"], "values": [[3]]}), LIMITS).code == "ragged_rows"


def test_merging_text_into_numbers_is_refused(films):
    assert "'year' holds numbers" in refusal(films.merge, features("id,year\nb,soon\n"), LIMITS).detail


def test_storing_and_exporting_lose_nothing(films):
    assert b"'=Bank" in features_csv(films)
    for copy in FeatureTable.from_bytes(films.to_bytes()), features(features_csv(films)):
        assert (copy.rows(films.ids), copy.describe()) == (films.rows(films.ids), films.describe())
    emptied = FeatureTable.from_bytes(films.without(films.ids).to_bytes())
    assert (len(emptied), emptied.names) == (0, films.names)


def test_a_newer_stored_format_is_refused():
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("table.json", '{"format": 2}')
    assert refusal(FeatureTable.from_bytes, out.getvalue()).code == "newer_format"


def test_a_fingerprint_changes_only_with_its_own_row(films):
    changed = films.merge(features("id,year,new\nb,1999,x\n"), LIMITS).without(["d"])
    before, after = films.fingerprints("bcd"), changed.fingerprints("bcd")
    assert (before == after).tolist() == [False, True, False]
    assert after[2] == 0


def test_the_stored_names_never_change():
    with zipfile.ZipFile(io.BytesIO(features("id,day,kind\na,1970-01-02,p\n").to_bytes())) as archive:
        assert np.frombuffer(archive.read("numbers"), "<f8").tolist() == [86_400]
        assert json.loads(archive.read("table.json")) == {
            "format": 1,
            "ids": ["a"],
            "names": ["day", "kind"],
            "kinds": {"day": "date"},
            "named": True,
            "texts": {"kind": ["p"]},
        }
