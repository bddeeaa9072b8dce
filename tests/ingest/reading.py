"""Short ways for these tests to call the reader."""

import io
import json
import zipfile

import pytest
import xlsxwriter

from rankfill.errors import ServiceError
from service.features import read_features
from service.ingest import ReadOptions, read_interactions, read_table
from service.limits import Limits

LIMITS = Limits()
FILMS = """item,title,genres,year,studio,released,price
007,"Return, The",Crime|Drama,1990,north,1990-05-01,$4
b,=Bank,Comedy|Drama,2000,south,2000-01-31,$6.50
c,Heat,Crime,,north,,$5
d,Up,,2010,?,2010-12-24,$8
"""


def as_bytes(data):
    if isinstance(data, dict | list):
        data = json.dumps(data)
    return data.encode() if isinstance(data, str) else data


def ratings(data, limits=LIMITS, **options):
    return read_interactions("ratings", as_bytes(data), ReadOptions(**options), limits)


def events(data, limits=LIMITS, **options):
    return read_interactions("events", as_bytes(data), ReadOptions(**options), limits)


def rows(data, **options):
    return ratings(data, **options).frame.rows()


def features(data, limits=LIMITS, **options):
    return read_features(as_bytes(data), ReadOptions(**options), limits)[0]


def table(data, limits=LIMITS, **options):
    return read_table(as_bytes(data), ReadOptions(**options), limits)


def refusal(read, *arguments, **options):
    with pytest.raises(ServiceError) as caught:
        read(*arguments, **options)
    return caught.value


def workbook(*sheets, at=(0, 0)):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"default_date_format": "yyyy-mm-dd", "in_memory": True}) as book:
        for lines in sheets:
            sheet = book.add_worksheet()
            for number, line in enumerate(lines):
                sheet.write_row(at[0] + number, at[1], line)
    return out.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), as_bytes(content), method)
    return out.getvalue()


def parquet(frame):
    out = io.BytesIO()
    frame.write_parquet(out)
    return out.getvalue()
