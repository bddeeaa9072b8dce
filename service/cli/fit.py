"""The command that fits a model, and its report."""

from typing import Annotated, Any, Literal

import typer

from service.cli.options import Connection, Dataset, Fitting, Json
from service.cli.terminal import print_json, progress_bar, say, say_if_swamped, shown, warn

_BASELINES = {
    "popularity_ndcg": "popularity",
    "recent_ndcg": "recent popularity",
    "repeat_ndcg": "own repeats",
}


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
    from service.cli.connection import followed, opened, plain

    options: dict[str, Any] = fitting.typed() | {"warm_start": warm_start, "engine": engine, "shards": shards}
    with opened(connection, dataset) as remote, progress_bar("queued") as advance:
        job = followed(remote, advance, **options) if wait else plain(remote.fit(wait=False, **options))
    if json:
        print_json(job)
    elif wait:
        report_fit(job["result"])
    else:
        say(job["id"])


def report_fit(result: dict[str, Any]) -> None:
    start = "warm" if result["warm_started"] else "cold"
    has_values, scores = result.get("has_values", True), result["validation"] or {}
    how = f"method {result['method']}, rank {result['rank']}, " if has_values else ""
    say(f"Model {result['model']} is serving: {how}{start} start, {result['seconds']:.1f} s.")
    if not has_values:
        say("The data has no values, so the model suggests items and predicts no ratings.")
    if result.get("transform") == "log":
        say("The values were fitted on a log scale, so each prediction is a median.")
    if has_values and scores.get("rmse") is not None:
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
    if has_values and scores.get("coverage") is not None:
        groups = scores.get("coverage_by_group", {}).items()
        each = "".join(f", {share:.0%} for {name.replace('_', ' ')}" for name, share in groups)
        say(f"The 90% intervals hold {scores['coverage']:.0%} of the held-out ratings{each}.")
    warn(result["warnings"])
