"""The routes under `/v1/drained`, and what the other answers say of drains."""

from collections.abc import Callable

from flask import Flask, Response
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import NotFound

from pathloom.model.drain import Drain, drain_name, drain_of, drain_text
from pathloom.model.errors import suggestion
from pathloom.service.drains import DrainStatus
from pathloom.service.planning.dry_run import Proposal
from pathloom.service.reconciler import Reconciler
from pathloom.service.runner import Runner
from pathloom.web import answers, dry_runs, outages, views


def add_routes(api: Flask, runner: Runner, reply: Callable[[answers.Answer, int], Response]) -> None:
    """`reply` makes a response of an answer and its status."""

    def route(method: str) -> Callable[[Callable[[Drain], ResponseReturnValue]], None]:
        def add(handle: Callable[[Drain], ResponseReturnValue]) -> None:
            def view(**names: str) -> ResponseReturnValue:
                return handle(drain_of(*names.values()))

            for path in ("/v1/drained/<switch>", "/v1/drained/<switch>/<neighbour>"):
                api.add_url_rule(path, handle.__name__, view, methods=[method])

        return add

    def preview(drain: Drain, wanted: bool) -> answers.DrainStatus:
        def look_up(reconciler: Reconciler) -> DrainStatus:
            (require_known if wanted else _existing)(reconciler, drain)
            return reconciler.drains.statuses.get(drain, DrainStatus())

        def propose(reconciler: Reconciler) -> Proposal:
            return Proposal(events=[reconciler.drains.event(reconciler.drains.after(drain, wanted))])

        status = runner.call(look_up)
        effect, told = dry_runs.run(runner, propose)
        if wanted:
            status = status._replace(remaining=effect.remaining[drain])
        return views.drain(drain, status).model_copy(update=told)

    @api.get("/v1/drained")
    def all_drains() -> ResponseReturnValue:
        return reply(runner.read(views.drains), 200)

    @route("GET")
    def one_drain(drain: Drain) -> ResponseReturnValue:
        return reply(runner.read(lambda reconciler: _existing(reconciler, drain)), 200)

    @route("PUT")
    def put_drain(drain: Drain) -> ResponseReturnValue:
        def put(reconciler: Reconciler) -> tuple[answers.DrainStatus, int]:
            require_known(reconciler, drain)
            status = 200 if drain in reconciler.drains.statuses else 201
            reconciler.change_drain(drain, wanted=True)
            return _existing(reconciler, drain), status

        return reply(preview(drain, wanted=True), 200) if dry_runs.is_asked() else reply(*runner.call(put))

    @route("DELETE")
    def delete_drain(drain: Drain) -> ResponseReturnValue:
        def delete(reconciler: Reconciler) -> answers.DrainStatus:
            gone = _existing(reconciler, drain)
            reconciler.change_drain(drain, wanted=False)
            return gone

        return reply(preview(drain, wanted=False) if dry_runs.is_asked() else runner.call(delete), 200)


def _existing(reconciler: Reconciler, drain: Drain) -> answers.DrainStatus:
    statuses = reconciler.drains.statuses
    if drain not in statuses:
        raise NotFound(f"{drain_text(drain)} is not drained{suggestion(drain_name(drain), map(drain_name, statuses))}")
    return views.drain(drain, statuses[drain])


def require_known(reconciler: Reconciler, drain: Drain) -> None:
    """A misspelt name would read `drained` at once. What is down or gone can be drained, to keep it out of service
    when it returns."""
    if drain in reconciler.drains.statuses:
        return
    inventory, gone = reconciler.inventory, outages.gone_switches(reconciler)
    names = {*map(inventory.name, inventory.discovery.switches), *(switch.name for switch in gone)}
    for name in drain:
        if name not in names:
            raise NotFound(f"there is no switch {name!r}{suggestion(name, names)}")
    links = {drain_of(*(inventory.name(at) for at, _ in cable.ends)) for cable in inventory.discovery.each_cable()}
    links.update(drain_of(link.a, link.b) for switch in gone for link in switch.links)
    if drain[1:] and (drain[0] == drain[1] or drain not in links):
        raise NotFound(f"no link is known between {drain[0]} and {drain[1]}")
