"""The switches of a trial, emulated or real. Either way, a process of their own holds their connections."""

import asyncio
import gc
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, NamedTuple

from pathloom.bench.executor import worker_pool
from pathloom.bench.scale.emulator import Emulator
from pathloom.bench.scale.scenario import EMULATED, Fault, Flow, Scenario, host_address
from pathloom.bench.scale.tap import Tap
from pathloom.bench.scale.wire import Batch, Journal
from pathloom.lab.controller import OPENFLOW_PORT
from pathloom.lab.network import Lab, address
from pathloom.lab.sandbox import run
from pathloom.lab.traffic import ping_pairs, unanswered

# A host makes itself known by calling another until that answers. Its IPv6 addresses would turn up at odd moments, and
# the rules for them would count towards whatever is being measured then.
_ANNOUNCE = """echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6
until ping -nqc1 -W3 "$0" >/dev/null; do sleep 0.1; done"""
# A host tells of a new address by asking for another host from it.
_GAIN = 'ip addr add "$0/8" dev "$1"; ip neigh flush all; ping -nqc1 -W1 -I "$0" "$2" >/dev/null'


class Report(NamedTuple):
    """`batches` are those since the last report. `drops` and `cpu_seconds` count from the start."""

    batches: list[Batch]
    drops: int
    cpu_seconds: float


class Testbed:
    """Emulated switches, unless a subclass says otherwise. Each event returns when it began."""

    def __init__(self, process: Executor, make: Callable[[Journal, Any], Emulator | Tap], argument: Any) -> None:
        self._process = process
        process.submit(_start, make, argument).result()

    def connect(self, port: int) -> None:
        self._process.submit(_call, "connect", port).result()

    def fail(self, fault: Fault) -> float:
        return self._process.submit(_call, "fail", fault).result()

    def restore(self, fault: Fault) -> float:
        return self._process.submit(_call, "restore", fault).result()

    def gain_address(self, flow: Flow) -> float:
        """The flow's target takes the flow's address, and makes that known."""
        return self._process.submit(_call, "gain_address", flow).result()

    def last_barrier(self) -> float:
        """When writes were last confirmed, or 0 if none have been since the last report."""
        return self._process.submit(_last_barrier).result()

    def report(self) -> Report:
        return self._process.submit(_report).result()

    def lost_pings(self) -> int | None:
        """None where there are no real hosts."""
        return None


class _RealTestbed(Testbed):
    def __init__(self, process: Executor, scenario: Scenario, lab: Lab) -> None:
        super().__init__(process, Tap, OPENFLOW_PORT)
        self._scenario, self._lab = scenario, lab
        self._hosts = [f"h{switch}" for switch in scenario.hosts]
        for host, peer in zip(self._hosts, self._hosts[1:] + self._hosts[:1], strict=True):
            lab.spawn_on(host, ["sh", "-c", _ANNOUNCE, address(peer)])

    def fail(self, fault: Fault) -> float:
        start = time.monotonic()
        self._process.submit(_call, "kill", fault.switch).result()
        self._set_links(fault, "down")
        return start

    def restore(self, fault: Fault) -> float:
        start = time.monotonic()
        self._set_links(fault, "up")
        self._process.submit(_call, "kill", 0).result()
        return start

    def gain_address(self, flow: Flow) -> float:
        start, host = time.monotonic(), f"h{flow.target}"
        port = self._lab.net[host].defaultIntf()
        self._lab.spawn_on(host, ["sh", "-c", _GAIN, flow.address, port, host_address(flow.source)])
        return start

    def _set_links(self, fault: Fault, state: str) -> None:
        ports = (self._lab.links[self._scenario.links.index(link)].intf1 for link in fault.links)
        run("ip", "-batch", "-", stdin="".join(f"link set {port} {state}\n" for port in ports))

    def lost_pings(self) -> int:
        return len(unanswered(self._lab, ping_pairs([self._hosts])))


@contextmanager
def open_testbed(kind: str, scenario: Scenario) -> Iterator[Testbed]:
    if kind == EMULATED:
        with worker_pool(1) as process:
            yield Testbed(process, Emulator, scenario)
    else:
        with Lab(scenario.graph, hosts=scenario.hosts) as lab, worker_pool(1) as process:
            yield _RealTestbed(process, scenario, lab)


# The rest runs in the switches' process, where one thread serves the connections and another takes our calls.
_loop: asyncio.AbstractEventLoop
_switches: Emulator | Tap


def _start(make: Callable[[Journal, Any], Emulator | Tap], argument: Any) -> None:
    global _loop, _switches
    _loop, _switches = asyncio.new_event_loop(), make(Journal(), argument)
    # A full collection would walk the loaded libraries in the middle of a measurement.
    gc.freeze()
    threading.Thread(target=_loop.run_forever, daemon=True).start()


def _call(method: str, argument: Any) -> Any:
    return asyncio.run_coroutine_threadsafe(getattr(_switches, method)(argument), _loop).result()


def _last_barrier() -> float:
    return max((batch.confirmed for batch in _switches.journal.batches[-1:]), default=0.0)


def _report() -> Report:
    async def take() -> Report:
        journal = _switches.journal
        batches, journal.batches = journal.batches, []
        return Report(batches, journal.drops, time.process_time())

    return asyncio.run_coroutine_threadsafe(take(), _loop).result()
