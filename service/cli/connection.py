"""The client as the commands use it: with hints for a terminal, and warnings printed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rankfill.client import Client, Dataset
from rankfill.errors import ServiceError
from rankfill.replies.common import Reply
from rankfill.replies.jobs import Job
from service.cli.options import Connection
from service.cli.terminal import Advance, warn

_RETRIES = 2
"""Someone is watching, and would rather hear soon that the service is down."""
_HINTS = {
    "unauthorized": " (give --api-key, or set RANKFILL_API_KEY)",
    "no_model": " (or run `rankfill fit`)",
    "dataset_not_found": " (`rankfill datasets` lists those that exist)",
    "unreachable": "; start it with `rankfill serve`, or give --url",
    "unexpected_reply": "; check --url",
    "invalid_url": " (--url)",
}


@contextmanager
def connected(connection: Connection) -> Iterator[Client]:
    try:
        with Client(connection.url, connection.api_key, retries=_RETRIES) as client:
            yield client
    except ServiceError as error:
        raise ServiceError(error.code, error.detail + _HINTS.get(error.code, ""), error.status) from error


@contextmanager
def opened(connection: Connection, name: str) -> Iterator[Dataset]:
    with connected(connection) as client:
        yield client.dataset(name)


def plain(reply: Reply) -> dict[str, Any]:
    """The reply as JSON values, once its warnings are printed."""
    document = reply.to_dict()
    warn(document.get("warnings", ()))
    return document


def followed(dataset: Dataset, advance: Advance, **options: Any) -> dict[str, Any]:
    """Fit, and return the job once it has succeeded. Ctrl-C cancels it."""
    warned: set[str] = set()

    def show(job: Job) -> None:
        warn(text for text in job.warnings if text not in warned)
        warned.update(job.warnings)
        advance(job.progress.stage, job.progress.fraction)

    return dataset.fit(on_progress=show, **options).to_dict()


def has_values(dataset: Dataset, version: int) -> bool:
    """False for a model of clicks or purchases alone, whose predicted values mean nothing."""
    return all(model.has_values for model in dataset.models() if model.version == version)


def page_of(dataset: Dataset) -> str:
    """The dataset's address in the dashboard."""
    return f"{dataset.url}/#/datasets/{dataset.name}"
