"""The command that asks a model for predicted values."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rankfill.errors import ServiceError
from service.cli.files import read_file
from service.cli.options import Connection, Dataset, RatingColumns, Reading, given
from service.cli.results import Result
from service.cli.terminal import progress_bar, warn

PAIRS_PER_REQUEST = 20_000
PREDICTION_FIELDS = ["user", "item", "value", "std", "low", "high", "user_basis", "item_basis"]


def predict(
    dataset: Dataset,
    user: Annotated[str | None, typer.Argument(help="A user's id.")] = None,
    items: Annotated[list[str] | None, typer.Argument(help="One or more items' ids.")] = None,
    *,
    pairs: Annotated[Path | None, typer.Option(help="A file of users and items; - for stdin.")] = None,
    level: Annotated[float, typer.Option(help="The share of true values that an interval holds.")] = 0.9,
    result: Result,
    connection: Connection,
    reading: Reading,
    columns: RatingColumns,
) -> None:
    """Predict values with error bars, for one user's items or a file of pairs."""
    from service.cli.connection import has_values, opened, plain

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
    with opened(connection, dataset) as remote, progress_bar("predicting") as advance:
        for start in range(0, len(asked), PAIRS_PER_REQUEST):
            advance("predicting", start / len(asked))
            reply = plain(remote.predict(asked[start : start + PAIRS_PER_REQUEST], level=level))
            predictions += reply["predictions"]
            models.append(reply["model"])
        if not has_values(remote, models[-1]):
            warn([f"{dataset} has no values, so every prediction is the same; try `rankfill recommend`"])
    if len(set(models)) > 1:
        warn([f"the model changed from version {models[0]} to {models[-1]} on the way"])
    rows = [[prediction[name] for name in PREDICTION_FIELDS] for prediction in predictions]
    result.deliver({"model": models[-1], "predictions": predictions}, PREDICTION_FIELDS, rows)


def _read_pairs(path: Path, options: dict[str, Any]) -> list[tuple[Any, ...]]:
    from service.ingest import ReadOptions, read_interactions
    from service.limits import Limits

    ratings = read_interactions(
        "ratings", read_file(path), ReadOptions(**options), Limits(), filename=path.name
    )
    warn(ratings.read_as.get("warnings", []))
    return ratings.frame.select("user", "item").rows()
