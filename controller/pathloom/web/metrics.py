"""`/metrics`, in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pathloom.openflow.symptoms import DropCause
from pathloom.planner.exchange import State
from pathloom.service.reconciler import Reconciler
from pathloom.web import answers, views


class Readings(Collector):
    """Taken in the controller's loop, and rendered outside it."""

    def __init__(self, reconciler: Reconciler) -> None:
        self._metrics = [
            *_controller(reconciler),
            *_network(views.topology(reconciler)),
            *_intents({intent.name: intent for intent in views.intents(reconciler)}),
        ]

    def collect(self) -> Iterable[Metric]:
        return self._metrics

    def render(self) -> bytes:
        registry = CollectorRegistry(auto_describe=False)
        registry.register(self)
        return generate_latest(registry)


def _gauge(name: str, text: str, samples: Iterable[tuple[Mapping[str, Any], float | None]]) -> Metric:
    metric = GaugeMetricFamily(f"pathloom_{name}", text)
    for labels, value in samples:
        if value is not None:
            metric.add_sample(metric.name, {key: str(label) for key, label in labels.items()}, float(value))
    return metric


def _controller(reconciler: Reconciler) -> Iterator[Metric]:
    statistics = reconciler.statistics
    for name, text, value in (
        ("converged", "Whether the switches hold all that is wanted.", reconciler.converged),
        ("solve_seconds", "Time that the last plan took.", statistics.solve_seconds),
        ("gap_ratio", "How far the last engine's answer may be from its proven bound.", reconciler.summary.gap),
        ("convergence_seconds", "Time from the last change to its confirmation.", statistics.convergence_seconds),
    ):
        yield _gauge(name, text, [({}, value)])
    for name, text, count in (
        ("plans", "Plans made.", statistics.plans),
        ("table_writes", "Rules, groups and meters written or removed.", reconciler.installer.messages),
        ("rejections", "Writes that a switch has rejected.", statistics.rejections),
        ("repairs", "Entries that were found deleted or altered.", statistics.repairs),
        ("outages", "Times that links or switches were lost.", reconciler.inventory.losses),
        ("solver_restarts", "Solvers replaced after a crash or a hang.", statistics.solver_restarts),
    ):
        yield CounterMetricFamily(f"pathloom_{name}", text, count)
    dropped = CounterMetricFamily("pathloom_dropped_frames", "Hosts' frames that were not served.", labels=["cause"])
    for cause in get_args(DropCause):
        dropped.add_metric([cause], reconciler.inventory.symptoms.dropped[cause])
    yield dropped


def _network(topology: answers.Network) -> Iterator[Metric]:
    for name, text, key in (
        ("switch_connected", "Whether the switch is connected.", "connected"),
        ("switch_rules", "Our rules on the switch.", "rules"),
        ("table_fill_ratio", "The used share of the switch's fullest limit.", "fill"),
    ):
        samples = [({"switch": switch.name}, getattr(switch, key)) for switch in topology.switches]
        if key == "connected":
            samples += [({"switch": gone.name}, False) for gone in topology.gone_switches]
        yield _gauge(name, text, samples)
    arcs = [
        (
            {"switch": link[here], "port": link[f"{here}_port"], "peer": link[there]},
            link | {"up": kind == "links", "load": link[f"load_{here}{there}"], "loss": link[f"loss_{here}{there}"]},
        )
        for kind in ("links", "down_links")
        for link in map(vars, getattr(topology, kind))
        for here, there in (("a", "b"), ("b", "a"))
    ]
    for name, text, key in (
        ("link_up", "Whether the link is in use.", "up"),
        ("link_load_bits_per_second", "Traffic on the link in this direction.", "load"),
        ("link_loss_ratio", "The share of this direction's traffic that the link loses.", "loss"),
        ("link_capacity_bits_per_second", "The capacity that plans assume.", "capacity"),
    ):
        yield _gauge(name, text, ((labels, link[key]) for labels, link in arcs))
    yield _gauge("hosts", "Known hosts.", [({}, len(topology.hosts))])


def _intents(intents: Mapping[str, answers.IntentStatus]) -> Iterator[Metric]:
    states = (
        ({"intent": name, "state": state}, intent.state == state)
        for name, intent in intents.items()
        for state in get_args(State)
    )
    yield _gauge("intent_state", "1 for the state that the intent is in.", states)
    for kind, key in (("asked", "rate"), ("granted", "granted"), ("measured", "measured"), ("delivered", "delivered")):
        rates = (({"intent": name}, getattr(intent, key)) for name, intent in intents.items())
        yield _gauge(f"intent_{kind}_bits_per_second", f"The intent's {kind} rate.", rates)
    losses = (({"intent": name}, intent.loss) for name, intent in intents.items())
    yield _gauge("intent_loss_ratio", "The share of a rated intent's admitted traffic that is lost.", losses)
    replies = [({"intent": name}, intent.replies) for name, intent in intents.items() if intent.replies]
    for name, text, key in (
        ("intent_reply_measured_bits_per_second", "The measured rate of the intent's replies.", "measured"),
        ("intent_reply_delivered_bits_per_second", "The delivered rate of the intent's replies.", "delivered"),
        ("intent_reply_loss_ratio", "The share of a rated intent's admitted replies that is lost.", "loss"),
    ):
        yield _gauge(name, text, ((labels, getattr(one, key)) for labels, one in replies))
