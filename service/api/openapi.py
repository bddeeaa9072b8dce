"""Describes what FastAPI cannot see: bodies that routes read themselves, errors, and the key."""

from collections.abc import Iterable
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from rankfill.replies.common import Problem
from service.api.access import HEALTH
from service.api.bodies import MAIN_PART
from service.api.problems import MEDIA_TYPE
from service.api.query_strings import shapes_of

FILE = {"type": "string", "format": "binary"}
CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
"""For a route that also answers `Accept: text/csv`."""

_REFERENCE = "#/components/schemas/{model}"


def json_body(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    """For a route's `openapi_extra`."""
    schema = {"$ref": _REFERENCE.format(model=model.__name__)}
    return {"requestBody": {"required": required, "content": {"application/json": {"schema": schema}}}}


def query_parameters(model: type[BaseModel]) -> dict[str, Any]:
    """For the `openapi_extra` of a route that calls `read_query`."""
    parameters = []
    for name, schema in model.model_json_schema()["properties"].items():
        described = {"description": schema["description"]} if "description" in schema else {}
        as_text = {"type": "string", "contentMediaType": "application/json"}
        schema = as_text if name in shapes_of(model) else schema
        parameters.append({"name": name, "in": "query", "required": False, "schema": schema, **described})
    return {"parameters": parameters}


def upload_body(model: type[BaseModel], csv_example: str, others: Iterable[str] = ()) -> dict[str, Any]:
    """JSON, or a file as the body or in a form."""
    form = {
        "type": "object",
        "required": [MAIN_PART],
        "properties": dict.fromkeys([MAIN_PART, *others], FILE),
    }
    extra = json_body(model)
    extra["requestBody"]["description"] = (
        f"JSON, or a file of any type that is read, such as:\n```\n{csv_example}```"
    )
    extra["requestBody"]["content"] |= {
        # Any Content-Type will do. Naming text/csv here would make generators warn that they dropped it.
        "application/octet-stream": {"schema": FILE},
        "multipart/form-data": {"schema": form},
    }
    return extra


def complete(app: FastAPI, bodies: Iterable[type[BaseModel]]) -> dict[str, Any]:
    """The application's document, with the schemas of `bodies` added."""
    document = app.openapi()
    schemas = document["components"]["schemas"]
    models = [(model, "validation") for model in (*bodies, Problem)]
    schemas |= models_json_schema(models, ref_template=_REFERENCE)[1]["$defs"]  # type: ignore[arg-type]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)

    content = {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model=Problem.__name__)}}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {
                "4XX": {"description": "The request is refused; `detail` says why.", "content": content},
                "5XX": {"description": "Redis is away (503) or full (507).", "content": content},
            }
            if path not in HEALTH:
                operation["security"] = [{"key": []}, {}]
            for parameter in operation.get("parameters", ()):
                parameter["schema"] = _without_null(parameter["schema"])
    key = {"type": "http", "scheme": "bearer", "description": "Needed when the service has a key set."}
    document["components"]["securitySchemes"] = {"key": key}
    return document


def _without_null(schema: dict[str, Any]) -> dict[str, Any]:
    """A parameter can be left out, but has no way to be null."""
    members = [member for member in schema.get("anyOf", ()) if member != {"type": "null"}]
    rest = {key: value for key, value in schema.items() if key != "anyOf"}
    return rest | (members[0] if len(members) == 1 else {"anyOf": members} if members else {})
