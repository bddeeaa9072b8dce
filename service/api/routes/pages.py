"""The dashboard and the API reference: files that hold no data, and load nothing from another host."""

from pathlib import Path

from fastapi import FastAPI
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles

from service.api.access import STATIC

_DASHBOARD = Path(__file__).parents[2] / "dashboard"


def add_pages(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    def show_dashboard() -> Response:
        return FileResponse(_DASHBOARD / "index.html")

    @app.get("/docs", include_in_schema=False)
    def show_reference() -> Response:
        return FileResponse(_DASHBOARD / "docs.html")

    # This package is used for its copy of Swagger UI alone: its own page relies on an inline script.
    app.mount(f"{STATIC}/swagger", StaticFiles(packages=[("fastapi_offline", "static")]))
    app.mount(STATIC, StaticFiles(directory=_DASHBOARD))
