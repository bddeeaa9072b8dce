"""Puts the application together."""

import asyncio
import gc
import sys
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import Depends, FastAPI, Request
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.responses import Response
from threadpoolctl import threadpool_limits

from service.api import openapi
from service.api.context import Context
from service.api.gateway import Gateway, HotRoute
from service.api.problems import EXPECTED, problem
from service.api.query_strings import known_pairs, query_pairs, warn_of_repeats
from service.api.replies import Json
from service.api.routes import (
    datasets,
    events,
    features,
    imputations,
    jobs,
    lists,
    models,
    queries,
    ratings,
    system,
    users,
)
from service.api.routes.pages import add_pages
from service.api.schemas.datasets import DatasetSettings, FeaturesIn, RatingsIn
from service.api.schemas.events import EventsIn
from service.api.schemas.jobs import JobOptions, TableIn
from service.api.schemas.lists import BatchIn, PopularIn, RecommendIn, RelatedIn, SimilarIn
from service.api.schemas.queries import PairQuery, PairsIn
from service.api.schemas.users import MergeIn
from service.compiling import compile_serving
from service.settings import Settings

_ROUTERS = [
    module.router
    for module in (
        datasets,
        ratings,
        events,
        features,
        users,
        jobs,
        lists,
        queries,
        models,
        imputations,
        system,
    )
]
_BODIES = (
    DatasetSettings,
    RatingsIn,
    EventsIn,
    FeaturesIn,
    JobOptions,
    PairsIn,
    RecommendIn,
    BatchIn,
    PopularIn,
    RelatedIn,
    SimilarIn,
    MergeIn,
    TableIn,
)
_THREADS = 32
_SWITCH_SECONDS = 0.0001
_OBJECTS_PER_COLLECTION = 10_000

_DESCRIPTION = """Upload ratings or events, fit a model, and ask for predictions and suggestions;
or fill in a table.

Ids are opaque strings, and travel in queries and bodies. A write is all or nothing, and is on disk once it
is acknowledged. Errors are `application/problem+json`, with a stable `code`."""


def create_app(settings: Settings) -> Gateway:
    context = Context(settings)
    app = FastAPI(
        title="rankfill",
        version=version("rankfill"),
        description=_DESCRIPTION,
        servers=[{"url": settings.root_path}] if settings.root_path else None,
        # FastAPI's own pages load their scripts from another host.
        docs_url=None,
        redoc_url=None,
        default_response_class=Json,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys((*EXPECTED, Exception), _refuse),
        lifespan=_lifespan,
    )
    app.state.context = context
    for router in _ROUTERS:
        app.include_router(router, dependencies=[Depends(_warn_of_ignored)])
    add_pages(app, settings.root_path)
    app.openapi_schema = openapi.complete(app, _BODIES)
    hot: dict[str, HotRoute] = {"predictions": (PairQuery, queries.predict_pair), **lists.HOT}
    return Gateway(app, context, hot)


async def _warn_of_ignored(request: Request) -> None:
    """A route with a body takes that body's options in its query too, and refuses any other."""
    if pairs := query_pairs(request.scope):
        operation = request.app.openapi_schema["paths"][request.scope["route"].path][request.method.lower()]
        known = [given["name"] for given in operation.get("parameters", ()) if given["in"] == "query"]
        if "requestBody" not in operation:
            pairs = known_pairs(pairs, known)
        warn_of_repeats([pair for pair in pairs if pair[0] in known])


async def _refuse(request: Request, error: Exception) -> Response:
    if not (isinstance(error, HTTPException) and error.status_code == 405):
        return problem(error, request.scope)
    # The router names the methods of the first route with this path, and not of them all.
    routes = [route for router in _ROUTERS for route in router.routes if isinstance(route, APIRoute)]
    allowed = {
        m for route in routes if route.path_regex.match(request.scope["path"]) for m in route.methods or ()
    }
    return problem(error, request.scope, {"Allow": ", ".join(sorted(allowed or ["GET"]))})


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    # Most threads only wait for Redis, so there are more of them than cores.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS, "request"))
    compile_serving()
    # Requests are the parallel work here. Idle BLAS threads would spin on the cores that they need.
    threadpool_limits(1, "blas")
    # By default a busy thread keeps the event loop waiting for 5 ms after each of its system calls.
    sys.setswitchinterval(_SWITCH_SECONDS)
    # Without this, each full collection would stop every request while it walks the imported libraries.
    gc.freeze()
    # A long request makes objects by the hundred thousand, and the default would walk them again and again.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    yield
    app.state.context.metrics.close()
    await app.state.context.store.aclose()
