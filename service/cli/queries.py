"""The commands that ask a model for predictions and suggestions."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from service.cli.files import STANDARD, csv_of, read_file, writing
from service.cli.options import Connection, Dataset, Json, RatingColumns, Reading, given
from service.cli.terminal import print_json, print_table, progress_bar, say, warn
from service.errors import ServiceError

PAIRS_PER_REQUEST = 20_000
PREDICTION_FIELDS = ["user", "item", "value", "std", "low", "high", "user_basis", "item_basis"]
TITLE_COLUMNS = ("title", "name")

Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write CSV to this file; - for stdout.")]


def predict(
    dataset: Dataset,
    user: Annotated[str | None, typer.Argument(help="A user's id.")] = None,
    items: Annotated[list[str] | None, typer.Argument(help="One or more items' ids.")] = None,
    *,
    pairs: Annotated[Path | None, typer.Option(help="A file of users and items; - for stdin.")] = None,
    level: Annotated[float, typer.Option(help="The share of true values that an interval holds.")] = 0.9,
    output: Output = None,
    json: Json = False,
    connection: Connection,
    reading: Reading,
    columns: RatingColumns,
) -> None:
    """Predict values with error bars, for one user's items or a file of pairs."""
    from service.cli.client import Client

    if not 0 < level < 1:
        raise ServiceError("invalid_option", f"--level must be between 0 and 1, not {level}")
    if pairs is None and user is not None and items:
        asked = [(user, item) for item in items]
    elif pairs is not None and user is None:
        asked = _read_pairs(
            pairs, {"value_column": "none", "timestamp_column": "none"} | given(reading) | given(columns)
        )
    else:
        raise ServiceError("invalid_option", "give either a user and some items, or --pairs FILE")

    predictions: list[dict[str, Any]] = []
    models = []
    with Client(connection, dataset) as client, progress_bar("predicting") as advance:
        for start in range(0, len(asked), PAIRS_PER_REQUEST):
            advance("predicting", start / len(asked))
            body = {"pairs": asked[start : start + PAIRS_PER_REQUEST], "level": level}
            reply = client.call("POST", f"{client.dataset}/predictions", json=body)
            predictions += reply["predictions"]
            models.append(reply["model"])
    if len(set(models)) > 1:
        warn([f"the model changed from version {models[0]} to {models[-1]} on the way"])
    rows = [[prediction[name] for name in PREDICTION_FIELDS] for prediction in predictions]
    _deliver({"model": models[-1], "predictions": predictions}, PREDICTION_FIELDS, rows, output, json)


def recommend(
    dataset: Dataset,
    user: Annotated[str, typer.Argument(help="A user's id.")],
    *,
    k: Annotated[int, typer.Option("--k", "-k", help="How many items to list.")] = 10,
    offset: Annotated[int, typer.Option(help="How many of the best to skip.")] = 0,
    order: Annotated[
        Literal["relevance", "value"],
        typer.Option(help="What they would pick and like, or would rate highest."),
    ] = "relevance",
    exclude_seen: Annotated[
        bool | None, typer.Option(help="Leave out what the user has seen. Default: the dataset's setting.")
    ] = None,
    filter: Annotated[
        str | None, typer.Option(help='On item features, as JSON: {"genres": "Drama"}.')
    ] = None,
    output: Output = None,
    json: Json = False,
    connection: Connection,
) -> None:
    """List the best items for a user."""
    from service.cli.client import Client

    body = {
        "user": user,
        "k": k,
        "offset": offset,
        "order": order,
        **({} if exclude_seen is None else {"exclude_seen": exclude_seen}),
        "details": True,
    }
    if filter is not None:
        body["filter"] = _parse_filter(filter)
    with Client(connection, dataset) as client:
        reply = client.call("POST", f"{client.dataset}/recommendations", json=body)
    if reply["user_basis"] == "none":
        warn([f"nothing is known of user {user!r}, so these are suggestions for anyone"])
    _deliver(reply, *item_table(reply["items"], ["value", "low", "high", "score"]), output, json)


def item_table(items: list[dict[str, Any]], fields: list[str]) -> tuple[list[str], list[list[Any]]]:
    """A header and rows, with the items' titles if they have any."""
    names = {name for item in items for name in item.get("features") or {}}
    titles = sorted(name for name in names if name.lower().endswith(TITLE_COLUMNS))[:1]
    rows = [
        [item["item"], *((item.get("features") or {}).get(name) for name in titles), *map(item.get, fields)]
        for item in items
    ]
    return ["item", *titles, *fields], rows


def _parse_filter(text: str) -> Any:
    import json

    try:
        conditions = json.loads(text)
        json.dumps(conditions, allow_nan=False)  # Python reads numbers that it will not send.
        return conditions
    except (ValueError, RecursionError) as error:
        raise ServiceError(
            "invalid_option", f'--filter must be JSON, such as {{"genres": "Drama"}}: {error}'
        ) from error


def _read_pairs(path: Path, options: dict[str, Any]) -> list[tuple[Any, ...]]:
    from service.ingest import ReadOptions, read_interactions
    from service.limits import Limits

    ratings = read_interactions(
        "ratings", read_file(path), ReadOptions(**options), Limits(), filename=path.name
    )
    warn(ratings.read_as.get("warnings", []))
    return ratings.frame.select("user", "item").rows()


def _deliver(
    reply: dict[str, Any], header: list[str], rows: list[list[Any]], output: Path | None, json: bool
) -> None:
    if json and output == STANDARD:
        raise ServiceError("invalid_option", "--json and --output - cannot share standard output")
    if output is not None:
        with writing(output) as file:
            file.write(csv_of(header, rows))
    if json:
        print_json(reply)
    elif output is None:
        print_table(header, rows)
    elif output != STANDARD:
        say(f"Wrote {output}.")
