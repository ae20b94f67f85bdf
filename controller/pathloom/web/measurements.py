"""What the controller has measured and noted over time, as the API's answers. These run in the controller's loop."""

import time
from collections.abc import Sequence

from werkzeug.exceptions import NotFound

from pathloom.dataplane.apps import APPS
from pathloom.service.measuring import history
from pathloom.service.reconciler import Reconciler
from pathloom.web import answers, views


def traffic(reconciler: Reconciler) -> answers.Traffic:
    if APPS[reconciler.app].by_destination:
        raise NotFound("hane_app's rules do not tell where traffic has entered, so it has no matrix")
    name, matrix = reconciler.inventory.topology.name, reconciler.monitor.matrix()
    rows = ({"from": name(a), "to": name(b), "rate": round(rate)} for (a, b), rate in sorted(matrix.items()))
    return answers.Traffic.model_validate({"demands": [row for row in rows if row["rate"]]})


def events(reconciler: Reconciler) -> answers.Events:
    now = time.time()
    entries = (entry._replace(time=now + entry.time - reconciler.now) for entry in reversed(reconciler.journal.entries))
    return answers.Events(now=now, events=[answers.Event(**entry._asdict()) for entry in entries])


def intent_history(reconciler: Reconciler, name: str) -> answers.History:
    views.intent_named(reconciler, name)
    return _history(reconciler, reconciler.history.of_intent(name))


def port_history(reconciler: Reconciler, name: str, port: int) -> answers.History:
    return _history(reconciler, reconciler.history.of_port(_switch_with(reconciler, name, port), port))


def port_reservations(reconciler: Reconciler, name: str, port: int) -> answers.Reservations:
    end, topology = (_switch_with(reconciler, name, port), port), reconciler.inventory.topology
    bookings = (
        booking for hop in topology.links if hop[:2] == end for booking in reconciler.bookings.on(hop, topology)
    )
    return answers.Reservations(reservations=[answers.Reservation(**booking._asdict()) for booking in bookings])


def _switch_with(reconciler: Reconciler, name: str, port: int) -> int:
    switch = views.switch_named(reconciler, name)
    if port not in reconciler.inventory.discovery.switches[switch].ports:
        raise NotFound(f"{name} has no port {port}")
    return switch


def _history(reconciler: Reconciler, samples: Sequence[tuple[float, float]]) -> answers.History:
    now = time.time()
    times = [round(now + then - reconciler.now, 1) for then, _ in samples]
    return answers.History(now=now, seconds=history.SECONDS, times=times, rates=[round(rate) for _, rate in samples])
