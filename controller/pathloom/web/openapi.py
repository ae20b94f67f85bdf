"""`/v1/openapi.json`. What an intent may hold comes from its model; a test holds the rest against the server."""

from typing import Any, get_args

from pathloom import __version__
from pathloom.dataplane.walker import Fate
from pathloom.model.intent import Intent
from pathloom.service.planning.exchange import APPS, State

Schema = dict[str, Any]

_TEXT, _WHOLE, _NUMBER, _FLAG = ({"type": kind} for kind in ("string", "integer", "number", "boolean"))
_ROLE = {"enum": ["leader", "standby"]}
_ERRORS = {
    "307": "This is a standby; `Location` is the same route on the leader.",
    "400": "The body is not JSON.",
    "401": "The token is missing or wrong.",
    "403": "The Host or Origin header is not the controller's.",
    "404": "There is no such thing.",
    "409": "The intent belongs to the config file.",
    "413": "The body is too large.",
    "422": "A field is wrong; `fields` names it.",
    "503": "The controller cannot do this now, and nothing has changed.",
}


def _object(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _by_name(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": values}


def _optional(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _schemas() -> dict[str, Schema]:
    intent = Intent.model_json_schema(ref_template="#/components/schemas/{model}")
    intent["examples"] = [{"from": "10.0.0.1", "to": "10.0.0.7", "rate": "40M", "avoid": ["s9"]}]
    path = _object(
        nodes=_list(_TEXT),
        ports=_list(_WHOLE),
        rate=_optional(_NUMBER),
        share=_NUMBER,
        backup=_FLAG,
        headers=_list(_TEXT),
    )
    status = _object(
        name=_TEXT,
        origin={"enum": ["api", "config"]},
        state={"enum": list(get_args(State))},
        reason=_TEXT,
        granted=_optional(_NUMBER),
        measured=_optional(_NUMBER),
        paths=_list(path),
    )
    status["properties"] |= intent["properties"] | {"changes": _by_name(_WHOLE)}
    rates = dict.fromkeys(("capacity", "delay", "cost", "load_ab", "load_ba"), _NUMBER)
    switch = _object(
        name=_TEXT,
        dpid=_TEXT,
        connected=_FLAG,
        rules=_WHOLE,
        path_rules=_WHOLE,
        table_size=_optional(_WHOLE),
        table_limits=_by_name(_WHOLE),
        fill=_optional(_NUMBER),
    )
    hop = _object(switch=_TEXT, rules=_list(_named("Rule")), port=_optional(_WHOLE), header=_TEXT)
    walk: dict[str, Schema] = {
        "result": {"enum": [fate for fate in get_args(Fate) if fate != "known"]},
        "share": _NUMBER,
        "hops": _list(hop),
    }
    return intent.pop("$defs") | {
        "Intent": intent,
        "IntentStatus": status,
        "Link": _object(a=_TEXT, a_port=_WHOLE, b=_TEXT, b_port=_WHOLE, protected=_FLAG, **rates),
        "Topology": _object(
            app={"enum": list(APPS)},
            role=_ROLE,
            converged=_FLAG,
            warnings=_list(_TEXT),
            switches=_list(switch),
            links=_list(_named("Link")),
            down_links=_list(_named("Link")),
            hosts=_list(_object(mac=_TEXT, switch=_TEXT, port=_WHOLE, addresses=_list(_TEXT))),
        ),
        "Rule": _object(table=_WHOLE, stage=_TEXT, priority=_WHOLE, match=_TEXT, actions=_TEXT),
        "Tables": _object(
            switch=_TEXT,
            rules=_list(_named("Rule")),
            groups=_list(_object(id=_WHOLE, buckets=_list(_object(watch=_WHOLE, actions=_TEXT)))),
            meters=_list(_object(id=_WHOLE, rate=_WHOLE, unit=_TEXT)),
        ),
        "Trace": _object(**{"from": _TEXT}, to=_TEXT, intent=_optional(_TEXT), others=_list(_object(**walk)), **walk),
        "Health": _object(status=_TEXT, role=_ROLE, converged=_FLAG),
        "Error": _object(error=_TEXT, fields=_list(_object(field=_TEXT, message=_TEXT))),
    }


def _operation(
    summary: str, answer: Schema, *errors: int, parameters: Any = (), body: Schema | None = None, kind: str = ""
) -> Schema:
    def content(schema: Schema, kind: str = "") -> Schema:
        return {"content": {kind or "application/json": {"schema": schema}}}

    responses = {"200": {"description": "Done.", **content(answer, kind)}}
    for code in map(str, sorted((401, 403, 503, *errors))):
        responses[code] = {"description": _ERRORS[code], **content(_named("Error"))}
    operation = {"summary": summary, "parameters": list(parameters), "responses": responses}
    return operation | ({"requestBody": {"required": True, **content(body)}} if body else {})


def document() -> Schema:
    def query(name: str, schema: Schema, required: bool = False) -> Schema:
        return {"name": name, "in": "query", "required": required, "schema": schema}

    name = {"name": "name", "in": "path", "required": True, "schema": _TEXT | {"minLength": 1}}
    dry_run = query("dry_run", _FLAG) | {"description": "Show the effect without applying it."}
    flow = [query("from", _TEXT, True), query("to", _TEXT, True), query("protocol", _TEXT)]
    flow += [query(field, _WHOLE) for field in ("src_port", "dst_port", "dscp")]
    status, statuses = _named("IntentStatus"), _by_name(_named("IntentStatus"))
    refusals = 307, 400, 409, 413, 422
    put = _operation(
        "Add or replace an intent", status, 404, *refusals, parameters=[name, dry_run], body=_named("Intent")
    )
    put["responses"]["201"] = put["responses"]["200"] | {"description": "Added."}
    put_all = _operation(
        "Replace all intents in one step", statuses, *refusals, parameters=[dry_run], body=_by_name(_named("Intent"))
    )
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
                "delete": _operation("Remove an intent", status, 307, 404, 409, 422, parameters=[name, dry_run]),
            },
            "/v1/topology": {"get": _operation("Switches, links and hosts", _named("Topology"))},
            "/v1/switches/{name}/rules": {
                "get": _operation("A switch's entries", _named("Tables"), 404, parameters=[name])
            },
            "/v1/trace": {"get": _operation("Follow a packet", _named("Trace"), 422, parameters=flow)},
            "/v1/openapi.json": {"get": _operation("This document", {"type": "object"})},
            "/metrics": {"get": _operation("Metrics for Prometheus", _TEXT, kind="text/plain")},
            "/healthz": {"get": _operation("Whether the controller runs", _named("Health"))},
            "/": {"get": _operation("The dashboard", _TEXT, kind="text/html")},
        },
    }
