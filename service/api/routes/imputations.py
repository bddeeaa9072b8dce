"""Filling the holes of a table, as a job."""

import re
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from rankfill.errors import ServiceError
from rankfill.replies import jobs as replies
from service.api.bodies import M, idempotency, read_upload, validated
from service.api.context import Shared
from service.api.openapi import FILE, upload_body
from service.api.replies import attachment
from service.api.routes.jobs import SUBMITTED, submitted
from service.api.schemas import jobs as schemas
from service.api.schemas.common import IdempotencyKey
from service.imputation import ImputeOptions, ImputeRequest, prepare
from service.imputation.request import as_text
from service.ingest import ReadOptions, parse_json
from service.limits import Limits
from service.store import Job

router = APIRouter(tags=["Imputation"])

_ANY_FILE = ("application/octet-stream", "*/*")
"""Generators know only the first."""
_FEATURE_FILES = ("row_features", "column_features")
_BODY_OPTIONS = (*ImputeOptions.model_fields, "types")
_OPTION_NAME = re.compile(rf'"({"|".join(_BODY_OPTIONS)})"\s*:'.encode())
_ROWS = re.compile(rb'"values"\s*:\s*\[(?:\s*\[(?:[^\[\]"]++|"(?:[^"\\]++|\\.)*+")*+\]\s*,?)*+\s*\]')
"""The table in a JSON body, which would take many times its size to parse."""


@router.post(
    "/v1/imputations",
    status_code=202,
    response_model=replies.Job,
    responses=SUBMITTED,
    openapi_extra=upload_body(schemas.TableIn, "a,b,c\n1,2,3\n2,,6\n3,6,\n4,8,12\n", _FEATURE_FILES),
)
async def submit_imputation(
    query: Annotated[schemas.ImputeQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Queue a table to be filled. A form may add the files `row_features` and `column_features`."""
    received = await read_upload(request, context, query, _FEATURE_FILES)

    def submit() -> Job:
        given = received.options.model_dump(exclude_unset=True)
        given |= _options_beside_values(received.file.data, context.limits)
        read, options = _part_of(given, ReadOptions), _part_of(given, ImputeOptions)
        task = ImputeRequest(received.file, read, options, **received.others)
        prepare(task, context.limits)
        once = idempotency(request, idempotency_key, *received.contents())
        return context.store.jobs.submit_imputation(task.to_bytes(), options.model_dump(), once)

    return await submitted(await context.run(submit, heavy=received.large), context)


def _options_beside_values(data: bytes, limits: Limits) -> dict[str, Any]:
    """A JSON body may carry its options, as a fit's does. Most have none, and are not parsed twice."""
    if not (data[:100].lstrip().startswith(b"{") and b'"values"' in data and _OPTION_NAME.search(data)):
        return {}
    document = parse_json(_ROWS.sub(b'"values":[]', data, count=1), limits)
    options = {name: document[name] for name in _BODY_OPTIONS if name in document}
    return options | ({"types": as_text(options["types"])} if "types" in options else {})


def _part_of(given: dict[str, Any], model: type[M]) -> M:
    return validated(model, {name: given[name] for name in model.model_fields if name in given})


@router.get(
    "/v1/jobs/{id}/result",
    response_class=Response,
    responses={200: {"content": {kind: {"schema": FILE} for kind in _ANY_FILE}}},
)
def get_result(
    id: str,
    context: Shared,
    part: Annotated[
        Literal["table", "std", "draws", "cells"],
        Query(
            description="The filled table, each fill's standard deviation or probability, "
            "CSV of the random completions, or JSON for a heat map."
        ),
    ] = "table",
) -> Response:
    """The filled table, in the form that it came in."""
    job = context.store.jobs.get(id)
    if job.kind != "imputation":
        raise ServiceError(
            "no_result", f"job {job.id} is a fit: its result is in the job, and is no table", 404
        )
    if job.status != "succeeded":
        cause = f": {job.error}" if job.error else ""
        raise ServiceError(
            "not_succeeded", f"job {job.id} has no result; its status is {job.status}{cause}", 409
        )
    if part not in job.blobs:
        option = "draws=20" if part == "draws" else "std=true"
        raise ServiceError(
            "no_result", f"job {job.id} was not asked for this part; submit it with {option}", 404
        )
    data = context.store.jobs.part(job, part)
    if part == "cells":
        return Response(data, media_type="application/json")
    if part == "draws":
        return Response(data, media_type="text/csv", headers=attachment("draws.csv"))
    filename = f"{'filled' if part == 'table' else part}{job.suffix}"
    # As a header, the type gains no charset: the table keeps the encoding that it came in.
    return Response(data, headers={"Content-Type": job.media_type or "text/csv", **attachment(filename)})
