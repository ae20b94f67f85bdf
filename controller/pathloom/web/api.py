"""The routes. They run in their connection's thread, and ask the controller's loop for whatever they need."""

import logging
from pathlib import Path
from urllib.parse import quote, urlencode

from flask import Flask, Response, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from pathloom.dataplane.apps import APPS
from pathloom.formats.saving import yaml_text
from pathloom.model.errors import PathloomError
from pathloom.model.intent import Intent
from pathloom.model.schema import Fault, FieldError
from pathloom.service.catalog import OwnedByConfigError
from pathloom.service.planning.dry_run import Proposal
from pathloom.service.reconciler import Reconciler
from pathloom.service.replica import StandbyError
from pathloom.service.runner import Runner
from pathloom.web import answers, drains, dry_runs, export, guards, measurements, openapi, outages, views
from pathloom.web.bodies import LARGEST_BODY, read_intent, read_intents
from pathloom.web.metrics import Readings
from pathloom.web.preconditions import Preconditions, tag
from pathloom.web.successors import successors
from pathloom.web.trace import trace

log = logging.getLogger("pathloom")

_DASHBOARD = Path(__file__).parent / "dashboard"


def create_api(runner: Runner) -> Flask:
    api = Flask("pathloom", static_folder=_DASHBOARD, static_url_path="/static", root_path=str(_DASHBOARD))
    api.config["MAX_CONTENT_LENGTH"] = LARGEST_BODY
    api.json.sort_keys = False  # type: ignore[attr-defined]
    api.url_map.merge_slashes = False
    api.before_request(lambda: guards.admit(runner.config.settings.api))
    api.after_request(guards.harden)
    api.register_error_handler(Exception, _error)
    _add_reads(api, runner)
    _add_writes(api, runner)
    drains.add_routes(api, runner, _json)
    return api


def _add_reads(api: Flask, runner: Runner) -> None:
    @api.get("/")
    def dashboard() -> Response:
        return api.send_static_file("index.html")

    @api.get("/healthz")
    def health() -> ResponseReturnValue:
        converged = runner.role == "leader" and runner.call(lambda reconciler: reconciler.converged)
        return _json(answers.Health(status="ok", role=runner.role, converged=converged))

    @api.get("/metrics")
    def metrics() -> Response:
        return Response(runner.read(Readings).render(), content_type="text/plain; version=0.0.4; charset=utf-8")

    @api.get("/v1/openapi.json")
    def description() -> ResponseReturnValue:
        return openapi.document()

    @api.get("/v1/topology")
    def topology() -> ResponseReturnValue:
        network, warnings = runner.read(lambda reconciler: (views.topology(reconciler), runner.warnings(reconciler)))
        return _json(answers.Topology(**dict(network), role=runner.role, warnings=warnings))

    @api.get("/v1/intents")
    def all_intents() -> ResponseReturnValue:
        return runner.read(_all_intents)

    @api.get("/v1/intents/<name>")
    def one_intent(name: str) -> ResponseReturnValue:
        return runner.read(lambda reconciler: _one_intent(reconciler, name))

    @api.get("/v1/switches/<name>/rules")
    def switch_rules(name: str) -> ResponseReturnValue:
        return _json(runner.read(lambda reconciler: views.switch_rules(reconciler, name)))

    @api.get("/v1/intents/<name>/history")
    def intent_history(name: str) -> ResponseReturnValue:
        return _json(runner.read(lambda reconciler: measurements.intent_history(reconciler, name)))

    @api.get("/v1/switches/<name>/ports/<int:port>/history")
    def port_history(name: str, port: int) -> ResponseReturnValue:
        return _json(runner.read(lambda reconciler: measurements.port_history(reconciler, name, port)))

    @api.get("/v1/switches/<name>/ports/<int:port>/reservations")
    def port_reservations(name: str, port: int) -> ResponseReturnValue:
        return _json(runner.read(lambda reconciler: measurements.port_reservations(reconciler, name, port)))

    @api.get("/v1/traffic")
    def traffic() -> ResponseReturnValue:
        return _json(runner.read(measurements.traffic))

    @api.get("/v1/demands")
    def demands() -> ResponseReturnValue:
        return _json(runner.read(export.demands))

    @api.get("/v1/export")
    def network_file() -> Response:
        return Response(yaml_text(runner.read(export.network)), content_type="application/yaml; charset=utf-8")

    @api.get("/v1/events")
    def events() -> ResponseReturnValue:
        return _json(runner.read(measurements.events))

    @api.get("/v1/trace")
    def trace_packet() -> ResponseReturnValue:
        query = request.args.to_dict()
        return _json(runner.read(lambda reconciler: trace(reconciler, query)))


def _add_writes(api: Flask, runner: Runner) -> None:
    by_destination = APPS[runner.app].by_destination

    @api.put("/v1/intents/<name>")
    def put_intent(name: str) -> ResponseReturnValue:
        dry_run, intent = dry_runs.is_asked(), read_intent(name, by_destination)
        check = Preconditions.read().of_intent(name)
        if dry_run:
            runner.call(check)
            effect, told = dry_runs.run(runner, lambda _: Proposal({name: intent}))
            return _json(views.planned_intent(name, intent, effect.outcomes[name]).model_copy(update=told))

        def put(reconciler: Reconciler) -> Response:
            check(reconciler)
            status = 200 if name in reconciler.catalog.intents else 201
            reconciler.change_intents({name: intent})
            return _one_intent(reconciler, name, status)

        return runner.call(put)

    @api.delete("/v1/intents/<name>")
    def delete_intent(name: str) -> ResponseReturnValue:
        dry_run, check = dry_runs.is_asked(), Preconditions.read().of_intent(name)

        def delete(reconciler: Reconciler) -> answers.IntentStatus:
            gone = views.intent(reconciler, name)
            check(reconciler)
            if not dry_run:
                reconciler.change_intents({name: None})
            return gone

        gone = runner.call(delete)
        if not dry_run:
            return _json(gone)
        _, told = dry_runs.run(runner, lambda _: Proposal({name: None}))
        told["successors"] = runner.call(lambda reconciler: successors(reconciler, name, told["affected"]))
        return _json(gone.model_copy(update=told))

    @api.put("/v1/intents")
    def put_intents() -> ResponseReturnValue:
        flags, intents = dry_runs.read_flags("dry_run", "affected"), read_intents(by_destination)
        if flags == {"affected"}:
            raise FieldError(Fault(("affected",), "needs dry_run=true"))
        preconditions = Preconditions.read()

        def changes(reconciler: Reconciler) -> dict[str, Intent | None]:
            preconditions.check("the list of intents", reconciler.catalog.revision)
            return reconciler.catalog.replacing_all(intents)

        if flags:
            effect, told = dry_runs.run(runner, lambda reconciler: Proposal(changes(reconciler)))
            planned = (views.planned_intent(name, intent, effect.outcomes[name]) for name, intent in intents.items())
            if "affected" in flags:
                return _json(answers.DryRunOfAll(intents={one.name: one for one in planned}, **told))
            return _json(answers.intents_to_json(planned))

        # In two calls, so that the planner is at work while the answer is made.
        runner.call(lambda reconciler: reconciler.change_intents(changes(reconciler)))
        return runner.call(_all_intents)

    @api.delete("/v1/switches/<name>")
    def forget_switch(name: str) -> ResponseReturnValue:
        dry_run = dry_runs.is_asked()
        return _json(runner.call(lambda reconciler: outages.forget(reconciler, name, dry_run)))


def _one_intent(reconciler: Reconciler, name: str, status: int = 200) -> Response:
    response = _json(views.intent(reconciler, name), status)
    response.set_etag(tag(reconciler.catalog.intents[name]))
    return response


def _all_intents(reconciler: Reconciler) -> Response:
    response = _json(answers.intents_to_json(views.intents(reconciler)))
    response.set_etag(reconciler.catalog.revision)
    return response


def _json(answer: answers.Answer | bytes, status: int = 200) -> Response:
    return Response(
        answer if isinstance(answer, bytes) else answers.to_json(answer), status, mimetype="application/json"
    )


def _error(error: Exception) -> ResponseReturnValue:
    message, status, headers = str(error), 503, []
    if isinstance(error, HTTPException):
        message, status = str(error.description), error.code or 500
        headers = [header for header in error.get_headers() if header[0] != "Content-Type"]
    elif isinstance(error, FieldError):
        status = 422
    elif isinstance(error, StandbyError):
        query = f"?{urlencode(request.args)}" if request.args else ""
        status, headers = 307, [("Location", error.leader + quote(request.path) + query)]
    elif isinstance(error, OwnedByConfigError):
        status = 409
    elif not isinstance(error, PathloomError):
        log.error("internal error in %s %r", request.method, request.path, exc_info=error)
        message, status = "internal error; the controller's log has the details", 500
    faults = error.faults if isinstance(error, FieldError) else ()
    fields = [answers.FieldFault(field=fault.field, message=fault.message) for fault in faults]
    return _json(answers.Error(error=message, fields=fields), status), headers
