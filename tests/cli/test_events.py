"""Recording, listing, merging and deleting events, and listing and deleting datasets."""

import json
import os
import pty
import subprocess

import pytest

from tests.support.processes import PATIENCE, RANKFILL, environment


def test_events_are_recorded_listed_merged_and_deleted(ask, name):
    def listed(*flags):
        return [line.split() for line in ask("events", name, *flags).stdout.splitlines()[1:]]

    basket = ("--event", "purchase", "--value", 2, "--timestamp", "2025-03-01 09:00")
    assert "Stored 2 events" in ask("track", name, "ann", "jam", "tea", *basket).stdout
    ask("track", name, "guest-7", "oats", "--event", "view")
    assert [row[2:] for row in listed("--limit", 1)] == [["guest-7", "view", "oats"]]
    assert listed("--item", "jam") == [["2025-03-01", "09:00:00Z", "ann", "purchase", "jam", "2"]]
    assert "timestamp" in ask("track", name, "ann", "jam", "--timestamp", "soon", expect=2).stderr
    assert "--kind events" in ask("export", name).stderr

    assert "0 ratings and 1 event from guest-7 to ann" in ask("merge-users", name, "guest-7", "ann").stdout
    assert len(listed("--user", "ann")) == 3

    assert "say what to delete" in ask("delete-events", name, "--yes", expect=2).stderr
    assert "would delete 2 events" in ask("delete-events", name, "--event", "purchase", expect=2).stderr
    assert "Deleted 2 events" in ask("delete-events", name, "--event", "purchase", "--yes").stdout
    assert [row[-1] for row in listed()] == ["oats"]


def test_datasets_are_listed_and_deleted(ask, name):
    ask("track", name, "ann", "jam", "tea", "--event", "purchase")
    assert [name, "1", "2", "0", "2", "-"] in [line.split() for line in ask("datasets").stdout.splitlines()]
    assert ask("datasets", name).stdout.splitlines()[-1].split() == ["purchase", "2", "5"]
    assert "give --yes" in ask("delete", name, input="y\n", expect=2).stderr
    assert json.loads(ask("delete", name, "--yes", "--json").stdout) == {"deleted": name}
    assert name not in ask("datasets").stdout
    assert "rankfill datasets" in ask("delete", name, "--yes", expect=5).stderr


@pytest.mark.parametrize(("answer", "code", "status"), [(b"\n", 2, 200), (b"y\n", 0, 404)])
def test_on_a_terminal_a_deletion_is_asked_about(ask, service, name, answer, code, status):
    ask("track", name, "ann", "jam")
    keyboard, terminal = pty.openpty()
    with os.fdopen(keyboard, "wb", 0) as keys, os.fdopen(terminal) as stdin:
        keys.write(answer)
        command, env = [*RANKFILL, "delete", name], environment(url=service.url)
        done = subprocess.run(command, env=env, stdin=stdin, capture_output=True, text=True, timeout=PATIENCE)
    assert f"Delete {name}, with its 0 ratings and 1 event?" in done.stderr
    assert (done.returncode, service.http.get(f"/v1/datasets/{name}").status_code) == (code, status)
