"""An export is in the format that its name says, and loads back as the same data."""

import gzip
import io
import json
import zipfile
from pathlib import Path

import polars as pl
import pytest

from rankfill.errors import ServiceError
from service.cli.formats import write_frame

NAME = "cli-export"
IDS = ["007", "=1+1", "<r>&</r>", 'a,"b"\tc', "http://example.com/猫", "'=x"]
SENT = {
    "ratings": {"ratings": [[user, item, 1.5 + at] for at, user in enumerate(IDS) for item in IDS[:2]]},
    "events": {
        "events": [
            {"user": user, "item": "@i", "event": "view", "timestamp": 1.7e9 + at / 2, "value": at or None}
            for at, user in enumerate(IDS)
        ]
    },
    "features/items": {
        "ids": IDS,
        "columns": ["=title", "year", "price", "released"],
        "values": [
            [f"+{item}", 1990 + at, at / 4 or None, f"2020-01-0{at + 1}"] for at, item in enumerate(IDS)
        ],
    },
}


@pytest.fixture(scope="module", autouse=True)
def _stored(service):
    for route, body in SENT.items():
        service.http.post(f"/v1/datasets/{NAME}/{route}", json=body).raise_for_status()


@pytest.mark.parametrize("kind", ["ratings", "events", "items"])
@pytest.mark.parametrize(
    ("file", "form"),
    [
        ("x.XLSX", "xlsx"),
        ("x.parquet", "parquet"),
        ("x.json", "json"),
        ("x.jsonl.gz", "jsonl"),
        ("x.tsv", "csv"),
        ("x.txt", "csv"),
    ],
)
def test_each_format_loads_back_the_same(ask, name, kind, file, form):
    ask("export", NAME, "--kind", kind, "-o", file)
    read_as = json.loads(ask("upload", name, file, "--kind", kind, "--json").stdout)["read_as"]
    assert (read_as["format"], read_as.get("delimiter") == "\t") == (form, file == "x.tsv")
    assert ask("export", name, "--kind", kind).stdout == ask("export", NAME, "--kind", kind).stdout


def test_numbers_are_numbers_and_text_is_never_a_formula(ask):
    ask("export", NAME, "--kind", "items", "-o", "x.xlsx")
    with zipfile.ZipFile("x.xlsx") as workbook:
        sheet = workbook.read("xl/worksheets/sheet1.xml").decode()
    assert "<t>=1+1</t>" in sheet
    assert "<v>1990</v>" in sheet
    assert "<f>" not in sheet
    assert "hyperlink" not in sheet
    ask("export", NAME, "--kind", "items", "-o", "x.json.gz")
    first = {"id": "007", "=title": "+007", "year": 1990, "price": None, "released": "2020-01-01"}
    assert json.loads(gzip.decompress(Path("x.json.gz").read_bytes()))[0] == first


@pytest.mark.parametrize(
    ("kind", "file"),
    [("ratings", "x.xls"), ("ratings", "x.csv.zip"), ("events", "x.npz"), ("factors", "x.csv")],
)
def test_a_name_that_promises_another_format_is_refused(ask, kind, file):
    assert f"cannot write {file}" in ask("export", NAME, "--kind", kind, "-o", file, expect=2).stderr
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("cells", [range(2**20), ["x" * 2**15]])
def test_what_a_sheet_cannot_hold_is_refused_and_not_cut(cells):
    with pytest.raises(ServiceError, match=r"write \.csv or \.parquet"):
        write_frame(pl.DataFrame({"a": cells}), "xlsx", io.BytesIO())
