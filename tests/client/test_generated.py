"""Clients that other tools generate from our OpenAPI document. `make test-slow` installs those tools."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.api.films import ratings

TOOLS = Path(__file__).parents[2] / ".venv/generators"

SESSION = """
import io, json, sys
from generated import Client
from generated.api.jobs import get_job, submit_fit
from generated.api.lists import recommend, recommend_with
from generated.api.predictions import predict_pairs
from generated.api.ratings import add_ratings
from generated.models import FitResult, JobOptions, PairsIn, RatingIn, RatingsIn, RecommendIn
from generated.types import File

url, name = sys.argv[1:]
client = Client(url, raise_on_unexpected_status=True, httpx_args={"trust_env": False})
rows = [RatingIn(user=user, item=item, value=value) for user, item, value in json.load(sys.stdin)]
assert add_ratings.sync(name, client=client, body=RatingsIn(ratings=rows)).accepted == len(rows)
file = File(io.BytesIO(b"user,item,value\\nu0,i0,5"))
assert add_ratings.sync(name, client=client, body=file).accepted == 1
job = submit_fit.sync(name, client=client, body=JobOptions())
assert isinstance(get_job.sync(job.id, client=client, wait=600).result, FitResult)
by_get = recommend.sync(name, client=client, user="u0", k=3)
assert by_get == recommend_with.sync(name, client=client, body=RecommendIn(user="u0", k=3))
assert predict_pairs.sync(name, client=client, body=PairsIn([["u0", "i0"]])).predictions[0].value > 4
print(*(entry.item for entry in by_get.items))
"""


def run(tool, *arguments, **options):
    if not (TOOLS / tool).exists():
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([TOOLS / tool, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def document(service, tmp_path):
    (tmp_path / "openapi.json").write_bytes(service.http.get("/openapi.json").content)
    found = json.loads((tmp_path / "openapi.json").read_text())
    operations = [each["operationId"] for methods in found["paths"].values() for each in methods.values()]
    assert len(set(operations)) == len(operations)
    assert all(re.fullmatch("[a-z_]{4,24}", name) for name in operations)
    assert all(name.isalnum() for name in found["components"]["schemas"])
    return operations, found["components"]["schemas"]


def test_a_generated_python_client_drops_nothing_and_works(service, name, document, tmp_path):
    (tmp_path / "config.json").write_text('{"post_hooks": []}')
    options = ["--path=openapi.json", "--config=config.json", "--meta=none", "--output-path=generated"]
    run("bin/openapi-python-client", "generate", *options, "--fail-on-warning", cwd=tmp_path)
    operations, schemas = document
    assert {path.stem for path in tmp_path.glob("generated/api/*/[!_]*.py")} == set(operations)
    models = (tmp_path / "generated/models/__init__.py").read_text()
    assert [name for name in schemas if f'"{name}"' not in models] == []
    listed = run("bin/python", "-c", SESSION, service.url, name, input=json.dumps(ratings()), cwd=tmp_path)
    assert [int(item[1:]) % 2 for item in listed.split()] == [0, 0, 0]


def test_generated_typescript_types_drop_nothing_and_compile(document, tmp_path):
    run(
        "node_modules/.bin/openapi-typescript",
        "openapi.json",
        "--default-non-nullable=false",
        "-o",
        "api.ts",
        cwd=tmp_path,
    )
    operations, schemas = document
    lines = [
        'import type { components, operations } from "./api";',
        *(f'export type S{name} = components["schemas"]["{name}"];' for name in schemas),
        *(f'export type O{name} = operations["{name}"];' for name in operations),
        "export const best = (list: SRecommendations): number => list.items[0].score;",
        'export const asked: SRecommendIn = { user: "ann" };',
    ]
    (tmp_path / "use.ts").write_text("\n".join(lines))
    run("node_modules/.bin/tsc", "--strict", "--noEmit", "use.ts", cwd=tmp_path)
