from functools import partial

import pytest
from typer.testing import CliRunner

from service.cli.main import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in this process, in an empty directory. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, expect=0, **more):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **more)
        assert result.exit_code == expect, result.output
        return result

    return invoke


@pytest.fixture
def ask(run, service):
    """The same, on the shared service."""
    return partial(run, env={"RANKFILL_URL": service.url})
