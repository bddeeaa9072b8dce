"""Lists the public interface, one fact a line, so that a release's can be compared with today's."""

import json

import typer.main

import rankfill
import solver
from service.api.app import create_app
from service.cli.main import app
from service.limits import Limits
from service.settings import Settings


def public_interface():
    document = create_app(Settings(redis_url="unix:///never-opened")).app.openapi_schema
    return {*_routes(document), *_schemas(document), *_flags(), *_settings(), *_library()}


def _routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield f"route {route} is {operation['operationId']}"
            for parameter in operation.get("parameters", ()):
                yield from _field(f"parameter {route} {parameter['name']}", parameter["schema"])


def _schemas(document):
    for name, schema in document["components"]["schemas"].items():
        for field, described in schema.get("properties", {}).items():
            yield from _field(f"field {name}.{field}", described)


def _field(name, schema):
    """Its types, choices and default."""
    yield name
    if "default" in schema:
        yield f"{name} defaults to {json.dumps(schema['default'])}"
    for option in schema.get("anyOf", [schema]):
        if "type" in option:
            yield f"{name} takes {option['type']}"
        for choice in option.get("enum", [option["const"]] if "const" in option else []):
            yield f"{name} takes {json.dumps(choice)}"


def _flags():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"command {name} {flag}"


def _settings():
    for name in {*Settings.model_fields, *Limits.model_fields} - {"limits"}:
        yield f"setting RANKFILL_{name.upper()}"


def _library():
    return (
        f"{each.__name__}.{name}"
        for each in (rankfill, solver)
        for name in each.__all__
        if hasattr(each, name)
    )
