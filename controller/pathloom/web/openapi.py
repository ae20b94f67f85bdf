"""`/v1/openapi.json`: the routes, with the schemas of the models that read their bodies and build their answers."""

from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from pathloom import __version__
from pathloom.model.intent import Intent
from pathloom.web.answers import (
    Demands,
    DrainStatus,
    DryRunOfAll,
    Error,
    Events,
    GoneSwitch,
    Health,
    History,
    IntentStatus,
    Reservations,
    Tables,
    Topology,
    Trace,
    Traffic,
)

Schema = dict[str, Any]

_MODELS = (
    Intent,
    IntentStatus,
    DrainStatus,
    DryRunOfAll,
    Topology,
    GoneSwitch,
    Reservations,
    Tables,
    Trace,
    Traffic,
    Demands,
    History,
    Events,
    Health,
    Error,
)
_REFERENCE = "#/components/schemas/{model}"
_TEXT, _WHOLE, _FLAG = ({"type": kind} for kind in ("string", "integer", "boolean"))
_ERRORS = {
    "307": "This is a standby; `Location` is the same route on the leader.",
    "400": "The body is not JSON.",
    "401": "The token is missing or wrong.",
    "403": "The Host or Origin header is not the controller's.",
    "404": "There is no such thing.",
    "409": "The intent or drain belongs to the config file.",
    "412": "`If-Match` or `If-None-Match` does not hold, and nothing has changed.",
    "413": "The body is too large.",
    "422": "A field is wrong; `fields` names it.",
    "503": "The controller cannot do this now, and nothing has changed.",
}


def _by_name(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": values}


def _named(model: type[BaseModel]) -> Schema:
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def _schemas() -> dict[str, Schema]:
    _, found = models_json_schema([(model, "validation") for model in _MODELS], ref_template=_REFERENCE)
    schemas: dict[str, Schema] = found["$defs"]
    schemas["IntentStatus"]["properties"] |= schemas["Intent"]["properties"]
    schemas["Intent"]["examples"] = [{"from": "10.0.0.1", "to": "10.0.0.7", "rate": "40M", "avoid": ["s9"]}]
    return schemas


def _operation(
    summary: str, answer: Schema, *errors: int, parameters: Any = (), body: Schema | None = None, kind: str = ""
) -> Schema:
    def content(schema: Schema, kind: str = "") -> Schema:
        return {"content": {kind or "application/json": {"schema": schema}}}

    responses = {"200": {"description": "Done.", **content(answer, kind)}}
    for code in map(str, sorted((401, 403, 503, *errors))):
        responses[code] = {"description": _ERRORS[code], **content(_named(Error))}
    operation = {"summary": summary, "parameters": list(parameters), "responses": responses}
    return operation | ({"requestBody": {"required": True, **content(body)}} if body else {})


def _drain_operations(what: str, names: list[Schema], dry_run: Schema) -> Schema:
    status, writing = _named(DrainStatus), [*names, dry_run]
    put = _operation(f"Take {what} out of service", status, 307, 404, 422, parameters=writing)
    put["responses"]["201"] = put["responses"]["200"] | {"description": "Added."}
    return {
        "get": _operation(f"The drain of {what}", status, 404, parameters=names),
        "put": put,
        "delete": _operation(f"Put {what} back in service", status, 307, 404, 409, 422, parameters=writing),
    }


@cache
def document() -> Schema:
    def query(name: str, schema: Schema, required: bool = False) -> Schema:
        return {"name": name, "in": "query", "required": required, "schema": schema}

    name = {"name": "name", "in": "path", "required": True, "schema": _TEXT | {"minLength": 1}}
    port = name | {"name": "port", "schema": _WHOLE | {"minimum": 0}}
    dry_run = query("dry_run", _FLAG) | {"description": "Show the effect without applying it."}
    flow = [query("from", _TEXT, True), query("to", _TEXT, True), query("protocol", _TEXT)]
    flow += [query(field, _WHOLE) for field in ("src_port", "dst_port", "dscp", "vlan")]
    status, statuses = _named(IntentStatus), _by_name(_named(IntentStatus))
    guards = [
        {"name": "If-Match", "in": "header", "schema": _TEXT, "description": "The `ETag` that it must still have."},
        {"name": "If-None-Match", "in": "header", "schema": _TEXT, "description": "`*` refuses to replace it."},
    ]
    refusals = 307, 400, 409, 412, 413, 422
    put = _operation(
        "Add or replace an intent", status, 404, *refusals, parameters=[name, dry_run, *guards], body=_named(Intent)
    )
    put["responses"]["201"] = put["responses"]["200"] | {"description": "Added."}
    affected = query("affected", _FLAG) | {"description": "With `dry_run`, answer with a DryRunOfAll."}
    put_all = _operation(
        "Replace all intents in one step",
        {"anyOf": [statuses, _named(DryRunOfAll)]},
        *refusals,
        parameters=[dry_run, affected, *guards],
        body=_by_name(_named(Intent)),
    )
    switch, neighbour = name | {"name": "switch"}, name | {"name": "neighbour"}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Pathloom", "version": __version__, "description": "Rates are in bit/s, delays in ms."},
        "security": [{}, {"token": []}],
        "components": {"schemas": _schemas(), "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "paths": {
            "/v1/intents": {"get": _operation("All intents, by name", statuses), "put": put_all},
            "/v1/intents/{name}": {
                "get": _operation("One intent", status, 404, parameters=[name]),
                "put": put,
                "delete": _operation(
                    "Remove an intent", status, 307, 404, 409, 412, 422, parameters=[name, dry_run, *guards]
                ),
            },
            "/v1/drained": {"get": _operation("All drains, by name", _by_name(_named(DrainStatus)))},
            "/v1/drained/{switch}": _drain_operations("a switch", [switch], dry_run),
            "/v1/drained/{switch}/{neighbour}": _drain_operations("a link", [switch, neighbour], dry_run),
            "/v1/topology": {"get": _operation("Switches, links and hosts", _named(Topology))},
            "/v1/switches/{name}": {
                "delete": _operation(
                    "Forget a gone switch", _named(GoneSwitch), 307, 404, 422, parameters=[name, dry_run]
                )
            },
            "/v1/switches/{name}/ports/{port}/reservations": {
                "get": _operation("Who has a link's capacity", _named(Reservations), 404, parameters=[name, port])
            },
            "/v1/switches/{name}/rules": {
                "get": _operation("A switch's entries", _named(Tables), 404, parameters=[name])
            },
            "/v1/intents/{name}/history": {
                "get": _operation("An intent's rate over time", _named(History), 404, parameters=[name])
            },
            "/v1/switches/{name}/ports/{port}/history": {
                "get": _operation("What a port has sent over time", _named(History), 404, parameters=[name, port])
            },
            "/v1/traffic": {"get": _operation("The measured matrix", _named(Traffic), 404)},
            "/v1/demands": {"get": _operation("What each rated intent asks for", _by_name(_named(Demands)))},
            "/v1/export": {
                "get": _operation("The network and its rated intents, as a file", _TEXT, 404, kind="application/yaml")
            },
            "/v1/events": {"get": _operation("The last events, with their causes", _named(Events))},
            "/v1/trace": {"get": _operation("Follow a packet", _named(Trace), 422, parameters=flow)},
            "/v1/openapi.json": {"get": _operation("This document", {"type": "object"})},
            "/metrics": {"get": _operation("Metrics for Prometheus", _TEXT, kind="text/plain")},
            "/healthz": {"get": _operation("Whether the controller runs", _named(Health))},
            "/": {"get": _operation("The dashboard", _TEXT, kind="text/html")},
        },
    }
