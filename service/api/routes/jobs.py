"""Submitting fits, and following any job."""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from rankfill.errors import ServiceError
from rankfill.replies import jobs as replies
from service.api.bodies import idempotency, read_json
from service.api.context import Context, Shared
from service.api.openapi import json_body
from service.api.replies import Json, rfc3339
from service.api.schemas import jobs as schemas
from service.api.schemas.common import DATASET, IdempotencyKey, Name
from service.limits import Limits
from service.placement import Placement
from service.serving.dataset import Dataset
from service.store import Job, Store
from solver.memory import estimate_memory, memory_limit
from solver.options import OPTIONS, Options
from solver.types import COLS, ROWS

logger = logging.getLogger(__name__)

router = APIRouter(tags=["Jobs"])

SUBMITTED: dict[int | str, dict[str, Any]] = {
    202: {"headers": {"Location": {"description": "The job's address.", "schema": {"type": "string"}}}}
}

_LONGEST_WAIT = 600
_POLL_SECONDS = 0.05
_NO_WORKER = "jobs are queued and no worker is alive; start one with `rankfill worker`"


@router.post(
    f"{DATASET}/jobs",
    status_code=202,
    response_model=replies.Job,
    responses=SUBMITTED,
    openapi_extra=json_body(schemas.JobOptions, required=False),
)
async def submit_fit(
    name: Name, request: Request, context: Shared, idempotency_key: IdempotencyKey = None
) -> Response:
    """Queue a fit. Its model starts serving when it succeeds."""
    chosen = await read_json(request, context, schemas.JobOptions)
    options = Options(**chosen.model_dump(include=set(OPTIONS)))
    placement = Placement(chosen.engine, chosen.shards)
    placement.check(options.method)
    once = idempotency(request, idempotency_key, chosen.fingerprint())
    # A retry gets its job even if the dataset has changed since, and the job would now be refused.
    if once is None or await context.run(context.store.replay, name, once) is None:
        sharded = placement.may_shard(options.method, context.settings)
        await context.run(_check_fit, await context.cache.dataset(name), options, context.limits, sharded)
    job = await context.run(context.store.jobs.submit_fit, name, chosen.model_dump(), once)
    return await submitted(job, context)


def _check_fit(data: Dataset, options: Options, limits: Limits, may_shard: bool) -> None:
    """Refuse now what the worker would have to refuse later."""
    name, entries = data.metadata.name, data.ratings.pairs
    if not data.can_be_fitted:
        detail = (
            f"dataset {name!r} is empty: it has no ratings, and no events with a positive weight; "
            f"POST some to /v1/datasets/{name}/ratings or /v1/datasets/{name}/events"
        )
        raise ServiceError("empty_dataset", detail)
    widths = data.feature_width(ROWS), data.feature_width(COLS)
    users, items = (len(data.all_ids(side)) if widths[side] else data.distinct(side) for side in (ROWS, COLS))
    options.check_against((users, items), entries or len(data.events))
    if options.rank != "auto":
        limits.check("max_rank", options.rank, f"rank {options.rank}")
    if not may_shard:
        with memory_limit(limits.max_fit_memory_bytes):
            needed = estimate_memory((users, items), entries + len(data.events), options, widths)
        what = (
            f"this fit's estimated memory of {needed:,} bytes, unless sharded on Ray (RANKFILL_RAY_ADDRESS),"
        )
        limits.check("max_fit_memory_bytes", needed, what)


async def submitted(job: Job, context: Context) -> Response:
    shown = await _shown(job, context)
    for warning in shown["warnings"]:
        logger.warning(warning, extra={"job": job.id})
    return Json(shown, 202, {"Location": f"/v1/jobs/{job.id}"})


@router.get("/v1/jobs", response_model=replies.JobPage)
def list_jobs(query: Annotated[schemas.JobsQuery, Query()], context: Shared) -> Response:
    """Newest first."""
    jobs, total = context.store.jobs.page(**query.model_dump())
    return Json({"jobs": _described(context.store, jobs, history=False), **query.page_fields(total)})


@router.get("/v1/jobs/{id}", response_model=replies.Job)
async def get_job(
    id: str,
    request: Request,
    context: Shared,
    wait: Annotated[
        float, Query(ge=0, description=f"Seconds to wait for it to end; at most {_LONGEST_WAIT} are used.")
    ] = 0,
) -> Response:
    """Its status, its progress and errors so far, and in the end its result."""
    deadline = time.monotonic() + min(wait, _LONGEST_WAIT)
    job = await context.run(context.store.jobs.get, id)
    while (
        not job.finished and (left := deadline - time.monotonic()) > 0 and not await request.is_disconnected()
    ):
        await asyncio.sleep(min(left, _POLL_SECONDS))
        job = await context.run(context.store.jobs.get, id)
    return Json(await _shown(job, context))


@router.post("/v1/jobs/{id}/cancel", response_model=replies.Job)
async def cancel_job(id: str, context: Shared) -> Response:
    """A running job stops at its next step. One that has ended stays as it is."""
    return Json(await _shown(await context.run(context.store.jobs.cancel, id), context))


def queue_warnings(store: Store, jobs: Sequence[Job]) -> list[str]:
    waiting = any(job.status == "queued" for job in jobs)
    return [_NO_WORKER] if waiting and not store.monitor.workers() else []


async def _shown(job: Job, context: Context) -> dict[str, Any]:
    if job.status == "succeeded" and job.dataset is not None:
        await context.cache.refresh(job.dataset)
    return (await context.run(lambda: _described(context.store, [job], history=True)))[0]


def _described(store: Store, jobs: list[Job], *, history: bool) -> list[dict[str, Any]]:
    warnings = queue_warnings(store, jobs)
    return [
        {
            "id": job.id,
            "kind": job.kind,
            "dataset": job.dataset,
            "status": job.status,
            "options": job.options,
            "automatic": job.automatic,
            "progress": {
                "stage": progress.stage,
                "iteration": progress.iteration,
                "fraction": progress.fraction,
            },
            "created_at": rfc3339(job.created_at),
            "started_at": rfc3339(job.started_at),
            "finished_at": rfc3339(job.finished_at),
            "error": job.error,
            "error_code": job.error_code,
            "result": job.result,
            "warnings": warnings if job.status == "queued" else [],
            **({"history": progress.history} if history else {}),
        }
        for job, progress in zip(jobs, store.jobs.progress(jobs), strict=True)
    ]
