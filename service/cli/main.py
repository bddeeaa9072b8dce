"""Gathers the commands."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from service.cli import datasets, demo, events, export, fit, impute, lists, predict, servers, upload
from service.cli.failures import reporting_failures
from service.cli.options import with_groups
from service.kubernetes import is_service_link

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    # Typer's tracebacks can show local variables, and those include keys.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _register(panel: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        # Set on each command, the prefix gives RANKFILL_PORT and not RANKFILL_SERVE_PORT.
        add = app.command(rich_help_panel=panel, context_settings={"auto_envvar_prefix": "RANKFILL"})
        add(reporting_failures(with_groups(command)))


_register("Run the service", servers.serve, servers.api, servers.worker, servers.backup, servers.restore)
_register(
    "Manage the data of a running service",
    demo.demo,
    upload.upload,
    fit.fit,
    export.export,
    datasets.datasets,
    datasets.delete,
)
_register("Events", events.track, events.events, events.delete_events, events.merge_users)
_register(
    "Lists and predictions", lists.recommend, lists.popular, lists.related, lists.similar, predict.predict
)
_register("Work on a file", impute.impute)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rankfill {version('rankfill')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Recommendations and table imputation by matrix completion."""
    if is_service_link(os.environ.get("RANKFILL_PORT")):  # Before a command reads it as its --port.
        del os.environ["RANKFILL_PORT"]


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Ids come in any script; terminals do not.
    app(prog_name="rankfill")
