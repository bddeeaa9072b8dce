import gzip
import json
import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.processes import RANKFILL, environment

GIVEN = "Ort;Tag;Länge;Breite\r\n" + "".join(
    f"Köln {n};{n + 12}.01.2024;{n},50;{2 * n + 1},0\r\n" for n in range(1, 19)
)
TABLE = (GIVEN + "Bonn;31.01.2024;7,25;\r\n").encode("cp1252")


@pytest.fixture(autouse=True)
def _table(run):
    Path("in.csv").write_bytes(TABLE)


def test_only_the_holes_change(run):
    assert "Filled 1 of 1 hole" in run("impute", "in.csv", "-o", "out.csv").stdout
    start, filled = Path("out.csv").read_bytes().rsplit(b";", 1)
    assert start + b";\r\n" == TABLE
    assert float(filled.replace(b",", b".")) == pytest.approx(14.5, abs=0.01)


def test_a_pipe_carries_the_table_alone(run):
    result = run("impute", "-", input=TABLE)
    assert result.stdout_bytes.startswith(TABLE[:-2])
    assert result.stdout_bytes.count(b"\n") == TABLE.count(b"\n")
    assert "Filled" in result.stderr


def test_error_bars_suspects_and_json(run):
    Path("in.csv").write_text(
        "a,b,c\n" + "".join(f"{n},{2 * n},{3 * n}\n" for n in range(40)) + "5,10,900\n6,,18\n"
    )
    result = run(
        "impute",
        "in.csv",
        "--std",
        "std.csv",
        "--suspects",
        "odd.csv",
        "--json",
        env={"RANKFILL_OUTPUT": "o.csv.gz"},
    )
    assert json.loads(result.stdout)["filled"] == 1
    assert b"\n5,10,900\n6,1" in gzip.decompress(Path("o.csv.gz").read_bytes())
    assert 0 <= float(Path("std.csv").read_text().splitlines()[-1].split(",")[1]) < 0.1
    row, _, column, value, expected, _ = Path("odd.csv").read_text().splitlines()[1].split(",")
    assert (row, column, float(value), float(expected)) == ("41", "c", 900, pytest.approx(15, abs=0.1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--rank", "9"], "rank 9"),
        (["--rank", "many"], "rank"),
        (["--method", "magic"], "method"),
        (["--decimal", "x"], "decimal"),
        (["--bounds", "Tag:0:1"], "neither numbers nor a category"),
        (["--bounds", "Breite:9:1"], "from 9 to 1"),
        (["--draws", "5000"], "draws"),
        (["--std", "in.csv"], "a file of their own"),
        (["--std", "absent/std.csv"], "cannot write absent/std.csv"),
        (["--row-features", "."], "Is a directory"),
    ],
)
def test_a_failure_leaves_the_earlier_output(run, arguments, cause):
    Path("out.csv").write_text("earlier")
    result = run("impute", "in.csv", "-o", "out.csv", *arguments, expect=2)
    assert cause in result.stderr
    assert result.stderr.count("\n") == 1
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["in.csv", "out.csv"]


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command = [*RANKFILL, "impute", "in.csv", "-o", "in.csv"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment() | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        drawn = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                drawn += chunk
    os.close(ours)
    assert process.returncode == 0
    assert b"filling" in drawn
    assert len(Path("in.csv").read_bytes()) > len(TABLE)


BIRDS = "bird,eggs,cost\n" + "".join(
    f"{bird},{eggs + n % 2},${cost}.{n}0\n"
    for bird, eggs, cost in [("crow", 4, 1), ("swan", 7, 9)]
    for n in range(10)
)


def test_categories_are_left_with_advice_and_filled_on_request(run):
    Path("in.csv").write_text(BIRDS + ",8,$9.10\ncrow,,\n")
    assert "'bird' stay; fill=all (--fill all)" in run("impute", "in.csv", "-o", "out.csv").stderr
    assert Path("out.csv").read_text().startswith(BIRDS + ",8,$9.10\ncrow,4")

    options = ["--fill", "all", "--round", "--bounds", "cost::1.2", "--std", "std.csv", "--draws", "3"]
    assert "for the commonest level" in run("impute", "in.csv", "-o", "out.csv", *options).stdout
    assert Path("out.csv").read_text() in [f"{BIRDS}swan,8,$9.10\ncrow,{eggs},$1.20\n" for eggs in (4, 5)]
    assert float(Path("std.csv").read_text().splitlines()[-2].split(",")[0]) > 0.9
    header, *drawn = Path("out.draws.csv").read_text().splitlines()
    assert (header, drawn[0], drawn[-2]) == ("draw,bird,eggs,cost", "1,crow,4,1.0", "3,swan,8,9.1")
    assert len(drawn) == 3 * 22


def test_draws_need_a_file(run):
    assert "--draws-output" in run("impute", "in.csv", "--draws", "2", expect=2).stderr
