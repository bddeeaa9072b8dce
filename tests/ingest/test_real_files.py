"""Files as people have them, read with no options and checked against a plain reading of each."""

import csv

import numpy as np
import polars as pl
import pytest

from tests.ingest.reading import features, ratings, table
from tests.support.datasets import real_data


def found(name):
    return real_data(f"as-found/{name}").read_bytes()


@pytest.mark.parametrize(
    ("name", "split"),
    [
        ("book-crossing.csv", lambda lines: csv.reader(lines, delimiter=";", escapechar="\\")),
        ("filmtrust.txt", lambda lines: (line.split() for line in lines)),
        ("movietweetings-ratings.dat", lambda lines: (line.split("::") for line in lines)),
        ("restaurant-ratings.csv", lambda lines: (line.split(",")[1:4] for line in lines[1:])),
    ],
)
def test_ratings(name, split):
    data = found(name)
    expected = [
        (user, item, float(value), float(time[0]) if time else None)
        for user, item, value, *time in split(data.decode("cp1252").splitlines())
    ]
    assert ratings(data).frame.rows() == expected


def test_movies():
    data = found("movietweetings-movies.dat")
    movies, expected = features(data), [line.split("::") for line in data.decode().splitlines()]
    assert [
        [key, *(cell or "" for cell in row.values())]
        for key, row in zip(movies.ids, movies.rows(movies.ids), strict=True)
    ] == expected
    assert [(column["type"], column["used"]) for column in movies.describe()] == [
        ("text", False),
        ("tags", True),
    ]


def test_air_quality():
    data = found("air-quality.csv")
    lines = [line.replace(",", ".").split(";")[2:15] for line in data.decode().splitlines()[1:9358]]
    expected = np.array(lines, float)
    air = table(data)
    assert air.names[air.numeric :] == ["Time"]
    np.testing.assert_array_equal(air.values[:, : air.numeric], np.where(expected == -200, np.nan, expected))
    result = air.write(np.full(air.values.shape, 7.25))
    assert result == data.replace(b"-200,0;", b"7,25;").replace(b"-200;", b"7,25;")


def test_horse_colic():
    data = found("horse-colic.csv")
    horses = table(data)
    assert len(horses.values) == 300
    assert horses.write(np.full(horses.values.shape, 7.25)) == data.replace(b"?", b"7.25")


@pytest.mark.parametrize("name", ["air-quality", "gdsc", "hangzhou", "wine"])
def test_clean_tables(name):
    path = real_data(f"{name}/holes.csv")
    expected = pl.read_csv(path, infer_schema=False).drop("id").cast(pl.Float64).to_numpy()
    np.testing.assert_array_equal(table(path.read_bytes()).values, expected)
