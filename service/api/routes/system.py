"""Health and metrics."""

from fastapi import APIRouter
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import PlainTextResponse, Response

from rankfill.replies.system import Health, Readiness
from service.api.context import Shared
from service.api.replies import Json
from service.api.routes.jobs import queue_warnings

router = APIRouter(tags=["System"])


@router.get("/healthz", response_model=Health)
async def check_health() -> Response:
    """The process is alive. This does not touch Redis."""
    return Json({"status": "ok"})


@router.get("/readyz", response_model=Readiness)
def check_readiness(context: Shared) -> Response:
    """Redis answers and takes writes; otherwise a 503 or a 507 names the cause."""
    store = context.store
    store.monitor.check_ready()
    warnings = queue_warnings(store, store.jobs.open())
    return Json({"status": "ok", "workers": store.monitor.workers(), "warnings": warnings})


@router.get("/metrics", response_class=PlainTextResponse)
async def read_metrics(context: Shared) -> Response:
    """In Prometheus's text format."""
    text = await context.metrics.render(context.cache.nbytes)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
