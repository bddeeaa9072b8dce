"""The commands that put data into a running service, fit it, and take it out."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from service.cli.files import STANDARD, read_file, writing
from service.cli.options import Connection, Dataset, Fitting, Json, RatingColumns, Reading, given
from service.cli.terminal import (
    counted,
    print_json,
    print_table,
    progress_bar,
    say,
    say_if_swamped,
    shown,
    warn,
)
from service.errors import ServiceError

_ROW_COUNTS = {
    "merged": "Merged {} that repeated a pair.",
    "unrated": "Kept {} as seen but unrated, among the events.",
    "skipped": "Skipped {} with a missing id or value, or past keep_events_days.",
}


def upload(
    dataset: Dataset,
    file: Annotated[Path, typer.Argument(help="CSV, JSON, Parquet or xlsx, packed or not; - for stdin.")],
    *,
    kind: Annotated[
        Literal["ratings", "events", "items", "users"],
        typer.Option(help="Ratings, events, or the features of items or users."),
    ] = "ratings",
    replace: Annotated[bool, typer.Option("--replace", help="Drop the features stored so far.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show how it reads, and store nothing.")] = False,
    json: Json = False,
    connection: Connection,
    reading: Reading,
    columns: RatingColumns,
) -> None:
    """Add ratings, events or features to a dataset, creating it if need be."""
    from service.cli.client import Client

    features = kind in ("items", "users")
    if replace and not features:
        raise ServiceError("invalid_option", f"--replace is for features; {kind} are always added")
    query = given(reading) | given(columns) | ({"dry_run": True} if dry_run else {})
    data = read_file(file)
    with Client(connection, dataset) as client, progress_bar("sending") as advance:
        path = f"{client.dataset}/{_route(kind)}"
        reply = client.send_file("PUT" if replace else "POST", path, data, query, advance)
    if json:
        return print_json(reply)

    if not features:
        stored = counted(reply["accepted"] - reply.get("merged", 0), kind[:-1])
        say(f"{'Would store' if dry_run else 'Stored'} {stored} in {dataset}.")
        for field, line in _ROW_COUNTS.items():
            if reply.get(field):
                say(line.format(counted(reply[field], "row")))
    else:
        size = f"{counted(reply['columns'], 'feature')} for {counted(reply['rows'], kind[:-1])}"
        say(f"{dataset} {'would have' if dry_run else 'now has'} {size}.")
        if "matched" in reply:
            say(f"Ids in the file that have a rating or an event: {reply['matched']:,}.")
    say(f"Read as: {describe(reply['read_as'])}")
    if features:
        lines = (
            [column["name"], column["type"], "yes" if column["used"] else "no"]
            for column in reply["schema"][:30]
        )
        print_table(["column", "type", "in the fit"], lines)
    elif preview := reply.get("preview"):
        header = list(preview[0])
        print_table(header, ([row[name] for name in header] for row in preview))
    return warn(reply["read_as"].get("warnings", []))


def fit(
    dataset: Dataset,
    *,
    warm_start: Annotated[bool, typer.Option(help="Start from the last model.")] = True,
    engine: Annotated[
        Literal["auto", "local", "ray"],
        typer.Option(help="Where it runs; auto shards a fit that is too large."),
    ] = "auto",
    shards: Annotated[int | None, typer.Option(help="How many Ray actors share it.")] = None,
    wait: Annotated[bool, typer.Option(help="Follow the job to its end; Ctrl-C cancels it.")] = True,
    json: Json = False,
    connection: Connection,
    fitting: Fitting,
) -> None:
    """Fit a model to a dataset, and report how good it is."""
    from service.cli.client import Client

    options = fitting.typed() | {"warm_start": warm_start, "engine": engine, "shards": shards}
    with Client(connection, dataset) as client, progress_bar("queued") as advance:
        job = client.call("POST", f"{client.dataset}/jobs", json=options)
        if wait:
            job = client.follow(job, advance)
    if json:
        print_json(job)
    elif wait:
        report_fit(job["result"])
    else:
        say(job["id"])


def export(
    dataset: Dataset,
    *,
    kind: Annotated[
        Literal["ratings", "events", "items", "users", "factors"],
        typer.Option(help="Ratings, events or features as CSV, or a model's factors as .npz."),
    ] = "ratings",
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write; - for stdout.")
    ] = STANDARD,
    model: Annotated[
        int | None, typer.Option(help="The factors' version; the active one by default.")
    ] = None,
    json: Json = False,
    connection: Connection,
) -> None:
    """Download a dataset's ratings, events, features or factors."""
    from service.cli.client import Client

    if output == STANDARD and (json or (kind == "factors" and sys.stdout.isatty())):
        raise ServiceError("invalid_option", "give --output, the file to write")
    with Client(connection, dataset) as client, writing(output) as file, progress_bar("asking") as advance:
        path, accept = _route(kind), "text/csv"
        if kind in ("items", "users") and not client.call("GET", client.dataset)["features"][kind]:
            raise ServiceError("no_features", f"{dataset} has no features of {kind}", 404)
        if kind == "factors":
            version = client.call("GET", client.dataset)["model"] if model is None else model
            if version is None:
                raise ServiceError(
                    "no_model", f"{dataset} has no model yet: run `rankfill fit {dataset}`", 409
                )
            path, accept = f"models/{version}/factors", "*/*"
        size = client.download(f"{client.dataset}/{path}", accept, file, advance)
    if json:
        print_json({"dataset": dataset, "kind": kind, "output": str(output), "bytes": size})
    elif output != STANDARD:
        say(f"Wrote {output}.")


def _route(kind: str) -> str:
    return f"features/{kind}" if kind in ("items", "users") else kind


_BASELINES = {
    "popularity_ndcg": "popularity",
    "recent_ndcg": "recent popularity",
    "repeat_ndcg": "own repeats",
}


def report_fit(result: dict[str, Any]) -> None:
    start = "warm" if result["warm_started"] else "cold"
    say(
        f"Model {result['model']} is serving: method {result['method']}, rank {result['rank']}, "
        f"{start} start, {result['seconds']:.1f} s."
    )
    scores = result["validation"] or {}
    if not result.get("has_values", True):
        say("The data has no values, so the model suggests items and predicts no ratings.")
    if result.get("transform") == "log":
        say("The values were fitted on a log scale, so each prediction is a median.")
    if scores.get("rmse") is not None:
        say(f"Held-out RMSE {shown(scores['rmse'])}, against {shown(scores['baseline_rmse'])} for biases.")
        say_if_swamped(scores)
    if scores.get("ndcg") is not None:
        rivals = (
            f"{shown(scores[key])} by {name}"
            for key, name in _BASELINES.items()
            if scores.get(key) is not None
        )
        carried = " It is carried over from an earlier fit." if scores.get("carried_over") else ""
        say(f"NDCG@10 {shown(scores['ndcg'])}, against {', '.join(rivals)}.{carried}")
    if scores.get("coverage") is not None:
        groups = scores.get("coverage_by_group", {}).items()
        each = "".join(f", {share:.0%} for {name.replace('_', ' ')}" for name, share in groups)
        say(f"The 90% intervals hold {scores['coverage']:.0%} of the held-out ratings{each}.")
    warn(result["warnings"])


def describe(read_as: dict[str, Any]) -> str:
    """The choices that the reader made, on one line."""
    choices = {name: value for name, value in read_as.items() if not isinstance(value, list | dict | None)}
    return ", ".join(f"{name}={value!r}" for name, value in choices.items())
