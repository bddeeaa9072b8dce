import json
import logging
import re
from pathlib import Path

import pytest

from service.limits import Limits
from service.logs import configure_logging, log_context
from service.settings import Settings
from tests.support.processes import rankfill


def test_the_manual_lists_every_setting_with_its_default():
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    for name, field in (Settings.model_fields | Limits.model_fields).items():
        if name != "limits":
            (row,) = re.findall(rf"^\| `RANKFILL_{name.upper()}` .*", manual, re.MULTILINE)
            if stated := re.search(r"\| `([\d.]+)` \|", row):
                assert stated[1] == str(field.default)


def test_settings_come_from_the_environment_and_keep_their_secrets(monkeypatch):
    given = {"API_KEY": "secret\n", "READ_KEY": "", "ALLOWED_HOSTS": "One, two", "MAX_K": "7"}
    for name, value in (given | {"REDIS_URL": "redis://:secret@127.0.0.1"}).items():
        monkeypatch.setenv(f"RANKFILL_{name}", value)
    settings = Settings()
    assert (settings.api_key, settings.read_key) == ("secret", None)
    assert (settings.allowed_hosts, settings.limits.max_k) == (("one", "two"), 7)
    assert "secret" not in repr(settings)
    assert Settings(**json.loads(settings.model_dump_json())) == settings


@pytest.mark.parametrize("form", ["json", "text"])
def test_users_text_cannot_forge_a_log_line(form, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    configure_logging(Settings(log_format=form), "api")
    with log_context(request_id="r1"):
        logging.getLogger("service.test").info("request", extra={"path": "a\nforged\x1b[2J"})
    logging.captureWarnings(False)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()
    assert "r1" in line
    assert "forged" in line


def test_the_port_variable_of_a_kubernetes_service_counts_as_unset(monkeypatch, tmp_path):
    link = "tcp://127.0.0.1:80"
    monkeypatch.setenv("RANKFILL_PORT", link)
    assert Settings().port == 8000
    # Each gets past its settings, to a fault that is found later.
    assert (
        "'colour'" in rankfill("worker", "--redis-url", f"unix://{tmp_path}/r?colour=red", port=link).stderr
    )
    assert "without a key" in rankfill("serve", "--host", "0.0.0.0", "--data-dir", tmp_path, port=link).stderr
    assert "'--port'" in rankfill("serve", "--data-dir", tmp_path, port="eighty").stderr


@pytest.mark.parametrize(("given", "taken"), [("/", ""), ("recs/", "/recs"), ("/a/b.c", "/a/b.c")])
def test_a_root_path_may_lack_or_repeat_its_slashes(given, taken):
    assert Settings(root_path=given).root_path == taken


@pytest.mark.parametrize("given", ["https://shop.test/recs", "/a/../b", '/a"b', "/a b", "/a?b"])
def test_a_root_path_must_be_a_plain_path(given):
    with pytest.raises(ValueError, match="such as /recs"):
        Settings(root_path=given)
