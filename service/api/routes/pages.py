"""The dashboard and the API reference: files that hold no data, and load nothing from another host."""

from pathlib import Path

import orjson
from fastapi import FastAPI
from starlette.responses import HTMLResponse, Response
from starlette.staticfiles import StaticFiles

from service.api.access import STATIC
from solver.options import OPTIONS
from solver.registry import METHODS

_DASHBOARD = Path(__file__).parents[2] / "dashboard"


def _fit_form() -> list[dict[str, object]]:
    """The fields of the dashboard's fit form: a number, or a choice of `[value, title]` pairs."""
    return [
        {"name": name, "label": name.replace("_", " ").capitalize(), "hint": option.form_hint}
        | (
            {"min": option.minimum, "step": 1 if option.number is int else "any"}
            if option.number
            else {
                "choices": [(word, METHODS[word].title if word in METHODS else word) for word in option.words]
            }
        )
        for name, option in OPTIONS.items()
        if option.form_hint is not None
    ]


def add_pages(app: FastAPI, root_path: str) -> None:
    def page(name: str) -> Response:
        # Links are relative. Without a base they would miss when a sub-path is opened with no last slash.
        base = f'<base href="{root_path}/">' if root_path else ""
        return HTMLResponse((_DASHBOARD / name).read_text("utf-8").replace("<head>", f"<head>{base}", 1))

    @app.get("/", include_in_schema=False)
    def show_dashboard() -> Response:
        return page("index.html")

    @app.get("/docs", include_in_schema=False)
    def show_reference() -> Response:
        return page("docs.html")

    @app.get(f"{STATIC}/js/fit-options.js", include_in_schema=False)
    def show_fit_options() -> Response:
        script = b"export default %s;\n" % orjson.dumps(_fit_form())
        return Response(script, media_type="text/javascript")

    # This package is used for its copy of Swagger UI alone: its own page relies on an inline script.
    app.mount(f"{STATIC}/swagger", StaticFiles(packages=[("fastapi_offline", "static")]))
    app.mount(STATIC, StaticFiles(directory=_DASHBOARD))
