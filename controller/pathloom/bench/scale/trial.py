"""One controller on one network: the start, loads of intents, new addresses, faults, guarantees and an overload."""

import json
import logging
import random
import resource
import signal
import time
from collections.abc import Callable, Sequence
from itertools import permutations
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory

from pathloom.bench.experiment import Row
from pathloom.bench.scale import faults
from pathloom.bench.scale.processes import free_ports, package_folder, run_manager
from pathloom.bench.scale.scenario import DESTINATION, EMULATED, GUARANTEES, KINDS, Fault, Flow, Link, make_scenario
from pathloom.bench.scale.testbeds import open_testbed
from pathloom.bench.scale.watch import Effect, Watch
from pathloom.model.errors import InputError, RunError
from pathloom.openflow import runtime
from pathloom.service.client import Client

log = logging.getLogger(__name__)

_PARTNERS, _SAMPLED_INTENTS, _NEW_ADDRESSES = 5, 1000, 3
# An intent of hane_app is a disjoint-paths problem on the whole network, so one stands for this many of the others.
_PER_DESTINATION = 50
# Rated intents leave their detours ten seconds after a link is back, which must not fall into the next measurement.
_RETURN_SECONDS = 11.0
# A link that fails again within 30 s is held down for flapping. The wait for that is so many times as long.
_STEADY_RETURNS = 3
# With these rates, the rated intents of the full size ask for several times what the busiest links of 10 Gbit/s have.
_OVERLOAD_RATES, _OVERLOAD_INTENTS, _EDITS = (100e6, 200e6, 500e6), 2000, 5
# The intents of each kind of guarantee are this share of all others. So many more are then added singly.
_GUARANTEED_SHARE, _SINGLE_GUARANTEES = 0.02, 5
_MOST_FILES = 16_384


def run_trial(
    testbed: str,
    file: str | None,
    switches: int,
    intents: int,
    seed: int,
    app: str = "paco",
    checkout: str | None = None,
    progress: Callable[[str], object] = log.info,
    return_seconds: float = _RETURN_SECONDS,
) -> Row:
    """`checkout` is the folder of another version, whose controller runs in place of ours. `progress` gets a line
    after each step. If the controller gets stuck, the row has the figures up to there and the reason under `failure`.
    """
    environment = {"PYTHONPATH": str(package_folder(checkout))} if checkout else {}
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _MOST_FILES)), hard))
    scenario = make_scenario(file, switches, seed)
    kinds: Sequence[str] = KINDS
    if app == "hane":
        kinds, intents = (DESTINATION,), max(2, intents // _PER_DESTINATION)
    row: Row = {"testbed": testbed, "app": app, "baseline": checkout or "", "network": scenario.name}
    row |= {"runtime": runtime.NAME, "switches": switches, "links": len(scenario.links), "hosts": len(scenario.hosts)}
    row |= {"intents": intents, "failure": ""}
    with TemporaryDirectory(prefix="pathloom-scale-") as scratch, open_testbed(testbed, scenario) as bed:
        openflow, api = free_ports(2)
        config = Path(scratch, "config.yaml")
        config.write_text(
            json.dumps({"openflow": {"listen": f"127.0.0.1:{openflow}"}, "api": {"listen": f"127.0.0.1:{api}"}})
        )
        environment |= {"PATHLOOM_CONFIG": str(config), "PATHLOOM_STATE": scratch}
        module = f"pathloom.service.apps.{app.replace('-', '_')}"
        with run_manager([module], Path(scratch, "log"), **environment) as manager:
            progress(f"{app} on {switches} switches is process {manager.process.pid}, and logs to {manager.log_file}")
            trial = _Trial(
                Watch(scenario, bed, manager, Client(f"127.0.0.1:{api}")), config, row, progress, return_seconds
            )
            try:
                trial.run(openflow, intents, kinds, random.Random(seed))
            except RunError as error:
                row["failure"] = str(error)
                progress(f"failed: {error}")
            trial.take_stock()
    return row


class _Trial:
    """Runs the steps in turn, and notes their figures in `row`."""

    def __init__(
        self, watch: Watch, config: Path, row: Row, progress: Callable[[str], object], return_seconds: float
    ) -> None:
        self._watch, self._scenario, self._row, self._progress = watch, watch.scenario, row, progress
        self._config, self._return_seconds = config, return_seconds
        self._true_link_downs = 0
        self._steady_at: dict[Link, float] = {}

    def run(self, port: int, intents: int, kinds: Sequence[str], rng: random.Random) -> None:
        pairs = self._scenario.pairs(_PARTNERS, rng)
        flows = self._scenario.flows(intents + len(KINDS) * min(10, 1 + intents // 500), rng, kinds)
        standing, newcomers = flows[:intents], flows[intents:]
        sample = rng.sample(standing, min(intents, _SAMPLED_INTENTS))
        self._start(port, pairs)
        self._load(standing[: intents // 10], [flow for flow in sample if flow.port <= intents // 10], "tenth_")
        self._add_singly(newcomers, "tenth_")
        self._load(standing, sample, "")
        self._add_singly(newcomers, "")
        self._rest()
        by_target = {flow.target: flow._replace(second=True) for flow in newcomers if flow.kind == kinds[0]}
        self._gain_addresses(list(by_target.values())[:_NEW_ADDRESSES])
        self._break(standing, [*pairs, *sample], newcomers[0])
        self._note(lost_pings=self._watch.bed.lost_pings())
        self._take_memory()
        if self._row["app"] != "hane" and self._row["testbed"] == EMULATED:
            # With a generator of their own, so that a baseline without them meets the same overload.
            self._guarantee(standing, len(flows), random.Random(rng.random()))
        if self._row["app"] == "paco" and self._row["testbed"] == EMULATED:
            self._overload([flow for flow in standing if flow.kind == "rate"], rng)

    def take_stock(self) -> None:
        watch = self._watch
        watch.controller.require_running()
        if "solver_mb" not in self._row:
            self._take_memory()
        report = watch.bed.report()
        self._note(
            false_link_downs=max(0, watch.link_downs() - self._true_link_downs),
            dropped_switches=report.drops,
            controller_cpu_s=watch.controller.cpu_seconds(),
            switch_process_cpu_s=report.cpu_seconds,
        )

    def _take_memory(self) -> None:
        """Before the guarantees and the overload, which have other intents."""
        (own, solver), tables = self._watch.controller.peak_megabytes(), self._watch.replay.tables.values()
        self._note(entries=sum(len(one.entries) for one in tables), controller_mb=own, solver_mb=solver)

    def _start(self, port: int, pairs: Sequence[Flow]) -> None:
        watch = self._watch
        watch.await_start()
        start = time.monotonic()
        watch.bed.connect(port)
        watch.settle("settle with all links and hosts", watch.is_whole)
        effect = watch.effect(pairs, start, "after the start")
        self._note(connectivity_s=effect.served, settled_s=effect.written, start_writes=effect.writes)

    def _load(self, flows: Sequence[Flow], sample: Sequence[Flow], prefix: str) -> None:
        body = {flow.name: flow.intent() for flow in flows}
        start = time.monotonic()
        self._watch.api.put("/v1/intents", body)
        self._watch.settle(f"install {len(flows)} intents")
        effect = self._watch.effect(sample, start, f"with {len(flows)} intents")
        self._note(prefix, bulk_s=effect.written, bulk_writes=effect.writes)

    def _add_singly(self, flows: Sequence[Flow], prefix: str) -> None:
        """They are deleted afterwards, so that the same ones can be timed under both loads."""
        watch, effects = self._watch, []
        for flow in flows:
            start = time.monotonic()
            watch.api.put(f"/v1/intents/{flow.name}", flow.intent())
            watch.converge("install one more intent")
            effects.append(watch.effect([flow], start, "with one more intent"))
        delays, writes = [1e3 * effect.served for effect in effects], [effect.writes for effect in effects]
        self._note(prefix, intent_ms=mean(delays), intent_median_ms=median(delays), intent_writes=mean(writes))
        self._delete(flows)

    def _delete(self, flows: Sequence[Flow]) -> None:
        for flow in flows:
            self._watch.api.delete(f"/v1/intents/{flow.name}")
        self._watch.converge("delete intents")
        self._watch.catch_up()

    def _rest(self) -> None:
        """Longer on a larger network, whose audits come round less often."""
        controller = self._watch.controller
        seconds, used = len(self._scenario.graph) / 100, controller.cpu_seconds()
        time.sleep(seconds)
        self._note(idle_cpu=(controller.cpu_seconds() - used) / seconds)

    def _gain_addresses(self, flows: Sequence[Flow]) -> None:
        """An address needs no rule, so the sign that it is known is the rule of an intent that was waiting for it."""
        watch, effects = self._watch, []
        for flow in flows:
            watch.api.put(f"/v1/intents/{flow.name}", flow.intent())
            watch.converge("take an intent for an unknown address")
            watch.catch_up()
            start = watch.bed.gain_address(flow)
            watch.converge("learn a new address", watch.bed.last_barrier)
            effects.append(watch.effect([flow], start, "with a new address"))
        delays, writes = [1e3 * effect.written for effect in effects], [effect.writes for effect in effects]
        self._note(address_ms=median(delays), address_writes=median(writes))
        self._delete(flows)

    def _break(self, intents: Sequence[Flow], sample: Sequence[Flow], newcomer: Flow) -> None:
        """Each fault is chosen by all routes and intents as they then run, and is mended before the next."""
        scenario, replay = self._scenario, self._watch.replay
        traffic = [*(Flow(*pair) for pair in permutations(scenario.hosts, 2)), *intents]
        crossings = replay.crossings(traffic)
        if fault := faults.idlest_link(scenario, crossings):
            self._note(idle_link_flows=faults.load(fault.links[0], crossings))
            self._fail(fault, sample, "idle_link_")
            self._edit_delay(fault, newcomer)
        if fault := faults.busiest_link(scenario, replay.crossings(traffic)):
            routes, steering = faults.rewritten(scenario, intents, self._fail(fault, sample, "cut_").batches)
            self._note(cut_routes=routes, cut_intent_rules=steering)
        if fault := faults.busiest_switch(scenario, replay.crossings(traffic), traffic):
            self._fail(fault, sample, "dead_")

    def _fail(self, fault: Fault, sample: Sequence[Flow], prefix: str) -> Effect:
        watch, flows = self._watch, faults.survivors(self._scenario, fault, sample)
        time.sleep(max([0.0, *(self._steady_at.get(link, 0.0) - time.monotonic() for link in fault.links)]))
        watch.catch_up()
        watch.replay.down = fault.ends
        self._row[prefix + "place"] = str(fault)
        self._note(prefix, hit=len(watch.replay.unserved(flows)), lost=len(watch.replay.lost(flows)))
        link_downs = watch.link_downs()
        self._true_link_downs += len(fault.links)
        start = watch.bed.fail(fault)
        watch.settle(f"recover from the loss of {fault}", lambda: watch.link_downs() > link_downs)
        effect = watch.effect(flows, start, f"without {fault}")
        self._note(prefix, rerouted_s=effect.served, s=effect.written, cleaned_s=effect.cleaned, writes=effect.writes)
        watch.replay.down = frozenset()
        start = watch.bed.restore(fault)
        self._steady_at |= dict.fromkeys(fault.links, start + _STEADY_RETURNS * self._return_seconds)
        watch.settle(f"take {fault} back", watch.is_whole)
        self._note(prefix, return_s=watch.effect(sample, start, f"with {fault} back").written)
        time.sleep(max(0.0, start + self._return_seconds - time.monotonic()))
        watch.settle("take rates off their detours")
        watch.catch_up()
        return effect

    def _edit_delay(self, fault: Fault, flow: Flow) -> None:
        """The edit writes nothing, so the sign that the controller is done with it is the rule of the next intent."""
        watch, ((a, a_port), (b, b_port)) = self._watch, fault.links[0]
        link = {"between": [f"s{a}", f"s{b}"], "ports": [a_port, b_port], "delay": "2ms"}
        self._config.write_text(json.dumps(json.loads(self._config.read_text()) | {"links": [link]}))
        start = time.monotonic()
        watch.controller.process.send_signal(signal.SIGHUP)
        watch.await_reload()
        watch.api.put(f"/v1/intents/{flow.name}", flow.intent())
        watch.converge("take a new delay")
        self._note(idle_link_delay_s=watch.effect([flow], start, "after a new delay").served)
        self._delete([flow])

    def _guarantee(self, standing: Sequence[Flow], last_port: int, rng: random.Random) -> None:
        """Each kind is loaded beside the standing intents, gains some more, and meets a cut of its busiest link."""
        count = max(2, round(len(standing) * _GUARANTEED_SHARE))
        for kind in GUARANTEES:
            flows = self._scenario.flows(count + _SINGLE_GUARANTEES, rng, (kind,), after=last_port)
            loaded, newcomers = flows[:count], flows[count:]
            if not self._takes(flows[0]):
                return
            self._load([*standing, *loaded], loaded, f"{kind}_")
            self._add_singly(newcomers, f"{kind}_")
            if fault := faults.busiest_link(self._scenario, self._watch.replay.crossings(loaded)):
                self._fail(fault, loaded, f"{kind}_cut_")
            self._watch.api.put("/v1/intents", {flow.name: flow.intent() for flow in standing})
            self._watch.settle(f"delete the {kind} intents")
            self._watch.catch_up()

    def _takes(self, flow: Flow) -> bool:
        """An earlier release refuses the keys that it does not know."""
        try:
            self._watch.api.put(f"/v1/intents/{flow.name}", flow.intent())
        except InputError:
            if self._row["baseline"]:
                return False
            raise
        self._delete([flow])
        return True

    def _overload(self, rated: Sequence[Flow], rng: random.Random) -> None:
        """The rated intents alone, asking for more than there is. Some then get another rate, one at a time."""
        watch, effects, scale = self._watch, [], _OVERLOAD_INTENTS / len(rated)
        flows = [flow._replace(rate=scale * rng.choice(_OVERLOAD_RATES)) for flow in rated]
        watch.api.put("/v1/intents", {flow.name: flow.intent() for flow in flows})
        watch.settle("install rates that do not all fit")
        watch.catch_up()
        self._note(overload_short=sum(one["state"] != "installed" for one in watch.api.get("/v1/intents").values()))
        for flow in rng.sample(flows, min(_EDITS, len(flows))):
            start = time.monotonic()
            watch.api.put(f"/v1/intents/{flow.name}", flow._replace(rate=flow.rate * rng.choice((0.5, 2))).intent())
            watch.converge("edit a rate")
            effects.append(watch.effect([], start, "after an edit"))
        writes = [effect.writes for effect in effects]
        self._note(edit_s=median(effect.written for effect in effects), edit_writes=max(writes))

    def _note(self, prefix: str = "", /, **figures: float | None) -> None:
        named = {prefix + name: value for name, value in figures.items() if value is not None}
        if named:
            self._progress(", ".join(f"{name} {round(value, 3)}" for name, value in named.items()))
        self._row |= named
