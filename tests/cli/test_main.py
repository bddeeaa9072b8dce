import subprocess
import sys
from dataclasses import fields

import typer

from service.cli.main import app
from service.cli.options import Fitting, RatingColumns, Reading
from service.cli.terminal import print_table
from service.ingest import ReadOptions
from solver.options import Options
from tests.support.processes import rankfill


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "service.cli", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "impute" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "polars", "fastapi", "redis", "numba", "httpx", "pydantic"}


def test_every_option_has_a_variable(run):
    for name, command in typer.main.get_command(app).commands.items():
        shown = run(name, "--help", env={"COLUMNS": "250"}).stdout
        flags = [option.opts[0] for option in command.params if option.opts[0].startswith("--")]
        assert flags
        for flag in flags:
            assert f"RANKFILL_{flag[2:].upper().replace('-', '_')}" in shown


def test_the_flags_keep_up_with_the_options_behind_them():
    assert {*Reading.__annotations__, *RatingColumns.__annotations__} == set(ReadOptions.model_fields)
    assert [flag.name for flag in fields(Fitting)] == [option.name for option in fields(Options)]


def test_a_mistake_is_one_line_and_an_exit_code(tmp_path):
    done = rankfill("impute", tmp_path / "absent.csv")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"error: {tmp_path}/absent.csv: No such file or directory\n"


def test_text_from_a_file_cannot_steer_the_terminal(capsys):
    print_table(["item", "value"], [["\x1b[2J[bold]\n", 1.5], ["猫", 20.0]])
    assert (
        capsys.readouterr().out == "item             value\n\\x1b[2J[bold]\\n    1.5\n猫" + " " * 18 + "20\n"
    )
