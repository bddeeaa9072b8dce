"""Records what a release stores and answers, for the tests in this folder.

It must run that release's code, so start it in a checkout of the release, with this tree on the path:

    cd RELEASE && PYTHONPATH=.:THIS_TREE python -m tests.compatibility.record NEW_FOLDER

| File | Holds |
|---|---|
| `data-dir.zip` | The embedded Valkey's files |
| `backup.zip` | The same data, from `rankfill backup` |
| `answers.json.gz` | Requests with their replies, the queued jobs, and each dataset's refit |
| `model-METHOD.npz` | `Model.to_arrays()` of a library fit |
| `fit-METHOD.npz` | That fit's inputs, its predictions, and the steps of a warm start from it |
| `interface.txt` | Routes, fields, flags, settings and library names |
"""

import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import solver
from service.runtime.valkey import EmbeddedValkey
from tests.compatibility import matrices
from tests.compatibility.interface import public_interface
from tests.compatibility.recording import TIMELESS, ask
from tests.support.processes import Api, Serve, rankfill

FITS = {
    "films": {},
    "clicks": {},
    "exact": {},
    "inductive": {"method": "gnimc", "rank": 2},
    "robust": {"method": "rgnmr", "rank": 2, "outliers": 8},
}
"""The options of each dataset's active model."""
QUEUED_FIT = {"method": "gnmr", "rank": 3, "variant": "averaging"}
"""For the dataset `waiting`. It changes as soon as a worker starts, so no request asks about it."""
LATE_RATINGS = {
    "method": "POST",
    "url": "/v1/datasets/films/ratings",
    "json": {"ratings": [["u1", "i0", 1], ["u1", "i1", 5], ["007", "i2", 4.5], ["007", "é", 0.1]]},
    "headers": {"Idempotency-Key": "late"},
}


def call(server, method, path, **request):
    return server.http.request(method, f"/v1/{path}", **request).raise_for_status().json()


def fill(server):
    """Store one of everything, and return the ids of the jobs."""
    ratings = {
        "films": matrices.ratings_csv(value=matrices.STARS, timestamp=matrices.TIMES),
        "clicks": matrices.ratings_csv(),
        "exact": matrices.ratings_csv(value=matrices.EXACT),
        "inductive": matrices.ratings_csv(value=matrices.NOISY),
        "robust": matrices.ratings_csv(value=matrices.CORRUPTED),
        "waiting": matrices.ratings_csv(value=matrices.STARS),
    }
    for name, csv in ratings.items():
        call(server, "POST", f"datasets/{name}/ratings", content=csv)
    for name in ("films", "inductive"):
        call(server, "PUT", f"datasets/{name}/features/users", content=matrices.user_features_csv())
        call(server, "PUT", f"datasets/{name}/features/items", content=matrices.item_features_csv())
    call(server, "PUT", "datasets/robust", json={"auto_fit": False, "value_range": [-3, 3]})

    jobs = [server.fit("films", rank=1)]
    for user in ("u2", "u3"):
        call(server, "POST", "datasets/films/ratings", json={"ratings": [[user, "i3", 2]]})
    server.wait_for_log("compacted")
    jobs += [server.fit(name, **options) for name, options in FITS.items()]
    server.fit("waiting", **QUEUED_FIT)
    jobs.append(server.wait(submit_table(server)))

    # The fit of films saw none of these, and its log now has a batch, both deletions and a feature write.
    server.http.request(**LATE_RATINGS).raise_for_status()
    call(server, "DELETE", "datasets/films/ratings", params={"user": "u5"})
    call(server, "DELETE", "datasets/films/ratings", params={"user": "u2", "item": "i3"})
    new_item = "item,title,genres,length\nlate,Late Film,Crime|Drama,95"
    call(server, "POST", "datasets/films/features/items", content=new_item)
    for name in FITS.keys() - {"films", "exact"}:
        call(
            server, "POST", f"datasets/{name}/ratings", json={"ratings": [["u1", "i0", 1], ["007", "i2", 1]]}
        )
    return [job["id"] for job in jobs]


def submit_table(server):
    files = {"file": matrices.table_csv(), "column_features": "name,depth\na,1\nb,2\nc,3\nd,4\ne,5"}
    options = {"std": True, "suspects": True, "id_column": "id", "seed": 1}
    return call(server, "POST", "imputations", files=files, params=options)


def get(path, accept="*/*", **query):
    return {"method": "GET", "url": f"/v1/{path}", "params": query, "headers": {"Accept": accept}}


def post(path, **body):
    return {"method": "POST", "url": f"/v1/{path}", "json": body}


def model_requests(name):
    """For users and items that are fitted, changed, new, deleted, known by features alone, and unknown."""
    path, users = f"datasets/{name}", ["u0", "u1", "u2", "007", "u5", "u50", "nobody"]
    pairs = [[user, item] for user in users for item in ("i0", "i7", "i33", "late", "nothing")]
    yield get(path)
    yield post(f"{path}/predictions", pairs=pairs)
    yield get(f"{path}/predictions", user="u0", item="i1", level=0.5)
    yield post(f"{path}/recommendations/batch", users=users, k=4)
    yield get(f"{path}/recommendations", user="u0", k=4, details=True)
    yield get(f"{path}/recommendations", user="u1", k=3, offset=1, exclude_seen=False)
    yield post(f"{path}/recommendations", ratings=[["i0", 5], ["i1", 1], ["i9", 4]], k=4)
    yield post(f"{path}/recommendations", user="u0", candidates=["i1", "i2", "i3", "i4"], exclude=["i2"])
    yield get(f"{path}/explanations", user="u0", item="i7", k=3)
    yield get(f"{path}/similar", item="i0", k=4)
    yield get(f"{path}/similar", user="u0", k=4)
    yield get(f"{path}/outliers", details=True)
    if name != "clicks":  # Whose values all tie.
        yield get(f"{path}/recommendations", user="u3", k=4, order="value")
    if name in ("films", "inductive"):
        yield post(f"{path}/recommendations", features={"age": 55, "region": "north"}, k=4)
        yield post(f"{path}/recommendations", user="u0", filter={"genres": "Drama"}, details=True, k=4)


def requests(jobs):
    """In order. They leave the data as they found it."""
    yield LATE_RATINGS
    yield get("datasets", limit=len(FITS))
    for name in FITS:
        yield from model_requests(name)
        yield get(f"datasets/{name}/ratings", "text/csv")
        yield get(f"datasets/{name}/models")
        yield get(f"datasets/{name}/models/1/factors")
        yield get("jobs", dataset=name)
    yield get("datasets/films/models/2/factors")
    yield get("datasets/films/ratings", user="u1", order="time", details=True)
    for side in ("users", "items"):
        yield get(f"datasets/films/{side}", details=True, limit=5)
        yield get(f"datasets/films/features/{side}", limit=5)
        yield get(f"datasets/films/features/{side}", "text/csv")
    for job in jobs:
        yield get(f"jobs/{job}")
    for part in ("table", "std", "cells"):
        yield get(f"jobs/{jobs[-1]}/result", part=part)
    yield post("datasets/films/models/1/activate")
    yield from model_requests("films")
    yield post("datasets/films/models/2/activate")


def record_service(folder, data_dir):
    with Serve(data_dir, compact_records=5, **TIMELESS) as server:
        jobs = fill(server)
        assert server.stop() == 0
    with EmbeddedValkey(data_dir).reachable() as url, Api(url) as server:  # No worker, so jobs stay queued.
        queued = {
            "fit": call(server, "POST", "datasets/waiting/jobs", json=QUEUED_FIT),
            "imputation": submit_table(server),
        }
    shutil.make_archive(folder / "data-dir", "zip", data_dir, "appendonlydir")
    rankfill("backup", folder / "backup.zip", data_dir=data_dir).check_returncode()

    with Serve(data_dir, **TIMELESS) as server:
        exchanges = [{"request": request, "reply": ask(server.http, request)} for request in requests(jobs)]
        assert all(exchange["reply"]["status"] == 200 for exchange in exchanges)
        answers = {
            "exchanges": exchanges,
            "queued": {kind: server.wait(job) for kind, job in queued.items()},
            "refits": {name: server.fit(name, **options) for name, options in FITS.items()},
        }
    (folder / "answers.json.gz").write_bytes(gzip.compress(json.dumps(answers).encode()))


def record_library(folder):
    for method, values in (("auto", matrices.STARS), ("rgnmr", matrices.CORRUPTED)):
        inputs = {"rows": matrices.ROWS, "cols": matrices.COLS, "values": values, "times": matrices.TIMES}
        inputs |= {"row_features": matrices.USER_FACTORS, "col_features": matrices.ITEM_FACTORS}
        shape = len(matrices.USER_FACTORS), len(matrices.ITEM_FACTORS)
        problem, options = solver.Problem(**inputs, shape=shape), solver.Options(method=method)
        model = solver.fit(problem, options).model
        np.savez_compressed(folder / f"model-{method}.npz", **model.to_arrays())
        np.savez_compressed(
            folder / f"fit-{method}.npz",
            **inputs,
            predictions=model.predict(*np.indices(shape)).astype(np.float32),
            warm_iterations=solver.fit(problem, options, warm=model).report.iterations,
        )


def main(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as data_dir:
        record_service(folder, Path(data_dir))
    record_library(folder)
    (folder / "interface.txt").write_text("".join(f"{line}\n" for line in sorted(public_interface())))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
