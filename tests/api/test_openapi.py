"""Schemathesis, over our own OpenAPI document and against a dataset that has a model."""

import subprocess
import sys

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_generated_requests_get_no_server_error_and_no_reply_outside_the_schema(service, own_films, tmp_path):
    job = service.http.get("/v1/jobs", params={"dataset": own_films.name}).json()["jobs"][0]
    # Pinning the name keeps it to its own dataset, which it must neither delete nor refit over and over.
    (tmp_path / "schemathesis.toml").write_text(f"""
        [parameters]
        "path.name" = "{own_films.name}"
        "path.id" = "{job["id"]}"

        [[operations]]
        include-operation-id = ["delete_dataset", "submit_fit"]
        parameters = {{ "path.name" = "{own_films.name}-absent" }}
    """)
    options = ["--checks", CHECKS, "--seed", "1", "--max-examples", "8", "--phases", "examples,fuzzing"]
    options += ["--suppress-health-check", "all", "--no-shrink", "--warnings", "off"]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", *options]
    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    assert own_films.get()["revision"] > 3, "the generated writes must have reached the dataset"
