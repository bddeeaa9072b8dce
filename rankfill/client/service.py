"""The operations that concern no single dataset: jobs, tables and health."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias
from urllib.parse import quote

from rankfill.client.drivers import PageFlows, operation, paged
from rankfill.client.flows import Caller, Flow, Request
from rankfill.errors import ServiceError
from rankfill.kinds import Source
from rankfill.replies.datasets import Dataset, DatasetPage
from rankfill.replies.jobs import Job, JobPage, JobSummary, Status
from rankfill.replies.system import Health, Readiness
from rankfill.sources import given, upload_of

OnProgress: TypeAlias = Callable[[Job], object]

_HELD_SECONDS, _WATCHED_SECONDS = 20.0, 0.3
"""How long the service holds each poll of a job: unwatched, and with `on_progress`."""


class ServiceOperations:
    _caller: Caller

    @paged
    def datasets(self) -> PageFlows[DatasetPage, Dataset]:
        """By name."""
        return PageFlows(
            self._caller, DatasetPage, Request("GET", "/v1/datasets"), lambda page: page.datasets
        )

    @paged
    def jobs(
        self, *, dataset: str | None = None, status: Status | None = None
    ) -> PageFlows[JobPage, JobSummary]:
        """Newest first."""
        request = Request("GET", "/v1/jobs", {"dataset": dataset, "status": status})
        return PageFlows(self._caller, JobPage, request, lambda page: page.jobs)

    @operation
    def job(self, job: JobSummary | str) -> Flow[Job]:
        """As it now stands."""
        return self._caller.call(Job, Request("GET", _path(job)))

    @operation
    def wait(
        self, job: JobSummary | str, *, timeout: float | None = None, on_progress: OnProgress | None = None
    ) -> Flow[Job]:
        """Return the job once it has succeeded, or raise with its error. A timeout leaves it running."""
        return awaited(self._caller, job, timeout, on_progress)

    @operation
    def cancel(self, job: JobSummary | str) -> Flow[Job]:
        """One that has ended stays as it is."""
        return self._caller.call(Job, Request("POST", f"{_path(job)}/cancel"))

    @operation
    def impute(
        self,
        /,
        table: Source,
        *,
        row_features: Source = None,
        column_features: Source = None,
        wait: bool = True,
        **options: Any,
    ) -> Flow[Job]:
        """Fill a table's holes, for `result` to download. The options are those of `POST /v1/imputations`."""
        files = {"file": (yield partial(upload_of, table, "table")).data}
        for name, source in given({"row_features": row_features, "column_features": column_features}).items():
            files[name] = (yield partial(upload_of, source, "items")).data
        return (
            yield from submitted(self._caller, Request("POST", "/v1/imputations", options, files=files), wait)
        )

    @operation
    def result(
        self, job: JobSummary | str, part: Literal["table", "std", "draws", "cells"] = "table"
    ) -> Flow[bytes]:
        """The filled table in the format that it was sent in. A frame is sent as Parquet."""
        return (yield from self._caller.send(Request("GET", f"{_path(job)}/result", {"part": part}))).content

    @operation
    def health(self) -> Flow[Health]:
        """Whether the process is alive."""
        return self._caller.call(Health, Request("GET", "/healthz"))

    @operation
    def readiness(self) -> Flow[Readiness]:
        """Raises unless Redis answers and takes writes."""
        return self._caller.call(Readiness, Request("GET", "/readyz"))

    @operation
    def metrics(self) -> Flow[str]:
        """In Prometheus's text format."""
        return (yield from self._caller.send(Request("GET", "/metrics"))).text


def submitted(
    caller: Caller, request: Request, wait: bool, on_progress: OnProgress | None = None
) -> Flow[Job]:
    """Queue a job. Ctrl-C while waiting cancels it."""
    job = yield from caller.call(Job, request.once())
    try:
        if wait and on_progress:
            on_progress(job)
        return (yield from awaited(caller, job, None, on_progress)) if wait else job
    except KeyboardInterrupt:
        with suppress(ServiceError):
            yield from replace(caller, retries=0).send(Request("POST", f"{_path(job)}/cancel"))
        raise


def awaited(
    caller: Caller, job: JobSummary | str, timeout: float | None, on_progress: OnProgress | None
) -> Flow[Job]:
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    while True:
        held = min(_WATCHED_SECONDS if on_progress else _HELD_SECONDS, caller.timeout / 2)
        query = {"wait": max(min(held, deadline - time.monotonic()), 0)}
        job = yield from caller.call(Job, Request("GET", _path(job), query))
        if on_progress:
            on_progress(job)
        if job.status == "succeeded":
            return job
        if job.status == "cancelled":
            raise ServiceError("cancelled", f"job {job.id} was cancelled", 500)
        if job.status == "failed":
            raise ServiceError(job.error_code or "job_failed", f"the job failed: {job.error}", 500)
        if time.monotonic() >= deadline:
            raise TimeoutError("; ".join([f"job {job.id} is still {job.status}", *job.warnings]))


def _path(job: JobSummary | str) -> str:
    return f"/v1/jobs/{quote(job if isinstance(job, str) else job.id, safe='').replace('.', '%2E')}"
